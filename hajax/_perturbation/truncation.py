"""Estimate what the horizon and the time basis leave out of a solution of the system."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._compilation.stages import piece
from hajax._perturbation.system import Paths, System
from hajax._results import RESULTS, Status

FIRST_ORDER, SECOND_ORDER = 1e-3, 1e-2  # what is tolerated, as a share of each series' peak

BySeries = Float[Array, "n_X k"]
# What a column's largest movement counts as at least, since a whole column can be round-off.
Least = Float[Array, " k"] | float


class Truncation(NamedTuple):
    error: BySeries  # the largest over dates
    share: Float[Array, ""]  # the largest of those, over its series' peak


@piece
def truncation(
    system: System,
    X: Paths,
    missed: Paths | float = 0.0,
    limit: BySeries | float = 0.0,
    least: Least = 0.0,
) -> Truncation:
    """Estimate the error of a solution `limit + X`.

    It adds the largest of three signs of what the basis cannot hold to the effect of cutting the
    horizon by an eighth. `missed` is what that cut changes in the residuals.
    """
    system, X, missed, limit, least = jax.lax.stop_gradient((system, X, missed, limit, least))
    basis, horizon = system.basis, system.basis.horizon
    beyond, unseen = system.spill(X)
    missed += system.by_total @ system.totals(X, system.J.error)
    cut, echo = jnp.split(system.solve(jnp.dstack([missed, unseen])), 2, axis=-1)
    cut, *signs = (basis.evaluate(part, horizon) for part in (cut, echo, beyond))
    error = jnp.abs(cut) + jnp.abs(jnp.stack([basis.unresolved(X), *signs])).max(axis=0)
    error, peak = error.max(axis=0), jnp.abs(limit + basis.evaluate(X, horizon)).max(axis=0)
    return Truncation(error, share(error, peak, system.scale, least))


def share(
    error: BySeries, size: BySeries, scale: Float[Array, " n_X"], least: Least = 0.0
) -> Float[Array, ""]:
    """Give the largest of `shares`."""
    return shares(error, size, scale, least).max(initial=0)


def shares(
    error: BySeries, size: BySeries, scale: Float[Array, " n_X"], least: Least = 0.0
) -> BySeries:
    """Set each error against its size, so that an entry which is only round-off passes."""
    size = floored(error, size, scale, least)
    return error / jnp.where(size == 0, 1, size)


def floored(
    error: BySeries, size: BySeries, scale: Float[Array, " n_X"], least: Least = 0.0
) -> BySeries:
    """Raise the sizes that are tiny beside the largest in their column.

    One that is little but error, such as the market that Walras's law clears, is what remains of
    large terms. It counts as a tenth of the largest movement, as does a whole column that cancels.
    """
    largest = (size / scale[:, None]).max(axis=0)
    remains = (size < 10 * error) | (largest < least)
    return size + jnp.where(remains, 0.1, 1e-4) * scale[:, None] * jnp.maximum(largest, least)


def require_resolved(
    status: Status, error: Float[Array, ""], tolerance: float = FIRST_ORDER
) -> Status:
    return status.require(error < tolerance, RESULTS.horizon_too_short)
