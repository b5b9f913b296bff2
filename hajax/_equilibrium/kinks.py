"""Look for kinks that the model does not declare, where the steady state puts its variables.

One that households lie across spoils every result. One that the steady state sits on spoils only
the perturbations. A model without switches compiles none of this.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hajax._agents.households import Households, Policy
from hajax._agents.stationary import Solution
from hajax._equilibrium import equations as steady
from hajax._equilibrium.equations import Solutions, Unknowns
from hajax._model.breaks import as_faults, broken_at, broken_at_point, broken_between
from hajax._model.economy import Economy
from hajax._model.smoothness import Equations, aggregate_equations, household_equations
from hajax._numerics.trees import all_finite
from hajax._results import RESULTS, Faults, Status

_MAY_BE_A_KINK = (
    RESULTS.households_not_converged,
    RESULTS.households_not_optimal,
    RESULTS.no_steady_state,
    RESULTS.not_converged,
)
_NO_MASS = 1e-10
_ROUND_OFF = 1e-13  # of a grid's length
_ZERO = 1e-10  # a variable that is this small for everyone is taken to be of order one


class Kinks(NamedTuple):
    """The equations that sit on a kink. An entry is None if none of them contains a switch."""

    household: Faults | None
    aggregate: Faults | None  # and the returns on portfolios


def _switching(households: Households) -> Equations:
    return household_equations(households.F, households.layout, len(households.inputs))


def refuse_crossed_kinks(
    economy: Economy, unknowns: Unknowns, solutions: Solutions, status: Status
) -> tuple[Solutions, Status]:
    """Also return the solutions without round-off below a grid, where `abs` has the wrong slope."""
    # A kink may be why the search failed. Then the guess must stand in for its solution.
    solved = all_finite([solution.x for solution in solutions])
    unknowns = jnp.where(solved, unknowns, economy.steady_guess())
    sizes, raised = economy.inputs(steady.typical_aggregates(economy, unknowns)), []
    for block in steady.stationary(economy, unknowns, solutions):
        households, space, x = block.households, block.households.space, block.x
        if equations := _switching(households):
            at, size = _arguments(households, jnp.where(solved, x, households.guess()), sizes)
            pairs = _neighbours(space.shape, len(space.chains))
            matters = (~solved | (jnp.abs(block.weights) > _NO_MASS))[pairs].any(axis=0)
            broken = broken_between(equations, at, space.theta, size, pairs, matters)
            lost = jnp.array([status.result == cause for cause in _MAY_BE_A_KINK]).any()
            status = status.blame(lost & broken.any(), RESULTS.successful)  # named just below
            status = status.refuse(as_faults([(equations, broken)]), RESULTS.undeclared_kink)
            x += 2 * jnp.maximum(_to_bottom(households, x), 0)
        raised.append(Solution(x, block.weights))
    return tuple(raised), status


def kinks_at_rest(
    economy: Economy, unknowns: Unknowns, solutions: Solutions, order: int = 2
) -> tuple[Kinks, ...]:
    """Find, for each order up to this one, the equations that have no such expansion here."""
    calibrated, X = steady.unpack(economy, unknowns)
    blocks = steady.stationary(economy, unknowns, solutions)
    scale, own, common = steady.typical_aggregates(economy, unknowns), [], []
    for block in blocks:
        if equations := _switching(block.households):
            at, size = _arguments(block.households, block.x, economy.inputs(scale))
            theta, occupied = block.households.space.theta, jnp.abs(block.weights) > _NO_MASS
            own.append((equations, broken_at(equations, at, theta, size, occupied, order)))
    for equations in filter(None, aggregate_equations(calibrated)):
        rest = jnp.concatenate([X, X, X, steady.totals(blocks)])
        spread = steady.totals([block.absolute for block in blocks])
        size = jnp.concatenate([scale, scale, scale, jnp.where(spread > _ZERO, spread, 1.0)])
        common.append((equations, broken_at_point(equations, rest, size, order)))
    return tuple(
        Kinks(*(as_faults([(each, broken[k]) for each, broken in part]) for part in (own, common)))
        for k in range(order)
    )


def _to_bottom(households: Households, x: Policy) -> Policy:
    """Give the step that removes the round-off from a choice at the bottom of its grid."""
    low, high = households.space.ends
    gap = low - households.chosen(x)
    step = jnp.where(jnp.abs(gap) < _ROUND_OFF * (high - low), gap, 0)
    return jnp.zeros_like(x).at[:, : len(low)].set(step)


def _arguments(
    households: Households, x: Policy, input_sizes: Float[Array, " inputs"]
) -> tuple[Float[Array, "points variables"], Float[Array, "points variables"]]:
    """Give F's arguments and their sizes. A state's is its distance from the bottom of its grid.

    So nobody is moved below a grid, and `abs` of a state that is never negative has no kink.
    """
    x, lag = x + _to_bottom(households, x), households.space.lag
    expected, low = households.motion(x).expect(households.looked_ahead(x)), lag.min(axis=0)
    inputs, input_size = (jnp.tile(v, (len(x), 1)) for v in (households.inputs, input_sizes))
    size = [jnp.abs(households.chosen(x) - low), _size(households, x[:, len(low) :]), lag - low]
    compared = households.siblings.compared(x)
    size += [input_size, *(_size(households, given) for given in (expected, *compared))]
    return jnp.hstack([x, lag, inputs, expected, *compared]), jnp.hstack(size)


def _size(households: Households, values: Float[Array, "points n"]) -> Float[Array, "points n"]:
    return jnp.where(jnp.abs(values).max(axis=0) > _ZERO, households.typical_size(values), 1.0)


def _neighbours(shape: tuple[int, ...], chains: int) -> Int[np.ndarray, "2 pairs"]:
    """List the pairs of points that are next to each other along a grid."""
    index = np.arange(np.prod(shape)).reshape(shape)
    ends = [
        [np.delete(index, end, axis).ravel() for end in (-1, 0)]
        for axis in range(chains, len(shape))
    ]
    return np.hstack(ends)
