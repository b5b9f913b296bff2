"""The model's side of each `--observe`, with what `--set` and `--demean` say of it."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import hajax
from hajax._cli.assignments import finite
from hajax._cli.errors import UsageError
from hajax._cli.estimate.equations import Equation
from hajax._names import unknown_name

_FOR_COLUMN = re.compile(r"[^=]*\..*=|.*\.(error_sd|mean)\s*=")  # a heading can hold "="


def measurement_names(columns: Collection[str]) -> list[str]:
    return [f"{column}.{field}" for column in columns for field in ("error_sd", "mean")]


def split_assignments(assignments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Those for the model, and those for columns: no field has a dot in its name."""
    for_columns = [each for each in assignments if _FOR_COLUMN.match(each)]
    return [each for each in assignments if each not in for_columns], for_columns


def observables(
    equations: Mapping[str, Equation],
    assignments: Sequence[str],
    demean: bool,
    estimated: Collection[str],
) -> dict[str, hajax.Observable]:
    known = measurement_names(equations)
    values: dict[str, Any] = {f"{column}.mean": "sample" for column in equations if demean}
    for assignment in assignments:
        name, _, text = map(str.strip, assignment.rpartition("="))
        if name not in known:
            raise UsageError(f"--set {assignment}: {unknown_name('parameter', name, known)}")
        values[name] = _read(name, text)
    for name in estimated:  # a prior on a mean takes the place of the sample's
        if values.get(name) == "sample":
            del values[name]
    return {
        column: hajax.Observable(
            equation.model.name,
            equation.model.transform,
            scale=equation.model.factor,
            error_sd=values.get(f"{column}.error_sd", 0.0),
            mean=values.get(f"{column}.mean"),
        )
        for column, equation in equations.items()
    }


def _read(name: str, text: str) -> float | str:
    is_mean = name.endswith(".mean")
    if is_mean and text == "sample":
        return text
    with contextlib.suppress(ValueError):
        if (value := finite(text)) >= 0 or is_mean:
            return value
    wanted = "a finite number, or sample" if is_mean else "a standard deviation, such as 0.1"
    raise UsageError(f"--set {name}={text}: {text!r} is not valid. Give {wanted}.")
