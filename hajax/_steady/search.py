"""Market clearing and calibration, by a damped Newton method on the aggregates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from hajax._model.economy import Economy
from hajax._numerics.linear import Factored
from hajax._results import RESULTS, Status
from hajax._steady import implicit
from hajax._steady.distribution import check_grids, stationary_weights
from hajax._steady.implicit import Stationary, Unknowns
from hajax._steady.local import Households
from hajax._steady.policies import kept_positive, solve_policies

_TOLERANCE = 1e-11  # of the Newton step, relative to each unknown
_ROUND_OFF = 1e-8  # a step this small that brings no progress has met the solver's precision
_SHORTEST = 1e-5


class Point(NamedTuple):
    unknowns: Unknowns
    solution: Stationary
    jacobian: Factored
    step: Unknowns


class Search(NamedTuple):
    best: Point
    length: Float[Array, ""]  # the share of `best.step` to try next
    steps: Int[Array, ""]
    found: Bool[Array, ""]  # whether households have been solved at any point


def _allowed(economy: Economy, unknowns: Unknowns) -> Bool[Array, ""]:
    return jnp.array(list(implicit.unpack(economy, unknowns)[0].requirements().values())).all()


def _size(point: Point, step: Unknowns) -> Float[Array, ""]:
    scale = jnp.maximum(point.jacobian.column_scale, jnp.abs(point.unknowns + point.step))
    return jnp.linalg.norm(step / scale)


def search(
    economy: Economy, max_steps: Int[Array, ""], status: Status
) -> tuple[Unknowns, Stationary, Int[Array, ""], Status]:
    guess = economy.steady_guess()
    start: Stationary = None
    if economy.layout.states:
        households = Households.facing(*implicit.unpack(economy, guess))
        start = households.guess(), jnp.zeros(households.space.size)
        positive = kept_positive(households, start[0])

    def solve_households(unknowns: Unknowns, state: Search) -> Stationary:
        if state.best.solution is None:
            return None
        # A trial that is invalid on its face starts from NaN, which ends every loop at once.
        means = implicit.totals(economy, state.best.solution)
        plausible = ~state.found | jnp.isfinite(implicit.residual(economy, unknowns, means)).all()
        households = Households.facing(*implicit.unpack(economy, unknowns))
        x = jnp.where(plausible & jnp.isfinite(unknowns).all(), state.best.solution[0], jnp.nan)
        x = solve_policies(households, x, positive, close=state.found)
        return x, stationary_weights(households.space, households.transition(x))

    def unfinished(state: Search) -> Bool[Array, ""]:
        size = _size(state.best, state.best.step)
        stalled = (state.length < _SHORTEST) | ((size < _ROUND_OFF) & (state.length < 1))
        improvable = state.found & (size > _TOLERANCE) & ~stalled & (state.steps <= max_steps)
        return status.ok & ((state.steps == 0) | improvable)

    def advance(state: Search) -> Search:
        best = state.best
        unknowns = best.unknowns + state.length * best.step
        unknowns = jnp.where(_allowed(economy, unknowns), unknowns, jnp.nan)
        solution = solve_households(unknowns, state)
        means = implicit.totals(economy, solution)
        residual = implicit.residual(economy, unknowns, means)
        # Deuflhard's test compares Newton steps, so the scale of an equation plays no part.
        correction = -best.jacobian.solve(residual)
        progress = _size(best, correction) / _size(best, best.step)
        accepted = ~state.found | (progress < 1 - state.length / 4)
        reusable = state.found & (progress < 1e-3)

        def relinearised() -> Point:
            jacobian = implicit.jacobian(economy, unknowns, solution)
            return Point(unknowns, solution, jacobian, -jacobian.solve(residual))

        reused = Point(unknowns, solution, best.jacobian, correction)
        point = jax.lax.switch(
            accepted * (2 - reusable), [lambda: best, lambda: reused, relinearised]
        )
        length = jnp.where(accepted, jnp.minimum(3 * state.length, 1), state.length / 3)
        found = state.found | jnp.isfinite(means).all()
        return Search(point, length, state.steps + 1, found)

    n = len(guess)
    first = Point(guess, start, Factored(jnp.eye(n), jnp.ones(n)), jnp.zeros(n))
    end = jax.lax.while_loop(
        unfinished, advance, Search(first, jnp.array(1.0), jnp.array(0), jnp.array(False))
    )
    best = end.best
    if best.solution is not None:
        x, weights = best.solution
        status = status.require(jnp.isfinite(x).all(), RESULTS.households_not_converged)
        status = status.require(jnp.isfinite(weights).all(), RESULTS.grid_too_coarse)
        households = Households.facing(*implicit.unpack(economy, best.unknowns))
        status = check_grids(status, households.space, households.chosen(x), weights)
    converged = _size(best, best.step) < _ROUND_OFF
    status = status.require(converged | (end.steps <= max_steps), RESULTS.not_converged)
    status = status.require(converged, RESULTS.no_steady_state)
    return best.unknowns, best.solution, end.steps - 1, status
