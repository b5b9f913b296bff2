"""Linear solves that are differentiable in both modes and never raise.

A solve that fails returns NaN, in derivatives too. `lineax.linear_solve` raises there instead,
which would let one singular member abort a batch and would put a host callback in the program.
Lineax's LU also refuses vectors inside `shard_map`.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.scipy.linalg as jsl
from jaxtyping import Array, Float, Int

from hajax._numerics.krylov import gmres
from hajax._numerics.lapack import in_turn_on_cpu

Step = Callable[[Array], Array]

_POWER = 24  # applications of the operator for each Krylov vector
_KRYLOV_VECTORS = 60
_PROGRESS = 0.7  # a cycle that leaves more of the residual than this has stalled

_factor = in_turn_on_cpu(lambda matrix: jsl.lu_factor(matrix))
_solve = in_turn_on_cpu(lambda factors, b: jsl.lu_solve(factors, b))
_solve_transposed = in_turn_on_cpu(lambda factors, b: jsl.lu_solve(factors, b, trans=1))


def resolvent(
    step: Step,
    source: Float[Array, "*shape"],
    scale: Float[Array, "*shape"] | float = 1.0,
    tolerance: float = 1e-12,
) -> Float[Array, "*shape"]:
    """Solve x = step(x) + source for a linear `step`; `scale` is the typical size of x."""
    scale = jax.lax.stop_gradient(scale)

    def solve(operator: Step, right: Array) -> Array:
        return _power_gmres(lambda x: x - operator(x), right, tolerance)

    return scale * jax.lax.custom_linear_solve(
        lambda x: x - step(scale * x) / scale, source / scale, solve, solve
    )


def _power_gmres(step: Step, source: Array, tolerance: float) -> Array:
    """GMRES on I - step^p. The power kills all modes but a few slow ones, whatever the grid."""

    def power(vector: Array) -> Array:
        vector = vector.reshape(source.shape)
        return jax.lax.fori_loop(0, _POWER, lambda _, x: step(x), vector).ravel()

    def unfinished(state: tuple) -> Array:
        x, residual, before = state
        progressing = _norm(residual) < _PROGRESS * before
        return (_norm(residual) > tolerance * (_norm(source) + _norm(x))) & progressing

    def restart(state: tuple) -> tuple:
        x, residual, _ = state
        wanted = tolerance * _norm(source) / _norm(residual)
        y = gmres(lambda v: v - power(v), residual.ravel(), wanted, _KRYLOV_VECTORS).reshape(
            x.shape
        )
        x += jax.lax.fori_loop(1, _POWER, lambda _, partial_sum: y + step(partial_sum), y)
        return x, source + step(x) - x, _norm(residual)

    start = (jnp.zeros_like(source), source, jnp.array(jnp.inf))
    x, residual, _ = jax.lax.while_loop(unfinished, restart, start)
    return jnp.where(_norm(residual) <= tolerance * (_norm(source) + _norm(x)), x, jnp.nan)


def _norm(values: Array) -> Float[Array, ""]:
    return jnp.sqrt(jnp.sum(values**2))


class Factored(eqx.Module):
    """A dense matrix, equilibrated and factored once for any number of solves."""

    matrix: Float[Array, "n n"]
    row_scale: Float[Array, " n"]
    column_scale: Float[Array, " n"]
    factors: tuple[Float[Array, "n n"], Int[Array, " n"]]

    def __init__(self, matrix: Float[Array, "n n"], column_scale: Float[Array, " n"]):
        self.column_scale = jax.lax.stop_gradient(column_scale)
        matrix = matrix * self.column_scale
        self.row_scale = jax.lax.stop_gradient(jnp.abs(matrix).max(axis=1, initial=0))
        self.matrix = matrix / self.row_scale[:, None]
        self.factors = _factor(jax.lax.stop_gradient(self.matrix))

    def solve(self, right: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.column_scale * jax.lax.custom_linear_solve(
            lambda x: self.matrix @ x,
            right / self.row_scale,
            lambda _, b: _solve(self.factors, b),
            lambda _, b: _solve_transposed(self.factors, b),
        )
