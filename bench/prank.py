"""The small-noise solver's errors in the PRANK economy, against its exact solution.

All are in percent, and the largest over 150 levels of bonds, 10 Gauss-Hermite draws of skill and
the dates. The peer is the exact solution linearised in the aggregate shock, as in Reiter's method.
"""

import jax
import numpy as np
from timing import configure

import hajax

CASES = [(1, 0.5), (1, 0.75), (1, 1), (3, 0.5)]  # risk aversion, and the deviation of skill
SHOCK = 0.0123
MEASURES = ["policy", "Euler", "dynamic", "output", "inflation", "rate"]
# Bhandari, Evans, Golosov and Sargent (2021), online appendix, Tables 1 and 2
PUBLISHED = {
    "at rest": [
        [0.0039, 0.0031, 0.0097, 5.2e-6, 3.1e-5, 4.3e-5],
        [0.0134, 0.0105, 0.0207, 2.6e-5, 1.6e-4, 2.2e-4],
        [0.0328, 0.0249, 0.0705, 4.9e-4, 6.9e-4, 8.2e-4],  # the last three look misprinted
        [0.0453, 0.0280, 0.1220, 4.1e-4, 2.4e-3, 3.4e-3],
    ],
    "after a shock": [
        [0.0039, 0.0031, 0.0103, 4.2e-6, 3.1e-5, 4.3e-5],
        [0.0134, 0.0105, 0.0402, 2.6e-5, 1.5e-4, 2.2e-4],
        [0.0328, 0.0249, 0.0853, 8.2e-5, 4.9e-4, 6.9e-4],
        [0.0453, 0.0280, 0.1091, 0.0011, 0.0024, 0.0034],
    ],
    "first order in the shock": [
        [0.0374, 0.0022, 0.0153, 0.0616, 0.0337, 0.0505],
        [0.0466, 0.0022, 0.0208, 0.0610, 0.0335, 0.0501],
        [0.0492, 0.0023, 0.0364, 0.0602, 0.0329, 0.0493],
        [0.0896, 0.0038, 0.0462, 0.2252, 0.1327, 0.1991],
    ],
}


def exact(model, shock):
    """Like the two below: the aggregates by date, and consumption by date, bonds and skill."""
    X = model.exact(shock)
    return X, lambda t, b, e: X["C"][t] + X["mpc"][t] * (X["W"][t] * e + b / (1 + X["pi"][t]))


def small_noise(model, shock, dates, **options):
    """The shock is today's state, so each expansion follows its decay."""
    population, solutions = model.population().replace(tfp=shock), []
    for _ in range(dates + 1):
        solutions.append(hajax.small_noise.solve(model, population, **options))
        population = solutions[-1].step()
    by_date = [sol.aggregates() for sol in solutions]

    def consumption(t, b, e):
        return solutions[t].policy({"skill": e}, states={"b": b})["c"]

    return {name: np.array([X[name] for X in by_date]) for name in by_date[0]}, consumption


def linearised(model, shock):
    def terms(shock):
        X = model.exact(shock)
        return {**X, "by skill": X["mpc"] * X["W"], "by bonds": X["mpc"] / (1 + X["pi"])}

    X = jax.tree.map(np.add, *jax.jvp(terms, (0.0,), (shock,)))
    return X, lambda t, b, e: X["C"][t] + X["by skill"][t] * e + X["by bonds"][t] * b


def errors(model, shock, approximation, dates):
    """The dynamic error compares two histories over all `dates`, with the same normal draws."""
    (X, rule), (truth, true_rule) = approximation, exact(model, shock)
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    nodes, weights = model.sd_skill * nodes, weights / weights.sum()
    bonds, skills = (v.ravel() for v in np.meshgrid(np.linspace(-3, 3, 150), nodes))

    def saved(t, b, e, c):
        return (X["C"][t] + X["W"][t] * e + b / (1 + X["pi"][t]) - c) / X["Q"][t]

    def by_euler(t, b, e):
        chosen = saved(t, b, e, rule(t, b, e))
        later = np.array([rule(t + 1, chosen, np.full_like(b, node)) for node in nodes])
        value = model.beta / X["Q"][t] / (1 + X["pi"][t + 1])
        return -np.log(value * weights @ np.exp(-model.gamma * later)) / model.gamma

    found, rng = [], np.random.default_rng(0)
    ruled, implied, drawn = bonds, bonds, skills
    for t in range(dates):
        c, first, second = (
            rule(t, bonds, skills),
            rule(t, ruled, drawn),
            by_euler(t, implied, drawn),
        )
        gaps = [
            c / true_rule(t, bonds, skills) - 1,
            c / by_euler(t, bonds, skills) - 1,
            first / second - 1,
            X["C"][t] / truth["C"][t] - 1,
            X["pi"][t] - truth["pi"][t],
            truth["Q"][t] / X["Q"][t] - 1,
        ]
        found.append([100 * np.abs(gap).max() for gap in gaps])
        ruled, implied = saved(t, ruled, drawn, first), saved(t, implied, drawn, second)
        drawn = model.sd_skill * rng.normal(size=len(bonds))
    return np.max(found, axis=0)


def compare(gamma, sd_skill, dates=20, **options):
    """In the rows of `PUBLISHED`."""
    model = hajax.models.PRANK(gamma=gamma, sd_skill=sd_skill)
    rows = [(shock, small_noise(model, shock, dates, **options)) for shock in (0.0, SHOCK)]
    rows.append((SHOCK, linearised(model, SHOCK)))
    return dict(zip(PUBLISHED, (errors(model, *row, dates) for row in rows), strict=True))


if __name__ == "__main__":
    configure()
    results = [compare(*case) for case in CASES]
    print("Ours, with the published figure in brackets.\n\n| | γ, σ |", " | ".join(MEASURES), "|")
    for row, published in PUBLISHED.items():
        for case, ours, theirs in zip(CASES, results, published, strict=True):
            cells = (f"{a:.2g} ({b:.2g})" for a, b in zip(ours[row], theirs, strict=True))
            print(f"| {row} | {case[0]}, {case[1]} |", " | ".join(cells), "|")
