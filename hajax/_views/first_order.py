"""The first-order solution as users see it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from hajax._agents.block import Block
from hajax._agents.changes import Change
from hajax._arguments import as_floats, check_dates, whole_number
from hajax._compilation.stages import stage
from hajax._features.error.resolve import Solved
from hajax._features.portfolios.demand import holdings_at
from hajax._features.portfolios.equilibrium import Portfolios
from hajax._model.model import Model
from hajax._names import Table, position, tabulate
from hajax._numerics.time_basis import TimeBasis
from hajax._perturbation.first_order import Linear
from hajax._perturbation.foresight import respond_to_paths
from hajax._perturbation.moments import (
    Fourth,
    autocorrelations,
    covariances,
    variance_shares,
    variances,
)
from hajax._perturbation.movement import without_noise
from hajax._perturbation.sequence import respond_inattentively
from hajax._perturbation.simulation import first_order_change
from hajax._results import Outcome, Status, Unsolved, over_batch
from hajax._views.errors import Errors, errors
from hajax._views.households import HouseholdPaths
from hajax._views.operators import Operators, operators
from hajax._views.state_space import StateSpace, state_space
from hajax._views.steady import SteadyState, describe, showing

_ORDINALS = {2: "second", 3: "third"}

Innovations = Mapping[str, Float[ArrayLike, " dates"]]


class FirstOrder(Outcome):
    """The solution to first order in the aggregate shocks.

    Results are tables with an entry for each aggregate and each shock. Innovations are in the
    shock's own units, not in standard deviations.
    """

    truncation_error: Float[Array, ""]  # estimated, as a share of a series' peak
    _steady: SteadyState
    _linear: Linear
    _portfolios: Portfolios | None

    @property
    def steady(self) -> SteadyState:
        return self._steady

    @property
    def model(self) -> Model:
        """The model, with its calibrated parameters filled in and so fixed."""
        return self.steady.model

    @property
    def order(self) -> int:
        return 1

    @property
    def horizon(self) -> int:
        """The length of each response."""
        return self._linear.horizon

    @property
    def shocks(self) -> tuple[str, ...]:
        return self.steady._layout.shocks

    @property
    @over_batch
    def innovation_sd(self) -> Table:
        """The standard deviation of each shock's innovation."""
        shocks = self.steady._model.shocks()
        return Table({name: as_floats(shocks[name].innovation_sd) for name in self.shocks})

    @property
    @over_batch
    def error(self) -> Errors:
        """The estimated error from grids and horizon, as a share of each series' peak.

        `error["impulse"]["K"]` is the largest over the shocks. A second order also has
        `"curvature"` at lag 0, `"risk"`, and `"ergodic"` for the ergodic mean's distance from the
        steady state. A third adds `"third"` at lag 0. The first request solves the economy once
        more, on other grid points. Under `jit` every request does, so read it once there.
        """
        return errors(self._solved, self._status)

    @property
    def _solved(self) -> Solved:
        return Solved(self._linear, None)

    def __repr__(self) -> str:
        return describe(self, self.steady)

    @over_batch
    def impulse(self, shock: str) -> Table:
        """X_Z,t: the change in levels at each date, per unit of an innovation at date 0."""
        return self._series(self._linear.X[..., self._shock(shock)])

    @over_batch
    def response(
        self,
        shock: str,
        size: Float[ArrayLike, ""] | None = None,
        *,
        history: Innovations | None = None,
    ) -> Table:
        """What an innovation of this `size` at date 0 adds to each level, at the solution's order.

        The default size is one standard deviation. `history` holds earlier innovations, the last
        at date -1; it matters from the second order on.
        """
        index = self._shock(shock)
        size = self.innovation_sd[shock] if size is None else as_floats(size)
        past = self._innovations(history) if history else None
        return self._series(self._change(index, size, past))

    @over_batch
    def path_response(
        self, paths: Mapping[str, Float[ArrayLike, " dates"]], *, throw: bool = True
    ) -> Table:
        """The first-order change in levels when shocks take these values, all known at date 0.

        A shock is zero after its path ends, and one left out follows its law. The result covers
        the horizon or the paths, whichever is longer. It fails as `first_order` does if its own
        truncation error is too large.
        """
        values = self._by_shock(paths, "paths")
        given = tuple(sorted(map(self._shock, paths.keys())))
        padded = jnp.pad(values[:, given], ((0, max(self.horizon - len(values), 0)), (0, 0)))
        respond = respond_inattentively if self.steady._layout.inattentive else respond_to_paths
        X, own = respond(self._linear, given, padded)
        status = self._status.then(own)
        return _table(self._names, X, status.raise_on_failure() if throw else status)

    @over_batch
    def simulate(self, innovations: Innovations, *, order: int | None = None) -> Table:
        """Levels at each date, from the steady state. A shock left out has no innovations."""
        drive = self._innovations(innovations)
        return self._table(self._linear.steady.X + self._simulate(drive, self._order(order)))

    def simulate_households(
        self, innovations: Innovations, *, order: int | None = None
    ) -> HouseholdPaths:
        """Policies and the distribution along the same path as `simulate`."""
        self._block()
        self.steady._layout.require_foresight("A path of the distribution")
        change = self._simulate_households(self._innovations(innovations), self._order(order))
        return HouseholdPaths(dataclasses.replace(self.steady, _status=self._status), change)

    @over_batch
    def draw(self, key: PRNGKeyArray, dates: int) -> Table:
        """Gaussian innovations with the model's covariance, for `simulate`."""
        normal = jax.random.normal(key, (whole_number("dates", dates, 1), len(self.shocks)))
        return tabulate(self.shocks, normal @ self._linear.steady.economy.covariance_root().T)

    @over_batch
    def ergodic_mean(self) -> Table:
        """The long-run mean of each level. At first order it is the steady state."""
        return self._table(self._linear.steady.X)

    @over_batch
    def covariance(self, name: str, lag: int = 0, *, order: int | None = None) -> Table:
        """The ergodic covariance of each variable at t with `name` at t - `lag`.

        Second moments come from the first order. With `order=3` they have all their terms in the
        variance squared, of which a second order has only some.
        """
        index = position("aggregate", name, self._names)
        basis, steps = self._linear.basis, whole_number("lag", lag)
        lead, still = basis.later(jnp.eye(basis.size), abs(steps)), without_noise(self._linear)
        given = np.asarray(index), lead, bool(steps < 0), self._fourth(order)
        return self._table(covariances(still, *given))

    @over_batch
    def variance(self, *, order: int | None = None) -> Table:
        """The ergodic variance of each level. It is infinite for one that a unit root moves.

        `order` is as in `covariance`.
        """
        return self._table(variances(without_noise(self._linear), self._fourth(order)))

    @over_batch
    def autocorrelation(self, lags: int = 1, *, order: int | None = None) -> Table:
        """At lags 0 to `lags`, with `order` as in `covariance`. It is NaN for a constant."""
        lags = whole_number("lags", lags, 0)
        return self._table(autocorrelations(without_noise(self._linear), lags, self._fourth(order)))

    @over_batch
    def variance_decomposition(
        self, ahead: int | Sequence[int] | None = None
    ) -> Mapping[str, Table]:
        """Each shock's share in the first order's variance of each level, as `["Y"]["tfp"]`.

        With `ahead`, it is the share in the error of a forecast so many periods ahead, and a list
        gives an entry for each. What correlated shocks have in common goes to the one that is
        declared first. The shares of a variable that does not move are NaN.
        """
        if ahead is not None:
            listed = [whole_number("ahead", each, 1) for each in np.ravel(ahead).tolist()]
            ahead = tuple(listed) if np.ndim(ahead) else listed[0]
        shares = self._status.mask(variance_shares(without_noise(self._linear), ahead))
        tables = {k: tabulate(self.shocks, shares[..., i, :]) for i, k in enumerate(self._names)}
        return Table(tables)  # type: ignore[arg-type,return-value]

    @over_batch
    def state_space(self, states: int | None = None) -> StateSpace:
        """The first order as matrices A, B and C, by default with all the states that matter."""
        return state_space(self._linear, self._status, states)

    @over_batch
    def policy_response(self, aggregate: str) -> Table:
        """The paper's x_s: each policy's response to `aggregate` s periods ahead, s first."""
        block, layout = self._block(), self.steady._layout
        layout.require_foresight("A policy's response")
        index = position("aggregate that households read", aggregate, layout.inputs)
        news = block.basis.values(self.horizon)[..., None] * np.eye(len(layout.inputs))[index]
        x_s = self._status.mask(jax.vmap(block.policy_response)(news))
        return layout.households.table(jax.vmap(self.steady._on_grid)(x_s))

    @over_batch
    def risk_premium(self) -> Table:
        """Each asset's expected return over that of the portfolio's base, per period."""
        assets = self._linear.steady.economy.portfolio.others
        return tabulate(assets, self._status.mask(cast(Portfolios, self._portfolios).premium))

    @over_batch
    def portfolio(self, asset: str, /, **chosen: Float[ArrayLike, "*shape"]) -> Float[Array, "..."]:
        """The amount of `asset` held by a household that has just chosen these states.

        The exogenous states at the time of choosing come first, an axis for each. The states given
        are broadcast together; give none for the whole grid.
        """
        index = position("asset", asset, self._linear.steady.economy.portfolio.assets)
        held = holdings_at(self._linear.steady, cast(Portfolios, self._portfolios).demand, chosen)
        return self._status.mask(held[..., index])

    def population(self, name: str) -> Self:
        """The same solution, with its results for households those of another population."""
        return showing(self, self.steady._layout, name)

    def operators(self) -> Operators:
        """The paper's Lambda, L, M and I."""
        return operators(self._block().local, self._status.mask(jnp.ones(())))

    def curvature(self, shock: str, earlier: str | None = None, *, lag: int = 0) -> Table:
        """Only at second order."""
        raise ValueError(_needs_order("Curvature", 2))

    def risk(self) -> Table:
        """Only at second order."""
        raise ValueError(_needs_order("The risk term", 2))

    def volatility_impulse(
        self, shock: str, *, persistence: Float[ArrayLike, ""], throw: bool = True
    ) -> Table:
        """Only at second order."""
        raise ValueError(_needs_order("Stochastic volatility", 2))

    def third(
        self,
        shock: str,
        earlier: str | None = None,
        earliest: str | None = None,
        *,
        lags: Sequence[int] = (0, 0),
    ) -> Table:
        """Only at third order."""
        raise ValueError(_needs_order("X_ZZZ", 3))

    def _fourth(self, order: int | None) -> Fourth | None:
        if order is not None and check_order(order) == 3:
            return self._fourth_powers()
        return None

    def _fourth_powers(self) -> Fourth:
        raise ValueError(_needs_order("A moment with its terms in the variance squared", 3))

    def _change(self, shock: int, size: Array, history: Array | None) -> Float[Array, "basis n_X"]:
        return size * self._response(shock, size, history)

    def _response(
        self, shock: int, size: Array, history: Array | None
    ) -> Float[Array, "basis n_X"]:
        return self._linear.X[..., shock]

    def _simulate(self, innovations: Float[Array, "dates shocks"], order: int) -> Array:
        return _first_order_path(self._linear, innovations)

    def _simulate_households(self, innovations: Float[Array, "dates shocks"], order: int) -> Change:
        return first_order_change(self._linear, innovations)

    def _table(self, values: Float[Array, "*dates n_X"]) -> Table:
        return _table(self._names, values, self._status)

    @property
    def _names(self) -> tuple[str, ...]:
        return self.steady._layout.named

    def _series(self, coefficients: Float[Array, "basis n_X"]) -> Table:
        return self._table(_evaluate(coefficients, self._linear.basis))

    def _shock(self, name: str) -> int:
        return position("shock", name, self.shocks)

    def _block(self) -> Block:
        return self.steady._described(self._linear.blocks)

    def _as_first_order(self) -> "FirstOrder":
        parts = self.truncation_error, self._steady, self._linear, self._portfolios
        return FirstOrder(self._status, *parts)

    def _order(self, order: int | None) -> int:
        if order is not None and check_order(order) > self.order:
            raise ValueError(_needs_order(f"A {_ORDINALS[order]}-order path", order))
        return order or self.order

    def _innovations(self, innovations: Innovations) -> Float[Array, "dates shocks"]:
        return self._by_shock(innovations, "innovations")

    def _by_shock(self, named: Innovations, what: str) -> Float[Array, "dates shocks"]:
        if not hasattr(named, "keys"):
            example = self.shocks[0] if self.shocks else "shock"
            raise TypeError(f'Give {what} by shock, as {{"{example}": [0.01, 0.0, 0.0]}}.')
        check_dates(named)
        names = list(named.keys())
        given = {self._shock(name): as_floats(named[name]) for name in names}
        shapes = {series.shape for series in given.values()}
        if len(shapes) != 1 or len(shape := min(shapes)) != 1 or not shape[0]:
            raise ValueError(
                f"The {what} must be one or more series of the same length, but got the shapes "
                f"{dict(zip(names, (v.shape for v in given.values()), strict=True))}."
            )
        return jnp.stack([given.get(k, jnp.zeros(shape)) for k in range(len(self.shocks))], axis=1)


@stage
def _table(names: tuple[str, ...], values: Float[Array, "*dates n_X"], status: Status) -> Table:
    return tabulate(names, status.mask(values))


@stage
def _evaluate(coefficients: Float[Array, "basis n_X"], basis: TimeBasis) -> Float[Array, "T n_X"]:
    return basis.evaluate(coefficients, basis.horizon)


@stage
def _first_order_path(linear: Linear, innovations: Float[Array, "dates shocks"]) -> Array:
    return linear.basis.convolve(linear.X.swapaxes(1, 2), innovations)


def _needs_order(what: str, order: int) -> str:
    return f"{what} needs the {_ORDINALS[order]} order. Use `hajax.solve(model, order={order})`."


def a_solution(solution: FirstOrder) -> FirstOrder:
    if isinstance(solution, Unsolved):
        solution.pass_on(throw=True)
    if not isinstance(solution, FirstOrder):
        raise TypeError(f"Expected the result of `hajax.solve`, but got {type(solution)}.")
    return solution


def check_order(order: int) -> int:
    if order not in (1, 2, 3):
        raise ValueError(f"`order` must be 1, 2 or 3, not {order!r}.")
    return order
