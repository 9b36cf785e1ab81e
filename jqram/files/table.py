"""Finding the table in a text, among titles, comments and blank lines.

The first lines decide its layout. The rest is split in bulk wherever it is plain, and line by line
elsewhere, so memory stays in proportion to the cells.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from jqram.files import text
from jqram.files.cells import Cells, Column, as_bytes, split, split_plain

_HEAD = 256  # lines of numbers that decide the layout
_FEW_CHARACTERS = 1 << 11  # not worth splitting in bulk
_NUMERIC = re.compile(r"[(\[]?[-+−]?([.,]?\d\S*|nan|inf(inity)?)", re.IGNORECASE)
_STANDS_FOR_NUMBER = re.compile(r"true|false|n/?a|null|none|#[A-Z/0]+[!?]?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's #DIV/0!
_RULE = re.compile(r"[ |:]*---[-|: ]*")  # under the header of a Markdown table
_WORD = re.compile(r"[^\W\d_]{3}")
_BLANK = ' \t,;|"\xa0'


class Table(NamedTuple):
    """Equally long rows, under the last line of text above them."""

    header: list[str]
    parts: list[Cells]

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return sum(len(part.line) for part in self.parts), self.parts[0].text.shape[1]

    @property
    def first_line(self) -> str:
        """Where the rows begin, for error messages."""
        return f"line {self.parts[0].line[0]}"

    @property
    def is_indexed(self) -> bool:
        """Is the first column the index that pandas writes?"""
        return bool(self.header) and (not self.header[0] or self.header[0].startswith("unnamed"))

    def column(self, index: int) -> Column:
        """One of the columns."""
        return Column([Cells(part.text[:, index], part.line) for part in self.parts])


def read(file: io.BufferedReader, skip_rows: int = 0, base: int | None = None) -> Table | Any:
    """The table in a text file, or its JSON document."""
    pieces = text.pieces(file)
    start = next(pieces, "")
    if text.is_json(start):
        return text.parse_json("".join([start, *pieces]))
    head, rest = _head(chain([start], pieces), base, skip_rows)
    numbered = list(enumerate(head, start=1))[skip_rows:]
    header, layout = _layout({i: line for i, line in numbered if not _is_blank(line)}, base)
    parts = list(layout.by_line(head[layout.first_line - 1 :], layout.first_line))
    number = len(head) + 1
    for piece in rest:
        parts += layout.in_bulk(piece if piece.endswith("\n") else piece + "\n", number)
        number += piece.count("\n")
    return Table([name.lower() for name in header] if len(header) == layout.width else [], parts)


def _is_blank(line: str) -> bool:
    return not line.strip(_BLANK) or bool(_RULE.fullmatch(line))


def _head(pieces: Iterator[str], base: int | None, skip: int) -> tuple[list[str], Iterator[str]]:
    """The lines up to some way into the numbers, and the rest of the text."""
    lines = list[str]()
    wanted = _HEAD
    for piece in pieces:
        for line in re.finditer(r"(.*)\n|(.+)", piece):
            lines.append(line[1] or line[2] or "")
            first = re.split(r"[\s,;|\"]", lines[-1].lstrip(_BLANK + "='"), maxsplit=1)[0]
            wanted -= len(lines) > skip and _is_number(first, base)
            if not wanted:
                return lines, chain([piece[line.end() :]], pieces)
    return lines, pieces


@dataclass(frozen=True)
class _TableFormat:
    delimiter: str | None
    margin: int  # empty cells before the first column
    names: int  # how many the header has
    first_line: int
    width: int

    def row(self, line: str) -> list[str]:
        """The cells of a line, or none if it has no content."""
        cells = [] if _is_blank(line) else split(_COMMENT.sub("", line), self.delimiter)
        cells = cells if any(cells[: self.margin]) else cells[self.margin :]
        # An empty cell under a name is a missing value, not an absent column.
        return cells[: max(len(filled), self.names)] if (filled := _trimmed(cells)) else []

    def by_line(self, lines: list[str], first: int) -> Iterator[Cells]:
        """Split lines of any kind, of which the first has that number."""
        rows = {i: row for i, line in enumerate(lines, start=first) if (row := self.row(line))}
        for number, row in rows.items():
            if len(row) != self.width:
                raise ValueError(
                    f"line {number} has {len(row)} values ({' '.join(row)[:40]!r}), "
                    f"but line {self.first_line} has {self.width}"
                )
        if rows:
            cells = as_bytes(list(chain.from_iterable(rows.values())))
            yield Cells(cells.reshape(len(rows), -1), np.array(list(rows), np.int32))

    def in_bulk(self, piece: str, first: int) -> Iterator[Cells]:
        """The same, quickly. An odd line costs only the halves of halves that it is in."""
        if len(piece) > _FEW_CHARACTERS and (found := split_plain(piece, self.delimiter)):
            top = piece.lstrip(" \n").partition("\n")[0]
            expected = [cell.encode() for cell in self.row(top)]
            if found.text[0].tolist() == expected and len(expected) == self.width:
                yield Cells(found.text, found.line + first)
                return
        middle = piece.rfind("\n", 0, len(piece) // 2) + 1
        if len(piece) <= _FEW_CHARACTERS or not middle:
            yield from self.by_line(piece.split("\n"), first)
            return
        yield from self.in_bulk(piece[:middle], first)
        yield from self.in_bulk(piece[middle:], first + piece.count("\n", 0, middle))


def _layout(lines: dict[int, str], base: int | None) -> tuple[list[str], _TableFormat]:
    """The header and the layout, from numbered lines that are not blank."""
    content = {number: _COMMENT.sub("", line) for number, line in lines.items()}
    body = [line for line in content.values() if line.strip(_BLANK)]
    delimiter = _table_delimiter(body) if body else None
    cells = {number: split(line, delimiter) for number, line in content.items()}
    if not (filled := [row for row in cells.values() if any(row)]):
        raise ValueError("the file holds no values")
    aligned = [row for row in filled if len(row) > 1 or _is_data(row, 1, base)] or filled
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in aligned)
    width = len(_trimmed(filled[-1])) - margin
    header: list[str] = []
    for number, row in cells.items():
        trimmed = _trimmed(row[margin:])
        if trimmed and _is_data(trimmed, width, base):
            width = len(row[margin : margin + max(len(trimmed), len(header))])
            return header, _TableFormat(delimiter, margin, len(header), number, width)
        header = trimmed or split(lines[number].lstrip(" #"), delimiter)
    number, line = lines.popitem()
    raise ValueError(f"line {number}: expected numbers, found {line[:40]!r}")


def _delimiter(line: str) -> str | None:
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in ";\t,|" if mark in unquoted.strip(" ")), None)


def _table_delimiter(body: list[str]) -> str | None:
    numeric = [line for line in body if _NUMERIC.match(line.lstrip(_BLANK))] or body
    if len(numeric) > 1 and _WORD.search(numeric[0]):
        numeric = numeric[1:]  # a title may start with a number, and have commas of its own
    return next(filter(None, map(_delimiter, reversed(numeric))), None)


def _is_number(cell: str, base: int | None) -> bool:
    is_hex = base == 16 and re.fullmatch("[0-9a-f]+", cell.lower())
    return bool(is_hex or _NUMERIC.fullmatch(cell) or _STANDS_FOR_NUMBER.fullmatch(cell))


def _is_data(cells: list[str], width: int, base: int | None) -> bool:
    """Is this a row of numbers, if perhaps a mistyped one, rather than a title or a header?"""
    if not cells[0]:
        return False  # pandas leaves the corner of its header empty
    are_numbers = [_is_number(cell, base) for cell in cells[:_HEAD]]
    starts_well = are_numbers[0] or any(map(str.isdigit, cells[0]))
    return all(are_numbers) or (len(cells) == width and sum(are_numbers) >= 2 - starts_well)


def _trimmed(cells: list[str]) -> list[str]:
    length = len(cells)
    while length and not cells[length - 1]:
        length -= 1
    return cells[:length]
