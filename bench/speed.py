"""Time each stage beside sequence-jacobian 1.0.0 on the baseline economy. Run nothing else."""

import argparse
import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

import hajax

PLAIN = " without welfare"


class WithoutWelfare(hajax.models.KrusellSmith):
    """The same economy without the value function, as the peer's examples have it."""

    def household(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return without("value", super().household(Valueless(x), X))

    def household_guess(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return without("V", super().household_guess(x, X))

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        return without("welfare", super().aggregate(Valueless(X)))

    def aggregate_guess(self) -> dict[str, Any]:
        return without("welfare", super().aggregate_guess())


class Valueless:
    def __init__(self, variables: Any):
        self.variables = variables

    def __getattr__(self, name: str) -> Any:
        value = 0.0 if name in ("V", "welfare") else self.variables[name]
        return Valueless(value) if isinstance(value, hajax.Variables) else value


def without(name: str, entries: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if key != name}


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return result, time.perf_counter() - start


def peak_gigabytes() -> float:
    """On an accelerator, of its own memory."""
    if on_device := jax.devices()[0].memory_stats():
        return on_device["peak_bytes_in_use"] / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15)
    runs = parser.parse_args().runs
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)

    results: dict[str, Any] = {}
    first_call: dict[str, float] = {}
    stages: dict[str, Callable[[], Any]] = {}

    def add(name: str, work: Callable[[], Any]) -> None:
        stages[name] = work
        results[name], first_call[name] = timed(work)

    def first_order(suffix: str = "") -> tuple[hajax.FirstOrder, hajax.Table]:
        first = hajax.first_order(results["steady state" + suffix])
        return first, first.impulse("tfp")

    def second_order(suffix: str = "") -> tuple[hajax.SecondOrder, list[hajax.Table]]:
        sol = hajax.second_order(results["first order" + suffix][0])
        return sol, [sol.curvature("tfp"), sol.risk(), sol.ergodic_mean()]

    add("steady state", lambda: hajax.steady_state(hajax.models.KrusellSmith()))
    add("first order", first_order)
    add("second order", second_order)
    memory = peak_gigabytes()
    sol = results["second order"][0]
    add("curvature at one more lag", lambda: sol.curvature("tfp", lag=8))
    innovations = sol.draw(jax.random.key(0), 1000)
    add("simulation of 1,000 dates, all lags", lambda: sol.simulate(innovations))

    results["steady state" + PLAIN] = hajax.steady_state(WithoutWelfare())
    add("first order" + PLAIN, lambda: first_order(PLAIN))
    add("second order" + PLAIN, lambda: second_order(PLAIN))

    import peer  # only now, so that the memory above is ours alone

    add("peer: steady state", peer.steady_state)
    add("peer: first order", lambda: peer.first_order(results["peer: steady state"]))
    add(
        "peer: first order" + PLAIN,
        lambda: peer.first_order(results["peer: steady state"], welfare=False),
    )

    times: dict[str, list[float]] = {name: [] for name in stages}
    for _ in range(runs):
        for name, work in stages.items():
            time.sleep(0.25)  # BLAS threads spin for a while after the stage before
            times[name].append(timed(work)[1])
    warm = {name: statistics.median(seconds) for name, seconds in times.items()}

    packages = ", ".join(f"{p} {version(p)}" for p in ("jax", "sequence-jacobian", "numba"))
    print(f"{processor()}, {os.cpu_count()} cores, device {jax.devices()[0].platform}")
    print(f"Python {platform.python_version()}, {packages}; medians of {runs} alternating runs\n")
    print("| Stage | Compilation | Warm | Share of the peer's |\n|---|---|---|---|")
    for name in stages:
        against = "steady state" if "steady" in name else "first order" + PLAIN * (PLAIN in name)
        ratio = (
            "" if "peer" in name else f"{warm[name] / warm[f'peer: {against}']:.2f} of {against}"
        )
        compiling = max(first_call[name] - warm[name], 0)
        print(f"| {name} | {compiling:.1f} s | {warm[name] * 1e3:.0f} ms | {ratio} |")
    ours, theirs = results["first order"][1]["K"][:200], results["peer: first order"]["K"][:200]
    print(f"\nPeak memory through the second order, compilation included: {memory:.2f} GB")
    print(f"Capital's responses differ by {np.abs(ours - theirs).max() / theirs.max():.3%} of peak")


if __name__ == "__main__":
    main()
