"""X_ZZ for pairs of first-order directions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._first_order.solution import Linear
from hajax._numerics.time_basis import TimeBasis
from hajax._second_order.recursions import Moments, Pairs, Recursions


class Directions(NamedTuple):
    """First-order histories, seen from date 0."""

    before: Float[Array, "n_X directions"]  # X at date -1
    X: Float[Array, "basis n_X directions"]
    totals: Float[Array, "basis totals directions"]
    m: Float[Array, "points n_z directions"]  # the distribution's displacement at date 0

    def join(self, other: "Directions") -> "Directions":
        return jax.tree.map(lambda a, b: jnp.concatenate([a, b], axis=-1), self, other)


def impulses(linear: Linear) -> Directions:
    """Each innovation, arriving at date 0 in the steady state."""
    _, n_X, shocks = linear.X.shape
    points, n_z = (0, 0) if linear.local is None else (len(linear.local.weights), linear.local.n_z)
    nothing = jnp.zeros((n_X, shocks)), jnp.zeros((points, n_z, shocks))
    return Directions(nothing[0], linear.X, linear.totals, nothing[1])


class Sums(NamedTuple):
    """Households' quadratic sources, summed over all dates, and their policy at date 0."""

    policy: Float[Array, "points rows pairs"]
    interaction: Float[Array, "points rows pairs"]
    spread: Float[Array, "points n_z n_z pairs"]
    impact: Float[Array, "points rows pairs"]  # x_ab at date 0, holding X_ab at zero


class Curvature(NamedTuple):
    X: Float[Array, "basis n_X pairs"]
    aggregate_sum: Float[Array, "n_X pairs"]  # of G's quadratic forms over all dates
    sums: Sums | None
    m: Float[Array, "basis points n_z directions"]
    tail: Float[Array, "pairs"]  # the share of each sum that is extrapolated
    drift: Float[Array, "pairs"]  # how far from geometric the extrapolated part is


class Schedule(NamedTuple):
    """Sources are computed for `trusted` dates and extrapolated from there.

    Households look further, over `dates`, so that the end of their recursion has worn off.
    """

    trusted: int
    dates: int

    @classmethod
    def of(cls, basis: TimeBasis) -> "Schedule":
        return cls(5 * basis.horizon // 4, 7 * basis.horizon // 4)


def decay_rates(linear: Linear, directions: Directions, date: int) -> Float[Array, " directions"]:
    """The geometric rate that gives each direction its true sum of squares after `date`."""
    basis = linear.basis
    X = directions.X / linear.steady._scale[:, None]
    later = jnp.tensordot(np.linalg.matrix_power(basis.lead, date), X, 1)
    now, following, whole = ((v**2).sum(axis=(0, 1)) for v in (later, basis.advance(later), X))
    alive = now > 1e-12 * whole  # below this the basis shows only its own error
    return jnp.where(alive, jnp.sqrt(jnp.where(alive, following / jnp.where(alive, now, 1), 1)), 0)


def aggregate_form(linear: Linear, a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
    """G's second derivative along two changes of (lag, now, lead, totals)."""
    steady = linear.steady
    at = (steady._X, steady._X, steady._X, steady._totals)
    return jax.jvp(lambda *v: jax.jvp(steady._economy.aggregate, v, a)[1], at, b)[1]


def solve_curvature(
    linear: Linear, hessian: Array | None, directions: Directions, pairs: Pairs
) -> Curvature:
    basis, economy = linear.basis, linear.steady._economy
    trusted, dates = Schedule.of(basis)
    first, second = (np.array(side, dtype=int) for side in zip(*pairs, strict=True))
    X = basis.evaluate(directions.X, dates)
    rates = decay_rates(linear, directions, trusted - 1)
    ratio = rates[first] * rates[second]
    date = np.arange(dates)[:, None]
    date_weights = (date < trusted - 1) + (date == trusted - 1) / (1 - ratio)

    lag = jnp.concatenate([directions.before[None], X[: trusted - 1]])
    v = (lag, X[:trusted], X[1 : trusted + 1], basis.evaluate(directions.totals, trusted))
    a, b = (tuple(part[..., side] for part in v) for side in (first, second))
    forms = jax.vmap(jax.vmap(lambda a, b: aggregate_form(linear, a, b), -1, -1))(a, b)

    residuals, sums = forms, None
    m = jnp.zeros((basis.size, *directions.m.shape))
    if linear.local is not None and hessian is not None:
        recursions = Recursions(linear.local, hessian, pairs, economy.layout.total_rows)
        totals, sums, m = _households(recursions, linear.system.reads @ X, directions.m, date_weights, trusted)
        residuals += linear.system.by_total @ totals
        m = basis.project(m, rates)
    coefficients = linear.system.solve(basis.project(residuals, ratio))

    squares = ((X / linear.steady._scale[:, None]) ** 2).sum(axis=1)[:trusted]
    sizes = jnp.sqrt(jax.lax.stop_gradient(squares[:, first] * squares[:, second]))
    weighted = date_weights[:trusted] * sizes
    tail = weighted[-1] / jnp.maximum(weighted.sum(axis=0), 1e-300)
    earlier = decay_rates(linear, directions, 3 * trusted // 4)
    drift = jnp.abs(earlier[first] * earlier[second] - ratio) / (1 - ratio)
    aggregate_sum = (date_weights[:trusted, None] * forms).sum(axis=0)
    return Curvature(coefficients, aggregate_sum, sums, m, tail, drift)


def _households(
    recursions: Recursions,
    inputs: Float[Array, "dates inputs directions"],
    m: Float[Array, "points n_z directions"],
    date_weights: Float[Array, "dates pairs"],
    trusted: int,
) -> tuple[Float[Array, "trusted totals pairs"], Sums, Float[Array, "trusted points n_z _"]]:
    """Second-order totals at X_ab = 0, the sums of the sources, and the path of m."""
    policies, policy_sum = recursions.backward(inputs, None, date_weights)
    total_rows = recursions.local.households.economy.layout.total_rows

    def later(carry: tuple[Moments, tuple], date: Array) -> tuple[tuple, tuple[Array, Array]]:
        moments, sums = carry
        following, u, sources = recursions.forward(moments, jax.tree.map(lambda x: x[date], policies))
        sums = jax.tree.map(lambda total, new: total + date_weights[date] * new, sums, sources)
        return (following, sums), (recursions.pick(u, total_rows).sum(axis=0), moments.m)

    start = recursions.start(m)
    carry = start, (jnp.zeros_like(policy_sum), start.C)
    (_, sums), (totals, m) = jax.lax.scan(later, carry, jnp.arange(trusted))
    return totals, Sums(policy_sum, *sums, policies.x_ab[0]), m
