"""The curvature at all lags, which the first simulation solves for and later ones reuse."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._compilation.stages import announced
from hajax._memo import remembered
from hajax._numerics.loops import lean_scan
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import combine, past_states, with_new_innovation
from hajax._perturbation.second_order import Quadratic

Lags = Float[Array, "basis n_X shocks factors"]  # X_ZZ between each innovation and each factor

_ROOM = 3_000_000  # points times dates times pairs; each takes about a hundred bytes
_MOST_AT_ONCE = 7


def all_lags(linear: Linear, quadratic: Quadratic) -> Lags:
    return remembered(quadratic.curvature, "lags", lambda: _solve(linear, quadratic))


def _factors_at_once(linear: Linear) -> int:
    """Those solved together share the innovations' own recursions, but take more memory."""
    points = sum(len(block.local.weights) for block in linear.blocks)
    each = points * linear.horizon * linear.X.shape[-1]
    return min(max(_ROOM // each, 1), _MOST_AT_ONCE) if each else 1


@announced("the curvature at all lags")
def _solve(linear: Linear, quadratic: Quadratic) -> Lags:
    states, weights = past_states(linear, quadratic.m), quadratic.factors.weights
    turns = -(-len(weights) // _factors_at_once(linear))
    size = -(-len(weights) // turns)

    def solve(_: None, own: Float[Array, "size basis shocks"]) -> tuple[None, Array]:
        # The late factors add little, and households would have to look far ahead for them.
        beside = jnp.linalg.norm(jax.lax.stop_gradient(own), axis=1).T
        X = with_new_innovation(linear, quadratic.hessians, combine(states, own), beside)
        return None, X.reshape(*linear.X.shape, size)

    padded = jnp.pad(weights, ((0, turns * size - len(weights)), (0, 0), (0, 0)))
    groups = lean_scan(solve, None, padded.reshape(turns, size, *weights.shape[1:]))[1]
    return jax.lax.collapse(jnp.moveaxis(groups, 0, 3), 3)[..., : len(weights)]
