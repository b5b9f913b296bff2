"""The nearest point that meets a few linear inequalities, at each grid point.

Every set of inequalities that could bind is tried. That is exact however nearly parallel they are,
and it cannot cycle, as an active-set search can.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hajax._numerics.pointwise import determinant, inverse, product

_DEPENDENT = 1e-13  # the determinant of the overlaps among inequalities that say the same
_ROUND_OFF = 1e-12


def project(
    slack: Float[Array, "points limits"],
    slope: Float[Array, "points limits n"],
    precision: Float[Array, "n n"],
) -> Float[Array, "points n"]:
    """The d with slack + slope d >= 0 and the least d' precision^-1 d, if there is one."""
    towards = slope @ precision
    square = jax.lax.stop_gradient((towards * slope).sum(axis=-1))
    unit = jnp.sqrt(jnp.where(square > 0, square, 1))
    slack, slope, towards = slack / unit, slope / unit[..., None], towards / unit[..., None]
    overlap = product(towards, slope.swapaxes(1, 2))
    binding = _binding(*jax.lax.stop_gradient((slack, overlap)), slope.shape[-1])
    return product(_multipliers(slack, _among(overlap, binding), binding), towards)


def _among(overlap: Float[Array, "points limits limits"], binding: Bool[Array, "..."]) -> Array:
    both = binding[..., None] & binding[..., None, :]
    return jnp.where(both, overlap, jnp.eye(overlap.shape[-1]))


def _multipliers(slack: Array, among: Array, binding: Array) -> Float[Array, "points limits"]:
    return -product(inverse(among), binding * slack)


def _binding(slack: Array, overlap: Array, most: int) -> Bool[Array, "points limits"]:
    """The smallest set that leaves no multiplier and no slack negative, or comes closest to it."""
    limits = range(slack.shape[1])
    sets = (s for size in range(1, most + 1) for s in itertools.combinations(limits, size))
    violation = jnp.maximum(-slack, 0).max(axis=1)
    margin = _ROUND_OFF * violation

    def attempt(best: tuple[Array, Array], binding: Array) -> tuple[tuple[Array, Array], None]:
        among = _among(overlap, binding)
        multipliers = _multipliers(slack, among, binding)
        fault = jnp.maximum(-jnp.minimum(multipliers, slack + product(overlap, multipliers)), 0)
        better = (fault.max(axis=1) < best[1] - margin) & (determinant(among) > _DEPENDENT)
        return (
            jnp.where(better[:, None], binding, best[0]),
            jnp.where(better, fault.max(axis=1), best[1]),
        ), None

    none = jnp.zeros(slack.shape, dtype=bool), violation
    return jax.lax.scan(attempt, none, jnp.array([np.isin(limits, s) for s in sets]))[0][0]
