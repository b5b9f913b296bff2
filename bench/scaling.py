"""Time and memory of the baseline at ten times the grid and four times the horizon."""

import argparse
import functools
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import jax
from timing import configure, machine, medians, peak_gigabytes

import hajax

SIZES = (150, 400), (1500, 400), (150, 1600)  # asset points and horizon


def measure(n_a: int, horizon: int) -> None:
    """In a process of its own, so that the peak memory is this size's."""
    stages: list[Callable] = [
        hajax.steady_state,
        functools.partial(hajax.first_order, horizon=horizon),
        hajax.second_order,
    ]
    result: Any = hajax.models.KrusellSmith(n_a=n_a)
    works, megabytes = {}, []
    for k, stage in enumerate(stages):
        compiled = jax.jit(functools.partial(stage, throw=False)).lower(result).compile()
        works[k] = functools.partial(compiled, result)
        result, memory = works[k](), compiled.memory_analysis()
        assert result.ok, result.message
        megabytes.append((memory.temp_size_in_bytes + memory.output_size_in_bytes) / 1e6)
    times = medians(works, 5).values()
    cells = (f"{t * 1e3:.0f} ms, {m:.0f} MB" for t, m in zip(times, megabytes, strict=True))
    print(f"| {n_a} | {horizon} | {' | '.join(cells)} | {peak_gigabytes():.1f} GB |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", type=int, nargs=2, metavar=("POINTS", "HORIZON"))
    if only := parser.parse_args().only:
        configure()
        return measure(*only)
    print(f"{machine()}\n")
    print("| Asset points | Horizon | Steady state | First order | Second order | Process |")
    print("|---|---|---|---|---|---|", flush=True)
    for size in SIZES:
        subprocess.run([sys.executable, __file__, "--only", *map(str, size)], check=True)


if __name__ == "__main__":
    main()
