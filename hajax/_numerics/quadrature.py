"""Gauss's rule for the standard normal density on any interval."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_HALVINGS, _POLISH = 14, 3  # the second have derivatives, each doubling the order that is right


def density(u: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)


@functools.partial(jax.jit, static_argnames=("n", "reach"))
def gauss_rule(
    low: Float[Array, " intervals"],
    high: Float[Array, " intervals"],
    n: int,
    reach: float,
    tilt: Float[Array, ""] | float = 0.0,
) -> tuple[Float[Array, "n intervals"], Float[Array, "n intervals"]]:
    """Give nodes and weights that are exact up to degree 2n - 1, on intervals within ±`reach`.

    A `tilt` below one gives other nodes in the same interval, which lose one degree.
    """
    t, w = (v[:, None] for v in np.polynomial.legendre.leggauss(n + 2 + math.ceil(4 * reach)))
    middle, half = (high + low) / 2, (high - low) / 2
    w = w * density(middle + half * t)
    mass = w.sum(axis=0)
    means, ratios = _recurrence(t, w / mass, n)
    means = means.at[-1].add(tilt * jnp.sqrt(ratios[-1]))
    roots = _roots(means, ratios)
    values = _polynomials(means, ratios, roots)[:-1]
    squares = sum(p**2 / norm for p, norm in zip(values, jnp.cumprod(ratios, axis=0), strict=True))
    return middle + half * roots, half * mass / squares


def _recurrence(
    t: Float[np.ndarray, "m 1"], w: Float[Array, "m intervals"], n: int
) -> tuple[Float[Array, "n intervals"], Float[Array, "n intervals"]]:
    """Find the orthogonal polynomials of the weights `w`, by Stieltjes' procedure."""

    def following(carry: tuple[Array, Array, Array], _: None) -> tuple[tuple, tuple]:
        before, now, last_norm = carry
        norm = (w * now**2).sum(axis=0)
        mean, ratio = (w * t * now**2).sum(axis=0) / norm, norm / last_norm
        return (now, (t - mean) * now - ratio * before, norm), (mean, ratio)

    start = jnp.zeros_like(w), jnp.ones_like(w), jnp.ones_like(w[0])
    return jax.lax.scan(following, start, length=n)[1]


def _polynomials(means: Array, ratios: Array, at: Float[Array, "n intervals"]) -> list[Array]:
    """Evaluate those of the degrees 0 to n."""
    values = [jnp.zeros_like(at), jnp.ones_like(at)]
    for mean, ratio in zip(means, ratios, strict=True):
        values.append((at - mean) * values[-1] - ratio * values[-2])
    return values[1:]


def _roots(means: Array, ratios: Array) -> Float[Array, "n intervals"]:
    """Find all roots of the last, which lie within ±1. Bisection cannot lose one or merge two."""
    fixed, later = jax.lax.stop_gradient((means, ratios)), np.arange(len(means))[::-1, None]

    def halved(k: Array, at: Array) -> Array:
        # The signs change once for each root above the point.
        signs = jnp.stack(_polynomials(*fixed, at)) > 0
        is_above = (signs[1:] != signs[:-1]).sum(axis=0) > later
        return at + jnp.where(is_above, 0.5, -0.5) * 0.5**k

    def newton(_: Array, at: Array) -> Array:
        last = jax.jvp(lambda at: _polynomials(means, ratios, at)[-1], (at,), (jnp.ones_like(at),))
        return at - last[0] / last[1]

    roots = jax.lax.fori_loop(0, _HALVINGS, halved, jnp.zeros_like(fixed[0]))
    return jax.lax.fori_loop(0, _POLISH, newton, roots)
