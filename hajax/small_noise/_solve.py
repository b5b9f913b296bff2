"""The entry point."""

from collections.abc import Sequence

import equinox as eqx
import jax

from hajax._arguments import whole_number
from hajax._limits import check_size
from hajax._model.checks import in_float64
from hajax._model.model import Model
from hajax._names import position
from hajax._numerics.trees import all_finite
from hajax._results import RESULTS, ModelError, Status, Unsolved, finish
from hajax.small_noise._economy import Economy
from hajax.small_noise._expansion import Options
from hajax.small_noise._population import Population
from hajax.small_noise._solution import Solution
from hajax.small_noise._today import Today, state_vectors
from hajax.small_noise._wiring import Both, Wiring, entries

_SHORTEST_HORIZON = 12


def solve(
    model: Model,
    population: Population | None = None,
    *,
    order: int = 2,
    horizon: int | None = None,
    clusters: int | None = None,
    scale_states: Sequence[str] = (),
    risk_dates: int = 5,
    throw: bool = True,
) -> Solution:
    """Expand in all shocks together, around the path that `population` would take without any.

    It defaults to `model.population()`. With `clusters`, k-means reduces it to so many points.
    `scale_states` names shocks whose current level is treated as small too, like an innovation.
    Aggregate risk is solved at `risk_dates` future dates, and interpolated between them.

    A failure raises `SolveError` or `ModelError`. With `throw=False` it sets `ok` and `result`
    instead, and every number is NaN.
    """
    if whole_number("order", order) not in (1, 2):
        raise ValueError(f"`order` must be 1 or 2, not {order}.")
    if population is not None and not isinstance(population, Population):
        raise TypeError(
            f"`population` is a {type(population).__name__}. Make it with "
            "`hajax.small_noise.Population(states, weights)` or `Population.from_table`."
        )
    try:
        model = in_float64(model)
        options = Options(
            int(order),
            whole_number(
                "horizon",
                model.default_horizon() if horizon is None else horizon,
                _SHORTEST_HORIZON,
            ),
            None if clusters is None else whole_number("clusters", clusters, 1),
            (scale_states,) if isinstance(scale_states, str) else tuple(scale_states),
            whole_number("risk_dates", risk_dates, 1),
        )
        economy, states, weights, status = _check(model, population, options)
        if throw:
            status = status.raise_on_failure()  # before the wait for the solver to compile
        today = Today.at(economy, states, weights, status, options)
    except ModelError as error:
        return Unsolved.because(error, throw)
    return finish(Solution(today.status, today), throw)


@eqx.filter_jit
def _check(
    model: Model, population: Population | None, options: Options
) -> tuple[Economy, Both, jax.Array, Status]:
    economy = Economy.of(model, options.order)
    for name in options.scale_states:
        position("shock in `scale_states`", name, economy.wiring.layout.shocks)
    population = model.population() if population is None else population
    population = Population() if population is None else population
    points = min(options.clusters or len(population), len(population))
    check_size(
        f"{points:,} points over {options.horizon:,} dates",
        _bytes(economy.wiring, points, options),
        "Use fewer `clusters`, such as 100, or a shorter `horizon`.",
        points=points,
        horizon=options.horizon,
    )
    states, weights = state_vectors(economy, population.states, len(population)), population.weights
    valid = all_finite(states) & (weights >= 0).all()
    status = Status.of_requirements(jax.lax.stop_gradient(economy).requirements())
    return economy, states, weights, status.require(valid, RESULTS.invalid_population)


def _bytes(wiring: Wiring, points: int, options: Options) -> int:
    """Rules and paths by date and point, and the aggregates' matrix, each in a few copies."""
    n, size = len(wiring.own.variables), len(entries(wiring.own))
    arguments, directions = (
        size + len(wiring.leads) + len(wiring.prices),
        1 + len(wiring.common.shocks),
    )
    paths = 3 + directions + (options.order - 1) * directions * (directions + 1) // 2
    by_point = 3 * n * arguments + 4 * paths * arguments
    widest = max(len(wiring.common.variables), len(wiring.prices), len(wiring.totals))
    return 8 * (options.horizon * points * by_point + 8 * (options.horizon * widest) ** 2)
