"""The contents of each CSV file."""

from collections.abc import Mapping, Sequence

import numpy as np

import hajax
from hajax._cli.estimate.priors import StatedPrior
from hajax._cli.estimate.sample import Sample
from hajax._cli.spreadsheet import Cell, encode
from hajax._cli.tables import Rows, apart


def search_tables(fit: hajax.Estimate, priors: Mapping[str, StatedPrior]) -> dict[str, bytes]:
    steps = range(len(fit.history["objective"]))
    return {
        "estimates.csv": encode(_estimates(fit, priors)),
        "history.csv": encode(_indexed("step", steps, fit.history)),
    }


def shock_tables(decomposition: hajax.Decomposition, sample: Sample) -> dict[str, bytes]:
    return {
        "innovations.csv": encode(_indexed("date", sample.dates, decomposition.innovations)),
        "shock_decomposition.csv": encode(_contributions(decomposition, sample)),
    }


def _estimates(fit: hajax.Estimate, priors: Mapping[str, StatedPrior]) -> Rows:
    yield ["parameter", "prior", "mode", "standard_error", "at_bound", "converged"]
    for name, prior in priors.items():
        mode, error = float(fit.parameters[name]), float(fit.standard_errors[name])
        yield [name, prior.text, mode, error, name in fit.at_bound, bool(fit.converged)]


def _indexed(heading: str, index: Sequence[Cell], table: hajax.Table) -> Rows:
    yield [apart(heading, list(table)), *table]
    for label, values in zip(index, np.column_stack(list(table.values())).tolist(), strict=True):
        yield [label, *values]


def _contributions(decomposition: hajax.Decomposition, sample: Sample) -> Rows:
    parts = list(next(iter(decomposition.observed.values())))
    yield [*(apart(heading, parts) for heading in ("column", "date", "data")), *parts]
    for column, data in sample.series.items():
        block = np.column_stack([data, *(decomposition.observed[column][p] for p in parts)])
        for date, values in zip(sample.dates, block.tolist(), strict=True):
            yield [column, date, *values]
