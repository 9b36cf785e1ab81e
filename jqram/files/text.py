"""From bytes to rows of cells: the one place that deals with encodings and delimiters."""

import codecs
import csv
import json
import os
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMERIC = re.compile(r"[(\[]?[-+−]?([.,]?\d\S*|nan|inf(inity)?)", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of one line, and where it is, for error messages."""

    where: str
    cells: list[str]


class Table(NamedTuple):
    """Rows of numbers, under the last line of text above them."""

    header: list[str]
    rows: list[Row]


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, or a `ValueError` that says why not."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None


def decode(content: bytes) -> str:
    """Decode by the byte-order mark, or by the zero bytes of UTF-16, or as UTF-8."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    # Only titles can be in a legacy code page; digits are the same in all of them.
    text = content.decode(encoding, errors="replace")
    if "\0" in text or content.startswith(b"PK\x03\x04"):
        raise ValueError("this is not a text file; save it as CSV, JSON or .npy")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def is_npy(content: bytes) -> bool:
    """Was this written by `numpy.save`?"""
    return content.startswith(b"\x93NUMPY")


def load_numpy(path: PathLike) -> Any:
    """An array, or a dict of them, with pickles refused."""
    try:
        loaded = np.load(path, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        with loaded:
            return dict(loaded)
    except Exception as error:  # a damaged header or archive fails in many ways
        raise ValueError(f"NumPy cannot read it (pickles are not accepted): {error}") from None


def parse_json(text: str) -> Any:
    """The document, or `None` if the text does not begin as JSON does."""
    if not re.match(r"\s*(\{|\[\s*[-\d\[\]{\"tfnNI])", text):
        return None
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: invalid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None


def split(line: str, delimiter: str | None) -> list[str]:
    """The trimmed cells of a line. `None` splits at white space."""
    if delimiter is None:
        cells = line.split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    # A spreadsheet keeps bit strings as text by writing '010 or ="010".
    return [cell.strip().lstrip("=").strip("\"'").strip() for cell in cells]


def _delimiter(line: str) -> str | None:
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in ";\t,|" if mark in unquoted.strip(" ")), None)


def _is_data(cells: list[str], base: int | None) -> bool:
    """Data starts with a number, even a mistyped one. A title may too, but goes on in words."""
    if re.fullmatch("[0-9a-f]+" if base == 16 else "true|false", cells[-1].lower()):
        return bool(cells[0])
    words = [cell for cell in cells if re.search(r"[^\W\d_]{3}", cell) and not _NUMERIC.match(cell)]
    return bool(_NUMERIC.fullmatch(cells[0])) and not words


def read_table(text: str, skip_rows: int = 0, base: int | None = None) -> Table:
    """Split text into a header and equally long rows, leaving out titles, comments and blanks."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if number > skip_rows and line.strip(' \t,;|"\xa0')
    ]
    body = [line for _, line in lines if not line.lstrip().startswith("#")]
    if not body:
        raise ValueError("the file holds no values")
    numeric = [line for line in body if _NUMERIC.match(line.lstrip(' \t,;|"'))] or body
    delimiter = next(filter(None, map(_delimiter, reversed(numeric[1:] or numeric))), None)
    if delimiter is None and not re.search(r"[^\W\d_]{3}", numeric[0]):
        delimiter = _delimiter(numeric[0])  # the first line counts too, unless it is a title
    margin = min(_margin(line, delimiter) for line in body[len(body) // 2 :])
    header: list[str] = []
    rows: list[Row] = []
    for number, line in lines:
        content, _, comment = line.partition("#")
        cells = split(content, delimiter)[margin:]
        while cells and not cells[-1]:
            cells.pop()
        if cells and (rows or _is_data(cells, base)):
            rows.append(Row(f"line {number}", cells))
        elif not rows:
            header = cells or split(comment, delimiter)
    if not rows:
        raise ValueError(f"line {lines[-1][0]}: expected numbers, found {lines[-1][1][:40]!r}")
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise ValueError(
                f"{row.where} has {len(row.cells)} values ({' '.join(row.cells)[:40]!r}), "
                f"but {rows[0].where} has {len(rows[0].cells)}"
            )
    fits = len(header) == len(rows[0].cells)
    return Table([name.lower() for name in header] if fits else [], rows)


def _margin(line: str, delimiter: str | None) -> int:
    """The number of empty cells that a line starts with."""
    return next((i for i, cell in enumerate(split(line, delimiter)) if cell), 0)


def number(cell: str) -> Decimal:
    """A decimal number, exactly. A comma within a cell is a decimal comma."""
    try:
        return Decimal(cell.replace(",", ".").replace("−", "-"))
    except InvalidOperation:
        raise ValueError(f"{cell!r} is not a number") from None
