"""The two-asset second order with a transitory shock, against paths that use no second derivative.

Curvature is compared with second differences. The risk term is compared with a path on which
nothing is uncertain, but expectations are off by what a coin toss between two surprises would add.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import hajax

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import miss  # noqa: E402

NAMES, SIZES = ("C", "pi", "r"), (0.3, 0.1, 1.0)  # in deviations; the first is the coin toss
DATES, COMPARED = 40, 20
IDLE = "tfp", "spending"


class Monetary(hajax.models.TwoAssetHANK):
    """It has one shock, which makes the second order a sixth as much work."""

    def shocks(self):
        return {"monetary": super().shocks()["monetary"]}

    def aggregate(self, X):
        return super().aggregate(X) | {name: X[name] for name in IDLE}

    def aggregate_guess(self):
        return super().aggregate_guess() | dict.fromkeys(IDLE, 0.0)


class Wedged(Monetary):
    shares: Any = None  # of Vb and Va, at each state
    wedges: Any = None  # in each aggregate equation

    def household(self, x, X):
        states, equations = self.states(), super().household(x, X)
        axes = (states["e"].values, x.e), *((states[z].points, x.lag[z]) for z in "ba")
        # Inverse distances are exact at the points, and have no kink for hajax to refuse.
        near = [1 / ((points - own) ** 2 + 1e-24) for points, own in axes]
        for value, name in ("Vb", "liquid envelope"), ("Va", "illiquid envelope"):
            share = jnp.einsum("eba,e,b,a", self.shares[value], *(w / w.sum() for w in near))
            equations[name] -= share * (x[value] - equations[name])
        return equations

    def aggregate(self, X):
        return {name: G + self.wedges[name] for name, G in super().aggregate(X).items()}


def equations_before(steady, ahead):
    """Evaluate the aggregate equations at rest, if next period's aggregates are `ahead`."""

    def read(path, name):
        if path == ("total",):
            return steady.total[name]
        if name == "monetary":
            return 0.0
        return (ahead if path == ("lead",) else steady)[name]

    return steady.model.aggregate(hajax.Variables(read))


def risk_term(sol, surprises):
    """Give it for a shock whose deviation is the size of the `surprises`."""
    steady = sol.steady
    rest = equations_before(steady, steady)
    moved = [equations_before(steady, {k: v[0] for k, v in path.items()}) for path in surprises]
    model = Wedged(
        **{name: getattr(steady.model, name) for name in ("n_b", "n_a", "a_max", "sd_xi")},
        **{name: steady[name] for name in ("beta", "chi1", "vphi")},
        shares={
            V: sum(path.policy[V][0] for path in surprises) / (2 * steady.policy[V]) - 1
            for V in ("Vb", "Va")
        },
        wedges={name: sum(G[name] for G in moved) / 2 - rest[name] for name in rest},
    )
    path = hajax.nonlinear_path(hajax.steady_state(model), start=steady, dates=DATES)
    return {name: 2 * (path[name] - steady[name]) for name in NAMES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", default="22x52", metavar="N_BxN_A")
    parser.add_argument(
        "--a-max", type=float, default=150.0, help="hardly anyone holds more than 60"
    )
    parser.add_argument("--sizes", type=float, nargs="+", default=SIZES, help="in deviations")
    parser.add_argument("--chain", action="store_true", help="leave the transitory shock out")
    options, started = parser.parse_args(), time.perf_counter()
    jax.config.update("jax_enable_x64", True)

    def report(label, ours, truth, scale=1.0):
        misses = (miss(scale * ours[name], np.asarray(truth[name])[:COMPARED]) for name in NAMES)
        seconds = time.perf_counter() - started
        print(f"| {label} |", *(f"{v:.2%} |" for v in misses), f"{seconds:.0f} s", flush=True)

    n_b, n_a = map(int, options.grid.split("x"))
    model = Monetary(n_b=n_b, n_a=n_a, a_max=options.a_max, sd_xi=None if options.chain else 0.1)
    sol, paths = hajax.solve(model, horizon=400, check=False), {}
    print(
        f"Solved in {time.perf_counter() - started:.0f} s. Shares of peak, for", *NAMES, flush=True
    )
    for deviations in options.sizes:
        size = deviations * sol.innovation_sd["monetary"]
        up, down = paths[deviations] = [
            hajax.nonlinear_path(sol, {"monetary": [e]}, dates=DATES) for e in (size, -size)
        ]
        second = {name: (up[name] + down[name] - 2 * sol.steady[name]) / size**2 for name in NAMES}
        report(f"Curvature at ±{deviations}", sol.curvature("monetary"), second)
        if deviations == SIZES[0]:
            report("Risk term", sol.risk(), risk_term(sol, paths[deviations]), deviations**2)


if __name__ == "__main__":
    main()
