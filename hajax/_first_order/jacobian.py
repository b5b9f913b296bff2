"""The response of household totals to paths of aggregates, in the time basis."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hajax._first_order.local import Local
from hajax._numerics.pointwise import product, weigh
from hajax._numerics.time_basis import STRETCHES, TimeBasis

_SLOWEST = 0.9998
_EXPLOSIVE = 10  # growth over the second half of the horizon


class HouseholdJacobian(eqx.Module):
    # E[x_(s-1)] of the expected variables: the paper's x_s is `by_expected` times this for s > 0.
    anticipation: Float[Array, "basis points n_f inputs"]
    # E[I L^(t-1)]: what a unit more of a state chosen now adds to a total t periods on.
    influence: Float[Array, "basis points n_z totals"]
    news: Float[Array, "basis basis totals inputs"]  # J[t, s] - J[t - 1, s - 1]
    matrix: Float[Array, "basis basis totals inputs"]
    error: Float[Array, "basis basis totals inputs"]  # the change in J at a shorter horizon
    explodes: Bool[Array, ""]


def household_jacobian(local: Local, basis: TimeBasis) -> HouseholdJacobian:
    mass = jax.lax.stop_gradient(jnp.abs(local.weights))
    anticipation = _expectations(
        local, basis, local.ahead(local.by_expected), local.ahead(local.by_input),
        weigh(mass, local.size**-2)[..., None],
    )  # fmt: skip
    influence = _expectations(
        local, basis, local.state_by_state.swapaxes(1, 2),
        local.summed(local.by_state).swapaxes(1, 2), mass[:, None, None],
    )  # fmt: skip

    def news(anticipation: Array, influence: Array) -> Float[Array, "basis basis totals inputs"]:
        x_s = policy_responses(local, basis, anticipation)
        chosen = weigh(local.weights, x_s[:, : local.n_z])
        later = jnp.einsum("tpzo,pzsi->tsoi", influence, chosen)
        now = jnp.einsum("p,posi->soi", local.weights, local.summed(x_s))
        return later + basis.first[:, None, None, None] * now

    full = news(anticipation.full, influence.full)
    change = jax.lax.stop_gradient(news(anticipation.shorter, influence.shorter) - full)
    both = jnp.stack([full, change], axis=-1)
    both = basis.accumulate(both.reshape(basis.size, basis.size, -1)).reshape(both.shape)
    matrix, error = both[..., 0], jax.lax.stop_gradient(both[..., 1])
    explodes = anticipation.grows | influence.grows
    return HouseholdJacobian(anticipation.full, influence.full, full, matrix, error, explodes)


def policy_responses(
    local: Local, basis: TimeBasis, anticipation: Float[Array, "basis points n_f inputs"]
) -> Float[Array, "points n_x basis inputs"]:
    """The paper's x_s: the response of each policy to an aggregate s periods ahead."""
    later = product(local.by_expected, jnp.moveaxis(anticipation, 0, 2))
    return later + basis.first[:, None] * local.by_input[:, :, None]


class _Sequence(NamedTuple):
    full: Float[Array, "basis points n columns"]
    shorter: Float[Array, "basis points n columns"]  # the same from a shorter horizon
    grows: Bool[Array, ""]


def _expectations(
    local: Local,
    basis: TimeBasis,
    feedback: Float[Array, "points n n"],
    first: Float[Array, "points n columns"],
    importance: Float[Array, "points #n 1"],
) -> _Sequence:
    """The sequence 0, E first, E feedback E first, ... in the time basis.

    It ends up shrinking by the operator's largest root, and is continued at that rate. It is
    projected a stretch at a time, which keeps the work in cache.
    """
    stretch, dates = basis.stretch, basis.dates
    values = basis.values(1 + STRETCHES * stretch)[1:, dates:].reshape(STRETCHES, stretch, -1)

    def step(expected: Array, _: None) -> tuple[Array, Array]:
        return local.transition.expect(product(feedback, expected)), expected

    def extend(carry: tuple, inputs: tuple) -> tuple[tuple, Array]:
        (expected, head, tail, _), (k, rows) = carry, inputs
        expected, series = jax.lax.scan(step, expected, length=stretch)
        head = jax.lax.cond(k == 0, lambda: series[: dates - 1], lambda: head)
        return (expected, head, tail + jnp.tensordot(rows.T, series, 1), tail), series[-2:]

    start = local.transition.expect(first)
    head, tail = (jnp.zeros((n, *start.shape)) for n in (dates - 1, basis.size - dates))
    (_, head, tail, earlier), ends = jax.lax.scan(
        extend, (start, head, tail, tail), (jnp.arange(STRETCHES), values)
    )

    def closed(tail: Array, stretches: int) -> Array:
        before, last = ends[stretches - 1]
        beyond = basis.beyond(stretches * stretch, _decay(before, last, importance))[dates:]
        return jnp.concatenate([jnp.zeros_like(head[:1]), head, tail + beyond[:, None] * last])

    sizes = jnp.abs(jnp.stack([start, ends[STRETCHES // 2 - 1, 1], ends[-1, 1]])).max(axis=1)
    grows = (sizes[2] > _EXPLOSIVE * sizes[:2].max(axis=0)).any()
    shorter = jax.lax.stop_gradient(closed(earlier, STRETCHES - 1))
    return _Sequence(closed(tail, STRETCHES), shorter, grows)


def _decay(
    before: Float[Array, "points n columns"], after: Array, importance: Array
) -> Float[Array, "n columns"]:
    """The factor that best takes `before` to `after`, kept inside the unit circle."""
    importance /= importance.sum(axis=0)
    unit = jax.lax.stop_gradient((importance * jnp.abs(before)).sum(axis=0))
    alive = unit > 1e-100  # below this, derivatives of the ratio would overflow
    before, after = (jnp.where(alive, v / jnp.where(alive, unit, 1), 0) for v in (before, after))
    overlap, square = ((importance * before * v).sum(axis=0) for v in (after, before))
    return jnp.clip(overlap / jnp.where(alive, square, 1), -_SLOWEST, _SLOWEST)
