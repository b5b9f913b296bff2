"""The work that the benchmarks call each order: the solve, and the results that a user reads."""

import hajax


def first_order(
    steady: hajax.SteadyState, shocks: tuple[str, ...] = ("tfp",), horizon: int | None = None
) -> tuple[hajax.FirstOrder, list[hajax.Table]]:
    first = hajax.first_order(steady, horizon=horizon)
    return first, [first.impulse(shock) for shock in shocks]


def second_order(first: hajax.FirstOrder) -> tuple[hajax.SecondOrder, list[hajax.Table]]:
    sol = hajax.second_order(first)
    return sol, [sol.curvature("tfp"), sol.risk(), sol.ergodic_mean()]
