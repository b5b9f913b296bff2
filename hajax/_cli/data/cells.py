"""Text as rows of cells, each of which knows its place."""

import csv
import io
import re
import unicodedata
from typing import NamedTuple

from hajax._cli.data.decoding import ENCODING_REMEDY, UNDECODED
from hajax._cli.errors import UsageError


class Row(NamedTuple):
    number: int  # the line on which it starts
    cells: list[str]
    well_quoted: bool

    @property
    def width(self) -> int:
        """Without the empty cells at its end."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Cell(NamedTuple):
    text: str
    row: int
    column: int
    heading: str

    @property
    def place(self) -> str:
        heading = f" ({self.heading})" if self.heading else ""
        return f"row {self.row}, column {self.column}{heading}"

    def refusal(self, reason: str) -> UsageError:
        if UNDECODED in self.text:
            reason = f"cannot be read. {ENCODING_REMEDY}"
        content = repr(self.text) if self.text else "an empty cell"
        return UsageError(f"In {self.place}, {content} {reason}")


def split(text: str, delimiter: str) -> list[Row]:
    lines = list(io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    try:
        for cells in reader:
            source = "".join(lines[start : reader.line_num])
            rows.append(Row(start + 1, list(map(tidy, cells)), _well_quoted(source, delimiter)))
            start = reader.line_num
    except csv.Error:  # a cell of over 128 kB
        rows.append(Row(start + 1, [], well_quoted=False))
    return rows


def tidy(text: str) -> str:
    """Without padding, invisible characters, or the marks that keep a spreadsheet's cell text."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    return re.sub(r"""^(?:="(.*)"|'(.*?)'?)$""", r"\1\2", " ".join(text.split()))


def _well_quoted(source: str, delimiter: str) -> bool:
    """The lenient reader joins `"1"5` into 15, and lets an open quote swallow the rows below."""
    if '"' not in source:
        return True
    unpadded = re.sub(rf'"[^\S\t\n]+(?={re.escape(delimiter)}|$)', '"', source)
    try:
        list(csv.reader([unpadded], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True
