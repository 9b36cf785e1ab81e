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
_STANDS_FOR_NUMBER = re.compile(r"true|false|n/?a|null|none|#[A-Z/0]+[!?]?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's #DIV/0!
_WORD = re.compile(r"[^\W\d_]{3}")
_BLANK = ' \t,;|"\xa0'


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


def _table_delimiter(body: list[str]) -> str | None:
    numeric = [line for line in body if _NUMERIC.match(line.lstrip(_BLANK))] or body
    if _WORD.search(numeric[0]) and len(numeric) > 1:
        numeric = numeric[1:]  # a title may start with a number, and have commas of its own
    return next(filter(None, map(_delimiter, reversed(numeric))), None)


def _is_data(cells: list[str], width: int, base: int | None) -> bool:
    """Is this a row of numbers, if perhaps a mistyped one, rather than a title or a header?"""

    def is_number(cell: str) -> bool:
        is_hex = base == 16 and re.fullmatch("[0-9a-f]+", cell.lower())
        return bool(is_hex or _NUMERIC.fullmatch(cell) or _STANDS_FOR_NUMBER.fullmatch(cell))

    numbers = sum(map(is_number, cells))
    if not cells[0]:
        return False  # pandas leaves the corner of its header empty
    starts_well = is_number(cells[0]) or any(map(str.isdigit, cells[0]))
    return numbers == len(cells) or (len(cells) == width and numbers >= 2 - starts_well)


def read_table(text: str, skip_rows: int = 0, base: int | None = None) -> Table:
    """Split text into a header and equally long rows, leaving out titles, comments and blanks."""
    numbered = enumerate(text.split("\n")[skip_rows:], start=skip_rows + 1)
    lines = {f"line {number}": line for number, line in numbered if line.strip(_BLANK)}
    content = {where: _COMMENT.sub("", line) for where, line in lines.items()}
    body = [line for line in content.values() if line.strip(_BLANK)]
    delimiter = _table_delimiter(body) if body else None
    cells = {where: split(line, delimiter) for where, line in content.items()}
    filled = [[i for i, cell in enumerate(row) if cell] for row in cells.values() if any(row)]
    if not filled:
        raise ValueError("the file holds no values")
    margin = min(row[0] for row in filled)
    width = filled[-1][-1] + 1 - margin
    header: list[str] = []
    rows: list[Row] = []
    for where, row in cells.items():
        trimmed = _trimmed(row[margin:])
        if trimmed and (rows or _is_data(trimmed, width, base)):
            # An empty cell under a name is a missing value, not an absent column.
            rows.append(Row(where, trimmed + row[margin + len(trimmed) : margin + len(header)]))
        elif not rows:
            header = trimmed or split(lines[where].lstrip(" #"), delimiter)
    if not rows:
        where, line = lines.popitem()
        raise ValueError(f"{where}: expected numbers, found {line[:40]!r}")
    for where, row in rows:
        if len(row) != len(rows[0].cells):
            raise ValueError(
                f"{where} has {len(row)} values ({' '.join(row)[:40]!r}), "
                f"but {rows[0].where} has {len(rows[0].cells)}"
            )
    fits = len(header) == len(rows[0].cells)
    return Table([name.lower() for name in header] if fits else [], rows)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def number(cell: str) -> Decimal:
    """A decimal number, exactly. A comma within a cell is a decimal comma."""
    try:
        return Decimal(cell.replace(",", ".").replace("−", "-"))
    except InvalidOperation:
        raise ValueError(f"{cell!r} is not a number") from None
