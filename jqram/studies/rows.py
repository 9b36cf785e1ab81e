"""The results formats, versions 1 to 4: one CSV row for each finished range of shots."""

import csv
import io
import json
import math
import re
import warnings
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from jqram.aliases import Json
from jqram.arguments import checks
from jqram.engines.choice import method_names
from jqram.files import text
from jqram.files.cells import read_number, split
from jqram.names import ARCHITECTURES, ROUTERS, SITES
from jqram.runtime.tally import Tally

FORMATS = tuple(f"jqram-results-{i}" for i in (1, 2, 3, 4))
FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4 = FORMATS
END = "end"

_INTEGERS = "address_bits", "data_bits", "postselect", "level"
_JSON = "depolarizing", "damping", "heating", "gates", "channels"
PARAMETERS = (
    *("address_bits", "data_bits", "routers", *_JSON),
    *("sites", "postselect", "level", "method", "memory", "state", "ancilla"),
)
# The columns that format 1 lacks, and what they hold for its rows.
SINCE_FORMAT_2 = {"gates": "", "postselect": "0", "rejection_scale": ""}
# Those that format 3 adds. Only the point of a design has them.
OF_DESIGNS = "architecture", "circuit", "qubits", "steps", "toffolis", "gate_counts"
READOUT = "readout"  # format 4 adds it, and only a point that was given any has it
# It also adds these, for the noise of a chip. The column of the parameter `scale` is the last.
OF_CHIPS = "calibration", "errors", "noise_scale"
_USUAL_NAME = re.compile(rf"({'|'.join(ARCHITECTURES)})(:\d+)?")
_QUANTITIES = "loss", "rejected", "error"
_SUMS = [f"sum_{name}" for name in _QUANTITIES]
_PRODUCTS = [f"sum_{a}_{b}" for a, b in combinations_with_replacement(_QUANTITIES, 2)]
_ALL = (
    *("format", "point", *PARAMETERS, "seed", "first_shot", "shots", "scale", "rejection_scale"),
    *(*_SUMS, *_PRODUCTS, "version", "backend", END),
)
COLUMNS = {FORMAT_1: tuple(name for name in _ALL if name not in SINCE_FORMAT_2), FORMAT_2: _ALL}
COLUMNS[FORMAT_3] = (*_ALL[:2], *OF_DESIGNS, *_ALL[2:])
COLUMNS[FORMAT_4] = (*_ALL[:2], *OF_DESIGNS, READOUT, *OF_CHIPS, *_ALL[2:])
HEADERS = {name: ",".join(columns) + "\n" for name, columns in COLUMNS.items()}


def oldest_format(parameters: Json) -> str:
    """The first that can hold a point."""
    if READOUT in parameters or "calibration" in parameters:
        return FORMAT_4
    if "architecture" in parameters:
        return FORMAT_3
    has_new_keys = re.search(
        r'"(nodes|sites|twirled)": ', json.dumps([parameters[n] for n in _JSON])
    )
    is_new = parameters["gates"] or parameters["postselect"] or parameters["sites"] == "start"
    return FORMAT_2 if has_new_keys or is_new else FORMAT_1


def _quantities(parameters: Json) -> list[tuple[int, str]]:
    """What a point's tally holds."""
    names = _QUANTITIES[1:] if parameters["postselect"] else _QUANTITIES[:1]
    return list(enumerate(names if parameters["level"] is None else _QUANTITIES))


class Row(NamedTuple):
    """The tally of shots `first_shot`, `first_shot` + 1, … of one point under one seed."""

    point: str
    parameters: Json
    seed: int
    first_shot: int
    tally: Tally
    scale: float
    version: str
    backend: str
    rejection_scale: float = 0.0

    @property
    def stop(self) -> int:
        """The shot after its last."""
        return self.first_shot + self.tally.shots

    @property
    def stream(self) -> tuple[int, bool]:
        """Rows hold the same shots under the same numbers if this is equal. A seed has drawn the
        same shots since version 0.2, and independent ones before."""
        return self.seed, not self.version.startswith("0.1.")

    def line(self, format_: str = FORMAT_2) -> str:
        """The row as CSV. Users' text is only ever inside JSON, so no cell reads as a formula."""
        cells = self._asdict() | self.parameters | {"format": format_, END: END}
        cells |= {"scale": self.scale, "noise_scale": self.parameters.get("scale")}
        given = (name for name in (*_JSON, READOUT, "calibration") if cells.get(name) is not None)
        cells |= {name: json.dumps(cells[name]) for name in given}
        if "architecture" in cells:
            is_usual = _USUAL_NAME.fullmatch(cells["architecture"])
            nested = ["gate_counts", "postselect"] + ["architecture"] * (not is_usual)
            cells |= {name: json.dumps(cells[name]) for name in nested}
        cells["shots"] = self.tally.shots
        quantities = _quantities(self.parameters)
        cells |= {f"sum_{name}": float(self.tally.sums[i]) for i, name in quantities}
        for (i, a), (j, b) in combinations_with_replacement(quantities, 2):
            cells[f"sum_{a}_{b}"] = float(self.tally.products[i, j])
        if not self.parameters["postselect"]:
            del cells["rejection_scale"]
        if self.seed >= 10**15:
            cells["seed"] = f"s{self.seed}"  # a spreadsheet would round it
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerow(cells.get(name) for name in COLUMNS[format_])
        return out.getvalue()


def parse(content: bytes, name: str) -> list[Row]:
    """The rows of a results file, which a spreadsheet may have re-saved.

    A torn last line is left out: its shots were never counted as done.
    """
    lines = text.decode(content).split("\n")
    if len(lines) == 1 and any(header.startswith(lines[0]) for header in HEADERS.values()):
        return []
    top, delimiter, header = _find_header(lines)
    rows = []
    for number, line in enumerate(lines[top + 1 :], start=top + 2):
        try:
            values = _cells(line, delimiter)
            cells = dict(zip(header, values, strict=False))
            if tuple(values) in COLUMNS.values():  # files of several formats may have been joined
                header = values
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
    return any((line + delimiter).startswith(x + delimiter) or x.startswith(line) for x in COLUMNS)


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
    if (format_ := cells.get("format")) not in COLUMNS:
        known = ", ".join(map(repr, COLUMNS))
        raise ValueError(f"the format is {format_!r}, but this jqram reads {known}")
    if missing := [name for name in COLUMNS[format_] if name not in cells]:
        raise ValueError(f"the row has no column {missing[0]!r}")
    if cells[END] != END:
        raise ValueError("the row is damaged: its cells do not line up with the header")

    cells = cells | SINCE_FORMAT_2 if format_ == FORMAT_1 else cells

    def real(name: str) -> float:
        value = float(read_number(cells[name]))
        if not math.isfinite(value):
            raise ValueError(f"{name} is {cells[name]!r}")
        return value

    def whole(name: str, least: int = 0) -> int:
        value = read_number(cells[name].removeprefix("s"))
        if not (value.is_finite() and least <= value < (1 << 64) and value == int(value)):
            raise ValueError(f"{name} is {cells[name]!r}, not a whole number from {least} up")
        return int(value)

    def nested(name: str) -> object:
        try:
            return json.loads(cells[name])
        except json.JSONDecodeError as error:
            raise ValueError(f"{name} is not valid JSON at character {error.pos + 1}") from None

    parameters: Json = {name: cells[name] or None for name in PARAMETERS}
    is_design = format_ in (FORMAT_3, FORMAT_4) and any(cells[name] for name in OF_DESIGNS)
    has_registers = is_design and cells["postselect"].startswith("[")
    numbered = (name for name in _INTEGERS if name != "postselect" or not has_registers)
    parameters |= {name: whole(name) for name in numbered if cells[name] or name != "level"}
    for name, options in {"routers": ROUTERS, "sites": SITES, "method": method_names()}.items():
        if cells[name] or name != "routers" or not is_design:
            parameters[name] = checks.one_of(name, cells[name].lower(), options)
    if is_design:
        label = (
            nested("architecture") if cells["architecture"][:1] == '"' else cells["architecture"]
        )
        parameters |= {"architecture": label, "circuit": cells["circuit"]}
        parameters |= {name: whole(name) for name in ("qubits", "steps", "toffolis")}
        parameters |= {
            name: nested(name) for name in ["gate_counts"] + ["postselect"] * has_registers
        }
    if not re.fullmatch("p[0-9a-f]{16}", cells["point"]):
        raise ValueError(f"{cells['point']!r} is not the id of a point")
    has_readout = format_ == FORMAT_4 and bool(cells[READOUT])
    rates = [name for name in _JSON if cells[name] or name != "gates"]
    for name in rates + [READOUT] * has_readout:
        is_nested = cells[name].startswith(("[", "{"))
        parameters[name] = nested(name) if is_nested else real(name)
    if format_ == FORMAT_4 and any(cells[name] for name in OF_CHIPS):
        parameters |= {"calibration": nested("calibration"), "errors": cells["errors"]}
        parameters["scale"] = real("noise_scale")
    channels = parameters["channels"] if isinstance(parameters["channels"], list) else [None]
    if not all(isinstance(one, dict) and isinstance(one.get("name"), str) for one in channels):
        raise ValueError(f"channels is {cells['channels']!r}, not a list of named channels")
    quantities = _quantities(parameters)
    products = np.zeros((len(quantities),) * 2)
    for (i, a), (j, b) in combinations_with_replacement(quantities, 2):
        products[i, j] = products[j, i] = real(f"sum_{a}_{b}")
    tally = Tally(whole("shots", 1), np.array([real(f"sum_{a}") for _, a in quantities]), products)
    numbers = whole("seed"), whole("first_shot"), tally, real("scale")
    rest = (
        cells["version"],
        cells["backend"],
        real("rejection_scale") if parameters["postselect"] else 0.0,
    )
    return Row(cells["point"], parameters, *numbers, *rest)
