"""The steady state's equations in its unknowns, and their derivatives through the blocks."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hajax._agents.envelope import has_jumps
from hajax._agents.households import Households
from hajax._agents.space import Space
from hajax._agents.stationary import Defects, Response, Solution, Stationary
from hajax._compilation.functions import Function
from hajax._compilation.stages import piece
from hajax._equilibrium.free import Jacobian, eliminate
from hajax._model.axes import NodeAxis
from hajax._model.economy import Aggregates, Economy, Positions, vector
from hajax._model.grid import resampled
from hajax._model.layout import Layout
from hajax._numerics.implicit import implicit
from hajax._numerics.krylov import Scalar
from hajax._numerics.trees import choose

Unknowns = Float[Array, " aggregates+calibrated"]
Solutions = tuple[Solution, ...]  # one for each block
Spaces = tuple[Space | None, ...]  # those that are known, since no unknown moves them

_EXACT = 1e-12
_ANY_GROWTH = 0.7390851  # no model is likely to have this root
_UNMOVED = 1e-6  # of an equation's largest term


def unpack(economy: Economy, unknowns: Unknowns) -> tuple[Economy, Aggregates]:
    """Give the calibrated economy and its vector X."""
    n = len(economy.layout.aggregates)
    return economy.calibrate(unknowns[n:]), economy.at_rest(unknowns[:n])


@piece
def _space(states: Function, positions: Positions) -> Space:
    chains, grids = states()
    chains = tuple(
        NodeAxis.of(each.shock, positions[-1]) if isinstance(each, NodeAxis) else each
        for each in chains
    )
    return Space.of(chains, tuple(map(resampled, grids, positions)))


def space_of(economy: Economy, block: int) -> Space:
    return _space(economy.function("states", block), economy.positions[block])


def known_spaces(economy: Economy) -> Spaces:
    blocks = range(len(economy.layout.blocks))
    return tuple(
        None if any(economy.moved_by_calibration("states", k)) else space_of(economy, k)
        for k in blocks
    )


def populations(economy: Economy, unknowns: Unknowns, spaces: Spaces = ()) -> list[Households]:
    economy, X = unpack(economy, unknowns)
    return [
        Households(
            economy.function("household", k),
            economy.function("household_guess", k),
            (spaces and spaces[k]) or space_of(economy, k),
            economy.inputs(X),
            layout,
            economy.function("household_step", k) if layout.has_step else None,
        )
        for k, layout in enumerate(economy.layout.blocks)
    ]


def stationary(
    economy: Economy, unknowns: Unknowns, solutions: Solutions, spaces: Spaces = ()
) -> tuple[Stationary, ...]:
    each = zip(populations(economy, unknowns, spaces), solutions, strict=True)
    return tuple(Stationary(households, *solution) for households, solution in each)


def totals(blocks: Sequence[Stationary]) -> Float[Array, " totals"]:
    return jnp.concatenate([jnp.zeros(0), *(block.totals for block in blocks)])


def residual(economy: Economy, unknowns: Unknowns, means: Float[Array, " totals"]) -> Unknowns:
    calibrated, X = unpack(economy, unknowns)
    return calibrated.steady_equations(X, means)


def allowed(economy: Economy, unknowns: Unknowns) -> Bool[Array, ""]:
    """Check the requirements that a calibrated parameter enters."""
    met = unpack(economy, unknowns)[0].requirements().values()
    return jnp.array(
        [True, *itertools.compress(met, economy.moved_by_calibration("requirements"))]
    ).all()


def read_totals(economy: Economy) -> Bool[np.ndarray, " unknowns"]:
    """Say which equations and targets read a total, which is the last argument of both."""
    moved = [economy.function(name).code.moved_by([-1]) for name in ("aggregate", "targets")]
    return np.array([*itertools.chain(*moved)], bool) & bool(economy.layout.totals)


def seen_rows(economy: Economy) -> Int[np.ndarray, " seen"]:
    """List the unknowns that can move a block. The others need no linear solve."""
    layout = economy.layout
    read = {name for name, _ in layout.dated_inputs}
    seen = [name in read for name in layout.aggregates] + [True] * len(layout.calibrated)
    return np.flatnonzero(seen)


def typical_unknowns(economy: Economy, unknowns: Unknowns) -> Unknowns:
    """Take the larger of each value and its guess, and one for a guess of zero."""
    guess = jnp.abs(economy.steady_guess())
    return jax.lax.stop_gradient(jnp.maximum(jnp.abs(unknowns), jnp.where(guess > 0, guess, 1.0)))


def typical_aggregates(economy: Economy, unknowns: Unknowns) -> Aggregates:
    """Give the typical size of each entry of X, which is one for a shock."""
    scale = economy.at_rest(typical_unknowns(economy, unknowns)[: len(economy.layout.aggregates)])
    return jnp.where(scale > 0, scale, 1.0)


class Partials(NamedTuple):
    """The derivatives of the steady-state equations in the unknowns, at fixed totals."""

    dated: Float[Array, "3 unknowns n_X"]  # in X last period, now and next period
    by_parameter: Float[Array, "unknowns calibrated"]
    by_total: Float[Array, "unknowns totals"]

    @classmethod
    def at(cls, economy: Economy, unknowns: Unknowns, means: Float[Array, " totals"]) -> "Partials":
        calibrated, X = unpack(economy, unknowns)

        def equations(dated: Array, parameters: Array, means: Array) -> Unknowns:
            (lag, now, lead), moved = dated, economy.calibrate(parameters)
            own = moved.function("aggregate")(lag, now, lead, means).values()
            return vector([*own, *moved.function("targets")(now, means)])

        # Joining these and splitting off an empty one makes XLA lose the type of LAPACK calls.
        given = jnp.stack([X, X, X]), vector(calibrated.calibrated), means
        dated, *rest = jax.jacfwd(equations, (0, 1, 2))(*given)
        return cls(dated.swapaxes(0, 1), *rest)

    def matrix(self, layout: Layout, growth: float = 1.0) -> Float[Array, "unknowns unknowns"]:
        """Sum over the dates, for aggregates that change by this factor each period."""
        dates = [*((name, 0) for name in layout.named), *layout.carried]
        rest = [[(name == a) * growth**-k for a in layout.aggregates] for name, k in dates]
        summed = jnp.tensordot(growth ** np.arange(-1.0, 2), self.dated, 1)
        return jnp.hstack([summed @ np.array(rest), self.by_parameter])

    def holding_order(self, layout: Layout) -> Int[Array, " unknowns"]:
        """Put last what is best held at its guess: the first aggregate that has a lag."""
        n, carried = len(layout.aggregates), [name for name, _ in layout.carried]
        lag, _, lead = self.dated[..., :n].any(axis=1)
        rank = jnp.where(lag | np.isin(layout.aggregates, carried), 0, 2 - lead)
        return jnp.argsort(jnp.pad(rank, (0, len(layout.calibrated)), constant_values=3))[::-1]


class Sensitivity(NamedTuple):
    """The derivatives in the unknowns."""

    jacobian: Jacobian  # of the steady-state equations, with the blocks' responses
    partials: Partials
    of_totals: Float[Array, "totals unknowns"]
    blocks: Solutions  # a column for each of `seen_rows`

    def move(self, economy: Economy, change: Unknowns) -> Solutions:
        seen = change[seen_rows(economy)]
        return jax.tree.map(lambda columns: columns @ seen, self.blocks)

    def dependence(self, layout: Layout) -> "Dependence":
        """Find the free variables, and whether something other than a unit root leaves them so.

        With a unit root the equations are dependent only at rest. An equation that repeats others
        does so at any rate of growth, or through households' budgets, as by Walras's law.
        """
        partials, jacobian = self.partials, self.jacobian
        matrix = partials.matrix(layout, _ANY_GROWTH) + partials.by_total @ self.of_totals
        scaled = jacobian.scale / jacobian.equation_size[:, None]
        terms, order = _terms(layout, partials, self.of_totals), partials.holding_order(layout)
        loose, repeating, _ = eliminate(matrix * scaled, terms * scaled, order)
        summed = jnp.abs(jacobian.redundant.T @ partials.by_total) @ jnp.abs(self.of_totals)
        is_parameter = np.arange(len(matrix)) >= len(layout.aggregates)
        faulty = jacobian.free & ((summed * jacobian.scale > _UNMOVED).any(axis=1) | is_parameter)
        repeats, free = (
            jacobian.free.any() & loose.any(),
            jnp.where(faulty.any(), faulty, jacobian.free),
        )
        at_rest = free, free * jacobian.redundant * jacobian.equation_size[:, None]
        free, weights = choose(repeats, (loose, repeating), at_rest)
        return Dependence(repeats | faulty.any(), free, jnp.abs(weights).max(axis=1))


class Dependence(NamedTuple):
    is_faulty: Bool[Array, ""]  # if so, the rest describes the fault alone
    free: Bool[Array, " unknowns"]
    redundant: Unknowns  # each equation's weight in the combinations that no unknown moves


def _terms(layout: Layout, partials: Partials, of_totals: Array) -> Array:
    sizes = jax.tree.map(jnp.abs, partials)
    return sizes.matrix(layout) + sizes.by_total @ jnp.abs(of_totals)


def no_columns(economy: Economy, solutions: Solutions) -> Solutions:
    return jax.tree.map(lambda v: jnp.zeros((*v.shape, len(seen_rows(economy)))), solutions)


def _total_changes(responses: Sequence[Response], changes: Solutions, k: int) -> Array:
    each = zip(responses, changes, strict=True)
    return jnp.vstack([jnp.zeros((0, k)), *(r.stationary.total_change(c) for r, c in each)])


def block_columns(
    economy: Economy,
    unknowns: Unknowns,
    responses: Sequence[Response],
    spaces: Spaces,
    tolerance: Scalar,
    nearby: Solutions | None = None,
) -> Solutions:
    """Give the blocks' responses to each of `seen_rows`, starting from those at a `nearby` point.

    This is the costly part of a Jacobian.
    """
    solutions, rows = tuple(r.stationary.solution for r in responses), seen_rows(economy)
    if not len(rows):
        return no_columns(economy, solutions)

    def defects(unknowns: Unknowns) -> list[Defects]:
        return [block.defects() for block in stationary(economy, unknowns, solutions, spaces)]

    directions = np.eye(len(unknowns))[rows]
    changes = jax.vmap(lambda d: jax.jvp(defects, (unknowns,), (d,))[1], 0, -1)(directions)
    each = zip(responses, changes, nearby or [None] * len(responses), strict=True)
    return tuple(response.to(change, tolerance, guess) for response, change, guess in each)


def sensitivity(
    economy: Economy, unknowns: Unknowns, responses: Sequence[Response], columns: Solutions
) -> Sensitivity:
    layout, rows = economy.layout, seen_rows(economy)
    partials = Partials.at(economy, unknowns, totals([r.stationary for r in responses]))
    of_totals = _total_changes(responses, columns, len(rows)) @ np.eye(len(unknowns))[rows]
    jacobian = Jacobian.of(
        partials.matrix(layout) + partials.by_total @ of_totals,
        _terms(layout, partials, of_totals),
        typical_unknowns(economy, unknowns),
        partials.holding_order(layout),
    )
    return Sensitivity(jacobian, partials, of_totals, columns)


Found = tuple[Unknowns, Solutions]


def differentiable(
    economy: Economy, unknowns: Unknowns, solutions: Solutions, free: Bool[Array, " unknowns"]
) -> Found:
    """Return what a search has found, as a function of the parameters."""

    def equations(economy: Economy, found: Found, any_free: Array) -> tuple:
        blocks = stationary(economy, *found)
        # A guess that has no derivative does no harm unless a variable is held at it.
        guessing = choose(any_free, economy, jax.lax.stop_gradient(economy))
        missed = residual(economy, found[0], totals(blocks))
        return missed, [block.defects() for block in blocks], guessing.steady_guess()

    def offset(economy: Economy, found: Found, _: Array, change: tuple) -> Found:
        spaces = known_spaces(economy)
        responses = [block.linearised() for block in stationary(economy, *found, spaces)]
        columns = block_columns(economy, found[0], responses, spaces, _EXACT)
        slopes = sensitivity(economy, found[0], responses, columns)
        defects = jax.tree.map(lambda v: v[..., None], change[1])
        direct = tuple(r.to(d, _EXACT) for r, d in zip(responses, defects, strict=True))
        through = slopes.partials.by_total @ _total_changes(responses, direct, 1)[:, 0]
        shift = slopes.jacobian.step(change[0] + through, change[2])
        for block in (r.stationary for r in responses):
            if block.households.layout.objective_row is not None:  # a jump's term is missing
                shift *= jnp.where(has_jumps(block.households, *block.solution), jnp.nan, 1)
        return shift, jax.tree.map(lambda d, m: d[..., 0] + m, direct, slopes.move(economy, shift))

    return implicit(equations, offset, economy, (unknowns, solutions), free.any())
