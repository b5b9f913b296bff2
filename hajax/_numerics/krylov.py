"""Flexible GMRES (Saad 1993), whose preconditioner may itself be an inexact solve."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from hajax._numerics.lapack import solve_triangular

Operator = Callable[[Float[Array, " n"]], Float[Array, " n"]]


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
    limit = vectors if steps is None else steps
    size = jnp.linalg.norm(right)

    def unit(vector: Array, length: Array) -> Array:
        return vector / jnp.where(length > 0, length, 1)

    def unfinished(state: tuple) -> Array:
        k, *_, rotation = state
        return (k < limit) & (size * jnp.abs(rotation[k, 0]) > size * tolerance)

    def extend(state: tuple) -> tuple:
        k, basis, tried, triangle, rotation = state
        direction = basis[k]
        if precondition is not None:
            direction = precondition(direction)
            tried = tried.at[k].set(direction)
        vector, column = operator(direction), jnp.zeros(vectors + 1)
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality
            overlap = basis @ vector
            vector, column = vector - overlap @ basis, column + overlap
        length, column = jnp.linalg.norm(vector), rotation @ column
        diagonal = jnp.hypot(column[k], length)
        givens = jnp.array([[column[k], length], [-length, column[k]]]) / diagonal
        rows = givens @ jax.lax.dynamic_slice_in_dim(rotation, k, 2)
        return (
            k + 1,
            basis.at[k + 1].set(unit(vector, length)),
            tried,
            triangle.at[:, k].set(column.at[k].set(diagonal)[:-1]),
            jax.lax.dynamic_update_slice_in_dim(rotation, rows, k, 0),
        )

    basis = jnp.zeros((vectors + 1, len(right))).at[0].set(unit(right, size))
    tried = None if precondition is None else jnp.zeros((vectors, len(right)))
    start = (jnp.array(0), basis, tried, jnp.eye(vectors), jnp.eye(vectors + 1))
    k, basis, tried, triangle, rotation = jax.lax.while_loop(unfinished, extend, start)
    reached = jnp.where(jnp.arange(vectors) < k, size * rotation[:-1, 0], 0)
    weights = solve_triangular(triangle, reached, lower=False)
    residual = size * rotation[k, 0] * rotation[k] @ basis
    return weights @ (basis[:-1] if tried is None else tried), residual
