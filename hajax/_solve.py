"""All stages in one call."""

from typing import Literal, overload

from hajax._first_order.solution import FirstOrder, check_order, first_order
from hajax._model.model import Model
from hajax._results import Unsolved
from hajax._second_order.solution import SecondOrder, second_order
from hajax._steady.state import steady_state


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

    The default `order` is 2, or 1 for a model with a `portfolio`.

    A failure raises `SolveError` or `ModelError`. With `throw=False` it sets `ok` and `result`
    instead, and every number that it affects is NaN.
    """
    if order is not None:
        check_order(order)
    first = first_order(steady_state(model, throw=throw), horizon=horizon, throw=throw)
    if order is None and not isinstance(first, Unsolved):
        order = first.steady._economy.layout.highest_order
    return first if order == 1 else second_order(first, throw=throw)
