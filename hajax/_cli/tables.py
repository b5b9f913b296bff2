"""The contents of each CSV file."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

import hajax
from hajax._cli.spreadsheet import Cell, encode
from hajax._cli.summary import Moments, calibrated
from hajax.plots._scope import spelled_state

LAGS = (0, 1, 100)

Rows = Iterator[Sequence[Cell]]


def tables(solution: hajax.FirstOrder, moments: Moments, errors: Moments) -> dict[str, bytes]:
    shocks = solution.shocks
    files = {"summary.csv": _summary(moments), "parameters.csv": _parameters(solution)}
    if errors:
        files["error.csv"] = _summary(errors)
    if shocks:
        impulses = {(shock,): solution.impulse(shock) for shock in shocks}
        files["impulse.csv"] = _series(("shock",), impulses)
    if solution.order > 1:
        curvatures = {
            (shock, earlier, lag): solution.curvature(shock, earlier, lag=lag)
            for shock, earlier, lag in itertools.product(shocks, shocks, LAGS)
        }
        files["curvature.csv"] = _series(("shock", "earlier", "lag"), curvatures)
        files["risk.csv"] = _series((), {(): solution.risk()})
    if isinstance(solution, hajax.ThirdOrder):
        triples = itertools.combinations_with_replacement(shocks, 3)
        thirds = {triple: solution.third(*triple) for triple in triples}
        files["third.csv"] = _series(("shock", "earlier", "earliest"), thirds)
        with_risk = {(shock,): solution.risk_impulse(shock) for shock in shocks}
        files["risk_impulse.csv"] = _series(("shock",), with_risk)
    for k, block in enumerate(solution.steady._layout.blocks):
        name = f"population_{block.name}.csv" if k else "households.csv"
        files[name] = _households(solution.steady.population(block.name))
    if portfolio := solution.steady._layout.portfolio:
        premia = ((name, float(value)) for name, value in solution.risk_premium().items())
        files["premia.csv"] = iter([["asset", "expected_excess_return"], *premia])
        held = {name: solution.portfolio(name) for name in portfolio.assets}
        files["portfolios.csv"] = _on_grid(
            solution.steady, [*solution.steady.grid, *held], held.values()
        )
    return {name: encode(rows) for name, rows in files.items()}


def _summary(moments: Moments) -> Rows:
    yield ["variable", *next(iter(moments.values()))]
    for name, values in moments.items():
        yield [name, *values.values()]


def _series(keys: tuple[str, ...], blocks: Mapping[Any, hajax.Table]) -> Rows:
    """One block of dates under another, with a column for each variable."""
    names = list(next(iter(blocks.values())))
    yield [*(apart(key, names) for key in (*keys, "date")), *names]
    for key, table in blocks.items():
        for date, values in enumerate(np.column_stack(list(table.values())).tolist()):
            yield [*key, date, *values]


def _households(steady: hajax.SteadyState) -> Rows:
    policy, states = steady.policy, [spelled_state(steady, name) for name in steady.grid]
    headings = [*states, apart("mass", [*states, *policy]), *policy]
    return _on_grid(steady, headings, [steady.distribution, *policy.values()])


def _on_grid(steady: hajax.SteadyState, headings: list[str], arrays: Iterable[Any]) -> Rows:
    """A row for each point: its states, then the arrays' values."""
    yield [*headings]
    columns = [*np.meshgrid(*steady.grid.values(), indexing="ij"), *arrays]
    yield from np.column_stack([np.asarray(column).ravel() for column in columns]).tolist()


def _parameters(solution: hajax.FirstOrder) -> Rows:
    model, found = solution.steady.model, calibrated(solution)
    yield ["parameter", "value", "calibrated"]
    for field in dataclasses.fields(model):
        leaves = jax.tree.leaves_with_path(getattr(model, field.name), lambda leaf: leaf is None)
        for path, leaf in leaves:
            name = field.name + jax.tree_util.keystr(path)
            if eqx.is_array_like(leaf):
                for index, value in np.ndenumerate(np.asarray(leaf)):
                    yield [f"{name}{list(index) or ''}", value.item(), field.name in found]
            else:
                yield [name, str(leaf), False]


def apart(ours: str, theirs: list[str]) -> str:
    """A heading that no variable has: a variable's name cannot start with an underscore."""
    return f"_{ours}" if ours in theirs else ours
