"""Curvature between a new innovation and earlier ones.

X_ZZ,t,t+j is linear in the first-order state that the earlier shock has left, so any history is
one direction, and the states left at all lags span only a few.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._first_order.linear import Linear
from hajax._second_order.curvature import Directions, impulses, solve_curvature

_RANK = 14  # directions kept for each shock; more at a long horizon


def past_states(linear: Linear, m: Float[Array, "basis points n_z shocks"]) -> Directions:
    """The state i + 1 periods after each innovation, as a sequence in i."""
    basis = linear.basis

    def futures(paths: Float[Array, "basis n shocks"]) -> Array:
        flat = basis.advance(paths).reshape(basis.size, -1)
        return basis.futures(flat).reshape(basis.size, *paths.shape)

    return Directions(linear.X, futures(linear.X), futures(linear.totals), basis.advance(m))


def combine(states: Directions, weights: Float[Array, "basis shocks"]) -> Directions:
    """One direction: the sum of past states with these weights."""
    return jax.tree.map(lambda s: jnp.einsum("b...k,bk->...", s, weights)[..., None], states)


def with_new_innovation(
    linear: Linear, hessian: Array | None, past: Directions
) -> Float[Array, "basis n_X shocks"]:
    """X_ZZ between each innovation at date 0 and the one direction `past`."""
    shocks = linear.X.shape[-1]
    pairs = tuple((i, shocks) for i in range(shocks))
    return solve_curvature(linear, hessian, impulses(linear).join(past), pairs).X


def factor_weights(
    linear: Linear, m: Float[Array, "basis points n_z shocks"]
) -> tuple[Float[Array, "factors basis shocks"], Float[Array, ""]]:
    """Orthonormal weights whose directions span the states at all lags, shock by shock.

    As sequences in the lag, the same weights are the loadings of each lag on those directions.
    The second result is the share of the aggregate paths that they miss.
    """
    linear, m = jax.lax.stop_gradient((linear, m))
    states = past_states(linear, m)
    size, _, shocks = linear.X.shape
    scale = linear.steady._scale[:, None]
    peak = jnp.abs(linear.X).max(axis=0)
    peak += 1e-6 * scale * (peak / scale).max(axis=0)
    parts = [states.before / peak, states.X / peak]
    if linear.local is not None:
        state = linear.local.households.space.coordinates[1]
        m = states.m / (jnp.abs(linear.local.weights) @ (state - state.min(axis=0)))[:, None]
        parts.append(jnp.cumsum(m, axis=1))  # running sums weigh shape above grid noise
    blocks = [jnp.nan_to_num(p).reshape(size, -1, shocks) for p in parts]
    grams = [jnp.einsum("bfk,cfk->kbc", block, block) for block in blocks]
    grams = [g / (jnp.trace(g, axis1=1, axis2=2)[:, None, None] + 1e-300) for g in grams]
    vectors, rank = jnp.linalg.eigh(sum(grams))[1], max(_RANK, linear.horizon // 30)
    dropped, kept = vectors[..., :-rank], vectors[..., -rank:]
    missed = jnp.einsum("kbr,kbc,kcr->k", dropped, grams[1], dropped)
    weights = jnp.einsum("kbr,kl->krbl", kept, jnp.eye(shocks)).reshape(-1, size, shocks)
    return weights, jnp.sqrt(jnp.abs(missed)).max()
