"""`load_state`: an input state from .npy, .npz, JSON or CSV."""

import cmath
import re
from typing import Any

import numpy as np

from jqram.files import text
from jqram.files.memory import ADDRESS_NAMES
from jqram.files.text import PathLike, Table
from jqram.files.words import read_words
from jqram.model import checks
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.names import BASES

_FIELDS = "addresses", "data", "amplitudes"
_ROLES = {
    "data": ("data", "bus", "value"),
    "real": ("re", "real", "amplitude", "amplitudes", "amp"),
    "imag": ("im", "imag", "imaginary"),
}


def load_state(path: PathLike, qram: QRAM, *, base: int | None = None) -> State:
    """The input state for `qram` that is in a file. docs/files.md lists the formats.

    `base` is that of addresses and data with no prefix. Only an ambiguous file needs it.
    """
    checks.instance("qram", qram, QRAM)
    if base not in (None, *BASES):
        raise ValueError(f"base must be 2, 10 or 16, got {base!r}")
    try:
        state = _read(path, qram, base)
        state.check_fits(qram)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return state


def _read(path: PathLike, qram: QRAM, base: int | None) -> State:
    content = text.read_bytes(path)
    if text.is_npy(content):
        return State.from_dense(qram, text.load_numpy(path))
    if content.startswith(b"PK"):
        return _from_fields(text.load_numpy(path))
    decoded = text.decode(content)
    document = text.parse_json(decoded)
    if document is None:
        return _from_table(text.read_table(decoded, base=base), qram, base)
    return _from_fields(document)


def _from_fields(document: Any) -> State:
    if not isinstance(document, dict) or not all(field in document for field in _FIELDS):
        raise ValueError(f"a state needs the fields {', '.join(_FIELDS)}")
    addresses, data, amplitudes = (document[field] for field in _FIELDS)
    try:
        amplitudes = np.array(amplitudes, complex)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("amplitudes must be all numbers, or all [real, imaginary] pairs") from None
    return State(
        addresses, data, amplitudes @ [1, 1j] if amplitudes.shape[1:] == (2,) else amplitudes
    )


def _role(name: str) -> str | None:
    words = "".join(c if c.isalpha() else " " for c in name).split()
    # "amplitude_im" is the imaginary part, so the later roles take precedence.
    named = [role for role, names in _ROLES.items() if set(words) & set(names)]
    return "address" if ADDRESS_NAMES.search(name) else named[-1] if named else None


def _from_table(table: Table, qram: QRAM, base: int | None) -> State:
    places = [row.where for row in table.rows]
    cells = [list(column) for column in zip(*(row.cells for row in table.rows), strict=True)]
    header = table.header
    if header and (not header[0] or header[0].startswith("unnamed")):
        header, cells = header[1:], cells[1:]
    roles = [_role(name) for name in header]
    if not any(roles) and len(cells) in (3, 4):
        roles = list(("address", *_ROLES)[: len(cells)])
    named = [role for role in roles if role]
    # An unknown column could be a misspelt one, unless all four are there.
    is_clear = len(set(named)) == len(named) and len(named) in (len(roles), 4)
    if not is_clear or not {"address", "real"} <= set(named):
        raise ValueError(
            f"{places[0]}: a state has the columns address, data, real, imag "
            f"or address, data, amplitude; found {header or f'{len(cells)} columns'}"
        )
    zeros = ["0"] * len(places)
    columns = {"data": zeros, "imag": zeros} | dict(zip(map(str, roles), cells, strict=True))
    addresses, data = (
        read_words(columns[role], places, bits, base, "state_base").values
        for role, bits in (("address", qram.address_bits), ("data", qram.data_bits))
    )
    amplitudes, seen = [], dict[tuple[int, int], str]()
    rows = zip(places, addresses, data, columns["real"], columns["imag"], strict=True)
    for place, address, bus, real, imag in rows:
        if seen.setdefault((address, bus), place) != place:
            raise ValueError(
                f"{place}: this address and data are repeated from {seen[address, bus]}"
            )
        amplitudes.append(_complex(real, place) + 1j * _complex(imag, place))
    return State(addresses, data, amplitudes)


def _complex(cell: str, place: str) -> complex:
    written = cell.replace(",", ".").replace("−", "-").replace(" ", "").replace("+-", "-")
    if re.fullmatch(r"\([^ij]*\)", written):
        raise ValueError(f"{place}: {cell!r} could be negative, as in accounts; write its sign")
    try:
        value = complex(written[:-1] + "j" if written.endswith("i") else written)
    except ValueError:
        raise ValueError(f"{place}: {cell!r} is not a number") from None
    if not cmath.isfinite(value):
        raise ValueError(f"{place}: the amplitude {cell!r} is not finite")
    return value
