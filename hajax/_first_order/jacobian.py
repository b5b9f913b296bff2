"""The response of household totals to paths of aggregates, in the time basis."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hajax._first_order.local import Local
from hajax._numerics.pointwise import product, weigh
from hajax._numerics.time_basis import TimeBasis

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

    full = news(anticipation[0], influence[0])
    change = jax.lax.stop_gradient(news(anticipation[1], influence[1]) - full)
    both = jnp.stack([full, change], axis=-1)
    both = basis.accumulate(both.reshape(basis.size, basis.size, -1)).reshape(both.shape)
    matrix, error = both[..., 0], jax.lax.stop_gradient(both[..., 1])
    explodes = anticipation[2] | influence[2]
    return HouseholdJacobian(anticipation[0], influence[0], full, matrix, error, explodes)


def policy_responses(
    local: Local, basis: TimeBasis, anticipation: Float[Array, "basis points n_f inputs"]
) -> Float[Array, "points n_x basis inputs"]:
    """The paper's x_s: the response of each policy to an aggregate s periods ahead."""
    later = product(local.by_expected, jnp.moveaxis(anticipation, 0, 2))
    return later + basis.first[:, None] * local.by_input[:, :, None]


def _expectations(
    local: Local,
    basis: TimeBasis,
    feedback: Float[Array, "points n n"],
    first: Float[Array, "points n columns"],
    importance: Float[Array, "points #n 1"],
) -> tuple[Float[Array, "basis points n columns"], Float[Array, "basis points n columns"], Array]:
    """The sequence 0, E first, E feedback E first, ..., from the whole horizon and from 3/4 of it.

    It ends up shrinking by the operator's largest root, and is continued at that rate. The
    last result says that it grows instead.
    """

    def step(expected: Array, _: None) -> tuple[Array, Array]:
        return local.transition.expect(product(feedback, expected)), expected

    _, series = jax.lax.scan(step, local.transition.expect(first), length=basis.horizon)

    def closed(length: int) -> Array:
        ratio = decay(series[length - 2], series[length - 1], lambda v: (importance * v).sum(0))
        return basis.project(series[:length], ratio, start=1)

    half, end = (jnp.abs(series[t]).max(axis=0) for t in (basis.horizon // 2, -1))
    grows = (end > _EXPLOSIVE * jnp.maximum(half, jnp.abs(series[0]).max(axis=0))).any()
    return closed(basis.horizon), jax.lax.stop_gradient(closed(3 * basis.horizon // 4)), grows


def decay(before: Array, after: Array, total: Callable[[Array], Array]) -> Array:
    """The factor that best takes `before` to `after`, kept inside the unit circle."""
    unit = jax.lax.stop_gradient(total(jnp.abs(before)) / total(jnp.ones_like(before)))
    alive = unit > 1e-100  # below this, derivatives of the ratio would overflow
    before, after = (jnp.where(alive, v / jnp.where(alive, unit, 1), 0) for v in (before, after))
    ratio = total(before * after) / jnp.where(alive, total(before**2), 1)
    return jnp.clip(ratio, -_SLOWEST, _SLOWEST)
