"""Lemmas 1(FO) and 1(SO): the terms of the expansion along a path of innovations.

The changes in households are those of the block that results describe.
"""

import math
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._agents.changes import Change, curved_change, dateless_change, linear_change
from hajax._agents.terms import Pairs, Terms
from hajax._compilation.stages import announced, stage
from hajax._numerics.loops import lean_scan
from hajax._numerics.time_basis import TimeBasis
from hajax._perturbation.curvature import Directions, impulses
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import Factors, combine, new_with_past, past_states
from hajax._perturbation.lags import Lags
from hajax._perturbation.second_order import Quadratic, shock_pairs

Innovations = Float[Array, "dates shocks"]


def _inputs(linear: Linear, X: Float[Array, "basis n_X *k"], dates: int) -> Array:
    """Give what households read along these paths, for a horizon beyond `dates`."""
    return linear.basis.unroll(
        X[:, np.array(linear.system.rows.inputs, dtype=int)], dates + linear.horizon
    )


def change_along(
    linear: Linear, X: Float[Array, "basis n_X"], m: Array | float, dates: int
) -> Change:
    """Give households' first-order response to a path of aggregates, from the displacement `m`."""
    return linear_change(linear.blocks[linear.shown].local, _inputs(linear, X, dates), m, dates)


@stage
def first_order_change(linear: Linear, innovations: Innovations) -> Change:
    def after(X: Array, m: Array, drive: Array) -> Change:
        return change_along(linear, X, m, len(innovations)).convolved(drive)

    m = jnp.zeros(innovations.shape[1])
    if (gains := linear.revaluation) is not None:  # X already holds what the gains feed back
        m = gains.displacement @ gains.by_now @ linear.basis.evaluate(linear.X, 1)[0]
    return jax.tree.map(lambda v: v.sum(axis=0), jax.vmap(after, -1)(linear.X, m, innovations))


def products(values: Float[Array, "dates n"], terms: Terms) -> Float[Array, "dates terms"]:
    """Give the weight of each unordered term in a Taylor series, with its factorials."""
    repeats = [math.prod(map(math.factorial, Counter(term).values())) for term in terms]
    return math.prod(values[:, side] for side in np.array(terms).T) / np.array(repeats)  # type: ignore[return-value]


def inherited(basis: TimeBasis, factors: Factors, causes: Float[Array, "dates k"]) -> Array:
    """Give each factor of the state that the earlier dates have left, by date."""
    loadings = basis.convolve(jnp.moveaxis(factors.loadings, 0, -1), causes)
    return jnp.pad(loadings[:-1], ((1, 0), (0, 0)))


def _same_date(innovations: Innovations) -> Float[Array, "dates pairs"]:
    return products(innovations, shock_pairs(innovations.shape[1]))


def _with_past(linear: Linear, factors: Factors, innovations: Innovations) -> Array:
    """Give the weight of the curvature between each innovation and each factor, by date."""
    drive = innovations[..., None] * inherited(linear.basis, factors, innovations)[:, None]
    return drive.reshape(len(drive), -1)


@stage
def second_order_path(
    linear: Linear, quadratic: Quadratic, lags: Lags, innovations: Innovations
) -> Float[Array, "dates n_X"]:
    basis, risk = linear.basis, quadratic.risk
    kernels = jnp.dstack([quadratic.curvature, jax.lax.collapse(lags, 2)]).swapaxes(1, 2)
    drive = _same_date(innovations), _with_past(linear, quadratic.factors, innovations)
    from_risk = risk.limit + basis.unroll(risk.transient, len(innovations))
    return from_risk / 2 + basis.convolve(kernels, jnp.hstack(drive))


@announced("households' second-order paths")
def second_order_change(
    linear: Linear, quadratic: Quadratic, lags: Lags, innovations: Innovations
) -> Change:
    risk, (dates, shocks) = quadratic.risk, innovations.shape
    k = linear.shown
    limit = dateless_change(linear.blocks[k].local, risk.policies[k], risk.displacements[k])
    from_risk = change_along(linear, risk.transient, -risk.displacements[k], dates).plus(limit)
    change, new = same_date_change(linear, quadratic, innovations), impulses(linear)
    states = past_states(linear, quadratic.m)

    def add(total: Change, own: tuple[Factors, Array]) -> tuple[Change, None]:
        factor = jax.tree.map(lambda values: values[None], own[0])
        past, drive = combine(states, factor.weights), _with_past(linear, factor, innovations)
        pairs = new_with_past(shocks, past)
        return total.plus(_curved(linear, quadratic, new.join(past), pairs, own[1], drive)), None

    each = quadratic.factors, jnp.moveaxis(lags, -1, 0)
    return lean_scan(add, change.plus(from_risk, 0.5), each)[0]


@stage
def same_date_change(linear: Linear, quadratic: Quadratic, innovations: Innovations) -> Change:
    """Give the terms in products of innovations that arrive together."""
    pairs, drive = shock_pairs(innovations.shape[1]), _same_date(innovations)
    return _curved(linear, quadratic, impulses(linear), pairs, quadratic.curvature, drive)


def _curved(
    linear: Linear,
    quadratic: Quadratic,
    directions: Directions,
    pairs: Pairs,
    curvature: Float[Array, "basis n_X pairs"],
    drive: Float[Array, "dates pairs"],
) -> Change:
    inputs = _inputs(linear, directions.X, len(drive)), _inputs(linear, curvature, len(drive))
    local, hessian = linear.blocks[linear.shown].local, quadratic.hessians[linear.shown]
    return curved_change(local, hessian, pairs, inputs, directions.m[linear.shown], drive)
