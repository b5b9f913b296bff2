"""The stationary distribution, as integration weights.

The weights are stationary under the transpose of the interpolation. They integrate with its order
of accuracy, free of the diffusion that a lottery adds, but a few beside a mass point can be
negative.
"""

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from hajax._agents.cohorts import from_youngest
from hajax._agents.households import Households, Policy, onward
from hajax._agents.mass import Conserved
from hajax._agents.motion import LawOfMotion
from hajax._agents.space import Space
from hajax._agents.steps import built_up
from hajax._numerics.krylov import Scalar
from hajax._results import RESULTS, Status

Weights = Float[Array, " points"]

OFF_GRID = 1e-4  # share of a state's mean distance from the bottom of its grid
_NEGATIVE_WEIGHT = 0.5
_BALANCE = 1e-12


def _at_bottom(shares: Float[Array, "n_e *k"], points: int) -> Float[Array, "points *k"]:
    gaps = [(0, points // len(shares) - 1), *[(0, 0)] * (shares.ndim - 1)]
    return jnp.pad(shares[:, None], [(0, 0), *gaps]).reshape(points, *shares.shape[1:])


def _deflated(
    conserved: Conserved, motion: LawOfMotion, mass: Float[Array, "points *k"]
) -> Float[Array, "points *k"]:
    """Apply Λ less its action on the mass of each exogenous state, which removes the unit root."""
    moved = motion.push(mass)
    if conserved.branches > 1:
        return conserved.without_sum(moved)
    by_state = moved.reshape(len(motion.exogenous), -1, *moved.shape[1:]).sum(axis=1)
    return moved - _at_bottom(by_state, len(mass))


def imbalance(space: Space, motion: LawOfMotion, weights: Weights) -> Weights:
    """It is zero if `weights` are stationary and give each exogenous state its share."""
    if conserved := space.conserved:
        moved = _deflated(conserved, motion, weights)
        return moved + _at_bottom(space.exogenous_shares, space.size) - weights
    moved = motion.push(weights)
    return moved + space.entrants * (1 - _is_one(space) * moved.sum()) - weights


def _is_one(space: Space) -> bool:
    """Say whether births make the population one."""
    return space.age is not None and not space.age.has_entrants


def offsetting(
    space: Space,
    motion: LawOfMotion,
    imbalance: Float[Array, "points *k"],
    tolerance: Scalar,
    floor: Scalar = 0.0,
    guess: Float[Array, "points *k"] | None = None,
) -> Float[Array, "points *k"]:
    """Give the change in the weights that offsets each column of an `imbalance`."""
    if conserved := space.conserved:
        step, columns = Partial(_deflated, conserved, motion), imbalance.ndim > 1
        return built_up(motion, step, imbalance, tolerance, guess, floor=floor, columns=columns)
    sources = imbalance.reshape(len(imbalance), -1)
    if not _is_one(space):
        return _accumulated(motion, sources, tolerance).reshape(imbalance.shape)
    added, born = (_accumulated(motion, v, tolerance) for v in (sources, space.entrants[:, None]))
    births = (sources.sum(axis=0) - added.sum(axis=0)) / born.sum()
    return (added + born * births).reshape(imbalance.shape)


def _accumulated(
    motion: LawOfMotion, sources: Float[Array, "points k"], tolerance: Scalar
) -> Float[Array, "points k"]:
    if motion.lifetime:
        return from_youngest(motion, Partial(jnp.positive), sources)
    step = Partial(LawOfMotion.push, motion)
    return built_up(motion, step, sources, tolerance, columns=True)


def stationary_weights(space: Space, motion: LawOfMotion) -> Weights:
    source = space.entrants if space.age else _at_bottom(space.exogenous_shares, space.size)
    return offsetting(space, motion, source, _BALANCE)


def corrected_weights(
    space: Space, motion: LawOfMotion, guess: Weights, tolerance: Float[Array, ""]
) -> Weights:
    """Solve to `tolerance` times the error of a `guess`. This must not be differentiated."""
    floor = _BALANCE * jnp.linalg.norm(space.exogenous_shares)
    return guess + offsetting(space, motion, imbalance(space, motion, guess), tolerance, floor)


def check_choices(status: Status, households: Households, x: Policy, weights: Weights) -> Status:
    """Check the grids for the choices of those who move on."""
    if (leaving := onward(households.layout, x)) is not None:
        weights = weights * leaving / (weights @ leaving)
    return check_grids(status, households.space, households.chosen(x), weights)


def check_grids(
    status: Status, space: Space, chosen: Float[Array, "points n_z"], weights: Weights
) -> Status:
    """Fail if the grids' ends or spacing, rather than the economy, shape the distribution."""
    state, (low, high) = space.lag, space.ends
    allowed = OFF_GRID * jnp.abs(weights) @ (state - low) + 1e-12 * (high - low)
    at_top = jnp.abs(weights) @ (jnp.maximum(chosen, state) >= high) * (high - low)
    below = jnp.abs(weights) @ jnp.maximum(low - chosen, 0)
    status = status.require(~(at_top > allowed).any(), RESULTS.mass_at_grid_top)
    status = status.require(
        ~(below > 1e-3 * allowed + 1e-12 * (high - low)).any(), RESULTS.mass_below_grid
    )
    negative = jnp.maximum(-weights, 0).sum()
    return status.require(~(negative > _NEGATIVE_WEIGHT), RESULTS.grid_too_coarse)
