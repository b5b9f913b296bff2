"""CSV in which numbers keep every digit and text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence

Cell = str | float | int | bool | None

# What a spreadsheet would take for a formula, a number, a truth value or a date.
_INTERPRETED = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ]?\d+$",
    re.IGNORECASE,
)
# A spreadsheet leaves the first two alone, and is right to take the third for a date.
_PERIOD = re.compile(r"\d{4}(Q[1-4]|M\d\d|-\d\d-\d\d)")


def encode(rows: Iterable[Sequence[Cell]]) -> bytes:
    text = io.StringIO()
    # Quotes keep a semicolon from starting a cell, in locales that split on one.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Cell) -> Cell:
    if isinstance(value, str) and _INTERPRETED.match(value) and not _PERIOD.fullmatch(value):
        return f"'{value}"
    return None if isinstance(value, float) and math.isnan(value) else value
