"""The results format, version 1: one CSV row for each finished range of shots."""

import csv
import io
import json
import math
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from jqram.files import text
from jqram.files.cells import read_number, split
from jqram.model import checks
from jqram.names import METHODS, ROUTERS, SITES
from jqram.runtime.tally import Tally

FORMAT = "jqram-results-1"
END = "end"

_INTEGERS = "address_bits", "data_bits", "level"
_JSON = "depolarizing", "damping", "heating", "channels"
PARAMETERS = (
    *("address_bits", "data_bits", "routers", "depolarizing", "damping", "heating", "channels"),
    *("sites", "level", "method", "memory", "state", "ancilla"),
)
_QUANTITIES = "loss", "rejected", "error"
_PAIRS = [(i, j) for i in range(3) for j in range(i, 3)]
_SUMS = [f"sum_{name}" for name in _QUANTITIES]
_PRODUCTS = [f"sum_{_QUANTITIES[i]}_{_QUANTITIES[j]}" for i, j in _PAIRS]
COLUMNS = (
    *("format", "point", *PARAMETERS, "seed", "first_shot", "shots", "scale"),
    *(*_SUMS, *_PRODUCTS, "version", "backend", END),
)
HEADER = ",".join(COLUMNS) + "\n"


class Row(NamedTuple):
    """The tally of shots `first_shot`, `first_shot` + 1, … of one point under one seed."""

    point: str
    parameters: dict[str, Any]
    seed: int
    first_shot: int
    tally: Tally
    scale: float
    version: str
    backend: str

    @property
    def stop(self) -> int:
        """The shot after its last."""
        return self.first_shot + self.tally.shots

    @property
    def stream(self) -> tuple[int, bool]:
        """Rows hold the same shots under the same numbers if this is equal. A seed has drawn the
        same shots since version 0.2, and independent ones before."""
        return self.seed, not self.version.startswith("0.1.")

    def line(self) -> str:
        """The row as CSV. Users' text is only ever inside JSON, so no cell reads as a formula."""
        count = len(self.tally.sums)
        cells = self._asdict() | self.parameters | {"format": FORMAT, END: END}
        cells |= {name: json.dumps(self.parameters[name]) for name in _JSON}
        cells |= {"shots": self.tally.shots} | dict(
            zip(_SUMS, self.tally.sums.tolist(), strict=False)
        )
        for name, pair in zip(_PRODUCTS, _PAIRS, strict=True):
            cells[name] = float(self.tally.products[pair]) if max(pair) < count else None
        if self.seed >= 10**15:
            cells["seed"] = f"s{self.seed}"  # a spreadsheet would round it
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerow(cells.get(name) for name in COLUMNS)
        return out.getvalue()


def parse(content: bytes, name: str) -> list[Row]:
    """The rows of a results file, which a spreadsheet may have re-saved.

    A torn last line is left out: its shots were never counted as done.
    """
    lines = text.decode(content).split("\n")
    if len(lines) == 1 and HEADER.startswith(lines[0]):
        return []
    top, delimiter, header = _find_header(lines)
    rows = []
    for number, line in enumerate(lines[top + 1 :], start=top + 2):
        try:
            values = _cells(line, delimiter)
            cells = dict(zip(header, values, strict=False))
            if not any(values) or values == header:
                continue
            if cells.get(END) != END and is_torn(line, delimiter) and not any(lines[number:]):
                warnings.warn(f"{name}: line {number} is torn, and is left out", stacklevel=3)
                continue
            rows.append(_row(cells))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"line {number}: {error}") from None
    return rows


def is_torn(line: str, delimiter: str = ",") -> bool:
    """Is this the start of a row, cut short?"""
    return (line + delimiter).startswith(FORMAT + delimiter) or FORMAT.startswith(line)


def _cells(line: str, delimiter: str) -> list[str]:
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:20]):
        for delimiter in ",;\t|":
            header = [cell.lower() for cell in split(line, delimiter)]
            if {"format", "point", "first_shot"} <= set(header):
                return index, delimiter, header
    raise ValueError("this is not a jqram results file")


def _row(cells: dict[str, str]) -> Row:
    if cells.get("format") != FORMAT:
        raise ValueError(f"the format is {cells.get('format')!r}, but this jqram reads {FORMAT!r}")
    if missing := [name for name in COLUMNS if name not in cells]:
        raise ValueError(f"the row has no column {missing[0]!r}")
    if cells[END] != END:
        raise ValueError("the row is damaged: its cells do not line up with the header")

    def real(name: str) -> float:
        value = float(read_number(cells[name]))
        if not math.isfinite(value):
            raise ValueError(f"{name} is {cells[name]!r}")
        return value

    def whole(name: str, least: int = 0) -> int:
        value = read_number(cells[name].removeprefix("s"))
        if not (value.is_finite() and least <= value < 1 << 64 and value == int(value)):
            raise ValueError(f"{name} is {cells[name]!r}, not a whole number from {least} up")
        return int(value)

    parameters: dict[str, Any] = {name: cells[name] or None for name in PARAMETERS}
    parameters |= {name: whole(name) for name in _INTEGERS if cells[name] or name != "level"}
    for name, options in {"routers": ROUTERS, "sites": SITES, "method": METHODS}.items():
        parameters[name] = checks.one_of(name, cells[name].lower(), options)
    if not re.fullmatch("p[0-9a-f]{16}", cells["point"]):
        raise ValueError(f"{cells['point']!r} is not the id of a point")
    for name in _JSON:
        is_nested = cells[name].startswith(("[", "{"))
        parameters[name] = json.loads(cells[name]) if is_nested else real(name)
    count = 1 if parameters["level"] is None else 3
    products = np.zeros((count, count))
    for name, (i, j) in zip(_PRODUCTS, _PAIRS, strict=True):
        if j < count:
            products[i, j] = products[j, i] = real(name)
    tally = Tally(whole("shots", 1), np.array([real(name) for name in _SUMS[:count]]), products)
    numbers = whole("seed"), whole("first_shot"), tally, real("scale")
    return Row(cells["point"], parameters, *numbers, cells["version"], cells["backend"])
