"""The third order's results. Those that take many solves wait until they are asked for."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._compilation.stages import stage
from hajax._memo import remembered
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import combine
from hajax._perturbation.lags import Lags, all_lags
from hajax._perturbation.second_order import (
    Quadratic,
    round_off,
    shock_triples,
)
from hajax._perturbation.third.cubic import Cubic, missed_share, resolved
from hajax._perturbation.third.ergodic import MeanSlope, solve_mean_slope
from hajax._perturbation.third.kernels import Kernels, solve_kernels
from hajax._perturbation.third.leading import Leading, leading_histories
from hajax._perturbation.third.risk import (
    Precaution,
    Responses,
    Settling,
    meeting,
    risk_share,
    solve_precaution,
    solve_settling,
)
from hajax._perturbation.third.triples import (
    Expansion,
    State,
    Triples,
    solve_triples,
)
from hajax._results import Status

Method = TypeVar("Method", bound=Callable)


def _once(method: Method) -> Method:
    @functools.wraps(method)
    def kept(self: "Third") -> Any:
        return remembered(self.cubic.X, method.__name__, lambda: method(self))

    return cast(Method, kept)


class Third(NamedTuple):
    """Each result comes with the status of its own error from the horizon."""

    linear: Linear
    quadratic: Quadratic
    cubic: Cubic

    @property
    def at(self) -> Expansion:
        return Expansion(self.linear, self.quadratic, self.cubic.derivatives)

    @property
    def lags(self) -> Lags:
        return all_lags(self.linear, self.quadratic)

    @_once
    def leading(self) -> Leading:
        return leading_histories(self.linear, self.quadratic)

    @_once
    def precaution(self) -> Precaution:
        return solve_precaution(self.at, self.cubic, self.lags, self.leading())

    @_once
    def settling(self) -> Settling:
        return solve_settling(self.at)

    @_once
    def mean_slope(self) -> tuple[Responses, Status]:
        given = self.cubic, self.lags, self.leading(), self.precaution()
        slope: MeanSlope = solve_mean_slope(self.at, *given)
        return slope.X, _judged(self.linear, self.cubic, *slope)

    @_once
    def kernels(self) -> tuple[Kernels, Status]:
        risk = self.precaution(), self.settling()
        kernels = solve_kernels(self.at, self.cubic, self.lags, self.leading(), risk)
        return kernels, resolved(kernels.missed, kernels.X).then(self.with_risk(0)[1])

    def with_risk(self, date: int | None) -> tuple[Responses, Status]:
        """Give X_σσZ at this date after the steady state. None is the risky steady state."""
        X, error, _ = self.precaution()
        if date is not None:
            own, missed, moments = self.settling()
            if date:
                transient = self.quadratic.risk.transient[..., None]
                state = _state_after(self.linear, transient, moments, self._lag(date))
                own, missed = solve_triples(self.at, None, meeting(self.linear, state))
            X, error = X + own, error + missed
        return X, _judged(self.linear, self.cubic, X, error)

    def triple(self, dated: list[tuple[int, int]]) -> tuple[Float[Array, "basis n_X"], Status]:
        """Give X_ZZZ for three innovations, each as its lag and its shock. One has the lag zero."""
        (_, first), (lag, second), (longer, third) = dated = sorted(dated)
        shocks = tuple(sorted((first, second, third)))
        column = shock_triples(self.linear.X.shape[-1]).index(shocks)
        if not longer:
            return self.cubic.X[..., column], Status.successful()
        state = None
        if lag:  # the earlier two have left a second-order state
            earlier = self._directions([(0, second), (0, second), (longer - lag, third)])
            X, moments = solve_triples(self.at, self.lags, earlier, _last_pair)
            state = _state_after(self.linear, X, moments, self._lag(lag))
            state = jax.tree.map(lambda v: v[..., None], state)
        X, error = solve_triples(self.at, self.lags, self._directions(dated)._replace(state=state))
        # A term that has all but died out is measured against that of the same shocks together.
        both = jnp.dstack([X, self.cubic.X[..., column]])
        larger = both[:, np.arange(X.shape[1]), (both**2).sum(axis=0).argmax(axis=1), None]
        missed = missed_share(self.linear, larger, error, round_off(self.linear, (shocks,)))
        return X[..., 0], resolved(missed, X)

    def _lag(self, periods: int) -> Float[Array, " basis"]:
        basis = self.linear.basis
        return basis.delay(basis.first, periods - 1) if periods else 0 * basis.first

    def _directions(self, dated: list[tuple[int, int]]) -> Triples:
        lags, shocks = np.array(dated).T
        units = np.eye(self.linear.X.shape[-1])[:, shocks]
        past = jnp.column_stack([self._lag(int(lag)) for lag in lags])[:, None] * units
        return Triples(jnp.asarray(units * (lags == 0))[..., None], past[..., None])


def _last_pair(term: Any) -> tuple:
    return jax.tree.map(lambda v: v[..., -1], (term.pairs, term.moments))


@stage
def _state_after(linear: Linear, X: Array, moments: tuple, lag: Float[Array, " basis"]) -> State:
    state = combine(State.after(linear, X, moments), lag[None, :, None])
    return jax.tree.map(lambda v: v[..., 0], state)


@stage
def _judged(
    linear: Linear, cubic: Cubic, X: Responses, error: Float[Array, "n_X shocks"]
) -> Status:
    return resolved(risk_share(linear, cubic, X, error), X)
