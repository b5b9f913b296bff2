"""Utility functions."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

_NEAR_LOG = 5e-3  # of 1 - gamma
_TERMS = 8


def crra(c: Float[ArrayLike, "*shape"], gamma: Float[ArrayLike, ""]) -> Float[Array, "*shape"]:
    """c^(1 - gamma) / (1 - gamma), and log c at gamma = 1.

    Within 0.005 of one, the constant 1 / (1 - gamma) is left out, since it would swamp every digit.
    So utility passes smoothly through the logarithm. Differences in utility are smooth everywhere.
    """
    log_c, power = jnp.log(c), 1 - jnp.asarray(gamma, dtype=float)
    is_near = jnp.abs(power) < _NEAR_LOG
    far = jnp.where(is_near, 1.0, power)
    series = 1.0
    for k in range(_TERMS, 1, -1):
        series = 1 + series * power * log_c / k  # type: ignore[assignment]
    return jnp.where(is_near, log_c * series, jnp.exp(far * log_c) / far)


def consumption_equivalent(
    welfare: Float[ArrayLike, "*shape"],
    baseline: Float[ArrayLike, "*shape"],
    gamma: Float[ArrayLike, ""],
    beta: Float[ArrayLike, ""],
) -> Float[Array, "*shape"]:
    """The share by which all consumption must rise, for ever, to take `baseline` to `welfare`.

    Both are discounted sums of `crra(c, gamma)`, with no other term such as hours.
    """
    power, gain = 1 - jnp.asarray(gamma, dtype=float), jnp.subtract(welfare, baseline)
    constant = jnp.where(jnp.abs(power) < _NEAR_LOG, 1 / (1 - beta), 0.0)  # what `crra` left out
    share = gain / (power * baseline + constant)
    is_tiny = jnp.abs(power * share) < 1e-6
    change = jnp.where(is_tiny, 1.0, power * share)
    ratio = jnp.where(is_tiny, 1 - power * share / 2, jnp.log1p(change) / change)
    return jnp.expm1(share * ratio)
