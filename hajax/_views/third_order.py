"""The third-order solution as users see it."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hajax._agents.changes import Change
from hajax._arguments import as_floats, whole_number
from hajax._features.error.resolve import Solved
from hajax._model.memory import check_memory
from hajax._names import Table
from hajax._perturbation.moments import Fourth
from hajax._perturbation.third.cubic import Cubic, solve_cubic
from hajax._perturbation.third.ergodic import fourth_powers
from hajax._perturbation.third.kernels import last_response, third_order_path
from hajax._perturbation.third.results import Third
from hajax._perturbation.third.risk import skewed_risk
from hajax._perturbation.validity import require_expansion
from hajax._precision import is_traced
from hajax._results import ModelError, Status, Unsolved, finish, over_batch
from hajax._views.second_order import SecondOrder

Tree = TypeVar("Tree")


class ThirdOrder(SecondOrder):
    """The solution to third order. It does all that `SecondOrder` does.

    Coefficients come before their factors. To the second order's path, this one adds

        sum sum sum X_ZZZ e e e / 6 + sum X_σσZ e / 2 + X_σσσ,t / 6

    A solve holds the terms of innovations that arrive together. The others are solved for when they
    are first needed. If the horizon is too short for one, that raises, or gives NaN under `jit`.
    """

    _cubic: Cubic

    @property
    def order(self) -> int:
        return 3

    @property
    def _solved(self) -> Solved:
        return Solved(self._linear, self._quadratic, self._cubic)

    @over_batch
    def third(
        self,
        shock: str,
        earlier: str | None = None,
        earliest: str | None = None,
        *,
        lags: Sequence[int] = (0, 0),
    ) -> Table:
        """X_ZZZ, per unit of an innovation to `shock` at 0 and to the other two `lags` before.

        Each shock defaults to the one before it. Lags above zero take solves of their own.
        """
        if np.shape(lags) != (2,):
            raise ValueError(f"Give two `lags`, such as (1, 4), not {lags!r}.")
        earlier = shock if earlier is None else earlier
        names = shock, earlier, earlier if earliest is None else earliest
        periods = 0, *(whole_number("lags", lag, 0) for lag in lags)
        dated = list(zip(periods, map(self._shock, names), strict=True))
        return self._series(self._checked(*self._third.triple(dated)))

    @over_batch
    def risk_impulse(self, shock: str, *, date: int | None = 0) -> Table:
        """X_σσZ,t: how expecting shocks of the model's size changes the impulse response.

        The innovation comes at this `date` after the steady state, from which the risk term leads
        away. With `date=None` it comes in the risky steady state.
        """
        index, date = self._shock(shock), None if date is None else whole_number("date", date, 0)
        return self._series(self._checked(*self._third.with_risk(date))[..., index])

    @over_batch
    def skewed_risk(self, skewness: Mapping[str, Float[ArrayLike, ""]]) -> Table:
        """X_σσσ,t: the effect of expecting innovations with this `skewness`, from the steady state.

        A shock left out has none. For one that is correlated with those declared before it, the
        skewness is that of the part which they do not explain.
        """
        limit, transient = skewed_risk(self._third.at, self._cubic, self._skewness(skewness))
        return self._table(limit + self._linear.basis.evaluate(transient, self.horizon))

    @over_batch
    def generalised_response(self, shock: str, size: Float[ArrayLike, ""] | None = None) -> Table:
        """What an innovation of this `size` more at date 0 adds to the mean of each level.

        The mean is over the ergodic distribution, and over Gaussian innovations at all dates. The
        default size is one standard deviation.
        """
        index = self._shock(shock)
        size = self.innovation_sd[shock] if size is None else as_floats(size)
        slope = self._checked(*self._third.mean_slope())[..., index]
        return self._series(size * (self._riskless(index, size) + slope))

    @property
    def _third(self) -> Third:
        return Third(self._linear, self._quadratic, self._cubic)

    def _checked(self, values: Tree, status: Status) -> Tree:
        status = self._status.then(status, throw=not is_traced((self._status, status)))
        return jax.tree.map(status.mask, values)

    def _riskless(self, shock: int, size: Array) -> Float[Array, "basis n_X"]:
        cubed = self._third.triple([(0, shock)] * 3)[0]
        return super()._response(shock, size, None) + size**2 * cubed / 6

    def _change(self, shock: int, size: Array, history: Array | None) -> Float[Array, "basis n_X"]:
        if history is None:
            risk = self._checked(*self._third.with_risk(0))[..., shock]
            return size * (self._riskless(shock, size) + risk / 2)
        innovations = jnp.vstack([history, size * np.eye(len(self.shocks))[shock]])
        kernels, status = self._third.kernels()
        own = self._checked(last_response(self._linear, kernels, innovations), status)
        return super()._change(shock, size, history) + own

    def _simulate(self, innovations: Float[Array, "dates shocks"], order: int) -> Array:
        path = super()._simulate(innovations, min(order, 2))
        if order == 3:
            kernels, status = self._third.kernels()
            path += self._checked(third_order_path(self._linear, kernels, innovations), status)
        return path

    def _simulate_households(self, innovations: Float[Array, "dates shocks"], order: int) -> Change:
        if order == 3:
            raise ValueError("Households' paths go to second order. Pass `order=2`.")
        return super()._simulate_households(innovations, order)

    def _fourth_powers(self) -> Fourth:
        slope = self._checked(*self._third.mean_slope())
        return fourth_powers(*self._with_lags, slope)


def third_order(second: SecondOrder, *, throw: bool = True) -> ThirdOrder:
    """Add X_ZZZ for innovations that arrive together to a second order.

    A constraint that binds for some households needs a shock with a density. The solve fails if the
    horizon leaves an error above 1% of a peak.
    """
    if isinstance(second, Unsolved):
        return second.pass_on(throw)
    if not isinstance(second, SecondOrder):
        raise TypeError(f"Expected the result of `hajax.second_order`, but got {type(second)}.")
    linear, quadratic = second._linear, second._quadratic
    try:
        _check(second)
    except ModelError as fault:
        return Unsolved.because(fault, throw)
    status = require_expansion(second._status, linear, 3)
    if throw and not is_traced(status):
        status = status.raise_on_failure()  # before the long wait for the solver to compile
    cubic, own = solve_cubic(linear, quadratic)
    earlier = second.steady, linear, second._portfolios, quadratic
    return finish(ThirdOrder(status.then(own), cubic.truncation.share, *earlier, cubic), throw)


def _check(second: SecondOrder) -> None:
    if not is_traced(histogram := second._quadratic.histogram) and histogram:
        raise ModelError("The comparison with a histogram has no third order. Leave it out.")
    check_memory(second.steady._layout, 3, second.horizon)
