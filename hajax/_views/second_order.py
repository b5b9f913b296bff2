"""The second-order solution as users see it."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hajax._agents.changes import Change
from hajax._arguments import as_floats, whole_number
from hajax._features.error.resolve import Solved
from hajax._features.volatility.response import solve_volatility, volatility_path
from hajax._model.layout import Layout
from hajax._model.memory import check_memory
from hajax._names import Table
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import with_history
from hajax._perturbation.lags import Lags, all_lags
from hajax._perturbation.movement import without_noise
from hajax._perturbation.second_order import Quadratic, shock_pairs, solve_quadratic
from hajax._perturbation.simulation import second_order_change, second_order_path
from hajax._perturbation.skewness import skewness
from hajax._perturbation.validity import require_expansion
from hajax._precision import is_traced
from hajax._results import ModelError, Unsolved, finish, over_batch
from hajax._views.first_order import FirstOrder


class SecondOrder(FirstOrder):
    """The solution to second order. It does all that `FirstOrder` does.

    Coefficients come before the factor 1/2 in BBEG's Lemma 1:

        X_t = X + sum X_Z e + (sum sum X_ZZ e e + X_σσ,t) / 2
    """

    _quadratic: Quadratic

    @property
    def order(self) -> int:
        return 2

    @property
    def _solved(self) -> Solved:
        return Solved(self._linear, self._quadratic)

    @over_batch
    def curvature(self, shock: str, earlier: str | None = None, *, lag: int = 0) -> Table:
        """X_ZZ,t,t+lag, per unit of an innovation to `shock` at 0 and to `earlier` at -`lag`.

        `earlier` defaults to the same shock. Each lag above zero takes a solve of its own.
        """
        i, j = self._shock(shock), self._shock(shock if earlier is None else earlier)
        if whole_number("lag", lag, 0) == 0:
            return self._series(self._same_date(i, j))
        date = self._linear.basis.delay(self._linear.basis.first, int(lag) - 1)
        weights = jnp.outer(date, np.eye(len(self.shocks))[j])
        return self._series(self._after(weights)[..., i])

    @over_batch
    def risk(self) -> Table:
        """X_σσ,t: the effect of expecting shocks of the model's size, from the steady state."""
        risk = self._quadratic.risk
        return self._table(risk.limit + self._linear.basis.evaluate(risk.transient, self.horizon))

    @over_batch
    def risk_limit(self) -> Table:
        """What X_σσ,t tends to. Half of it is the risky steady state less the steady state."""
        return self._table(self._quadratic.risk.limit)

    @over_batch
    def ergodic_mean(self) -> Table:
        """The long-run mean of each level."""
        return self._table(self._linear.steady.X + self._quadratic.risk.ergodic / 2)

    @over_batch
    def volatility_impulse(
        self, shock: str, *, persistence: Float[ArrayLike, ""], throw: bool = True
    ) -> Table:
        """X_Υ,t: what a unit innovation to Υ at date 0 adds to X_σσ,t.

        The next innovation to `shock` has 1 + Υ times the model's variance, and Υ is an AR(1) with
        this persistence. For responses in levels, see `hajax.stochastic_volatility`.
        """
        linear, index = self._linear, self._shock(shock)
        volatility = solve_volatility(linear, self._quadratic.surprise, index, persistence)
        path = volatility_path(linear, volatility, jnp.eye(self.horizon, 1)[:, 0], expected=False)
        return self._table(self._status.then(volatility.status, throw).mask(path))

    @over_batch
    def skewness(self, innovations: Mapping[str, Float[ArrayLike, ""]] | None = None) -> Table:
        """The skewness of each level in the ergodic distribution, to its leading order.

        `innovations` gives theirs by shock, as in `ThirdOrder.skewed_risk`. By default they are
        Gaussian. It is NaN for a variable that the first order does not move.
        """
        own, (linear, quadratic, lags) = self._skewness(innovations or {}), self._with_lags
        return self._table(skewness(without_noise(linear), quadratic, lags, own))

    def _skewness(self, named: Mapping[str, Float[ArrayLike, ""]]) -> Float[Array, " shocks"]:
        if not hasattr(named, "keys") or any(jnp.ndim(named[name]) for name in named.keys()):
            raise TypeError(f'Give a skewness for each shock, as {{"{self.shocks[0]}": -1.0}}.')
        given = {self._shock(name): as_floats(named[name]) for name in named.keys()}
        return jnp.array([given.get(k, 0.0) for k in range(len(self.shocks))])

    def _as_second_order(self) -> "SecondOrder":
        parts = self._steady, self._linear, self._portfolios, self._quadratic
        return SecondOrder(self._status, self._quadratic.truncation.share, *parts)

    def _same_date(self, i: int, j: int) -> Float[Array, "basis n_X"]:
        pair = shock_pairs(len(self.shocks)).index((min(i, j), max(i, j)))
        return self._quadratic.curvature[..., pair]

    def _after(self, weights: Float[Array, "basis shocks"]) -> Float[Array, "basis n_X shocks"]:
        """X_ZZ between each new innovation and earlier ones with these weights."""
        return with_history(self._linear, self._quadratic.hessians, self._quadratic.m, weights)

    def _response(
        self, shock: int, size: Array, history: Array | None
    ) -> Float[Array, "basis n_X"]:
        response = self._linear.X[..., shock] + size * self._same_date(shock, shock) / 2
        if history is None:
            return response
        weights = self._linear.basis.values(len(history)).T @ history[::-1]
        return response + self._after(weights)[..., shock]

    @property
    def _with_lags(self) -> tuple[Linear, Quadratic, Lags]:
        return self._linear, self._quadratic, all_lags(self._linear, self._quadratic)

    def _simulate(self, innovations: Float[Array, "dates shocks"], order: int) -> Array:
        path = super()._simulate(innovations, 1)
        if order == 2:
            path += second_order_path(*self._with_lags, innovations)
        return path

    def _simulate_households(self, innovations: Float[Array, "dates shocks"], order: int) -> Change:
        change = super()._simulate_households(innovations, 1)
        if order == 2:
            change = change.plus(second_order_change(*self._with_lags, innovations))
        return change


def second_order(first: FirstOrder, *, histogram: bool = False, throw: bool = True) -> SecondOrder:
    """Add the curvature at lag zero, the risk term and the ergodic mean to a first order.

    The solve fails if the first order's horizon leaves an error above 1% of a peak.

    `histogram=True` is for comparison only. It gives what differentiating a lottery twice would,
    with an error that no grid removes.
    """
    if isinstance(first, Unsolved):
        return first.pass_on(throw)
    if not isinstance(first, FirstOrder):
        raise TypeError(f"Expected the result of `hajax.first_order`, but got {type(first)}.")
    try:
        _check(first.steady._layout, first.horizon, histogram)
    except ModelError as fault:
        return Unsolved.because(fault, throw)
    status = require_expansion(first._status, first._linear, 2)
    flag: Any = histogram if isinstance(histogram, jax.Array) else np.asarray(histogram)
    quadratic, own = solve_quadratic(first._linear, flag.astype(bool))
    earlier = first.steady, first._linear, first._portfolios
    return finish(
        SecondOrder(status.then(own), quadratic.truncation.share, *earlier, quadratic), throw
    )


def _check(layout: Layout, horizon: int, histogram: Any) -> None:
    if any(block.branching for block in layout.blocks) and not is_traced(histogram) and histogram:
        raise ModelError(
            "The comparison with a histogram does not take a `Discrete`, `Ages` or a shock with a "
            "density. Leave `histogram` out."
        )
    layout.require_foresight("The second order")
    if layout.highest_order < 2:
        raise ModelError(
            "A model with a `portfolio` has a first order and risk premia, but no second order, "
            "which would need to know how portfolios change over time. Solve to order 1."
        )
    if not layout.shocks:
        raise ModelError("A second order needs an aggregate shock. Add one to `shocks`.")
    check_memory(layout, 2, horizon)
