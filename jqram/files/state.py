"""`load_state`: an input state from .npy, .npz, JSON or CSV."""

import cmath
import re

import numpy as np

from jqram.aliases import PathLike
from jqram.files import table, text
from jqram.files.cells import Column, floats
from jqram.files.memory import ADDRESS_NAMES
from jqram.files.table import Table
from jqram.files.words import first_repeat, read_words
from jqram.model.qram import QRAM
from jqram.model.state import HasBits, State, bits_of, branch_key
from jqram.names import BASES

_FIELDS = "addresses", "data", "amplitudes"
_ROLES = {
    "data": ("data", "bus", "value"),
    "real": ("re", "real", "amplitude", "amplitudes", "amp"),
    "imag": ("im", "imag", "imaginary"),
}


def load_state(path: PathLike, qram: QRAM | HasBits, *, base: int | None = None) -> State:
    """Read an input state from a text, JSON, `.npy` or `.npz` file. docs/files.md lists the
    formats.

    Args:
        path: the file.
        qram: the `QRAM`, or the design, that the state is for.
        base: 2, 10 or 16, for addresses and data with no prefix. Only an ambiguous file needs it.

    Returns:
        The `State`, normalised.

    Raises:
        ValueError: if the file cannot be read, or the state does not fit the QRAM.

    Examples:
        >>> import pathlib, tempfile, jqram
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "state.csv")
        ...     _ = path.write_text("address,data,amplitude\\n3,0,1j")
        ...     jqram.load_state(path, jqram.QRAM([5, 0, 3, 6])).addresses
        array([3])
    """
    bits_of(qram)
    if base not in (None, *BASES):
        raise ValueError(f"base must be 2, 10 or 16, got {base!r}")
    try:
        state = _read(path, qram, base)
        state.check_fits(qram)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return state


def _read(path: PathLike, qram: QRAM | HasBits, base: int | None) -> State:
    with text.opened(path) as file:
        if text.is_npy(file):
            return State.from_dense(qram, text.load_numpy(file))
        is_npz = file.peek(2).startswith(b"PK")
        found = text.load_numpy(file) if is_npz else table.read(file, base=base)
    if not isinstance(found, Table):
        return _from_fields(found)
    columns = _from_table(found, *bits_of(qram), base)
    del found  # its cells are larger than the state
    return State(*columns)


def _from_fields(document: object) -> State:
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


def _from_table(found: Table, n: int, k: int, base: int | None) -> tuple[np.ndarray, ...]:
    """The addresses, the data and the amplitudes."""
    header = found.header[found.is_indexed :]
    columns = [found.column(i) for i in range(found.is_indexed, found.shape[1])]
    roles = [_role(name) for name in header]
    if not any(roles) and len(columns) in (3, 4):
        roles = list(("address", *_ROLES)[: len(columns)])
    named = [role for role in roles if role]
    # An unknown column could be a misspelt one, unless all four are there.
    is_clear = len(set(named)) == len(named) and len(named) in (len(roles), 4)
    if not is_clear or not {"address", "real"} <= set(named):
        raise ValueError(
            f"{found.first_line}: a state has the columns address, data, real, imag "
            f"or address, data, amplitude; found {header or f'{len(columns)} columns'}"
        )
    column = dict(zip(roles, columns, strict=True))
    addresses = read_words(column["address"], n, base, "--state-base").values
    data = np.zeros_like(addresses)
    if "data" in column:
        data = read_words(column["data"], k, base, "--state-base").values
    if repeat := first_repeat(branch_key(addresses, data)):
        now, before = map(column["address"].place, repeat)
        raise ValueError(f"{now}: this address and data are repeated from {before}")
    amplitudes = _amplitudes(column["real"])
    if "imag" in column:
        amplitudes += 1j * _amplitudes(column["imag"])
    return addresses, data, amplitudes


def _amplitudes(column: Column) -> np.ndarray:
    def quickly(cells: np.ndarray) -> np.ndarray:
        is_real = cells[0][-1:].isdigit()
        if not is_real or np.isnan(values := floats(cells)).any():
            is_in_accounts = np.strings.endswith(cells, b")") > np.strings.endswith(cells, b"j)")
            values = np.where(is_in_accounts, np.nan, floats(cells, complex))
        return np.where(np.isfinite(values), values, np.nan).astype(complex)

    return column.read(quickly, _complex, complex)


def _complex(cell: str) -> complex:
    written = cell.replace(",", ".").replace("−", "-").replace(" ", "").replace("+-", "-")
    if re.fullmatch(r"\([^ij]*\)", written):
        raise ValueError(f"{cell!r} could be negative, as in accounts; write its sign")
    try:
        value = complex(written[:-1] + "j" if written.endswith("i") else written)
    except ValueError:
        raise ValueError(f"{cell!r} is not a number") from None
    if not cmath.isfinite(value):
        raise ValueError(f"the amplitude {cell!r} is not finite")
    return value
