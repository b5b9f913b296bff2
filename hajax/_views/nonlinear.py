"""Nonlinear perfect-foresight paths as users see them."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from hajax._agents.paths import Policies
from hajax._features.portfolios.assets import excess_returns
from hajax._limits import check_size
from hajax._names import Table
from hajax._paths.nonlinear import solve_path
from hajax._paths.stacked import Cohorts, Disturbance
from hajax._results import RESULTS, Unsolved, finish, over_batch
from hajax._views.first_order import FirstOrder, Innovations
from hajax._views.first_stage import unchecked_first_order
from hajax._views.path import Path
from hajax._views.shock_series import shock_series
from hajax._views.start import Lagged, Scale, Start
from hajax._views.steady import SteadyState

_COPIES, _STEPS = 4, 100  # the least that a search holds of policies, and of aggregates


class NonlinearPath(Path):
    """An economy that knows at date 0 all that will happen to it, on its way to `steady`.

    `path["K"]` is the level of an aggregate or a shock at each date. Arrays over households have
    dates first, then the axes of `SteadyState.policy`.
    """

    steps: Int[Array, ""]  # Newton steps tried
    _cohorts: tuple[Cohorts, ...]

    @property
    @over_batch
    def total(self) -> Table:
        """The mean of each household variable at each date."""
        return self.steady._totals(self._weight_path(), self._policy_path(), None, self._status)

    def _policy_path(self) -> Policies:
        return self.steady._described(self._cohorts).policies

    def _weight_path(self) -> Float[Array, "dates points"]:
        return self.steady._described(self._cohorts).weights


def nonlinear_path(
    steady: SteadyState | FirstOrder,
    innovations: Innovations | None = None,
    *,
    paths: Innovations | None = None,
    start: SteadyState | FirstOrder | None = None,
    lagged: Lagged | None = None,
    distribution: Float[ArrayLike, "*states"] | None = None,
    scale: Scale | None = None,
    dates: int | None = None,
    max_steps: int = 50,
    throw: bool = True,
) -> NonlinearPath:
    """Solve the model's own equations along a path that is known at date 0 and ends at `steady`.

    Give a shock its `innovations` or its whole path in `paths`; both are zero once they run out.
    The economy comes from the steady state `start`, by default `steady`. `lagged` replaces last
    period's aggregates by name, and `distribution` the households of date 0. `scale` then
    multiplies everyone's states and lagged aggregates by name, as `{"a": 1.2, "K": 1.2}`.

    After `dates` periods, by default 300, the first order takes over. Pass a solution as `steady`
    to reuse its first order.
    """
    first = steady if isinstance(steady, FirstOrder) else unchecked_first_order(steady, None, throw)
    for given in (first, start):
        if isinstance(given, Unsolved):
            return given.pass_on(throw)
    first.steady._layout.require_foresight("A nonlinear path")
    status, lag, origins, weights, holders = Start.of(first, start, lagged, distribution, scale)
    series, is_path = shock_series(first, innovations, paths, dates)
    layout, remedy = first.steady._layout, "Use fewer `dates` or points."
    policies = sum(block.points * len(block.individual) for block in layout.blocks)
    by_date = policies * _COPIES + _STEPS * len(layout.vector)
    check_size(f"A path over {len(series):,} dates", 8 * len(series) * by_date, remedy)
    status = status.require(jnp.isfinite(series).all(), RESULTS.invalid_disturbance)
    if throw:
        status = status.raise_on_failure()  # before the long wait for the solver to compile
    linear, disturbance = first._linear, Disturbance(series, is_path, lag, weights, holders)
    found, own = solve_path(linear, disturbance, jnp.asarray(max_steps, int), status.ok)
    X, cohorts, steps, error = found
    if holders is not None:
        economy = linear.steady.economy
        origins = (holders.after(economy, excess_returns(economy, lag, X[0])),)
    path = NonlinearPath(status.then(own), first.steady, error, X, origins, steps, tuple(cohorts))
    return finish(path, throw)
