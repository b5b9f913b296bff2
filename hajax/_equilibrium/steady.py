"""The steady state as the engine holds it, and the stages that find it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from hajax._agents.probabilities import check_population, check_probabilities
from hajax._agents.stationary import Stationary
from hajax._compilation.stages import ahead, announced, stage
from hajax._equilibrium import equations
from hajax._equilibrium.attempts import is_lost, judge, search
from hajax._equilibrium.equations import Solutions, Unknowns
from hajax._equilibrium.guesses import AtGuess
from hajax._equilibrium.kinks import Kinks, kinks_at_rest, refuse_crossed_kinks
from hajax._equilibrium.search import Reached
from hajax._equilibrium.start import Start
from hajax._equilibrium.wiring import check_wiring
from hajax._model.economy import Aggregates, Economy
from hajax._model.layout import Layout
from hajax._model.memory import check_memory
from hajax._model.model import Model
from hajax._model.smoothness import check_smooth
from hajax._model.tracing import economy_of
from hajax._precision import is_recorded, is_traced
from hajax._results import RESULTS, Status

MAX_STEPS = 100


class Steady(eqx.Module):
    """The zeroth order. After a failed search its numbers are NaN."""

    economy: Economy  # calibrated
    X: Aggregates
    scale: Aggregates  # the typical size of each entry of X
    blocks: tuple[Stationary, ...]
    kinks: tuple[Kinks, ...]  # in the way of the first order, and of the second

    @property
    def totals(self) -> Float[Array, " totals"]:
        return equations.totals(self.blocks)

    @property
    def arguments(self) -> tuple[Array, Array, Array, Array]:
        """G is expanded around these: X at its three dates, and the totals."""
        return self.X, self.X, self.X, self.totals

    @property
    def unknowns(self) -> Unknowns:
        aggregates = self.X[: len(self.economy.layout.aggregates)]
        return jnp.hstack([aggregates, *self.economy.calibrated])


@stage
def third_order_kinks(steady: Steady) -> Kinks:
    steady = jax.lax.stop_gradient(steady)
    solutions = tuple(block.solution for block in steady.blocks)
    return kinks_at_rest(steady.economy, steady.unknowns, solutions, 3)[-1]


@stage
def start_at(steady: Steady) -> Start:
    """Give a start for other parameters of the same economy."""
    steady = jax.lax.stop_gradient(steady)
    policies = tuple(block.x for block in steady.blocks)
    return Start.at(steady.unknowns, policies, steady.economy.steady_guess())


@stage
def start_for(economy: Economy, other: Steady) -> Start | None:
    """Carry another economy's solution over to these grids. Give None if the two are unlike."""
    (own, theirs), start = (economy.layout, other.economy.layout), start_at(other)
    if not own.blocks or _described(own) != _described(theirs):
        return None
    each = zip(equations.populations(economy, start.unknowns), other.blocks, strict=True)
    policies = tuple(
        old.households.space.linear.motion(new.space.lag).interpolate(old.x) for new, old in each
    )
    return jax.lax.stop_gradient(start._replace(policies=policies))


def _described(layout: Layout) -> tuple:
    blocks = [(b.individual, b.states, b.shape[: len(b.chains)]) for b in layout.blocks]
    return layout.aggregates, layout.calibrated, blocks


class Found(NamedTuple):
    steady: Steady
    steps: Int[Array, ""]
    status: Status
    reached: Reached  # its numbers outlast a failure


def check_model(model: Model) -> tuple[Economy, Status]:
    """Raise for a fault that no parameter value mends, and flag the others. It is `in_float64`."""
    economy = economy_of(model)
    check_memory(economy.layout, 0)
    return economy, examine_guess(without_derivatives(economy))[0]


@stage
def examine_guess(economy: Economy) -> tuple[Status, AtGuess]:
    check_smooth(economy)
    check_wiring(economy)
    status, at = Status.of_requirements(economy.requirements()), AtGuess.of(economy)
    status = status.require(at.is_finite, RESULTS.guess_not_finite)
    for households, x, *_ in at.blocks:
        if not households.layout.moves_mass:  # then no search could mend its laws
            status = check_probabilities(status, households, x, jnp.ones(len(x)))
            status = check_population(status, households, x)
    return status, at


_at_guess = stage(AtGuess.of)


def without_derivatives(tree: Any) -> Any:
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def find_steady_state(
    economy: Economy,
    status: Status,
    max_steps: Int[ArrayLike, ""] = MAX_STEPS,
    start: Start | None = None,
) -> Found:
    """Search from `start`, or from the model's guesses. Both run the same compiled program.

    The search sees no derivatives, so under `grad` alone it is the one that a plain call compiles.
    """
    start = Start.from_guesses(economy) if start is None else start
    limit: Any = max_steps if is_traced(max_steps) else np.asarray(max_steps, dtype=int)
    given = without_derivatives(economy), without_derivatives(start), limit, status.ok
    # Where the outcome is known in time, only a search that fails compiles its recovery.
    if is_recorded(given):
        end = _search(*given, True)
    elif not status.ok:
        end = _unsearched(*given[:3], _at_guess(given[0]))
    elif (end := _search(*given, False)).is_lost:
        end = _recover(*given, end.reached)
    steady = _settle(economy, *end.point)
    return Found(steady, end.reached.steps, status.then(end.status), end.reached)


def prepare_steady_state(economy: Economy) -> Steady | None:
    """Start to compile the search. The result has only the shapes of a steady state."""
    end = ahead(_search, economy, Start.from_guesses(economy), np.array(0), np.array(True), False)
    return end and ahead(_settle, economy, *end.point)


class _End(NamedTuple):
    point: tuple[Unknowns, Solutions, tuple[Kinks, ...], Bool[Array, " unknowns"]]
    status: Status
    reached: Reached
    is_lost: Bool[Array, ""]


@announced("the steady state")
def _search(economy: Economy, start: Start, max_steps: Array, valid: Array, recovers: bool) -> _End:
    return _ended(economy, start, max_steps, search(economy, start, max_steps, valid, recovers))


@announced("a wider search for the steady state")
def _recover(
    economy: Economy, start: Start, max_steps: Array, valid: Array, earlier: Reached
) -> _End:
    reached = search(economy, start, max_steps, valid, True, earlier)
    return _ended(economy, start, max_steps, reached)


@stage
def _unsearched(economy: Economy, start: Start, max_steps: Array, at: AtGuess) -> _End:
    """Give an invalid model results of the usual shapes, without compiling the solver."""
    reached = Reached.nowhere(at.unknowns, tuple(block.x for block in at.blocks))
    return _ended(economy, start, max_steps, reached)


def _ended(economy: Economy, start: Start, max_steps: Array, reached: Reached) -> _End:
    status = judge(economy, reached, max_steps)
    solutions, status = refuse_crossed_kinks(economy, reached.unknowns, reached.solutions, status)
    kinks = kinks_at_rest(economy, reached.unknowns, solutions)
    # NaN keeps later stages from iterating on a point that is no solution.
    unknowns, solutions = jax.tree.map(status.mask, (reached.unknowns, solutions))
    point = unknowns, solutions, kinks, reached.dependence.free
    return _End(point, status, reached, is_lost(reached, start, max_steps))


@stage
def _settle(
    economy: Economy,
    unknowns: Unknowns,
    solutions: Solutions,
    kinks: tuple[Kinks, ...],
    free: Bool[Array, " unknowns"],
) -> Steady:
    unknowns, solutions = equations.differentiable(economy, unknowns, solutions, free)
    blocks = equations.stationary(economy, unknowns, solutions)
    scale = equations.typical_aggregates(economy, unknowns)
    return Steady(*equations.unpack(economy, unknowns), scale, blocks, kinks)
