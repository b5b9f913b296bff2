"""The posterior density as plain functions, for any sampler or optimiser."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._arguments import as_floats
from hajax._inference.estimation.calendar import Calendar
from hajax._inference.estimation.decomposition import Decomposition, decompose
from hajax._inference.estimation.forecast import Forecast, Paths, look_ahead, mixture
from hajax._inference.estimation.likelihood import sample_log_likelihood
from hajax._inference.estimation.observables import Observable, Observables
from hajax._inference.estimation.sample import Data, Sample, read_sample
from hajax._inference.family import Family, Tried, Values, starting
from hajax._model.model import Model
from hajax._model.variation import current_value
from hajax._names import position
from hajax._results import Status, finish, masked
from hajax._views.first_order import FirstOrder
from hajax.priors import Prior

Tree = TypeVar("Tree")

_DRAWS = 200  # in a forecast


class Density(eqx.Module):
    """A `Posterior` as a pytree, so that new data compile nothing."""

    family: Family
    sample: Sample
    priors: dict[str, Prior]

    def at(self, values: Values) -> tuple[FirstOrder, Sample]:
        return self.family.solve(self._of_model(values)), self.sample.with_settings(values)

    def _of_model(self, values: Values) -> Values:
        return {name: value for name, value in values.items() if name not in self.sample.settings}

    def log_prior(self, values: Values) -> Float[Array, ""]:
        def of(prior: Prior, x: Array) -> Float[Array, ""]:
            inside = (prior.low <= x) & (x <= prior.high)
            return jnp.where(inside, prior.log_density(x), -jnp.inf).sum()

        return jnp.array([of(prior, values[name]) for name, prior in self.priors.items()]).sum()

    def log_likelihood(self, values: Values) -> Float[Array, ""]:
        value, status = sample_log_likelihood(*self.at(values))
        return jnp.where(status.ok, value, -jnp.inf)

    def log_posterior(self, values: Values) -> Float[Array, ""]:
        total = self.log_likelihood(values) + self.log_prior(values)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    def log_density(self, position: Values) -> Float[Array, ""]:
        slopes = [_log_slope(position[name], prior) for name, prior in self.priors.items()]
        values = {name: _constrain(u, self.priors[name]) for name, u in position.items()}
        return self.log_posterior(values) + sum(slopes)

    def loss(self, values: Values) -> tuple[Float[Array, ""], Tried]:
        solution, sample = self.at(values)
        value, status = sample_log_likelihood(solution, sample)
        return -value - self.log_prior(values), self.family.tried(solution, status)

    def near(self, values: Values) -> "Density":
        """Start each later search for a steady state from the one at these values."""
        return starting(self, self.family.start_at(self._of_model(values)))


class Posterior:
    """The first-order likelihood times independent priors.

    `priors` names what is estimated: the model's parameters, and an observable's numbers as
    "gdp.error_sd" or "gdp.mean". If only shocks read those parameters, the steady state and the
    Jacobians are computed here, once.

    Methods take a mapping with those names, and work under `jit`, `vmap`, `grad` and `hessian`.
    Where the model does not solve, densities are -inf; `solve` says why.
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        observables: Observables,
        priors: Mapping[str, Prior],
        *,
        horizon: int | None = None,
    ):
        is_named = isinstance(priors, Mapping) and priors
        if not is_named or not all(isinstance(prior, Prior) for prior in priors.values()):
            raise TypeError(
                'Give a prior for each parameter, as {"rho": hajax.priors.beta(0.8, 0.1)}, but got '
                f"{priors!r}."
            )
        sample = read_sample(data, observables)
        settings, self._dates = sample.settings, Calendar.of(data, sample)
        for name in priors:
            if "." in name:
                position("setting of an observable", name, tuple(settings))
        own = [name for name in priors if name not in settings]
        self._density = Density(Family(model, own, 1, horizon), sample, dict(priors))
        given = settings | {name: current_value(model, name) for name in own}
        self._start = {name: _inside(given[name], prior) for name, prior in priors.items()}

    def __repr__(self) -> str:
        return f"Posterior({type(self._density.family.model).__name__}, {', '.join(self._start)})"

    @property
    def start(self) -> dict[str, Array]:
        """The model's own values, or a prior's centre for one that is not inside its support."""
        return dict(self._start)

    def log_likelihood(self, values: Values) -> Float[Array, ""]:
        return self._density.log_likelihood(self._read(values))

    def log_prior(self, values: Values) -> Float[Array, ""]:
        return self._density.log_prior(self._read(values))

    def log_posterior(self, values: Values) -> Float[Array, ""]:
        """The sum of those two."""
        return self._density.log_posterior(self._read(values))

    def log_density(self, position: Values) -> Float[Array, ""]:
        """The posterior of `unconstrain(values)`, which has no bounds. Give this to a sampler."""
        return self._density.log_density(self._read(position))

    def constrain(self, position: Values) -> dict[str, Array]:
        """Parameters from a sampler's position, or from arrays of draws."""
        return {k: _constrain(v, self._density.priors[k]) for k, v in self._read(position).items()}

    def unconstrain(self, values: Values) -> dict[str, Array]:
        """The logit of a parameter with two bounds, and the log distance from a single one."""
        return {k: _unconstrain(v, self._density.priors[k]) for k, v in self._read(values).items()}

    def solve(self, values: Values, *, throw: bool = True) -> FirstOrder:
        return finish(self._density.at(self._read(values))[0], throw)

    def decomposition(self, values: Values, *, throw: bool = True) -> Decomposition:
        """As `hajax.shock_decomposition`."""
        return decompose(*self._density.at(self._read(values)), self._dates, throw)

    def forecast(
        self,
        values: Mapping[str, Any],
        *,
        dates: int = 8,
        given: Paths | None = None,
        throw: bool = True,
    ) -> Forecast:
        """As `hajax.forecast`. Values with two more axes, as in `Draws`, add their uncertainty."""
        values = self._read(values)

        def at(values: Values) -> tuple[Forecast, Status]:
            return look_ahead(*self._density.at(values), self._dates, dates, given)

        if all(values[name].ndim == start.ndim for name, start in self._start.items()):
            return masked(*at(values), throw)
        return mixture(self._over_draws(at, values, _DRAWS, throw))

    def observables(self, values: Values) -> dict[str, Observable]:
        """Give the observables, with these values for any of their numbers that are estimated."""
        sample = self._density.sample.with_settings(self._read(values))
        return dict(zip(sample.names, sample.observables, strict=True))

    def _over_draws(
        self, function: Callable[[Values], tuple[Tree, Status]], draws: Any, size: int, throw: bool
    ) -> Tree:
        """Stack a function's results at `size` evenly spaced draws."""
        flat = {
            name: values.reshape(-1, *self._start[name].shape)
            for name, values in self._read(draws).items()
        }
        counts = {len(values) for values in flat.values()}
        if len(counts) > 1 or not min(counts):
            raise ValueError("Give as many draws of each parameter, and at least one.")
        picked = np.linspace(0, min(counts) - 1, min(size, *counts)).round().astype(int)
        results, status = jax.lax.map(function, {k: v[picked] for k, v in flat.items()})
        return masked(results, jax.tree.map(lambda v: v[status.ok.argmin()], status), throw)

    def _read(self, values: Any) -> dict[str, Array]:
        names = tuple(self._density.priors)
        if not hasattr(values, "keys") or set(values.keys()) != set(names):
            got = list(values.keys()) if hasattr(values, "keys") else values
            raise ValueError(f"Give a value for each of {list(names)} by name, but got {got!r}.")
        return {name: as_floats(values[name], f"Parameter {name!r}") for name in names}


def _inside(value: Float[Array, "..."] | None, prior: Prior) -> Float[Array, "..."]:
    value = jnp.asarray(prior.centre if value is None else value, dtype=float)
    return jnp.where((prior.low < value) & (value < prior.high), value, prior.centre)


def _constrain(u: Float[Array, "*shape"], prior: Prior) -> Float[Array, "*shape"]:
    if math.isfinite(prior.high - prior.low):
        return prior.low + (prior.high - prior.low) * jax.nn.sigmoid(u)
    if math.isfinite(prior.low):
        return prior.low + jnp.exp(u)
    return prior.high - jnp.exp(-u) if math.isfinite(prior.high) else u


def _unconstrain(x: Float[Array, "*shape"], prior: Prior) -> Float[Array, "*shape"]:
    ends = [(sign, end) for sign, end in ((1, prior.low), (-1, prior.high)) if math.isfinite(end)]
    return sum(sign * jnp.log(sign * (x - end)) for sign, end in ends) if ends else x  # type: ignore[return-value]


def _log_slope(u: Float[Array, "*shape"], prior: Prior) -> Float[Array, ""]:
    return jnp.log(jax.jvp(lambda u: _constrain(u, prior), (u,), (jnp.ones_like(u),))[1]).sum()
