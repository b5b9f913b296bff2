"""The error of first-order transitions against nonlinear paths, as the displacement halves."""

import jax
import numpy as np

import hajax
from hajax.models import KrusellSmith


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    sol = hajax.solve(KrusellSmith(), order=1)
    print("| Capital above its steady state | By `scale` | From an old steady state |")
    print("|---|---|---|")
    for excess in (0.2, 0.1, 0.05, 0.025):
        old = hajax.steady_state(KrusellSmith(capital_output=10.8 * (1 + excess) ** (1 - 0.36)))
        errors = []
        for start in ({"scale": {"a": 1 + excess, "K": 1 + excess}}, {"start": old}):
            linear = hajax.transition(sol, **start, dates=600)
            exact = hajax.nonlinear_path(sol, **start, dates=600)
            errors.append(np.abs(linear["K"] - exact["K"]).max() / sol.steady["K"])
        print(f"| {excess:.1%} | {errors[0]:.4%} | {errors[1]:.4%} |", flush=True)


if __name__ == "__main__":
    main()
