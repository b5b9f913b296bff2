"""Small matrices, one for each grid point.

The sums are unrolled so that XLA fuses them into one loop over points; a batched `matmul` or
LAPACK call on such small matrices is several times slower.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact


def product(
    left: Float[Array, "points *rows k"], right: Float[Array, "points k *columns"]
) -> Float[Array, "points ..."]:
    """At each point, contract the last axis of `left` with the first of `right`."""
    rows, columns = left.shape[1:-1], right.shape[2:]
    total = jnp.zeros((len(left), *rows, *columns))
    for k in range(left.shape[-1]):
        total += left[..., k].reshape(len(left), *rows, *(1,) * len(columns)) * right[:, k].reshape(
            len(left), *(1,) * len(rows), *columns
        )
    return total


def weigh(weights: Float[Array, " points"], values: Float[Array, "points *rest"]) -> Array:
    return weights.reshape(-1, *(1,) * (values.ndim - 1)) * values


def select(values: Float[Array, "points n *rest"], rows: tuple[int, ...]) -> Array:
    """`values[:, rows]` as static slices, which fuse where a gather would not."""
    if not rows:
        return values[:, :0]
    if rows == tuple(range(rows[0], rows[0] + len(rows))):
        return values[:, rows[0] : rows[0] + len(rows)]
    return jnp.stack([values[:, row] for row in rows], axis=1)


def _eliminate(tableau: Inexact[Array, "points n m"]) -> tuple[Array, Inexact[Array, " points"]]:
    """Gauss-Jordan elimination with partial pivoting: the reduced tableau and the determinant."""
    rows = jnp.arange(tableau.shape[1])[None, :, None]

    def step(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        tableau, determinant = carry
        column = jax.lax.dynamic_slice_in_dim(tableau, k, 1, axis=2)
        best = jnp.argmax(jnp.where(rows >= k, jnp.abs(column), -1), axis=1, keepdims=True)
        pivot_row = jnp.take_along_axis(tableau, best, axis=1, mode="promise_in_bounds")
        pivot = jax.lax.dynamic_slice_in_dim(pivot_row, k, 1, axis=2)
        pivot_row /= pivot
        tableau = jnp.where(rows == best, jax.lax.dynamic_slice_in_dim(tableau, k, 1, 1), tableau)
        column = jax.lax.dynamic_slice_in_dim(tableau, k, 1, axis=2)
        tableau = jnp.where(rows == k, pivot_row, tableau - column * pivot_row)
        return tableau, determinant * jnp.where(best == k, pivot, -pivot)[:, 0, 0]

    return jax.lax.fori_loop(0, rows.size, step, (tableau, jnp.ones(len(tableau), tableau.dtype)))


def determinant(matrix: Inexact[Array, "points n n"]) -> Inexact[Array, " points"]:
    return _eliminate(matrix)[1]


@jax.custom_jvp
def inverse(matrix: Float[Array, "points n n"]) -> Float[Array, "points n n"]:
    n = matrix.shape[-1]
    if n <= 1:
        return 1 / matrix
    tableau = jnp.concatenate([matrix, jnp.broadcast_to(jnp.eye(n), matrix.shape)], axis=-1)
    row_size = functools.reduce(jnp.maximum, jnp.split(jnp.abs(matrix), n, axis=-1))
    return _eliminate(tableau / row_size)[0][..., n:]


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -product(result, product(tangents[0], result))
