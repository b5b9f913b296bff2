"""The stationary distribution, as integration weights and as a histogram.

The weights are stationary under the transpose of the interpolation. They integrate with its order
of accuracy, free of the diffusion that a lottery adds, but a few beside a mass point can be
negative. The histogram is for people to look at.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._grids.grid import Grid
from hajax._grids.space import Space, Transition
from hajax._numerics.linear import Step, resolvent
from hajax._results import RESULTS, Status

Weights = Float[Array, " points"]

_OFF_GRID = 1e-4  # share of a state's mean distance from the bottom of its grid
_NEGATIVE_WEIGHT = 0.5


def _at_bottom(space: Space, shares: Float[Array, " n_e"]) -> Weights:
    return (shares[:, None] * jnp.eye(1, space.size // len(shares))).ravel()


def deflated_push(space: Space, transition: Transition) -> Step:
    """Lambda less its action on the mass of each exogenous state, which removes the unit root."""

    def push(mass: Weights) -> Weights:
        moved = transition.push(mass)
        return moved - _at_bottom(space, moved.reshape(len(transition.exogenous), -1).sum(axis=1))

    return push


def imbalance(space: Space, transition: Transition, weights: Weights) -> Weights:
    """Zero if `weights` are stationary and give each exogenous state its share."""
    shares = _at_bottom(space, space.exogenous_shares)
    return deflated_push(space, transition)(weights) + shares - weights


def stationary_weights(space: Space, transition: Transition) -> Weights:
    return resolvent(deflated_push(space, transition), _at_bottom(space, space.exogenous_shares))


def check_grids(
    status: Status, space: Space, chosen: Float[Array, "points n_z"], weights: Weights
) -> Status:
    """Fail if the grids' ends or spacing, rather than the economy, shape the distribution."""
    state = space.coordinates[1]
    low, high = state.min(axis=0), state.max(axis=0)
    allowed = _OFF_GRID * jnp.abs(weights) @ (state - low) + 1e-12 * (high - low)
    at_top = jnp.abs(weights) @ (jnp.maximum(chosen, state) >= high) * (high - low)
    below = jnp.abs(weights) @ jnp.maximum(low - chosen, 0)
    status = status.require(~(at_top > allowed).any(), RESULTS.mass_at_grid_top)
    status = status.require(~(below > 1e-3 * allowed + 1e-12 * (high - low)).any(), RESULTS.mass_below_grid)
    negative = jnp.maximum(-weights, 0).sum()
    return status.require(~(negative > _NEGATIVE_WEIGHT), RESULTS.grid_too_coarse)


@jax.jit
def histogram(space: Space, chosen: Float[Array, "points n_z"]) -> Weights:
    """Young's lottery on a finer grid, gathered back to the points with its mean intact."""
    refinement = 16 if len(space.grids) == 1 else 2
    fine = Space(space.chains, tuple(_refined(grid, refinement) for grid in space.grids))
    states = fine.coordinates[1]
    choice = space.transition(states).interpolate(chosen)
    choice = jnp.clip(choice, states.min(axis=0), states.max(axis=0))
    mass = jnp.maximum(stationary_weights(fine, fine.transition(choice)), 0)  # clears round-off
    linear = Space(space.chains, tuple(Grid(grid.points, degree=1) for grid in space.grids))
    gather = linear.transition(states)
    return jnp.zeros(space.size).at[gather.indices].add(gather.weights * mass[:, None])


def _refined(grid: Grid, factor: int) -> Grid:
    inner = grid.points[:-1, None] + jnp.diff(grid.points)[:, None] * np.arange(factor) / factor
    return Grid(jnp.append(inner.ravel(), grid.points[-1]), degree=1)
