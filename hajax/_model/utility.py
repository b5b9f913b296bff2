"""Utility functions."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


def crra(c: Float[ArrayLike, "*shape"], gamma: Float[ArrayLike, ""]) -> Float[Array, "*shape"]:
    """c^(1 - gamma) / (1 - gamma), and log c at gamma = 1.

    Near gamma = 1 this is log c plus the constant 1 / (1 - gamma). So the level of utility has a
    pole there, while differences in utility, and their derivatives in gamma, are continuous.
    """
    log_c, power = jnp.log(c), 1 - jnp.asarray(gamma, dtype=float)
    is_log = power == 0
    safe_power = jnp.where(is_log, 1.0, power)
    series = log_c * (1 + power * log_c / 2 * (1 + power * log_c / 3))  # for derivatives in gamma
    return jnp.where(is_log, series, jnp.exp(safe_power * log_c) / safe_power)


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
    is_log = power == 0
    safe_power, safe_baseline = jnp.where(is_log, 1.0, power), jnp.where(is_log, 1.0, baseline)
    in_logs = jnp.log1p(jnp.where(is_log, 0.0, gain / safe_baseline)) / safe_power
    return jnp.expm1(jnp.where(is_log, gain * (1 - beta), in_logs))
