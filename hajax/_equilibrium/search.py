"""Market clearing and calibration, by a damped Newton method on the aggregates.

While all goes well, the blocks are solved only as well as the next step needs. After a setback the
search turns careful, and solves them in full at each point. It always ends on such a point.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from hajax._agents.households import Policy
from hajax._agents.policies import ROUNDS
from hajax._agents.signs import Signs
from hajax._agents.stationary import Effort, Solution, guessed, solve_stationary
from hajax._equilibrium import equations
from hajax._equilibrium.equations import (
    Dependence,
    Partials,
    Sensitivity,
    Solutions,
    Spaces,
    Unknowns,
)
from hajax._equilibrium.free import Jacobian
from hajax._equilibrium.recovery import Crowding
from hajax._equilibrium.start import Start
from hajax._model.economy import Economy
from hajax._numerics.loops import when
from hajax._numerics.newton import Search, Trial, damped_newton
from hajax._numerics.trees import choose

_TOLERANCE = 1e-11  # of the Newton step, relative to each unknown
_ROUND_OFF = 1e-8  # a step this small that brings no progress has met the solver's precision
_SHORTEST = 1e-5
_ROUGHNESS = 1e-3  # of a Newton step, where the blocks were not solved in full
_HASTY_STEPS = 11  # a search that takes longer turns careful too
_WARM_ROUNDS = 2  # a start that needs more sweeps than these was not near
_FIRST_ROUNDS, _WARY_ROUNDS = 3, 2  # another start is cheaper than more sweeps than these
_ROUGH_SLOPES, _FINE_SLOPES = 1e-4, 1e-7  # of the blocks' responses, which only steer the search
_NEARLY_SINGULAR, _SHARP_SLOPES = 1e-3, 1e-12  # only sharp slopes show whether it is singular
_REUSE, _CAREFUL_REUSE = 2e-2, 1e-3  # progress that shows the Jacobian to be good enough


class Iterate(NamedTuple):
    unknowns: Unknowns
    solutions: Solutions
    policies: tuple[Policy, ...]  # as in `Reached`
    totals: Float[Array, " totals"]
    residual: Unknowns
    slopes: Sensitivity
    step: Unknowns
    error: Float[Array, ""]  # the size of that step; infinite if this point must be solved again
    settled: Bool[Array, ""]  # whether the blocks are solved in full
    found: Bool[Array, ""]  # whether they have been solved at any point
    careful: Bool[Array, ""]
    doubtful: Bool[Array, ""]  # whether a Jacobian through the blocks was all but singular
    first: Crowding  # at the first point, if the search may be wary

    @property
    def again(self) -> Bool[Array, ""]:
        """Whether the next trial is this point itself, solved in full."""
        return self.careful & ~self.settled

    @property
    def converged(self) -> Bool[Array, ""]:
        is_close = self.size(self.step) < _ROUND_OFF
        return self.settled & is_close & self.slopes.jacobian.is_consistent(self.residual)

    def goes_on(self, wary: Bool[Array, ""] | None) -> Bool[Array, ""]:
        """Say whether the first point was fit for this kind of search."""
        return jnp.array(True) if wary is None else ~wary | ~self.found | self.first.is_inside

    def size(self, step: Unknowns) -> Float[Array, ""]:
        scale = jnp.maximum(self.slopes.jacobian.scale, jnp.abs(self.unknowns + self.step))
        return jnp.linalg.norm(step / scale)


class _Problem(NamedTuple):
    """What stays the same during a search."""

    economy: Economy
    spaces: Spaces
    signs: list[Signs]
    rounds: tuple[Array, Array, Array]  # the first and last at the first point; the last at any
    wary: Bool[Array, ""] | None


def _attempt(problem: _Problem, search: Search) -> Trial:
    economy, spaces, signs, (first, last, most), wary = problem
    best: Iterate = search.best
    unknowns = best.unknowns + jnp.where(best.again, 0, search.length * best.step)
    unknowns = jnp.where(equations.allowed(economy, unknowns), unknowns, jnp.nan)

    plausible = ~best.found | jnp.isfinite(equations.residual(economy, unknowns, best.totals)).all()
    # Where a shorter step is to be had, that is cheaper than many sweeps.
    rounds = choose(best.found, (jnp.array(0), jnp.where(best.again, most, 1)), (first, last))
    # In a batch, a member whose search has ended must not keep the others waiting.
    is_active = search.is_active
    feasible = plausible & jnp.isfinite(unknowns).all() & is_active
    effort = Effort(best.careful, best.found, feasible, rounds)
    populations = equations.populations(economy, unknowns, spaces)
    predicted = best.slopes.move(economy, unknowns - best.unknowns)
    each = zip(populations, best.solutions, predicted, signs, strict=True)
    solved = [solve_stationary(*block, effort) for block in each]
    responses, settled = [r for r, _ in solved], jnp.array([True, *(s for _, s in solved)]).all()
    solutions = tuple(response.stationary.solution for response in responses)
    totals = equations.totals([response.stationary for response in responses])
    residual = equations.residual(economy, unknowns, totals)

    # Deuflhard's test compares Newton steps, so the scale of an equation plays no part.
    to_guess = economy.steady_guess() - unknowns
    correction = best.slopes.jacobian.step(residual, to_guess)
    progress, afresh = best.size(correction) / best.size(best.step), ~best.found | best.again
    at_first = best.first
    if wary is not None:
        crowding = Crowding.of([r.stationary for r in responses], [r.last for r in responses])
        progress = jnp.where(wary & ~crowding.has_slope, jnp.inf, progress)
        at_first = choose(best.found, at_first, crowding)
    exact_slopes = best.careful | (not responses)
    reusable = ~afresh & (progress < jnp.where(exact_slopes, _CAREFUL_REUSE, _REUSE))
    reusable |= best.again & (best.size(correction) <= _TOLERANCE)  # the search is over
    precision = jnp.where(best.careful, _FINE_SLOPES, _ROUGH_SLOPES)
    reusable, precision = (
        reusable & ~best.doubtful,
        jnp.where(best.doubtful, _SHARP_SLOPES, precision),
    )

    def conclude(accepted: Bool[Array, ""]) -> Iterate:
        is_due = accepted & ~reusable & is_active
        before = best.slopes.blocks
        given = economy, unknowns, responses, spaces, jnp.where(is_due, precision, 1), before
        columns = when(is_due, lambda: equations.block_columns(*given), before)
        slopes = equations.sensitivity(economy, unknowns, responses, columns)
        step = slopes.jacobian.step(residual, to_guess)
        policies = tuple(response.last for response in responses)
        moved = Iterate(unknowns, solutions, policies, totals, residual, slopes, step, *best[7:])
        new = choose(accepted, moved, best)._replace(first=at_first)
        size, found = new.size(new.step), best.found | jnp.isfinite(totals).all()
        going_well = accepted & (size > _TOLERANCE) & (search.steps < _HASTY_STEPS)
        # After a setback, a rough Jacobian may be what misled the search.
        is_settled = jnp.where(accepted, settled, best.settled & exact_slopes)
        has_doubt = accepted & (slopes.jacobian.clearance < _NEARLY_SINGULAR) & bool(responses)
        new = new._replace(
            settled=is_settled & (best.doubtful | ~has_doubt),
            found=found,
            careful=best.careful | ~going_well,
            doubtful=best.doubtful | has_doubt,
        )
        return new._replace(error=jnp.where(found, jnp.where(new.again, jnp.inf, size), jnp.nan))

    # So near the end, what looks like a setback is the roughness of the point before.
    is_near = ~best.careful & ~best.settled & (progress * best.size(best.step) < _ROUGHNESS)
    return Trial(jnp.where(afresh | is_near, 0, progress), conclude)


class Misses(NamedTuple):
    """How the equations and targets stand at a point."""

    residual: Unknowns
    size: Unknowns  # of each one's largest term
    slopes: Float[Array, "unknowns unknowns"]  # in each unknown, over its typical size
    step: Unknowns

    @classmethod
    def at(cls, point: Iterate) -> "Misses":
        jacobian = point.slopes.jacobian
        slopes = jacobian.matrix * jacobian.scale
        return cls(point.residual, jacobian.equation_size, slopes, point.step)

    @property
    def relative(self) -> Float[Array, ""]:
        return jnp.linalg.norm(self.residual / self.size)


class Reached(NamedTuple):
    """Where a search ended, whether or not that is a steady state."""

    unknowns: Unknowns
    solutions: Solutions  # NaN if the blocks were solved nowhere
    policies: tuple[Policy, ...]  # in that case, their last finite iterates
    dependence: Dependence
    converged: Bool[Array, ""]
    steps: Int[Array, ""]
    misses: Misses
    suboptimal: Float[Array, ""]  # the share of households that are not at their optimum there

    @classmethod
    def nowhere(cls, unknowns: Unknowns, policies: tuple[Policy, ...]) -> "Reached":
        solutions = tuple(Solution(x, jnp.zeros(len(x))) for x in policies)
        free, no, zero = jnp.zeros(len(unknowns), bool), jnp.array(False), jnp.zeros(())
        none = jnp.full(len(unknowns), jnp.nan, float)
        misses = Misses(none, none, jnp.diag(none), none)
        return cls(
            unknowns,
            solutions,
            policies,
            Dependence(no, free, none),
            no,
            jnp.zeros((), int),
            misses,
            zero,
        )


def search_from(
    economy: Economy,
    spaces: Spaces,
    start: Start,
    max_steps: Int[Array, ""],
    valid: Bool[Array, ""],
    number: Int[Array, ""],
    wary: Bool[Array, ""] | None = None,
) -> tuple[Reached, Crowding]:
    """Search once, after `number` attempts. Each iterates households further backwards.

    A `wary` search keeps households inside their grids. The crowding is that at its first point.
    """
    guesses = list(map(guessed, equations.populations(economy, start.unknowns, spaces)))
    policies = tuple(
        jnp.where(start.given, x, guess)
        for x, (guess, _) in zip(start.policies, guesses, strict=True)
    )
    last = jnp.where(number == 0, _FIRST_ROUNDS, ROUNDS)
    last = last if wary is None else jnp.where(wary, _WARY_ROUNDS, last)
    rounds: Any = choose(start.given, (0, _WARM_ROUNDS, _WARM_ROUNDS), (number + 1, last, ROUNDS))
    rounds = choose(start.is_hasty, (rounds[0], 1, 1), rounds)
    problem = _Problem(economy, spaces, [signs for _, signs in guesses], rounds, wary)
    best, _, steps, _ = damped_newton(
        functools.partial(_attempt, problem),
        _before_any_step(economy, Reached.nowhere(start.unknowns, policies), valid),
        tolerance=_TOLERANCE,
        round_off=_ROUND_OFF,
        max_steps=max_steps,
        shortest=jnp.where(start.is_hasty, 1, _SHORTEST),
        going=lambda at: at.goes_on(wary),
    )
    blocks = equations.stationary(economy, best.unknowns, best.solutions, spaces)
    reached = Reached(
        best.unknowns,
        best.solutions,
        best.policies,
        best.slopes.dependence(economy.layout),
        best.converged,
        steps,
        Misses.at(best),
        sum((block.suboptimal() for block in blocks), jnp.zeros(())),
    )
    return reached, best.first


def _before_any_step(economy: Economy, start: Reached, valid: Bool[Array, ""]) -> Iterate:
    layout, n, no = economy.layout, len(start.unknowns), jnp.array(False)
    totals, zeros = jnp.zeros(len(layout.totals)), jnp.zeros(n)
    partials = Partials(
        jnp.zeros((3, n, len(layout.vector))),
        jnp.zeros((n, len(layout.calibrated))),
        jnp.zeros((n, len(totals))),
    )
    jacobian = jax.eval_shape(Jacobian.of, jnp.eye(n), jnp.eye(n), zeros, jnp.arange(n))
    columns = equations.no_columns(economy, start.solutions)
    slopes = Sensitivity(
        jax.tree.map(jnp.zeros_like, jacobian), partials, jnp.zeros((len(totals), n)), columns
    )
    error, unknown = jnp.where(valid, jnp.inf, jnp.nan), Crowding(*jnp.full(2, jnp.nan))
    return Iterate(
        *start[:3], totals, start.misses.residual, slopes, zeros, error, no, no, no, no, unknown
    )
