"""All stages in one call."""

from typing import Literal, overload

from hajax._first_order.solution import FirstOrder, check_order, first_order
from hajax._model.model import Model
from hajax._second_order.solution import SecondOrder, second_order
from hajax._steady.state import steady_state


@overload
def solve(
    model: Model, *, order: Literal[2] = 2, horizon: int | None = None, throw: bool = True
) -> SecondOrder: ...
@overload
def solve(
    model: Model, *, order: int, horizon: int | None = None, throw: bool = True
) -> FirstOrder: ...
def solve(
    model: Model, *, order: int = 2, horizon: int | None = None, throw: bool = True
) -> FirstOrder:
    """`steady_state`, `first_order` and, if `order` is 2, `second_order`.

    A failure raises `SolveError` or `ModelError`. With `throw=False` it sets `ok` and `result`
    instead, and every number that it affects is NaN.
    """
    check_order(order)
    first = first_order(steady_state(model, throw=throw), horizon=horizon, throw=throw)
    return first if order == 1 else second_order(first, throw=throw)
