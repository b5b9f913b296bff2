"""A file's bytes as text."""

import codecs
from pathlib import Path

from hajax._cli.errors import UsageError

UNDECODED = "\N{REPLACEMENT CHARACTER}"
ENCODING_REMEDY = (
    "The file is not UTF-8 and does not say which code page it uses. Name it, as in "
    "--encoding cp1252, or save the file as CSV UTF-8."
)

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "a gzip archive",
    b"<stata_dta>": "a Stata file",
    b"MATLAB 5.0": "a MATLAB file",
    b"PAR1": "a Parquet file",
}


def read_text(file: Path, encoding: str | None) -> str:
    """In a code page that nobody named, each byte beyond ASCII becomes `UNDECODED`."""
    try:
        content = file.read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read it: {error.strerror}. Check the path.") from None
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise UsageError(f"It is {kind}, not a CSV file. Save the table as CSV UTF-8.")
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(content)
    try:
        text = content.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            row = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
            raise UsageError(
                f"Row {row} is not valid {error.encoding}. Save the file again as CSV UTF-8"
                f"{'' if marked else ', or name its encoding with --encoding'}."
            ) from None
        text = content.decode("ascii", "replace")
    if "\0" in text:
        raise UsageError("It is not text. Save the table as CSV UTF-8, or check --encoding.")
    # Python's csv module doubles the carriage return on Windows; DOS ends a file with Ctrl-Z.
    return text.replace("\r\r\n", "\n").replace("\N{BYTE ORDER MARK}", "").removesuffix("\x1a")


def _wide_encoding(content: bytes) -> str | None:
    """Without a mark, UTF-16 and UTF-32 show in where the zero bytes of ASCII characters fall."""
    zeros = tuple(2 * content[i::4].count(0) > len(content[i::4]) for i in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))
