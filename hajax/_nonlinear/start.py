"""Where a path starts and what disturbs it, from what users give."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from hajax._first_order.solution import FirstOrder, Innovations, whole_number
from hajax._grids.grid import as_floats
from hajax._grids.space import Space
from hajax._model.layout import lagged as lag_name
from hajax._names import position
from hajax._nonlinear.tail import sum_by_type
from hajax._results import RESULTS, Status
from hajax._steady.distribution import OFF_GRID, Weights
from hajax._steady.histogram import Lottery
from hajax._steady.state import SteadyState

Lagged = Mapping[str, Float[ArrayLike, "*dates"]]

_DATES = 300
_DATES_AFTER = 100  # the last innovation, at least


def shock_series(
    first: FirstOrder, innovations: Innovations | None, paths: Innovations | None, dates: int | None
) -> tuple[Float[Array, "dates shocks"], Bool[Array, " shocks"]]:
    """Each shock's innovations or path, filled up with zeros, and which of them are paths."""
    given: dict[str, Array] = {}
    for what, named in ("innovations", innovations), ("paths", paths):
        if named is None:
            continue
        if not hasattr(named, "keys"):
            first._by_shock(named, what)  # raises, and says how to write them
        for name in named.keys():
            if name in given:
                raise ValueError(f"{name!r} has both innovations and a path. Give one of them.")
            given[name] = first._by_shock({name: named[name]}, what)  # each has its own length
    is_path = [paths is not None and name in paths.keys() for name in first.shocks]
    longest = max(map(len, given.values()), default=0)
    dates = (
        max(_DATES, longest + _DATES_AFTER) if dates is None else whole_number("dates", dates, 8)
    )
    if dates <= longest:
        raise ValueError(
            f"`dates` is {dates}, but the shocks are given for {longest} dates. The economy needs "
            "time to settle after them: raise `dates`, or leave it out."
        )
    total = jnp.zeros((dates, len(first.shocks)))
    for columns in given.values():
        total = total.at[: len(columns)].add(columns)
    return total, jnp.array(is_path, dtype=bool)


def check_same_variables(start: SteadyState, steady: SteadyState) -> None:
    old, new = start._economy.layout, steady._economy.layout
    if set(old.vector) != set(new.vector) or (old.chains, old.states) != (new.chains, new.states):
        raise ValueError(
            "`start` must have the same aggregates, shocks, lags and individual states as the "
            "steady state where the path ends. Solve one model at two sets of parameters."
        )
    before, after = (s._households.space.shape[: len(new.chains)] for s in (start, steady))
    if before != after:
        raise ValueError(
            f"The exogenous states of `start` take {before} values, and those at the end {after}. "
            "Use the same numbers, or give the starting `distribution` yourself."
        )


def last_period(
    steady: SteadyState, start: SteadyState, lagged: Lagged | None
) -> Float[Array, " n_X"]:
    """X at date -1: that of `start`, except for what is `lagged`."""
    layout = steady._economy.layout
    X = start._X[np.array([start._economy.layout.vector.index(name) for name in layout.vector])]
    if lagged is not None and not hasattr(lagged, "keys"):
        raise TypeError(f'Give lagged aggregates by name, as {{"{layout.named[0]}": 1.0}}.')
    for name, value in ({} if lagged is None else dict(lagged)).items():
        position("aggregate or shock", name, layout.named)
        history = jnp.atleast_1d(as_floats(value))
        if history.ndim != 1 or not history.size:
            raise ValueError(
                f"Lagged {name!r} must be a number, or a series that ends at date -1, but has the "
                f"shape {history.shape}."
            )
        for back in [0] + [k for carried, k in layout.carried if carried == name]:
            row = layout.vector.index(lag_name(name, back))
            X = X.at[row].set(history[max(len(history) - 1 - back, 0)])
    return X


class Origin(NamedTuple):
    """Households at date 0, on the grid that they come from."""

    space: Space
    weights: Weights
    chosen: Float[Array, "points n_z"] | None  # the choices that keep them so, in a steady state

    @classmethod
    def of(
        cls, steady: SteadyState, start: SteadyState, distribution: ArrayLike | None
    ) -> "Origin | None":
        if distribution is None and steady._solution is None:
            return None
        if distribution is None:
            households, (x, weights) = start._households, start._stationary
            return cls(households.space, weights, households.chosen(x))
        masses, shape = as_floats(distribution), steady.weights.shape
        if masses.shape != shape:
            raise ValueError(
                f"`distribution` must have the shape of the steady state's, {shape}, with an axis "
                f"for each of {', '.join(steady.grid)}, but has {masses.shape}."
            )
        return cls(steady._households.space, masses.ravel(), None)

    def weights_on(self, space: Space) -> Weights:
        return _moved(self.weights / self.weights.sum(), self.space, space)

    def histogram_on(self, lottery: Lottery) -> Float[Array, " fine"]:
        if self.chosen is None:
            mass = jnp.maximum(self.weights, 0)
            return _moved(mass / mass.sum(), self.space, lottery.fine)
        own = Lottery(self.space)
        return _moved(own.stationary(self.chosen), own.fine, lottery.fine)

    def check(self, status: Status, steady: SteadyState) -> Status:
        space = steady._households.space
        shares = sum_by_type(self.space, self.weights[:, None])
        excess = shares - sum_by_type(space, steady._stationary[1][:, None])
        status = status.require(jnp.abs(excess).max() < 1e-6, RESULTS.invalid_disturbance)
        state, ends, mass = self.space.coordinates[1], space.coordinates[1], jnp.abs(self.weights)
        low, high = ends.min(axis=0), ends.max(axis=0)
        allowed = OFF_GRID * mass @ jnp.abs(state - low) + 1e-12 * (high - low)
        above, below = mass @ jnp.maximum(state - high, 0), mass @ jnp.maximum(low - state, 0)
        status = status.require((above <= allowed).all(), RESULTS.mass_at_grid_top)
        return status.require((below <= 1e-3 * allowed).all(), RESULTS.mass_below_grid)


def _moved(mass: Float[Array, " points"], old: Space, new: Space) -> Float[Array, " new_points"]:
    """By the transpose of interpolation, which keeps the mean of any smooth function."""
    ends = new.coordinates[1]
    move = new.transition(jnp.clip(old.coordinates[1], ends.min(axis=0), ends.max(axis=0)))
    return jnp.zeros(new.size).at[move.indices].add(move.weights * mass[:, None])
