"""A population as a few points, by weighted k-means."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

_SWEEPS = 15  # the expansion corrects for what is left within clusters, so a rough fit serves


class Clusters(NamedTuple):
    centres: Float[Array, "points states"]
    weights: Float[Array, " points"]
    scatter: Float[Array, "points states states"]  # the covariance within each
    members: Int[Array, " households"]  # each household's point
    units: Float[Array, " states"]  # in which distances are measured

    def nearest(self, states: Float[Array, "n states"]) -> Int[Array, " n"]:
        return _nearest(states / self.units, self.centres / self.units)


@eqx.filter_jit
def cluster(
    states: Float[Array, "households states"], weights: Float[Array, " households"], count: int
) -> Clusters:
    """Centres are exact means, and carry derivatives. Who belongs to which carries none."""
    (households, n), fixed = states.shape, jax.lax.stop_gradient((states, weights))
    mean = fixed[1] @ fixed[0]
    deviation = jnp.sqrt(fixed[1] @ (fixed[0] - mean) ** 2)
    # A state that differs between households by rounding alone must not split them.
    units = jnp.where(deviation > 1e-10 * (1e-2 + jnp.abs(mean)), deviation, 1 + jnp.abs(mean))
    if count >= households:
        return Clusters(
            states, weights, jnp.zeros((households, n, n)), jnp.arange(households), units
        )
    # Tails are drawn in, or the richest few would take most of the clusters.
    members, found = _k_means(jnp.arcsinh((fixed[0] - mean) / units), fixed[1], count)
    centres, mass = _means(states, weights, members, mean + units * jnp.sinh(found))
    offsets = states - centres[members]
    scatter, _ = _means(
        offsets[:, :, None] * offsets[:, None], weights, members, jnp.zeros((count, n, n))
    )
    return Clusters(centres, mass, scatter, members, units)


def _means(
    values: Float[Array, "households *rest"],
    weights: Float[Array, " households"],
    members: Int[Array, " households"],
    if_empty: Float[Array, "points *rest"],
) -> tuple[Float[Array, "points *rest"], Float[Array, " points"]]:
    mass = jax.ops.segment_sum(weights, members, len(if_empty))
    sums = jax.ops.segment_sum((values.T * weights).T, members, len(if_empty))
    return jnp.where(mass > 0, sums.T / jnp.where(mass > 0, mass, 1), if_empty.T).T, mass


def _nearest(states: Float[Array, "n states"], centres: Float[Array, "points states"]) -> Array:
    def one(state: Array) -> Array:
        return jnp.argmin(((centres.T - state[:, None]) ** 2).sum(axis=0))

    return jax.lax.map(one, states, batch_size=1024)


def _k_means(
    states: Float[Array, "households states"], weights: Float[Array, " households"], count: int
) -> tuple[Int[Array, " households"], Float[Array, "points states"]]:
    """Seeded as by Arthur and Vassilvitskii (2007), with fixed draws, so that results repeat."""

    def seed(distance: Array, draw: Array) -> tuple[Array, Array]:
        cumulative = jnp.cumsum(weights * distance)
        centre = states[jnp.argmax(cumulative >= draw * cumulative[-1])]
        return jnp.minimum(distance, ((states - centre) ** 2).sum(axis=1)), centre

    def sweep(_: Array, centres: Array) -> Array:
        return _means(states, weights, _nearest(states, centres), centres)[0]

    draws = jax.random.uniform(jax.random.key(0), (count,))
    centres = jax.lax.scan(seed, jnp.full(len(states), 1e100), draws)[1]
    centres = jax.lax.fori_loop(0, _SWEEPS, sweep, centres)
    return _nearest(states, centres), centres
