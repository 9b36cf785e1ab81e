"""`load_qram`: a memory from .npy, JSON, text or CSV."""

import json
import re
from typing import Any

import numpy as np

from jqram.files import text
from jqram.files.text import PathLike, Row, Table
from jqram.files.words import could_be_bit_strings, read_words
from jqram.model import checks
from jqram.model.qram import QRAM
from jqram.names import BASES
from jqram.program.arrays import next_power_of_two

ADDRESS_NAMES = re.compile(r"addr(?!essed)|^(index|idx|key|cell|location|i)$")
_VALUE_NAMES = re.compile(r"val|data|word|mem|bit|content")


def load_qram(
    path: PathLike,
    data_bits: int | None = None,
    routers: str = "qutrit",
    *,
    base: int | None = None,
    pad: int | None = None,
    skip_rows: int = 0,
) -> QRAM:
    """A QRAM whose memory is in a file. docs/files.md lists the formats.

    Args:
        data_bits: by default the length of the bit strings, or else the widest word.
        base: 2, 10 or 16, for values with no prefix. Only an ambiguous file needs it.
        pad: the word for addresses that the file lacks, up to the next power of two.
        skip_rows: lines to ignore at the top, for a header that looks like data.
    """
    bits = checks.MAX_DATA_BITS
    if data_bits is not None:
        bits = checks.integer("data_bits", data_bits, 1, bits)
    if base not in (None, *BASES):
        raise ValueError(f"base must be 2, 10 or 16, got {base!r}")
    if pad is not None:
        pad = checks.integer("pad", pad, 0, (1 << bits) - 1)
    skip_rows = checks.integer("skip_rows", skip_rows, 0, 1 << 32)
    try:
        addresses, words, width = _read(path, bits, base, skip_rows)
        memory = _filled(addresses, words, pad)
        if width and pad:
            width = max(width, pad.bit_length())
        return QRAM(memory, data_bits or width, routers)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read(
    path: PathLike, bits: int, base: int | None, skip_rows: int
) -> tuple[list[int] | None, Any, int | None]:
    """The addresses if the file has any, the words, and the width of bit strings."""
    content = text.read_bytes(path)
    if text.is_npy(content):
        listed = text.load_numpy(path)
        listed = listed.ravel() if listed.size in listed.shape else listed
        if listed.dtype.kind not in "SU" or listed.ndim != 1:
            return None, checks.words("memory", listed, bits), None
        listed = listed.astype(str).tolist()
    else:
        decoded = text.decode(content)
        listed = text.parse_json(decoded)
        if listed is None:
            return _from_table(text.read_table(decoded, skip_rows, base), bits, base)
    if not isinstance(listed, list) or any(isinstance(item, list | dict) for item in listed):
        raise ValueError("a JSON memory must be a flat list of words")
    if not any(isinstance(item, str) for item in listed):
        return None, checks.words("memory", listed, bits), None
    cells = [item.strip() if isinstance(item, str) else json.dumps(item) for item in listed]
    return None, *read_words(cells, [f"item {i}" for i in range(len(cells))], bits, base)


def _from_table(
    table: Table, bits: int, base: int | None
) -> tuple[list[int] | None, list[int], int | None]:
    header, rows = table
    is_indexed = bool(header) and (not header[0] or header[0].startswith("unnamed"))
    is_named = any(ADDRESS_NAMES.search(name) for name in header)
    if len(rows) == 1 and not is_named and not (is_indexed and len(header) == 2):
        rows, header = [Row(rows[0].where, [cell]) for cell in rows[0].cells[is_indexed:]], []
        is_indexed = False
    places = [row.where for row in rows]
    columns = [list(column) for column in zip(*(row.cells for row in rows), strict=True)]
    address, value = _roles(header or [""] * len(columns), is_indexed)
    if value is None:
        raise ValueError(
            f"{places[0]}: found no one column of values among {header or len(columns)}; a memory "
            "is one value a line, one row, or columns named address and value"
        )
    addresses = None if address is None else _addresses(columns[address], places)
    return addresses, *read_words(columns[value], places, bits, base)


def _roles(names: list[str], is_indexed: bool) -> tuple[int | None, int | None]:
    """Which column holds the addresses and which the values, by name or else by place."""
    addresses = [i for i, name in enumerate(names) if ADDRESS_NAMES.search(name)]
    addresses.sort(key=lambda i: "addr" not in names[i])
    others = [i for i in range(is_indexed, len(names)) if i not in addresses]
    values = [i for i in others if _VALUE_NAMES.search(names[i])] if len(others) > 1 else others
    if addresses or len(others) != 2:
        address = addresses[0] if addresses else 0 if is_indexed else None
        return address, values[0] if len(values) == 1 else None
    return (others[1], others[0]) if values == others[:1] else (others[0], others[1])


def _addresses(cells: list[str], places: list[str]) -> list[int]:
    # Three or more distinct decimal addresses, all of 0s and 1s, would leave most cells empty.
    is_binary = could_be_bit_strings(cells) and (len(cells) > 2 or len(set(map(len, cells))) == 1)
    addresses = read_words(cells, places, checks.MAX_ADDRESS_BITS, 2 if is_binary else 10).values
    seen: dict[int, str] = {}
    for address, place in zip(addresses, places, strict=True):
        if seen.setdefault(address, place) != place:
            raise ValueError(f"{place}: address {address} was already given on {seen[address]}")
    return addresses


def _filled(addresses: list[int] | None, words: Any, pad: int | None) -> np.ndarray:
    """Put the words in their places, and `pad` in the others."""
    if not len(words):
        raise ValueError("the file holds no values")
    size = max(2, next_power_of_two(len(words) if addresses is None else max(addresses) + 1))
    if size > len(words) and pad is None:
        if addresses is not None and max(addresses) >= len(words):
            missing = min(set(range(len(words))) - set(addresses))
            cause = f"address {missing} is missing, and a memory needs a power of two of words"
        else:
            cause = f"it has {len(words)} words, which is not a power of two (2, 4, 8, ...)"
        hint = ""
        if addresses is None and len(words) == size // 2 + 1 and words[0] == 0:
            hint = "; if the first 0 is a pandas header, pass --skip-rows 1"
        raise ValueError(f"{cause}; pass --pad 0 (pad=0 in Python) to fill it up to {size}{hint}")
    if size > 2 * len(words):
        checks.listable("the padded memory", size, "give the memory as a function instead")
    memory = np.full(size, pad or 0)
    memory[slice(len(words)) if addresses is None else addresses] = words
    return memory
