"""Steady states and solutions: read from the engine's records, or else solved again and checked."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hajax._equilibrium.steady import MAX_STEPS
from hajax._model.model import Model, parameters, with_parameters
from hajax._numerics.dense import OrderedLU
from hajax._numerics.trees import Skeleton
from hajax._results import RESULTS, ModelError, Status, Unsolved, restate
from hajax._storage.causes import restore_status, store_status
from hajax._storage.contents import Contents, Opened
from hajax._storage.identity import (
    Identified,
    given_model,
    identify,
    is_same,
    numbers_of,
    store_model,
    with_numbers,
)
from hajax._storage.numbers import Gap, Solution, gaps, steady_of, tables
from hajax._storage.records import restore_records, store_records
from hajax._storage.solvers import describe_solver, solver_of
from hajax._views.first_order import FirstOrder
from hajax._views.first_stage import first_order
from hajax._views.second_order import SecondOrder, second_order
from hajax._views.steady import SteadyState, steady_state
from hajax._views.third_order import ThirdOrder, third_order

_ORDERS = {"SteadyState": 0, "FirstOrder": 1, "SecondOrder": 2, "ThirdOrder": 3}

Index = tuple[int, ...]


def store_solution(solution: Solution, into: Contents) -> None:
    steady = steady_of(solution)
    economy, layout = steady._steady.economy, steady._layout
    start = (0,) * steady.steps.ndim  # `vmap` gives every array the same leading axes
    model = steady._skeleton.fill(economy.parameters[len(layout.calibrated) :])
    store_model(_member(model, start), _member(economy, start), into)
    each = numbers_of(model).items()
    into.put("varied", {k: v for k, v in each if not _is_constant(v, start)})
    into.facts["population"] = layout.households.name if layout.blocks else None
    store_status(solution._status, "status", into)
    store_status(steady._status, "steady_status", into)
    into.arrays["steps"] = np.asarray(steady.steps)
    for folder, table in tables(solution):
        into.put(folder, table)

    records: tuple = steady._steady, steady._reached
    if isinstance(solution, FirstOrder):
        solver = solution._linear.system.factored.chosen_solver
        into.facts["horizon"] = solution.horizon
        into.facts["linear_solver"] = describe_solver(solver or OrderedLU())
        records += solution.truncation_error, solution._linear, solution._portfolios
    if isinstance(solution, SecondOrder):
        into.arrays["histogram"] = np.asarray(solution._quadratic.histogram)
        records += (solution._quadratic,)
    if isinstance(solution, ThirdOrder):
        records += (solution._cubic,)
    if into.facts["model"]["digest"]:  # if not, no load could trust them
        store_records(records, economy, into)


def restore_solution(file: Opened) -> Solution:
    found = identify(_as_solved(given_model(file), file), file, file.folder("varied"))
    status, at_rest = restore_status("status", file), restore_status("steady_status", file)
    if found.is_exact and "records" in file.facts:
        return _from_records(found, status, at_rest, file)
    solution, widest = _rebuilt(found.model, at_rest, file)
    file.notes.append(_note(found, widest, file))
    if isinstance(solution, FirstOrder):
        steady = dataclasses.replace(solution.steady, _status=at_rest)
        solution = dataclasses.replace(solution, _steady=steady)
    solution = dataclasses.replace(solution, _status=status)
    return solution.population(name) if (name := file.facts["population"]) else solution


def _member(tree: Any, index: Index) -> Any:
    return jax.tree.map(lambda v: np.asarray(v)[index] if hasattr(v, "shape") else v, tree)


def _is_constant(values: np.ndarray, start: Index) -> bool:
    return np.array_equal(values, np.broadcast_to(values[start], values.shape), equal_nan=True)


def _as_solved(model: Model, file: Opened) -> Model:
    """Calibrate again what `sol.model` fixes, and fix a calibrated parameter that `vmap` varied."""
    own, found, stored = parameters(model), file.folder("steady"), file.folder("parameters")
    unset = (set(file.facts["model"]["parameters"]) - set(stored)) & set(found)
    same = [k for k in unset if own.get(k) is not None and is_same(found[k], own[k])]
    varied = {name: stored[name] for name in file.folder("varied") if name in own}
    return with_parameters(model, dict.fromkeys(same) | varied)


def _from_records(found: Identified, status: Status, at_rest: Status, file: Opened) -> Solution:
    engine, reached, *later = restore_records(found.economy, file)
    steps, skeleton = jnp.asarray(file.arrays["steps"]), Skeleton.split(found.model)[0]
    steady = SteadyState(at_rest, steps, engine, skeleton, reached)
    if not later:
        return steady
    kind = (FirstOrder, SecondOrder, ThirdOrder)[_ORDERS[file.kind] - 1]
    return kind(status, later[0], steady, *later[1:])


def _rebuilt(model: Model, at_rest: Status, file: Opened) -> tuple[Solution, Gap]:
    """Solve each member in turn, which needs no program but that of a single solve."""
    shape, members, widest = file.arrays["steps"].shape, [], Gap(0.0, "")
    for index in np.ndindex(shape):
        own = with_numbers(model, _member(file.folder("varied"), index))
        solution = _solved(own, _member(at_rest, index), index, file)
        stored = {k: v[index] for k, v in file.arrays.items() if v.shape[: len(shape)] == shape}
        for gap in gaps(solution, stored):
            if not gap.is_allowed:
                raise _not_reproduced(solution, gap, file)
            widest = max(widest, gap)
        members.append(restate(solution, Status.successful()))  # so that all have one structure
    stacked = jax.tree.map(lambda *v: jnp.stack(v).reshape(shape + jnp.shape(v[0])), *members)
    return stacked, widest


def _note(found: Identified, widest: Gap, file: Opened) -> str:
    cause = "hajax, JAX or the model's code has changed. Save it again, and it will load quickly"
    if found.is_exact or not file.facts["model"]["digest"]:
        cause = "its model or `linear_solver` holds Python code, such as a callback"
    return (
        f"{file.path} was solved again, since {cause}. The result differs from the stored numbers "
        f"by at most {widest.share:.1e} of a series' peak."
    )


def _solved(model: Model, at_rest: Status, index: Index, file: Opened) -> Solution:
    order, steps = _ORDERS[file.kind], int(file.arrays["steps"][index])
    limit = steps if at_rest.result == RESULTS.not_converged else max(MAX_STEPS, 2 * steps)
    solution: Any = steady_state(model, max_steps=limit, throw=False)
    if order:
        solver, horizon = solver_of(file.facts["linear_solver"]), file.facts["horizon"]
        solver = None if isinstance(solver, OrderedLU) else solver
        solution = first_order(solution, horizon=horizon, throw=False, linear_solver=solver)
    if order > 1:
        histogram = bool(file.arrays["histogram"][index])
        solution = second_order(solution, histogram=histogram, throw=False)
    if order > 2:
        solution = third_order(solution, throw=False)
    return solution.pass_on(throw=True) if isinstance(solution, Unsolved) else solution


def _not_reproduced(solution: Solution, gap: Gap, file: Opened) -> ModelError:
    fault = f"its {gap.series!r} differs from the stored one by {gap.share:.1%} of the peak."
    if not np.isfinite(gap.share):
        fault = f"its {gap.series!r} is not among the stored series."
        fault = fault if solution.ok else f"it fails: {solution.message}"
    return ModelError(
        f"{file.path} is for another model, or another steady state of it. This one was solved "
        f"again, and {fault} Give the model that it was saved with, with the same guesses, or "
        "read the stored numbers with `numpy.load`."
    )
