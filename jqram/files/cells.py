"""From lines to cells: any one line, or many plain ones at once."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np

MAX_CELL = 400  # bytes. The largest double has 309 digits
_OTHER, _LETTER, _SPACE, _DELIMITER, _LINE_END, _QUOTE, _APOSTROPHE = range(7)


class Cells(NamedTuple):
    """Some rows of a table."""

    text: np.ndarray  # [row, column], or [row] for one column, as bytes
    line: np.ndarray  # [row]


@dataclass(frozen=True)
class Column:
    """A column of any length, in the parts in which it was read."""

    parts: list[Cells]
    noun: str = "line"

    def read(
        self, quickly: Callable[[np.ndarray], np.ndarray], one: Callable[[str], complex], kind: type
    ) -> np.ndarray:
        """The value of each cell. `one` reads, or refuses, those that `quickly` leaves NaN."""
        values: np.ndarray = np.empty(sum(len(part.line) for part in self.parts), kind)
        done = 0
        for cells, lines in self.parts:
            found = quickly(cells)
            for row in np.flatnonzero(np.isnan(found)):
                try:
                    found[row] = one(cells[row].decode(errors="replace"))
                except ValueError as error:
                    raise ValueError(f"{self.noun} {lines[row]}: {error}") from None
            values[done : (done := done + len(found))] = found
        return values

    def place(self, row: int) -> str:
        """Where a row is, for error messages."""
        return f"{self.noun} {np.concatenate([part.line for part in self.parts])[row]}"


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
    if not re.search("[\"'=]", line):
        return list(map(str.strip, cells))
    # A spreadsheet keeps bit strings as text by writing '010 or ="010".
    return [cell.strip().lstrip("=").strip("\"'").strip() for cell in cells]


def as_bytes(cells: list[str]) -> np.ndarray:
    """Cells as an array. One long note must not widen all the others, so it is cut short."""
    encoded = (cell.encode(errors="replace") for cell in cells)
    return np.array(
        [cell if len(cell) <= MAX_CELL else cell[:20] + b"..." for cell in encoded], "S"
    )


def split_plain(text: str, delimiter: str | None) -> Cells | None:
    """The cells that are not empty, with lines numbered from 0, of text that ends with a line end.

    Returns `None` unless there is no comment, and each line that is not blank has its cells, its
    quotes and its delimiters in the same order.
    """
    kinds = np.full(256, _OTHER, np.uint8)
    kinds[ord("!") : ord("~") + 1] = _LETTER
    kinds[list(b"#=")] = _OTHER
    kinds[list(b" \t")] = _SPACE
    kinds[ord("\n")] = _LINE_END
    kinds[list(b"\"'")] = _QUOTE, _APOSTROPHE
    if delimiter:
        kinds[ord(delimiter)] = _DELIMITER
    content = b" " + text.encode()
    kind = np.frombuffer(content.translate(kinds.tobytes()), np.uint8)
    if not kind.all():
        return None
    is_letter = kind == _LETTER
    begins = is_letter[1:] > is_letter[:-1]
    ends = np.flatnonzero(is_letter[1:] < is_letter[:-1])
    marks = kind[1:][begins | (kind[1:] >= _DELIMITER)].tobytes()
    line_end = bytes([_LINE_END])
    if marks.startswith(line_end) or 2 * line_end in marks:
        line_ends = np.flatnonzero(np.frombuffer(marks, np.uint8) == _LINE_END)
        line = np.flatnonzero(np.diff(line_ends, prepend=-1) > 1)
        marks = re.sub(line_end + b"+", line_end, marks).lstrip(line_end)
    else:
        line = np.arange(marks.count(line_end))
    if not len(ends) or marks != marks[: marks.index(line_end) + 1] * len(line):
        return None
    starts = np.flatnonzero(begins)
    if (width := int((length := ends - starts).max())) > MAX_CELL:
        return None
    windows = np.ndarray(len(content), f"S{width}", content[1:] + bytes(width), strides=1)
    cells = windows[starts]
    if length.min() < width:
        keeps = np.tri(width + 1, width, -1, np.uint8).view(f"V{width}").ravel()
        np.multiply(letters := cells.view(np.uint8), keeps[length].view(np.uint8), out=letters)
    return Cells(cells.reshape(len(line), -1), line.astype(np.int32))


def letters_of(cells: np.ndarray) -> np.ndarray:
    """A column of cells as bytes [row, place], with zeros after each cell."""
    width = max(int(np.strings.str_len(cells).max()), 1)
    return cells.astype(f"S{width}").view(np.uint8).reshape(len(cells), width)


def read_number(cell: str) -> Decimal:
    """A decimal number, exactly. A comma within a cell is a decimal comma."""
    try:
        return Decimal(cell.replace(",", ".").replace("−", "-"))
    except InvalidOperation:
        raise ValueError(f"{cell!r} is not a number") from None


def floats(cells: np.ndarray, kind: type = float) -> np.ndarray:
    """A column of cells as numbers, or all NaN if NumPy cannot read one of them."""
    written = cells.tobytes()
    if b"," in written or b"i" in written:
        cells = np.frombuffer(written.translate(bytes.maketrans(b",i", b".j")), cells.dtype)
    try:
        return cells.astype(kind)
    except ValueError:
        return np.full(len(cells), np.nan, kind)
