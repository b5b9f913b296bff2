"""Newton's method for a well-scaled equation, whose derivative GMRES inverts unaided.

It never raises, in derivatives either, where the library solvers do.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._numerics.krylov import Operator, gmres
from hajax._numerics.trees import choose

_TOLERANCE = 1e-9  # of the residual
_FINE = 1e-13  # the search goes on to this while it can, so that differences are smooth
_VECTORS = 80
_STEPS = 100
_SHORTEST = 1e-4


def root(equations: Operator, guess: Float[Array, " n"]) -> Float[Array, " n"]:
    """Differentiable in what `equations` closes over, in both modes; NaN if none is found."""

    def tangent(derivative: Operator, right: Array) -> Array:
        return jax.lax.custom_linear_solve(derivative, right, _checked_gmres, _checked_gmres)

    return jax.lax.custom_root(equations, guess, _search, tangent)


def _checked_gmres(operator: Operator, right: Float[Array, " n"]) -> Float[Array, " n"]:
    x = gmres(operator, right, _FINE, _VECTORS)
    left = jnp.linalg.norm(operator(x) - right)
    return jnp.where(left <= _TOLERANCE * jnp.linalg.norm(right), x, jnp.nan)


def _search(equations: Operator, guess: Float[Array, " n"]) -> Float[Array, " n"]:
    def unfinished(state: tuple) -> Array:
        (_, left, _), length, steps = state
        stalled = length < jnp.where(left < _TOLERANCE, 1, _SHORTEST)
        return (left > _FINE) & ~stalled & (steps < _STEPS)

    def advance(state: tuple) -> tuple:
        best, length, steps = state
        x = best[0] + length * best[2]
        residual, derivative = jax.linearize(equations, x)
        left = jnp.linalg.norm(residual)
        accepted = left < (1 - length / 4) * best[1]
        step = -gmres(derivative, jnp.where(accepted, residual, 0), 1e-8, _VECTORS)
        best = choose(accepted, (x, left, step), best)
        return best, jnp.where(accepted, 1.0, length / 3), steps + 1

    start = (guess, jnp.array(jnp.inf), jnp.zeros_like(guess)), jnp.array(1.0), jnp.array(0)
    x, left, _ = jax.lax.while_loop(unfinished, advance, start)[0]
    return jnp.where(left < _TOLERANCE, x, jnp.nan)
