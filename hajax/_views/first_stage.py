"""The stage that solves to first order, with its checks."""

import dataclasses
import warnings

import lineax as lx

from hajax._arguments import whole_number
from hajax._features.error.verdict import AccuracyWarning
from hajax._features.first_order import First, solve_linear
from hajax._model.layout import Layout
from hajax._model.memory import check_memory
from hajax._model.model import HORIZON, Model
from hajax._numerics.dense import check_solver
from hajax._perturbation.validity import require_expansion
from hajax._precision import is_traced
from hajax._results import RESULTS, ModelError, Unsolved, finish
from hajax._views.first_order import FirstOrder
from hajax._views.steady import SteadyState

_SHORTEST_HORIZON = 16
_HORIZON_PER_LAG = 4  # in the laws of the shocks


def first_order(
    steady: SteadyState,
    *,
    horizon: int | None = None,
    throw: bool = True,
    linear_solver: lx.AbstractLinearSolver | None = None,
) -> FirstOrder:
    """Solve to first order around a steady state.

    Households' responses are followed for `horizon` periods and extrapolated from there; the
    aggregates have no last date. The solve fails if the cut leaves an error above 0.1% of a peak.
    The default is the model's `default_horizon`.

    `linear_solver` is a lineax solver for the aggregate system, such as `lineax.QR()`. Later stages
    use it too. The default is LU.
    """
    first = unchecked_first_order(steady, horizon, throw, linear_solver)
    if isinstance(first, Unsolved):
        return first
    status = require_expansion(steady._status, first._linear, 1)
    if status is not steady._status:  # these causes come first, as they may explain the others
        first = dataclasses.replace(first, _status=status.then(first._status))
    return finish(first, throw)


def unchecked_first_order(
    steady: SteadyState,
    horizon: int | None,
    throw: bool,
    solver: lx.AbstractLinearSolver | None = None,
) -> FirstOrder:
    """Solve without `require_expansion`, for a nonlinear path. Only a `ModelError` is raised."""
    if isinstance(steady, Unsolved):
        return steady.pass_on(throw)
    if not isinstance(steady, SteadyState):
        raise TypeError(f"Expected the result of `hajax.steady_state`, but got {type(steady)}.")
    try:
        horizon = check_horizon(horizon, steady._model)
        _check_lags(steady._layout, horizon)
        check_memory(steady._layout, 1, horizon)
    except ModelError as error:
        return Unsolved.because(error, throw)
    first = around(steady, solve_linear(steady._steady, horizon, check_solver(solver)))
    _warn_of_lost_derivatives(first)
    return first


def _warn_of_lost_derivatives(first: FirstOrder) -> None:
    """Only derivatives outside `jit` and `vmap` leave the flags known while the rest is traced."""
    flags = first._linear.system.holds_derivatives, first._status.ok
    if is_traced(first._linear.X) and not is_traced(flags) and flags[1] and not flags[0]:
        warnings.warn(
            f"The derivatives of this solution are NaN: at a horizon of {first.horizon}, its slow "
            "cycles leave no functions of time to hold them. Solve with a larger `horizon`; try "
            "twice as large.",
            AccuracyWarning,
            stacklevel=2,
        )


def around(steady: SteadyState, first: First) -> FirstOrder:
    status, error = steady._status.then(first.status), first.linear.truncation.share
    return FirstOrder(status, error, steady, first.linear, first.portfolios)


def check_horizon(horizon: int | None, model: Model) -> int:
    horizon = model.default_horizon() if horizon is None else horizon
    if whole_number("horizon", horizon, 1) < _SHORTEST_HORIZON:
        raise ModelError(
            f"A horizon of {horizon} is too short. Use a few hundred, such as {HORIZON}.",
            RESULTS.horizon_too_short,
        )
    return int(horizon)


def fits(layout: Layout, horizon: int) -> bool:
    """Say whether the horizon is long enough for the laws of the shocks."""
    return horizon >= _HORIZON_PER_LAG * layout.longest_lag


def _check_lags(layout: Layout, horizon: int) -> None:
    if not fits(layout, horizon):
        least = _HORIZON_PER_LAG * layout.longest_lag
        term = max(layout.laws, key=lambda term: term.periods)
        raise ModelError(
            f"The shock {term.source!r} reaches {term.shock!r} after {term.periods} periods, and a "
            f"horizon of {horizon} is too short for that. Use a `horizon` of at least {least}.",
            RESULTS.horizon_too_short,
        )
