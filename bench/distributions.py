"""Distributional statistics against nonlinear paths on a fine NumPy histogram.

    python bench/distributions.py [NAME ...]

prints each statistic in the steady state of a `KrusellSmith` economy, and the error of its response
to one standard deviation of TFP, up or down, as a share of the peak over 20 dates.
"""

import sys
from dataclasses import asdict

import jax
import numpy as np
from histogram import Array, Steady, calibrate, prices, step_back, step_forward
from nonlinear_reference import CALIBRATIONS, COARSE_POINTS, State, newton_step, transition

import hajax
from hajax import cross_section, cross_section_response

DATES = 20
POINTS = 4000
SIGNS = (1, -1)


def statistics(section, threshold: float) -> dict[str, Array]:
    return {
        "Gini of wealth": section.gini("lag.a"),
        "Gini of consumption": section.gini("c"),
        "Top 10% share of wealth": 1 - section.lorenz("lag.a", 0.9),
        "Median wealth": section.quantile("lag.a", 0.5),
        "Consumption of the poorest fifth": section.mean("c", by=section.bins("lag.a", [0.2]))[
            ..., 0
        ],
        "Share with under a third of mean wealth": section.share(lambda x: x.lag.a < threshold),
        "Constrained share": section.share("euler"),
        "Mean propensity to consume": section.mean(section.propensity("c", "budget")),
    }


def on_histogram(s: Steady, mass: Array, c: Array, kinks: Array, R: float) -> list[float]:
    """The same statistics. `kinks` is the wealth below which each income is constrained."""
    grid, marginal = s.hh.grid, mass.sum(axis=0)
    # A point holds the mass up to half way to the next, and the first is a mass point.
    edges = np.append(0, (grid[1:] + grid[:-1]) / 2)

    def below(level: float, mass: Array) -> float:
        return np.interp(level, edges, np.append(mass[0], np.cumsum(mass)[:-1]), left=0)

    def held(share: float, amounts: Array) -> float:
        return np.interp(share, *(np.append(0, np.cumsum(v)) for v in (marginal, amounts)))

    def gini(values: Array, mass: Array) -> float:
        """Half the mean absolute difference is the integral of F (1 - F)."""
        order = np.argsort(values)
        F = np.cumsum(mass[order])[:-1]
        return (F * (1 - F)) @ np.diff(values[order]) / (mass @ values)

    return [
        gini(grid, marginal),
        gini(c.ravel(), mass.ravel()),
        1 - held(0.9, marginal * grid) / (marginal @ grid),
        np.interp(0.5, np.cumsum(marginal) - marginal / 2, grid),
        held(0.2, (mass * c).sum(axis=0)) / 0.2,
        below(s.K / 3, marginal),
        sum(map(below, kinks, mass)),
        np.vdot(mass, np.gradient(c, grid, axis=1)) / R,
    ]


def along(s: Steady, K: Array, theta: float) -> Array:
    """The statistics, a column for each, on the path of capital after the innovation `theta`."""
    hh, Va, choices = s.hh, s.Va, []
    X = prices(hh.p, K, theta * hh.p.rho_tfp ** np.arange(K.size), s.K, 1.0)
    for t in reversed(range(K.size)):
        R, W = X["R"][t], X["W"][t]
        c_at_kink = (hh.beta * hh.transition @ Va[:, 0]) ** (-1 / hh.p.gamma)
        Va, savings, c = step_back(hh, Va, R, W)
        choices = [(savings, c, (c_at_kink - W * hh.income) / R, R), *choices[: DATES - 1]]
    mass, rows = s.mass, []
    for savings, *rest in choices:
        rows.append(on_histogram(s, mass, *rest))
        mass = step_forward(hh, savings, mass)
    return np.array(rows)


def truth(name: str, signs: tuple[int, ...] = SIGNS) -> tuple[Array, list[Array]]:
    """The steady state's statistics, and their responses to a deviation of each sign."""
    p, horizon = CALIBRATIONS[name]
    coarse = calibrate(p, COARSE_POINTS)
    s, correct = calibrate(p, POINTS, coarse.hh.beta), newton_step(coarse, horizon)
    flat, responses = np.full(horizon, s.K), []
    calm = along(s, flat, 0.0)
    for theta in p.sd_tfp * np.array(signs):
        K = transition(State(s.mass, s.K, 1.0), s, theta, flat, correct).series[0]
        responses.append(along(s, K, theta) - calm)
    return calm[0], responses


def compare(name: str) -> None:
    p = CALIBRATIONS[name][0]
    levels, responses = truth(name)
    sol = hajax.solve(hajax.models.KrusellSmith(**asdict(p)), order=1)

    def measure(section) -> dict[str, Array]:
        return statistics(section, p.capital / 3)

    ours = [cross_section_response(sol, "tfp", measure, k * p.sd_tfp, dates=DATES) for k in SIGNS]
    print(f"\n| `{name}` | hajax | Histogram | Error of the response |\n|---|---|---|---|")
    for k, (label, level) in enumerate(measure(cross_section(sol.steady)).items()):
        error = max(
            np.abs(found[label] - true[:, k]).max() / np.abs(true[:, k]).max()
            for found, true in zip(ours, responses, strict=True)
        )
        print(f"| {label} | {level:.5g} | {levels[k]:.5g} | {error:.1%} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for economy in sys.argv[1:] or ("baseline", "poor", "tight", "poorest"):
        compare(economy)
