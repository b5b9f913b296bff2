"""Second moments. Those of a variable that a unit root moves are infinite."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from hajax._compilation.stages import stage
from hajax._perturbation.first_order import Linear, Linearised
from hajax._results import Faults

_LASTING = 1e-6  # of a series' peak, the least that counts as a lasting effect
_ROUND_OFF = 1e-9  # of the largest series, each at its typical size


class Fourth(NamedTuple):
    """The terms in σ⁴ of a covariance are the products of `later` now with `earlier` then."""

    later: Float[Array, "basis n_X columns"]
    earlier: Float[Array, "basis n_X columns"]


def lasting(at: Linearised, X: Float[Array, "basis n k"], rows: np.ndarray) -> Bool[Array, " n"]:
    """Say which of these paths of the variables in `rows` never die out."""
    basis, scale, X = jax.lax.stop_gradient((at.basis, at.system.scale[rows], X))
    level = jnp.sqrt((basis.lasting(X) ** 2).sum(axis=(0, 2)))
    peak = jnp.abs(basis.evaluate(X, at.horizon)).max(axis=(0, 2), initial=0)
    return level > _LASTING * peak + _ROUND_OFF * scale * (peak / scale).max()


def _wanders(linear: Linear) -> Bool[Array, " n_X"]:
    X = linear.X @ linear.steady.economy.covariance_root()
    return lasting(linear, X, np.arange(X.shape[1]))


def _weighted(linear: Linear, fourth: Fourth | None) -> list[Float[Array, "basis n_X k"]]:
    """Give the responses, and those whose product with them is their covariance."""
    first = linear.X, _undiscounted(linear, linear.X) @ linear.steady.economy.covariance()
    return [*first] if fourth is None else list(map(jnp.dstack, zip(first, fourth, strict=True)))


def _undiscounted(linear: Linear, X: Float[Array, "basis n_X k"]) -> Float[Array, "basis n_X k"]:
    """Give date t back its weight, to first order in the discount.

    A unit root's discount would shrink the variance of a slow stationary variable beside it.
    """
    basis, eye = linear.basis, jnp.eye(linear.basis.size)
    dates = basis.accumulate(eye[..., None])[..., 0] - eye
    weights = eye + (1 - basis.discount**2) * dates
    return jnp.tensordot(weights, X, 1)


def _autocovariances(
    linear: Linear, lags: int, fourth: Fourth | None
) -> Float[Array, "lags+1 n_X"]:
    responses, weighted = _weighted(linear, fourth)

    def later(X: Array, _: None) -> tuple[Array, Array]:
        return linear.basis.advance(X), (X * weighted).sum(axis=(0, 2))

    return jax.lax.scan(later, responses, length=lags + 1)[1]


@stage
def variances(linear: Linear, fourth: Fourth | None = None) -> Float[Array, " n_X"]:
    return jnp.where(_wanders(linear), jnp.inf, _autocovariances(linear, 0, fourth)[0])


@stage
def variance_shares(
    linear: Linear, ahead: int | tuple[int, ...] | None
) -> Float[Array, "*ahead n_X shocks"]:
    """Give each shock's share, in the long run or in forecast errors so many periods ahead."""
    basis, X = linear.basis, linear.X @ linear.steady.economy.covariance_root()
    long_run = (X * _undiscounted(linear, X)).sum(axis=0)
    if ahead is None:
        parts = jnp.where(_wanders(linear)[:, None], (basis.lasting(X) ** 2).sum(axis=0), long_run)
        least: Array | float = 0.0
    else:
        summed = jnp.cumsum(basis.unroll(X, np.max(ahead, initial=1)) ** 2, axis=0)
        parts = summed[np.array(ahead, int) - 1]
        # A stock that was set earlier has only round-off to split at first.
        least = _ROUND_OFF**2 * long_run.sum(axis=-1, keepdims=True)
    total = parts.sum(axis=-1, keepdims=True)
    return jnp.where(total > least, parts / jnp.where(total > least, total, 1), jnp.nan)


@stage
def autocorrelations(
    linear: Linear, lags: int, fourth: Fourth | None = None
) -> Float[Array, "lags+1 n_X"]:
    moments = _autocovariances(linear, lags, fourth)
    moves = moments[0] > 0
    ratios = moments / jnp.where(moves, moments[0], 1)
    # The discount can take that of a unit root just above one.
    return jnp.where(moves, jnp.where(ratios > 1, 1, ratios), jnp.nan)


@stage
def covariances(
    linear: Linear,
    index: Int[ArrayLike, ""],
    lead: Float[Array, "basis basis"],
    ahead: bool,
    fourth: Fourth | None = None,
) -> Float[Array, " n_X"]:
    """Give each variable's with that at `index`. `lead` moves that if `ahead`, else the rest."""
    X, covariance, wanders = linear.X, linear.steady.economy.covariance(), _wanders(linear)
    responses, weighted = _weighted(linear, fourth)
    moved = jnp.tensordot(lead, responses, 1)

    def overlap(later: Array, earlier: Array) -> Array:
        every, one = (earlier, later) if ahead else (later, earlier)
        return jnp.einsum("bxk,bk->x", every, one[:, index])

    far, far_moved = map(
        linear.basis.lasting, jax.lax.stop_gradient((X, moved[..., : X.shape[-1]]))
    )
    common = overlap(far_moved, far @ covariance)
    sizes = jnp.sqrt((far * (far @ covariance)).sum(axis=(0, 2)))
    # Two trends that are independent leave a finite covariance.
    shared = wanders & wanders[index] & (jnp.abs(common) > _LASTING * sizes * sizes[index])
    return jnp.where(shared, jnp.where(common > 0, jnp.inf, -jnp.inf), overlap(moved, weighted))


def unit_roots(at: Linearised) -> Faults:
    """Name the variable that carries a unit root, for the second order."""
    names = at.steady.economy.layout.named
    places = (
        f"{name!r} has a unit root, so the model has a first order (`order=1`) but no second."
        for name in names
    )
    return Faults(_carriers(at), tuple(places))


@stage
def _carriers(at: Linearised) -> Bool[Array, " named"]:
    """Pick a shock that has a unit root, or else a state that any disturbance moves for ever."""
    system, rows = at.system, np.arange(len(at.system.scale))
    moved = lasting(at, system.impulses, rows)
    is_own_lag = (system.by_lag * system.by_now).any(axis=0)
    rank = moved * (1 + is_own_lag + 2 * np.isin(rows, system.rows.shocks))
    rank = rank[: len(at.steady.economy.layout.named)]
    return (rank == rank.max()) & (at.basis.discount < 1)
