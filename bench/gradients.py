"""The cost and the smoothness of derivatives on the baseline economy. Run nothing else."""

import argparse
import statistics
import subprocess
import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from timing import peak_gigabytes, timed

import hajax
from hajax.models import KrusellSmith

NAMES = "gamma phi alpha r capital_output tau_theta rho_tfp sd_tfp rho_e sd_e".split()
BASELINE = {name: getattr(KrusellSmith(), name) for name in NAMES} | {"tau_theta": -0.5}
DATA = {"Y": np.sin(np.arange(200.0))}
OBSERVED = {"Y": hajax.Observable("Y", "growth", scale=100, error_sd=0.1)}
INNOVATIONS = {"tfp": 0.014 * np.sin(np.arange(200.0))}

OUTPUTS: dict[str, tuple[int, Callable]] = {
    "likelihood": (1, lambda sol: hajax.log_likelihood(sol, DATA, OBSERVED, throw=False)),
    "ergodic welfare": (2, lambda sol: sol.ergodic_mean()["welfare"]),
    "second-order simulation": (2, lambda sol: sol.simulate(INNOVATIONS)["K"][-1]),
}


def cost(name: str, runs: int) -> None:
    """In a process of its own, so that the peak memory is this gradient's."""
    order, output = OUTPUTS[name]

    def solve(values: dict[str, float]) -> jax.Array:
        return output(hajax.solve(KrusellSmith(**values), order=order, throw=False))

    value, gradient = jax.jit(solve), jax.jit(jax.grad(solve))
    slopes, first_call = timed(lambda: gradient(BASELINE))
    assert jnp.isfinite(jnp.array(list(slopes.values()))).all()
    memory = peak_gigabytes()
    value(BASELINE)
    pairs = [[timed(lambda f=f: f(BASELINE))[1] for f in (value, gradient)] for _ in range(runs)]
    once, reverse = map(statistics.median, zip(*pairs, strict=True))
    print(
        f"| {name} | {once:.2f} s | {reverse:.2f} s | {reverse / once:.1f} | "
        f"{first_call - reverse:.0f} s | {memory:.1f} GB |"
    )


def series(**changes: float) -> dict[str, list[np.ndarray]]:
    sol = hajax.solve(KrusellSmith(**changes))
    gaps = {k: v - sol.steady[k] for k, v in sol.ergodic_mean().items()}
    tables = sol.impulse("tfp"), sol.curvature("tfp"), sol.risk(), gaps
    return {
        kind: [np.atleast_1d(table[k])[:200] for k in ("K", "C", "R", "welfare")]
        for kind, table in zip(("impulse", "curvature", "risk", "mean"), tables, strict=True)
    }


def smoothness() -> None:
    """The tests show that derivatives equal the narrow differences."""
    print("| Parameter | Impulse | Curvature | Risk | Mean |\n|---|---|---|---|---|")
    for name in NAMES:
        if not (at := getattr(KrusellSmith(), name)):
            continue
        wide = 0.01 * (1 - at if name == "rho_e" else at)

        def slope(step: float, name: str = name, at: float = at) -> dict:
            ends = (series(**{name: at + sign * step}) for sign in (1, -1))
            return jax.tree.map(lambda above, below: (above - below) / (2 * step), *ends)

        # A series that the parameter leaves alone has only round-off for a derivative.
        floor = jax.tree.map(lambda v, at=at: 1e-4 * np.abs(v).max() / at, series())
        misses = jax.tree.map(
            lambda narrow, wide, floor: (
                np.abs(narrow - wide).max() / max(np.abs(wide).max(), floor)
            ),
            *(slope(1e-3 * wide), slope(wide), floor),
        )
        cells = (f"{max(misses[kind]):.2%}" for kind in ("impulse", "curvature", "risk", "mean"))
        print(f"| `{name}` | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--only", choices=[*OUTPUTS, "smoothness"])
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.only == "smoothness":
        return smoothness()
    if options.only:
        jax.config.update("jax_enable_compilation_cache", False)
        return cost(options.only, options.runs)
    print("| Output | Solve | Gradient | Ratio | Compilation | Peak memory |")
    print("|---|---|---|---|---|---|", flush=True)
    for part in [*OUTPUTS, "smoothness"]:
        subprocess.run(
            [sys.executable, __file__, f"--runs={options.runs}", "--only", part], check=True
        )


if __name__ == "__main__":
    main()
