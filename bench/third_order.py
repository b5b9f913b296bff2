"""The time of `FiscalHANK` to third order, and its moments beside a simulation."""

import argparse
from typing import Any

import jax
import numpy as np
from timing import configure, machine, medians, peak_gigabytes, timed

import hajax
from hajax.models import FiscalHANK

DATES, STRETCHES = 200_000, 100


def added_moments(sol: hajax.ThirdOrder) -> list[Any]:
    """Give the terms in σ⁴ of output's variance and first autocovariance."""
    return [sol.covariance("Y", k, order=3)["Y"] - sol.covariance("Y", k)["Y"] for k in (0, 1)]


def speed(runs: int) -> None:
    model = FiscalHANK()

    def solved(order: int) -> Any:
        return hajax.solve(model, order=order, check=False)

    _, cold = timed(lambda: added_moments(solved(3)))
    first, second = solved(1), solved(2)
    works = {
        "solve to second order": lambda: solved(2),
        "its second-order stage": lambda: hajax.second_order(first),
        "third-order stage": lambda: hajax.third_order(second),
        "solve to third order, with moments": lambda: added_moments(solved(3)),
    }
    print(f"{machine()}\nFirst call {cold:.0f} s, {peak_gigabytes():.2f} GB")
    for name, seconds in medians(works, runs).items():
        print(f"{name}: {seconds:.2f} s", flush=True)
    sol = solved(3)
    innovations = sol.draw(jax.random.key(0), DATES)
    for turn in "first", "second":
        path, seconds = timed(lambda: sol.simulate(innovations)["Y"])
        print(f"{turn} simulation of {DATES:,} dates: {seconds:.1f} s")
    lower = [sol.simulate(innovations, order=k)["Y"] for k in (1, 2)]
    # Products of the terms leave out the sampling noise of the first order's own variance.
    one, two, three = (v - v.mean() for v in (lower[0], lower[1] - lower[0], path - lower[1]))
    means = (two**2 + 2 * one * three).reshape(STRETCHES, -1).mean(axis=1)
    noise = means.std(ddof=1) / np.sqrt(STRETCHES)
    print(f"Terms in σ⁴ of the variance: {means.mean():.3e} ± {noise:.1e} in that simulation,")
    print(f"of which the second order has {two.var():.3e}; {added_moments(sol)[0]:.3e} exactly.")
    print(f"{peak_gigabytes():.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    configure()
    speed(options.runs)


if __name__ == "__main__":
    main()
