"""A population at constant aggregates: its solution, and how that moves with them."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from hajax._agents.cuts import Margins
from hajax._agents.distribution import (
    Weights,
    check_choices,
    corrected_weights,
    imbalance,
    offsetting,
)
from hajax._agents.households import Households, Policy, onward
from hajax._agents.optimality import suboptimal_mass
from hajax._agents.own_step import step_errors
from hajax._agents.policies import SETTLED, solve_policies
from hajax._agents.siblings import Gain
from hajax._agents.signs import Signs, damped, signs_of
from hajax._agents.steps import Backward
from hajax._compilation.stages import piece
from hajax._numerics.krylov import Scalar
from hajax._results import RESULTS, Status

_ROUGH_POLICY = 0.03  # the last Newton step, as a share of the move from the point before
_ROUGH_WEIGHTS = 1e-7  # of the imbalance, whose slow part weighs a hundredfold in the totals
_EXACT_WEIGHTS = 1e-12


class Solution(NamedTuple):
    """The policies and the weights, or changes in them with a last axis of columns."""

    x: Policy
    weights: Weights


class Defects(NamedTuple):
    """These are zero when a population is stationary."""

    F: Float[Array, "points equations *k"]
    imbalance: Float[Array, "points *k"]


class Effort(NamedTuple):
    """How hard to try."""

    careful: Bool[Array, ""]  # if not, solve only as well as a search's next step needs
    nearby: Bool[Array, ""]  # whether the start is a solution at other aggregates
    feasible: Bool[Array, ""]  # if not, give NaN at once
    rounds: tuple[Int[Array, ""], Int[Array, ""]]  # as in `solve_policies`


class Stationary(eqx.Module):
    """A block's zeroth order."""

    households: Households
    x: Policy
    weights: Weights

    @property
    def solution(self) -> Solution:
        return Solution(self.x, self.weights)

    @property
    def chosen(self) -> Float[Array, "points n_z"]:
        return self.households.chosen(self.x)

    @property
    def moves(self) -> Float[Array, "points moves"]:
        return self.households.moves(self.x)

    @property
    def mass(self) -> Weights:
        return self.households.mass(self.x, self.weights)

    @property
    def shares(self) -> Weights:
        """This is the mass as a share of the population."""
        return self.mass / self.mass.sum() if self.households.space.age else self.mass

    @property
    def totals(self) -> Float[Array, " totals"]:
        return self.weights @ self.households.summed(self.x)

    @property
    def absolute(self) -> "Stationary":
        """Its totals are the sizes of the terms that may cancel in this one's."""
        return Stationary(self.households, jnp.abs(self.x), jnp.abs(self.weights))

    def total_change(self, change: Solution) -> Float[Array, "totals k"]:
        summed = self.households.summed
        return jnp.tensordot(self.weights, summed(change.x), 1) + summed(self.x).T @ change.weights

    @piece
    def defects(self) -> Defects:
        households, motion = self.households, self.households.motion(self.x)
        residual = households.residual(self.x, self.x, motion)
        transport = motion.times(onward(households.layout, self.x))
        return Defects(residual, imbalance(households.space, transport, self.weights))

    def linearised(self) -> "Response":
        _, gain, backward = self.households.linearise(self.x, self.x, self.households.slope(self.x))
        has_cuts = self.households.nodes.has_cuts
        margins = Margins.at(self.households, self.x, self.x) if has_cuts else None
        return Response(self, gain, backward, self.x, margins)

    def suboptimal(self) -> Float[Array, ""]:
        return suboptimal_mass(self.households, self.x, self.shares)

    def check(self, status: Status) -> Status:
        status = status.require(jnp.isfinite(self.x).all(), RESULTS.households_not_converged)
        status = status.require(jnp.isfinite(self.weights).all(), RESULTS.grid_too_coarse)
        status = check_choices(status, self.households, self.x, self.weights)
        if self.households.step is None:
            return status
        errors = step_errors(self.households, self.x, self.weights)[1]
        return status.require(~(errors > 1).any(), RESULTS.wrong_household_step)


class Response(NamedTuple):
    """A stationary population, with its equations linearised."""

    stationary: Stationary
    gain: Gain
    backward: Backward
    last: Policy  # the policies, or the last finite iterate if they were not found
    margins: Margins | None = None  # with these, the nodes follow the kinks

    def to(self, defects: Defects, tolerance: Scalar, guess: Solution | None = None) -> Solution:
        """Give the changes in the solution that offset each column of `defects`."""
        near_x, near_weights = guess or (None, None)
        households, (x, weights) = self.stationary.households, self.stationary.solution
        space, transport = (
            households.space,
            self.backward.motion.times(onward(households.layout, x)),
        )

        def inflow(dx: Policy) -> Weights:
            return jax.jvp(arriving, (x,), (dx,))[1]

        def arriving(x: Policy) -> Weights:
            transport = households.transport(x)
            return imbalance(space, transport, weights) if space.age else transport.push(weights)

        size = households.looked_ahead(households.typical_size(x))
        dx = self.backward.stationary(
            households.siblings.change(self.gain, defects.F), size, tolerance, guess=near_x
        )
        source = jax.vmap(inflow, -1, -1)(dx) + defects.imbalance
        if (margins := self.margins) is not None:  # that changes no integral
            dx += jax.vmap(margins.with_kinks, -1, -1)(defects.F, self.backward.expect(dx))
        return Solution(dx, offsetting(space, transport, source, tolerance, guess=near_weights))


@piece
def guessed(households: Households) -> tuple[Policy, Signs]:
    """Give the model's guess of the policies, and the variables that must stay positive."""
    guess = households.guess()
    return guess, signs_of(households, guess)


def solve_stationary(
    households: Households,
    start: Solution,
    predicted: Solution,
    signs: Signs,
    effort: Effort,
) -> tuple[Response, Bool[Array, ""]]:
    """Solve from `start` plus a `predicted` change. Also say whether that was done in full."""
    x = damped(start.x, predicted.x, signs)
    # A solution may choose below its grid at points that nobody reaches.
    low, high = households.space.ends
    below = (start.x[:, : len(low)] < low - 1e-12 * (high - low)).any(axis=1, keepdims=True)
    x = jnp.where(effort.nearby & below, x, households.above_bottom(x))
    move = jnp.linalg.norm((x - start.x) / households.step_unit(start.x))
    move = jnp.where(effort.nearby, jnp.minimum(move, 1), 1)
    tolerance = jnp.maximum(SETTLED, ~effort.careful * _ROUGH_POLICY * move)
    x = jnp.where(effort.feasible, x, jnp.nan)
    end = solve_policies(households, x, x - start.x, signs, effort.rounds, tolerance)

    motion, settled = households.motion(end.x), tolerance <= SETTLED
    share = jnp.where(settled, _EXACT_WEIGHTS, _ROUGH_WEIGHTS)
    transport = motion.times(onward(households.layout, end.x))
    weights = start.weights + predicted.weights
    weights = corrected_weights(households.space, transport, weights, share)
    rows = households.layout.expected_rows
    backward = Backward(motion, end.by_expected, rows, households.siblings)
    return Response(Stationary(households, end.x, weights), end.gain, backward, end.last), settled
