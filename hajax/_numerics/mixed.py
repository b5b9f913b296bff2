"""Mixed derivatives of a function whose argument moves in several directions at once."""

from collections.abc import Callable, Sequence
from typing import Any

import jax


def mixed_derivative(function: Callable[[Any], Any], argument: Sequence[Any]) -> Any:
    """Differentiate once in each direction.

    Entry i of `argument` is its derivative in the directions whose bits are set in i, so the first
    is its value. The last may be left out if it is zero.
    """
    if len(argument) == 1:
        return function(argument[0])
    half = 2 ** ((len(argument) - 1).bit_length() - 1)
    values, changes = tuple(argument[:half]), tuple(argument[half:])

    def lower(*moving: Any) -> Any:
        return mixed_derivative(function, moving + values[len(changes) :])

    return jax.jvp(lower, values[: len(changes)], changes)[1]


def subsets(directions: int) -> list[tuple[int, ...]]:
    """List the directions of each entry of that argument, from the second on."""
    return [tuple(k for k in range(directions) if i >> k & 1) for i in range(1, 2**directions)]
