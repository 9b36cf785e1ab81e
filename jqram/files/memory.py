"""`load_qram`: a memory from .npy, JSON, text or CSV."""

import json
import re

import numpy as np

from jqram.aliases import PathLike
from jqram.arguments import checks, listed
from jqram.arrays.host import next_power_of_two
from jqram.files import table, text
from jqram.files.cells import Cells, Column, as_bytes
from jqram.files.table import Table
from jqram.files.words import BitStrings, Words, first_repeat, read_words
from jqram.model.qram import QRAM
from jqram.names import BASES

ADDRESS_NAMES = re.compile(r"addr(?!essed)|^(index|idx|key|cell|location|i)$")
_PANDAS_HINT = "; if the first line is a pandas header, pass --skip-rows 1 (skip_rows=1)"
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
    """Read the words of a QRAM from a text, JSON or `.npy` file. docs/files.md lists the formats.

    Args:
        path: the file.
        data_bits: k. By default it is the length of the bit strings, or that of the widest word.
        routers: `"qutrit"` or `"qubit"`.
        base: 2, 10 or 16, for values with no prefix. Only an ambiguous file needs it.
        pad: the word for addresses that the file lacks, up to the next power of two.
        skip_rows: how many lines to ignore at the top, for a header that looks like data.

    Returns:
        The `QRAM`.

    Raises:
        ValueError: if the file cannot be read, or could be read in two ways. The message names the
            line.

    Examples:
        >>> import pathlib, tempfile, jqram
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "words.csv")
        ...     _ = path.write_text("5, 0, 3, 6")
        ...     jqram.load_qram(path).memory
        array([5, 0, 3, 6])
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
        addresses, (words, width) = _read(path, bits, base, skip_rows)
        memory = _filled(addresses, words, pad)
        if width and pad:
            width = max(width, pad.bit_length())
        return QRAM(memory, data_bits or width, routers)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read(
    path: PathLike, bits: int, base: int | None, skip_rows: int
) -> tuple[np.ndarray | None, Words]:
    """The addresses if the file has any, and the words."""
    with text.opened(path) as file:
        found = text.load_numpy(file) if text.is_npy(file) else table.read(file, skip_rows, base)
    if isinstance(found, Table):
        return _from_table(found, bits, base)
    if isinstance(found, np.ndarray):
        found = found.ravel() if found.size in found.shape else found
        found = found.astype(str).tolist() if found.dtype.kind in "SU" else found
    if isinstance(found, dict):
        raise ValueError("a JSON memory must be a flat list of words, or a list of rows of bits")
    if not isinstance(found, list) or str not in set(map(type, found)):
        values, width = listed.words(found, bits)
        return None, Words(values, width or None)
    cells = as_bytes(
        [item.strip() if isinstance(item, str) else json.dumps(item) for item in found]
    )
    return None, read_words(Column([Cells(cells, np.arange(len(cells)))], "item"), bits, base)


def _from_table(found: Table, bits: int, base: int | None) -> tuple[np.ndarray | None, Words]:
    header, parts = found
    rows, columns = found.shape
    is_indexed = found.is_indexed
    is_named = any(ADDRESS_NAMES.search(name) for name in header)
    if rows == 1 and not is_named and not (is_indexed and columns == 2):
        cells = parts[0].text[0, int(is_indexed) :]
        return None, read_words(
            Column([Cells(cells, parts[0].line.repeat(len(cells)))]), bits, base
        )
    address, value = _roles(header or [""] * columns, is_indexed)
    # Two columns of bits are addresses and values only if there are just two addresses.
    if value is None or (not is_named and rows > 2 and columns - is_indexed == 2):
        key = address if is_named else 0 if is_indexed else None
        others = [found.column(i) for i in range(is_indexed, columns) if i != key]
        if words := _rows_of_bits(others, bits):
            return None if key is None else _addresses(found.column(key)), words
    if value is None:
        raise ValueError(
            f"{found.first_line}: found no one column of values among {header or columns}; a "
            "memory is one value a line, one row, rows of bits, or columns named address and value"
            + (_PANDAS_HINT if parts[0].text[0].tolist()[:3] == [b"0", b"1", b"2"] else "")
        )
    addresses = None if address is None else _addresses(found.column(address))
    return addresses, read_words(found.column(value), bits, base)


def _rows_of_bits(columns: list[Column], bits: int) -> Words | None:
    """The words, if there are several columns and each holds nothing but 0 and 1."""
    if not 1 < len(columns) <= checks.MAX_DATA_BITS:
        return None
    values = np.zeros((), np.int64)
    try:
        for column in columns:
            values = (values << 1) | read_words(column, 1, 10).values
    except ValueError as error:
        top = np.stack([column.parts[0].text[:8] for column in columns])
        if len(columns) > 2 and np.isin(top, [b"0", b"1"]).all(axis=0).mean() >= 0.5:
            raise ValueError(f"{error} (other rows have only bits, so all must)") from None
        return None
    if (is_too_wide := (values >> bits) != 0).any():
        place = columns[0].place(is_too_wide.argmax())
        raise ValueError(f"{place}: the row is too wide: it does not fit in {bits} bits")
    return Words(values, len(columns))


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


def _addresses(column: Column) -> np.ndarray:
    # Three or more distinct decimal addresses, all of 0s and 1s, would leave most cells empty.
    strings = BitStrings.of(column)
    rows = sum(len(part.line) for part in column.parts)
    is_binary = strings and (rows > 2 or strings.shortest == strings.longest)
    addresses = read_words(column, checks.MAX_ADDRESS_BITS, 2 if is_binary else 10).values
    if repeat := first_repeat(addresses):
        now, before = map(column.place, repeat)
        raise ValueError(f"{now}: address {addresses[repeat[0]]} was already given on {before}")
    return addresses


def _filled(addresses: np.ndarray | None, words: np.ndarray, pad: int | None) -> np.ndarray:
    """Put the words in their places, and `pad` in the others."""
    if not len(words):
        raise ValueError("the file holds no values")
    needed = len(words) if addresses is None else int(addresses.max()) + 1
    listed.check_padding(len(words), size := max(2, next_power_of_two(needed)))
    if size > len(words) and pad is None:
        if addresses is not None and needed > len(words):
            missing = (np.sort(addresses) != np.arange(len(words))).argmax()
            cause = f"address {missing} is missing, and a memory needs a power of two of words"
        else:
            cause = f"it has {len(words)} words, which is not a power of two (2, 4, 8, ...)"
        has_header = addresses is None and len(words) == size // 2 + 1 and words[0] <= 1
        raise ValueError(
            f"{cause}; pass --pad 0 (pad=0 in Python) to fill it up to {size}"
            + _PANDAS_HINT * bool(has_header)
        )
    if addresses is None and size == len(words):
        return words
    memory = np.full(size, pad or 0)
    memory[slice(len(words)) if addresses is None else addresses] = words
    return memory
