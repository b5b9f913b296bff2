"""From a file and the names of its columns to series in time order."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hajax._cli.data.body import Body, find_body
from hajax._cli.data.cells import Cell
from hajax._cli.data.date_column import date_columns
from hajax._cli.data.decoding import read_text
from hajax._cli.data.header import find_header, positions
from hajax._cli.data.numerals import is_missing, marks_shown, read_numbers
from hajax._cli.data.timeline import Date, Timeline, describe, read_timeline
from hajax._cli.errors import UsageError


class Data(NamedTuple):
    dates: list[Date]
    series: dict[str, Float[np.ndarray, " dates"]]  # NaN where missing
    sources: dict[str, dict[int, Cell]]  # by index into `dates`
    notes: list[str]


def read_data(
    file: Path, names: Sequence[str], *, encoding: str | None = None, decimal: str | None = None
) -> Data:
    """`decimal` is "." or ",". A byte-order mark overrules `encoding`."""
    try:
        return _read(read_text(file, encoding), names, decimal)
    except UsageError as error:
        raise type(error)(f"{file}: {error}") from None


def _read(text: str, names: Sequence[str], decimal: str | None) -> Data:
    header = find_header(text, names)
    wanted, body = positions(header.row, names), find_body(header)
    dating = date_columns([c for i, c in enumerate(body.columns) if i not in wanted.values()])
    timeline, notes = _dated(dating) if dating else _undated(body, wanted.values())

    # A date such as 1959.25, or a rank such as "1.", says nothing of how the numbers are written.
    dated_by = {column[0].column for column in dating}
    cells = (cell for c in body.columns if c[0].column not in dated_by for cell in c)
    shown = marks_shown(cell for cell in cells if cell.text[-1:].isdigit())
    delimiter = header.delimiter if len(header.row.cells) > 1 else None
    series, sources = {}, {}
    for name, index in wanted.items():
        column = body.columns[index]
        values, remarks = read_numbers(column, decimal, shown, delimiter)
        if np.isnan(values).all():
            raise UsageError(
                f"Column {index + 1} ({column[0].heading}) has no numbers in rows {column[0].row} "
                f"to {column[-1].row}. Fill it, or observe another."
            )
        series[name] = np.full(len(timeline.dates), np.nan)
        series[name][timeline.slots] = values
        sources[name] = dict(zip(timeline.slots, column, strict=True))
        notes += remarks
    return Data(timeline.dates, series, sources, body.notes + notes)


def _dated(columns: Sequence[Sequence[Cell]]) -> tuple[Timeline, list[str]]:
    first, *others = columns
    timeline = read_timeline(first)
    for other in others:
        for ours, theirs, cell, rival in zip(
            timeline.slots, read_timeline(other).slots, first, other, strict=True
        ):
            if ours != theirs:
                raise rival.refusal(
                    f"orders the rows otherwise than {cell.text!r} in {cell.place}. Keep one "
                    "column of dates, or name just the right one 'date'."
                )
    source = f"The dates are in column {first[0].column} ({first[0].heading or 'no heading'})."
    return timeline, [source, *describe(timeline)]


def _undated(body: Body, wanted: Iterable[int]) -> tuple[Timeline, list[str]]:
    for row, index in itertools.product(body.adjoining, wanted):
        if not is_missing(row.at(index)):
            cell = body.columns[index][0]._replace(text=row.at(index), row=row.number)
            raise cell.refusal(
                "is not a number. Write a plain number or NA, or start the row with '# ' if it "
                "is a note."
            )
    for row in body.empty_rows:
        # With several columns, a period with nothing in it still has its delimiters.
        if len(row.cells) > 1 or len(body.columns) == 1:
            raise UsageError(
                f"Row {row.number} is empty from column 1 on. With no dates in the file, it could "
                "be a missing observation or only a space. Write NA in it, delete it, or add a "
                "column of dates."
            )
    count = len(body.columns[0])
    notes = ["No column holds dates, so the rows are taken as consecutive periods, oldest first."]
    if body.empty_rows:
        notes.append(f"Blank lines, as in row {body.empty_rows[0].number}, are not periods.")
    return Timeline([*range(1, count + 1)], [*range(count)]), notes
