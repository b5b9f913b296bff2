"""What changes when the model is solved again, on finer grids or with a longer horizon."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._analysis.accuracy.measures import level_size, peak_size
from hajax._compilation.stages import stage
from hajax._model.densities import Normal, refined
from hajax._model.grid import Grid, subdivided
from hajax._model.model import Model, with_parameters
from hajax._names import tabulate
from hajax._views.errors import Column
from hajax._views.first_order import FirstOrder
from hajax._views.first_stage import first_order
from hajax._views.second_order import SecondOrder, second_order
from hajax._views.steady import SteadyState, steady_state
from hajax._views.third_order import ThirdOrder, third_order


def to_grid(steady: SteadyState, solution: FirstOrder | None, factor: int) -> dict[str, Column]:
    model = with_parameters(steady._model, dict.fromkeys(steady._layout.calibrated))  # a copy
    object.__setattr__(model, "__class__", _on_finer_grids(type(model), factor))
    finer = steady_state(model, throw=False)
    columns = {"steady": _steady_change(steady, finer)}
    return columns if solution is None else columns | _again(solution, finer, solution.horizon)


def to_horizon(solution: FirstOrder) -> dict[str, Column]:
    return _again(solution, solution.steady, 2 * solution.horizon)


@functools.cache  # a new class would compile again
def _on_finer_grids(kind: type[Model], factor: int) -> type[Model]:
    def finer(state: Any) -> Any:
        if isinstance(state, Mapping):
            return {name: finer(inner) for name, inner in state.items()}
        if isinstance(state, Normal):
            return refined(state, factor)
        return subdivided(state, factor) if isinstance(state, Grid) else state

    def states(self: Model) -> dict[str, Any]:
        return finer(kind.states(self))

    return type(kind.__name__, (kind,), {"states": states, "__module__": kind.__module__})


def _again(solution: FirstOrder, steady: SteadyState, horizon: int) -> dict[str, Column]:
    solver = solution._linear.system.factored.chosen_solver
    first = first_order(steady, horizon=horizon, throw=False, linear_solver=solver)
    columns = {"impulse": _impulse_change(solution, first)} if solution.shocks else {}
    if isinstance(solution, SecondOrder):
        histogram: Any = solution._quadratic.histogram
        second = second_order(first, histogram=histogram, throw=False)
        changes = _second_order_changes(solution, second)
        columns |= dict(zip(("curvature", "risk", "ergodic"), changes, strict=True))
    if isinstance(solution, ThirdOrder):
        columns["third"] = _third_order_change(solution, third_order(second, throw=False))
    return columns


@stage
def _steady_change(old: SteadyState, new: SteadyState) -> Column:
    before, after = (jnp.array([steady[name] for name in old]) for steady in (old, new))
    n = len(old._layout.aggregates)
    size = level_size(after, jnp.ones_like(after).at[:n].set(new._steady.scale[:n]))
    status = old._status.then(new._status)
    return Column(status, tabulate(tuple(old), jnp.abs(before - after) / size))


@stage
def _impulse_change(old: FirstOrder, new: FirstOrder) -> Column:
    return _change(
        old, new, *(s._linear.basis.evaluate(s._linear.X, old.horizon) for s in (old, new))
    )


@stage
def _second_order_changes(old: SecondOrder, new: SecondOrder) -> list[Column]:
    def terms(solution: SecondOrder) -> list[Float[Array, "dates n_X k"]]:
        basis, quadratic, risk = (
            solution._linear.basis,
            solution._quadratic,
            solution._quadratic.risk,
        )
        return [
            basis.evaluate(quadratic.curvature, old.horizon),
            (risk.limit + basis.evaluate(risk.transient, old.horizon))[..., None],
            risk.ergodic[None, :, None],
        ]

    # The risk term can be nothing but round-off, in every variable.
    surprise = new._linear.basis.evaluate(new._quadratic.surprise.X.sum(axis=-1), old.horizon)
    return [
        _change(old, new, *each)
        for each in zip(terms(old), terms(new), (None, surprise, surprise), strict=True)
    ]


@stage
def _third_order_change(old: ThirdOrder, new: ThirdOrder) -> Column:
    return _change(
        old, new, *(s._linear.basis.evaluate(s._cubic.X, old.horizon) for s in (old, new))
    )


def _change(
    old: FirstOrder,
    new: FirstOrder,
    before: Float[Array, "dates n_X k"],
    after: Float[Array, "dates n_X k"],
    like: Float[Array, "dates n_X"] | None = None,
) -> Column:
    """The largest over dates and over the last axis, as a share of each new series' peak."""
    peak = jax.vmap(lambda series: peak_size(series, new.steady._steady.scale, like), -1, -1)(after)
    largest = (jnp.abs(before - after) / peak).max(axis=(0, 2))
    names = old.steady._layout.aggregates
    return Column(old._status.then(new._status), tabulate(names, largest))
