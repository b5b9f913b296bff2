"""What next period's shocks add to the expectation of each date's equations.

An aggregate surprise at a later date meets the economy as it is by then, so it takes a solve of its
own. A few dates are solved, and the impact at the others is interpolated.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hajax._numerics.loops import lean_scan
from hajax.small_noise._curvature import Curvature
from hajax.small_noise._linear import Forcing, Linear
from hajax.small_noise._rule import with_states
from hajax.small_noise._wiring import Both


def risk(linear: Linear, curvature: Curvature, risk_dates: int) -> Forcing:
    """The forcing of the second derivative in sigma."""
    problem, slope = linear.problem, linear.rule.slope
    economy, wiring = problem.economy, problem.wiring
    first, second = _aggregate_impacts(linear, risk_dates)

    next_slope = with_states(jnp.concatenate([slope[1:], slope[-1:]]))
    own = jnp.moveaxis(next_slope @ economy.noise().own, -1, 0)
    unmoved = jnp.zeros((len(own), *second.common.shape))
    first = Both(jnp.concatenate([first.own, own]), jnp.concatenate([first.common, unmoved]))
    second = second._replace(own=second.own.at[..., : slope.shape[2]].add(curvature.innovations))

    def ahead(impact: Both) -> Both:
        return wiring.arguments(jax.tree.map(jnp.zeros_like, impact), impact, problem.weights)

    surprises = jax.vmap(lambda impact: wiring.without_expected(ahead(impact)))(first)
    sources = economy.slope(linear.at, ahead(second)), _total_bend(linear, surprises)
    return linear.forced_by(jax.tree.map(jnp.add, *sources))._replace(spread=curvature.spread)


def _total_bend(linear: Linear, directions: Both) -> Both:
    def add(total: Both, direction: Both) -> tuple[Both, None]:
        bend = linear.problem.economy.bend(linear.at, direction, direction)
        return jax.tree.map(jnp.add, total, bend), None

    nothing = linear.unforced()
    return lean_scan(add, Both(nothing.push, nothing.residual), directions)[0]


def _aggregate_impacts(linear: Linear, risk_dates: int) -> tuple[Both, Both]:
    """At dates 1 on: the first order for each shock, and the mean of the second."""
    noise = linear.problem.economy.noise().common
    if not noise.shape[1]:
        (dates, points, n, k), m = linear.rule.slope.shape, linear.slopes.shape[1]
        still = Both(jnp.zeros((dates, points, n + k)), jnp.zeros((dates, m + len(noise))))
        return jax.tree.map(lambda v: v[None][:0], still), still

    def impacts(_: None, date: Int[Array, ""]) -> tuple[None, tuple[Both, Both]]:
        later = linear.later(date)
        nothing = later.unforced()
        first = jax.vmap(
            lambda shock: later.solve(nothing._replace(start=nothing.start._replace(common=shock)))
        )(noise.T)
        second = later.solve(later.forced_by(_total_bend(later, jax.vmap(later.arguments)(first))))
        return None, (jax.tree.map(lambda v: v[:, 0], first), jax.tree.map(lambda v: v[0], second))

    nodes, weights = _interpolation(linear.dates, risk_dates)
    at_nodes = lean_scan(impacts, None, nodes)[1]
    first, second = jax.tree.map(lambda v: jnp.tensordot(weights, v, 1), at_nodes)
    return jax.tree.map(lambda v: v.swapaxes(0, 1), first), second


def _interpolation(
    dates: int, count: int
) -> tuple[Int[np.ndarray, " nodes"], Float[np.ndarray, "dates nodes"]]:
    """Local cubics in the log of the date. Past half the horizon the economy is taken to rest."""
    count = min(count, dates // 2)
    nodes = np.maximum(np.geomspace(1, dates // 2, count).round(), 1 + np.arange(count)).astype(int)
    weights, known = np.zeros((dates, count)), np.log(nodes)
    for row, wanted in zip(
        weights, np.log(np.minimum(1 + np.arange(dates), nodes[-1])), strict=True
    ):
        first = max(min(int(np.searchsorted(known, wanted)) - 2, count - 4), 0)
        near = range(first, min(first + 4, count))
        for i in near:
            row[i] = np.prod([(wanted - known[j]) / (known[i] - known[j]) for j in near if j != i])
    return nodes, weights
