"""All stages in one call."""

from collections.abc import Callable
from typing import Literal, overload

import jax

from hajax._first_order.solution import FirstOrder, check_horizon, check_order, first_order
from hajax._model.memory import check_memory
from hajax._model.model import Model
from hajax._results import RESULTS, ModelError, SolveError, Unsolved
from hajax._second_order.solution import SecondOrder, second_order
from hajax._steady.state import check_model, steady_state

_LONGER = 2, 4  # times the default horizon


@overload
def solve(
    model: Model, *, order: Literal[2] | None = None, horizon: int | None = None, throw: bool = True
) -> SecondOrder: ...
@overload
def solve(
    model: Model, *, order: int, horizon: int | None = None, throw: bool = True
) -> FirstOrder: ...
def solve(
    model: Model, *, order: int | None = None, horizon: int | None = None, throw: bool = True
) -> FirstOrder:
    """`steady_state`, `first_order` and, if `order` is 2, `second_order`.

    The default `order` is 2, or 1 for a model with a `portfolio`. The default `horizon` is the
    model's. If that proves too short, twice and four times as much are tried, except under `jit`
    and `vmap`, where shapes are fixed.

    A failure raises `SolveError` or `ModelError`. With `throw=False` it sets `ok` and `result`
    instead, and every number that it affects is NaN.
    """
    try:
        order, horizons = plan(model, order, horizon)
    except ModelError as error:
        return Unsolved.because(error, throw)
    steady = steady_state(model, throw=throw)

    def attempt(horizon: int) -> FirstOrder:
        first = first_order(steady, horizon=horizon, throw=throw)
        return first if order == 1 else second_order(first, throw=throw)

    return at_first_long_enough(horizons, attempt)


def plan(model: Model, order: int | None, horizon: int | None) -> tuple[int, list[int]]:
    """The order, and the horizons to try. A solve that is too large is refused before any work."""
    if order is not None:
        check_order(order)
    layout = check_model(model)[0].layout
    order, horizons = order or layout.highest_order, [check_horizon(horizon, model)]
    check_memory(layout, order, horizons[0])
    for factor in _LONGER if horizon is None else ():
        try:
            check_memory(layout, order, factor * horizons[0])
        except ModelError:
            break
        horizons.append(factor * horizons[0])
    return order, horizons


def at_first_long_enough(horizons: list[int], attempt: Callable[[int], FirstOrder]) -> FirstOrder:
    for horizon in horizons[:-1]:
        try:
            solution = attempt(horizon)
        except (ModelError, SolveError) as error:
            if error.result != RESULTS.horizon_too_short:
                raise
            continue
        try:
            if solution.result != RESULTS.horizon_too_short:
                return solution
        except jax.errors.TracerBoolConversionError:
            return solution
    return attempt(horizons[-1])
