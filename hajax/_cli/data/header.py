"""Find the delimiter and the header row, by the names of the columns that are wanted."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hajax._cli.data.cells import Cell, Row, split, tidy
from hajax._cli.data.decoding import ENCODING_REMEDY, UNDECODED
from hajax._cli.data.numerals import readings
from hajax._cli.errors import UsageError
from hajax._names import unknown_name

# The comma is last: where none splits the header, a comma below is part of a number.
_DELIMITERS = "\t;|,"


class UnknownColumnError(UsageError):
    """A name that the header does not have."""


class Header(NamedTuple):
    row: Row
    below: list[Row]
    delimiter: str


def find_header(text: str, names: Sequence[str]) -> Header:
    declared = re.match(r'"?sep=([^"\r\n])"?[,;\t ]*(?=[\r\n])', text, re.IGNORECASE)
    delimiters = declared[1] if declared else _DELIMITERS
    splits = {each: split(text[declared.end() if declared else 0 :], each) for each in delimiters}
    found = []
    for delimiter, rows in splits.items():
        starts = [i for i, row in enumerate(rows) if all(_matches(row, name) for name in names)]
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
            # A title or a legend can hold the names too, but has no numbers under them.
            indices = [i for name in names for i in _matches(rows[start], name)]
            has_numbers = any(readings(row.at(i)) for row in rows[start + 1 : end] for i in indices)
            found.append((has_numbers, Header(rows[start], rows[start + 1 :], delimiter)))
    if not found:
        raise _not_found(splits, names)
    _, best = max(
        found, key=lambda each: (each[0], each[1].row.number if each[0] else each[1].row.width)
    )
    rivals = [h.row for numbers, h in found if numbers and h.delimiter == best.delimiter]
    if len(rivals) > 1:
        raise UsageError(
            f"Rows {rivals[0].number} and {rivals[1].number} both name {names[0]!r} above "
            f"numbers, in column {_matches(rivals[0], names[0])[0] + 1} and column "
            f"{_matches(rivals[1], names[0])[0] + 1}. Keep one table, with one header."
        )
    return best


def positions(header: Row, names: Sequence[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for name in names:
        index, *others = _matches(header, name)
        if others:
            raise UsageError(
                f"In row {header.number}, {name!r} could be column {index + 1} "
                f"({header.cells[index]}) or column {others[0] + 1} ({header.cells[others[0]]}). "
                "Rename one, or match the letter case of just one."
            )
        if twins := [other for other in found if found[other] == index]:
            raise UsageError(
                f"In row {header.number}, {twins[0]!r} and {name!r} are both column {index + 1} "
                f"({header.cells[index]}). Observe each column once."
            )
        found[name] = index
    return found


def _matches(row: Row, name: str) -> list[int]:
    name = tidy(name)
    exact = [i for i, cell in enumerate(row.cells) if cell == name]
    return exact or [i for i, cell in enumerate(row.cells) if cell.casefold() == name.casefold()]


def _not_found(splits: dict[str, list[Row]], names: Sequence[str]) -> UsageError:
    def likeness_to_a_header(row: Row) -> tuple[int, int]:
        words = sum(cell[:1].isalpha() or cell[:1] == UNDECODED for cell in row.cells)
        return sum(bool(_matches(row, name)) for name in names), words

    rows = [row for each in splits.values() for row in each]
    if not any(row.width for row in rows):
        return UsageError("It is empty. Give a file with a header row and numbers below it.")
    likeliest = max(rows, key=likeness_to_a_header)
    name = next(name for name in names if not _matches(likeliest, name))
    if not any(likeness_to_a_header(likeliest)):
        return UsageError(f"No row names the column {name!r}. Add a header row above the numbers.")
    message = (
        f"In row {likeliest.number}: {unknown_name('column', name, filter(None, likeliest.cells))}"
    )
    for index, text in enumerate(likeliest.cells):
        if UNDECODED in text:
            place = Cell(text, likeliest.number, index + 1, text).place
            return UsageError(f"{message} It may be {place}. {ENCODING_REMEDY}")
    if likeliest.width == 1:
        message += " Separate columns by commas, semicolons or tabs."
    return UnknownColumnError(message)
