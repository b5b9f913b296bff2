"""The first-order path from another distribution (BBEG, section 4.1)."""

import dataclasses

from jaxtyping import Array, ArrayLike, Float

from hajax._agents.paths import Policies
from hajax._arguments import whole_number
from hajax._compilation.stages import stage
from hajax._names import Table
from hajax._paths.transition import Transition, change_in_transition, levels, solve_transition
from hajax._perturbation.first_order import Linear
from hajax._results import Unsolved, finish, over_batch
from hajax._views.first_order import FirstOrder
from hajax._views.first_stage import first_order
from hajax._views.households import HouseholdPaths
from hajax._views.path import DATES, Path
from hajax._views.start import Lagged, Scale, Start
from hajax._views.steady import SteadyState


class TransitionPath(Path):
    """An economy on its way to `steady`, to first order in its distance from it.

    `path["K"]` is the level of an aggregate or a shock at each date. Arrays over households have
    dates first, then the axes of `SteadyState.policy`, and are computed when they are read.
    """

    _linear: Linear
    _transition: Transition

    @property
    @over_batch
    def total(self) -> Table:
        """The mean of each household variable at each date, to first order."""
        return self._expansion[0].total

    def _policy_path(self) -> Policies:
        return self._expansion[0]._policy

    def _weight_path(self) -> Float[Array, "dates points"]:
        return _weights(*self._expansion)

    @property
    def _expansion(self) -> tuple[HouseholdPaths, Float[Array, "dates points"]]:
        """Households' response, and what is left of the first weights' gap, which totals count."""
        self.steady._described(self._linear.blocks)
        change, gaps = change_in_transition(self._linear, self._transition, len(self._X))
        return HouseholdPaths(dataclasses.replace(self.steady, _status=self._status), change), gaps


def transition(
    steady: SteadyState | FirstOrder,
    *,
    start: SteadyState | FirstOrder | None = None,
    lagged: Lagged | None = None,
    distribution: Float[ArrayLike, "*states"] | None = None,
    scale: Scale | None = None,
    dates: int | None = None,
    throw: bool = True,
) -> TransitionPath:
    """The first-order path to `steady` from another state, in levels, with no further shocks.

    The economy comes from the steady state `start`, by default `steady`. `lagged` replaces last
    period's aggregates by name, and `distribution` the households of date 0. `scale` then
    multiplies everyone's states and lagged aggregates by name, as `{"a": 1.2, "K": 1.2}`.

    `dates`, by default 300, is only the length of the result. Pass a solution as `steady` to reuse
    its first order.
    """
    dates = DATES if dates is None else whole_number("dates", dates, 1)
    first = steady if isinstance(steady, FirstOrder) else first_order(steady, throw=throw)
    for given in (first, start):
        if isinstance(given, Unsolved):
            return given.pass_on(throw)
    first.steady._layout.require_foresight("A transition")
    status, lag, origins, weights, holders = Start.of(first, start, lagged, distribution, scale)
    linear = first._linear
    found, own = solve_transition(linear, lag, weights)
    if holders is not None and found.surprise is not None:
        origins = (holders.after(linear.steady.economy, found.surprise),)
    X, error = levels(linear, found.X, dates), found.truncation_error
    return finish(
        TransitionPath(status.then(own), first.steady, error, X, origins, linear, found), throw
    )


@stage
def _weights(
    paths: HouseholdPaths, gaps: Float[Array, "dates points"]
) -> Float[Array, "dates points"]:
    return paths._weights + gaps
