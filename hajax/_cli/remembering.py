"""Tables and figures ask for the same few histories many times, and each takes a solve."""

import dataclasses

import numpy as np
from jaxtyping import Array, Float

from hajax import SecondOrder


def remembering(solution: SecondOrder) -> SecondOrder:
    """The same solution, which solves once for a history and all its multiples. Not for `jit`."""
    solved: dict[tuple[float, ...], tuple[float, Array]] = {}

    class Remembering(type(solution)):  # type: ignore[misc]
        def _after(self, weights: Float[Array, "basis shocks"]) -> Array:
            size = max(np.ravel(weights), key=abs) or 1.0
            history = tuple(np.round(np.ravel(weights) / size, 12))
            if history not in solved:
                solved[history] = size, solution._after(weights)
            solved_size, curvature = solved[history]
            return size / solved_size * curvature

    return Remembering(*(getattr(solution, field.name) for field in dataclasses.fields(solution)))
