"""The error of each series, from its change on a probe and from what the horizon leaves out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._compilation.stages import stage
from hajax._features.error.resolve import ByKind, Comparison, Solved, first_usable
from hajax._memo import remembered
from hajax._perturbation.second_order import shock_pairs, shock_triples
from hajax._perturbation.simulation import products
from hajax._perturbation.truncation import shares

# From the change on a probe to the error. A finer probe may keep half of it. On a wider one, an
# error in proportion to the cells changes by about half. Noise may hide some of either.
_MARGIN = 3.0
# Near a mass point, curvature converges so slowly that both grids share most of its error. So its
# estimate is doubled, by up to this share of the peak.
_SHARED_BIAS = 0.15
# The same noise runs through all second-order terms, and by chance one may hardly show it. So its
# error is raised towards the median aggregate's, and the risk term's towards the curvature's.
_BY_CHANCE, _RISK_FROM_CURVATURE = 20, 0.1
_STILL = 1e-3  # of the largest movement of any aggregate, each in its own scale
_IDLE = 1e-10  # of the shock's own movement
_ROUND_OFF = 1e-6  # of the product of the first-order movements behind a second-order term


class Assessment(NamedTuple):
    error: ByKind  # as a share of the series' peak
    weight: ByKind  # that peak at the model's shock sizes, over the variable's largest response


def comparison(solved: Solved) -> Comparison | None:
    """Give None for an economy without a grid. A solution is probed only once."""
    if not solved.linear.blocks:
        return None
    return remembered(solved.highest, "comparison", lambda: first_usable(solved))


@stage
def assess(solved: Solved, probed: Comparison | None) -> Assessment:
    """The error is infinite if the economy has a grid and solves on no probe."""
    solved, probed = jax.lax.stop_gradient((solved, probed))
    steady = solved.linear.steady
    scale, n = steady.scale[:, None], len(steady.economy.layout.aggregates)
    peak = solved.peaks() if probed is None else probed.peak
    largest = {kind: (values / scale)[:n].max(axis=0) for kind, values in peak.items()}
    # A shock that moves nothing but itself has no movement to go by.
    is_idle = largest["impulse"] < _IDLE * (peak["impulse"] / scale).max(axis=0)
    largest["impulse"] = jnp.where(is_idle, largest["impulse"].max(initial=0), largest["impulse"])
    sizes, floors = _shock_sizes(steady.economy.covariance(), largest["impulse"])
    response = (peak["impulse"] * sizes["impulse"]).max(axis=1, keepdims=True, initial=0)

    error, weight, typical = {}, {}, {}
    for kind, truncation in solved.truncation().items():
        size, floor = peak[kind], scale * floors[kind]
        error[kind] = shares(truncation, size + floor, steady.scale)
        if probed is not None:
            # Against its own peak, a term that is a hundred times too large would be 99% off.
            size = jnp.minimum(size, probed.probed_peak[kind]) + floor
            change, movement = _MARGIN * probed.change[kind], scale * largest[kind]
            # A tiny series that is little but error, as Walras's law leaves, has no peak to go by.
            still = (size < _STILL * movement) & (size < 10 * change)
            floored = still | (size < 1e-4 * movement)
            size += jnp.where(still, 0.1, 1e-4) * movement
            share = change / jnp.where(size > 0, size, 1)
            if kind == "curvature":
                share += jnp.minimum(share, _SHARED_BIAS)
            if kind != "impulse":
                typical[kind] = jnp.median(share[:n], axis=0)
                shared = _RISK_FROM_CURVATURE * typical["curvature"].mean() * (kind == "risk")
                most = jnp.where(floored, 1, _BY_CHANCE) * share
                share = jnp.clip(jnp.maximum(typical[kind], shared), share, most)
            error[kind] += jnp.where(probed.usable, share, jnp.inf)
        weight[kind] = size * sizes[kind] / jnp.where(response > 0, response, 1e-150)
    return Assessment(error, weight)


def _shock_sizes(
    covariance: Float[Array, "shocks shocks"], movement: Float[Array, " shocks"]
) -> tuple[dict[str, Array | float], dict[str, Array | float]]:
    """Give what multiplies each term after shocks of one deviation, and its round-off."""
    sd = jnp.sqrt(jnp.diagonal(covariance))
    if not len(sd):
        return dict(impulse=sd), dict(impulse=0.0)
    terms = shock_pairs(len(sd)), shock_triples(len(sd))
    risk = _ROUND_OFF * (sd @ movement) ** 2
    curvature, third = (_ROUND_OFF * movement[np.array(t, int).T].prod(axis=0) for t in terms)
    pairs, triples = (products(sd[None], each)[0] for each in terms)
    return (
        dict(impulse=sd, curvature=pairs, risk=0.5, ergodic=0.5, third=triples),
        dict(impulse=0.0, curvature=curvature, risk=risk, ergodic=risk, third=third),
    )
