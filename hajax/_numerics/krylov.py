"""Flexible GMRES, whose preconditioner may itself be an inexact solve.

It keeps the images of its directions orthonormal, as in Jiránek and Rozložník's (2010) adaptive
simpler GMRES. That needs no rotations, and each step reads only the vectors in use.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Operator = Callable[[Float[Array, " n"]], Float[Array, " n"]]

_FRESH = 0.9  # a residual that falls less than this is too like the last to give a new direction


class _Cycle(NamedTuple):
    steps: Int[Array, ""]
    residual: Float[Array, " n"]
    left: Float[Array, ""]  # its norm
    seed: Float[Array, " n"]  # of the next direction
    directions: Float[Array, "vectors n"]
    basis: Float[Array, "vectors n"]  # of their images
    # Each image in that basis, and last the right-hand side's part along the vector that it added.
    coordinates: Float[Array, "vectors vectors+1"]


def gmres(
    operator: Operator, right: Float[Array, " n"], tolerance: Float[Array, ""] | float, vectors: int
) -> Float[Array, " n"]:
    """One cycle of at most `vectors` steps, or until `tolerance` times the residual is left."""
    return flexible_gmres(operator, right, tolerance, vectors)[0]


def flexible_gmres(
    operator: Operator,
    right: Float[Array, " n"],
    tolerance: Float[Array, ""] | float,
    vectors: int,
    precondition: Operator | None = None,
    steps: Int[Array, ""] | None = None,
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """The solution and its residual. Of its room for `vectors`, the cycle uses at most `steps`."""
    limit, size = vectors if steps is None else steps, jnp.linalg.norm(right)

    def unfinished(cycle: _Cycle) -> Array:
        return (cycle.steps < limit) & (cycle.left > size * tolerance)

    def extend(cycle: _Cycle) -> _Cycle:
        direction = cycle.seed if precondition is None else precondition(cycle.seed)
        return _include(cycle, direction, operator(direction))

    empty = (jnp.zeros((vectors, width)) for width in (len(right), len(right), vectors + 1))
    end = jax.lax.while_loop(unfinished, extend, _Cycle(jnp.array(0), right, size, right, *empty))
    return _solution(end), end.residual


def _row(rows: Array, k: Int[Array, ""]) -> Array:
    return jax.lax.dynamic_index_in_dim(rows, k, keepdims=False, allow_negative_indices=False)


def _with_row(rows: Array, k: Int[Array, ""], row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(rows, row, k, 0, allow_negative_indices=False)


@jax.jit
def _include(cycle: _Cycle, direction: Float[Array, " n"], image: Float[Array, " n"]) -> _Cycle:
    def orthogonalise(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (image, overlaps), earlier = carry, _row(cycle.basis, k)
        overlap = earlier @ image
        return image - overlap * earlier, _with_row(overlaps, k, overlap)

    k, overlaps = cycle.steps, jnp.zeros(len(cycle.basis))
    image, overlaps = jax.lax.fori_loop(0, k, orthogonalise, (image, overlaps))
    length = jnp.sqrt(image @ image)
    length = jnp.where(length > 0, length, 1)
    new = image / length
    part = new @ cycle.residual
    residual = cycle.residual - part * new
    left = jnp.sqrt(residual @ residual)
    return _Cycle(
        k + 1,
        residual,
        left,
        jnp.where(left < _FRESH * cycle.left, residual, new),
        _with_row(cycle.directions, k, direction),
        _with_row(cycle.basis, k, new),
        _with_row(cycle.coordinates, k, jnp.append(_with_row(overlaps, k, length), part)),
    )


@jax.jit
def _solution(cycle: _Cycle) -> Float[Array, " n"]:
    """By back substitution. It is NaN if the residual is."""

    def earlier(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (x, parts), k = carry, cycle.steps - 1 - done
        image = _row(cycle.coordinates, k)[:-1]
        weight = _row(parts, k) / _row(image, k)
        return x + weight * _row(cycle.directions, k), parts - weight * image

    start = 0 * cycle.left * cycle.residual, cycle.coordinates[:, -1]
    return jax.lax.fori_loop(0, cycle.steps, earlier, start)[0]
