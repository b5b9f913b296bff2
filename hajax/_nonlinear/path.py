"""Nonlinear perfect-foresight paths as users see them."""

from collections.abc import ItemsView, Iterator, KeysView

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from hajax._first_order.linear import Linear
from hajax._first_order.solution import FirstOrder, Innovations, first_order
from hajax._names import Table, tabulate
from hajax._nonlinear.checks import check_path
from hajax._nonlinear.households import Policies
from hajax._nonlinear.newton import equilibrium, search
from hajax._nonlinear.stacked import Disturbance, Stacked
from hajax._nonlinear.start import Lagged, Origin, check_same_variables, last_period, shock_series
from hajax._nonlinear.steps import Units
from hajax._nonlinear.tail import Tail
from hajax._results import RESULTS, Outcome, Status, Unsolved, finish, over_batch
from hajax._steady.histogram import Lottery
from hajax._steady.local import Households
from hajax._steady.state import SteadyState, describe, present


class NonlinearPath(Outcome):
    """An economy that knows at date 0 all that will happen to it, on its way to `steady`.

    `path["K"]` is the level of an aggregate or a shock at each date. Arrays over households have
    dates first, then the axes of `SteadyState.policy`.
    """

    steady: SteadyState
    steps: Int[Array, ""]  # Newton steps tried
    truncation_error: Float[Array, ""]  # estimated, as a share of a series' peak
    _X: Float[Array, "dates n_X"]
    _policies: Policies | None
    _weights: Float[Array, "dates points"] | None
    _origin: Origin | None

    @over_batch
    def __getitem__(self, name: str) -> Float[Array, " dates"]:
        return tabulate(self.steady._economy.layout.named, self._status.mask(self._X))[name]

    def keys(self) -> KeysView[str]:
        return dict.fromkeys(self.steady._economy.layout.named).keys()

    def items(self) -> ItemsView[str, Float[Array, " dates"]]:
        return {name: self[name] for name in self}.items()

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __repr__(self) -> str:
        return describe(self, "NonlinearPath", self.steady)

    @property
    @over_batch
    def policy(self) -> Table:
        """Each household variable at each date and point."""
        return tabulate(self.steady._economy.layout.individual, self._on_grid(self._policies))

    @property
    @over_batch
    def total(self) -> Table:
        """The mean of each household variable at each date."""
        weights = self.weights
        return Table({k: jax.vmap(jnp.vdot)(weights, x) for k, x in self.policy.items()})

    @property
    @over_batch
    def weights(self) -> Float[Array, "dates *states"]:
        """The integration weights behind every total. Beside a mass point some are negative."""
        return self._on_grid(self._weights)

    @property
    @over_batch
    def distribution(self) -> Float[Array, "dates *states"]:
        """The share of households at each date and point: a histogram, never negative."""
        origin, policies = present(self._origin), present(self._policies)
        return self._on_grid(_histograms(self.steady._households, origin, policies))

    def _on_grid(self, values: Float[Array, "dates points *rest"] | None) -> Array:
        return jax.vmap(self.steady._on_grid)(self._status.mask(present(values)))


@eqx.filter_jit
def _histograms(
    households: Households, origin: Origin, policies: Policies
) -> Float[Array, "dates points"]:
    lottery = Lottery(households.space)
    return lottery.follow(origin.histogram_on(lottery), jax.vmap(households.chosen)(policies))


def nonlinear_path(
    steady: SteadyState | FirstOrder,
    innovations: Innovations | None = None,
    *,
    paths: Innovations | None = None,
    start: SteadyState | FirstOrder | None = None,
    lagged: Lagged | None = None,
    distribution: Float[ArrayLike, "*states"] | None = None,
    dates: int | None = None,
    max_steps: int = 50,
    throw: bool = True,
) -> NonlinearPath:
    """Solve the model's own equations along a path that is known at date 0 and ends at `steady`.

    Give a shock its `innovations` or its whole path in `paths`; both are zero once they run out.
    The economy comes from the steady state `start`, by default `steady`. `lagged` replaces last
    period's aggregates by name, and `distribution` the households of date 0.

    After `dates` periods, by default 300, the first order takes over. Pass a solution as `steady`
    to reuse its first order.
    """
    first = steady if isinstance(steady, FirstOrder) else first_order(steady, throw=throw)
    for given in (first, start):
        if isinstance(given, Unsolved):
            return given.pass_on(throw)
    end = first.steady
    start = end if start is None else start.steady if isinstance(start, FirstOrder) else start
    if not isinstance(start, SteadyState):
        raise TypeError(
            f"`start` must be a steady state or a solution, but got {type(start)}. Give "
            "aggregates as `lagged`, and masses as `distribution`."
        )
    check_same_variables(start, end)
    series, is_path = shock_series(first, innovations, paths, dates)
    lag, origin = last_period(end, start, lagged), Origin.of(end, start, distribution)
    steps = jnp.asarray(max_steps, dtype=int)
    status, weights = _begin(first._status, start.ok, end, series, lag, origin)
    if throw:
        status = status.raise_on_failure()  # before the long wait for the solver to compile
    solved = _solve(first._linear, Disturbance(series, is_path, lag, weights), status, steps)
    return finish(NonlinearPath(solved[0], end, *solved[1:], origin), throw)


@eqx.filter_jit
def _begin(
    status: Status,
    started: Bool[Array, ""],
    steady: SteadyState,
    series: Array,
    lag: Array,
    origin: Origin | None,
) -> tuple[Status, Float[Array, " points"] | None]:
    """Apart from the solver, so that a start on another grid does not compile it again."""
    valid = started & jnp.isfinite(series).all() & jnp.isfinite(lag).all()
    status = status.require(valid, RESULTS.invalid_disturbance)
    if origin is None:
        return status, None
    return origin.check(status, steady), origin.weights_on(steady._households.space)


@eqx.filter_jit
def _solve(
    linear: Linear, disturbance: Disturbance, status: Status, max_steps: Int[Array, ""]
) -> tuple[Status, Array, Array, Array, Policies | None, Array | None]:
    stacked = Stacked(Tail(linear), disturbance)
    fixed = jax.lax.stop_gradient(stacked)
    units = Units.of(fixed)
    vector, policies, steps, status = search(fixed, units, max_steps, status)
    # NaN keeps derivatives from iterating at a point that is no solution.
    at = stacked.unpack(equilibrium(stacked, (units, status.mask(vector), policies)))
    cohorts = stacked.cohorts(at, policies)
    status, error = check_path(status, stacked, at, cohorts)
    if cohorts is None:
        return status, steps, error, at.X, None, None
    return status, steps, error, at.X, cohorts.policies, cohorts.weights
