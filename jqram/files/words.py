"""Reading a column of whole numbers, and refusing to guess where it has two meanings."""

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from jqram.files.cells import Column, floats, letters_of, read_number

_PREFIXED = re.compile(r"\+?0[xb]\w+", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_NO_DIGIT = 99
_DIGITS = bytes(
    int(letter, 16) if letter in "0123456789abcdefABCDEF" else _NO_DIGIT * (letter != "\0")
    for letter in map(chr, range(256))
)


class Words(NamedTuple):
    """A column's values, and their width if they were written as bit strings of one length."""

    values: np.ndarray
    width: int | None


class BitStrings(NamedTuple):
    """What is known of a column that holds nothing but 0s and 1s."""

    shortest: int
    longest: int
    has_leading_zero: bool

    @classmethod
    def of(cls, column: Column) -> "BitStrings | None":
        """`None` if any cell is something else."""
        found = []
        for cells, _ in column.parts:
            if cells[:1].tobytes().strip(b"01\0") or cells.tobytes().translate(None, b"01\0"):
                return None
            length = np.strings.str_len(cells)
            is_padded = (letters_of(cells)[:, 0] == ord("0")) & (length > 1)
            found.append((int(length.min()), int(length.max()), is_padded.any()))
        shortest, longest, are_padded = zip(*found, strict=True)
        return cls(min(shortest), max(longest), any(are_padded)) if min(shortest) else None


def read_words(column: Column, bits: int, base: int | None = None, flag: str = "--base") -> Words:
    """Read cells as words of at most `bits` bits. `flag` names the option that sets `base`."""
    strings = BitStrings.of(column) if base in (None, 2) else None
    base = base or _guess_base(column, strings, bits, flag)
    all_have_three = all(_has_three_decimals(cells).all() for cells, _ in column.parts)

    def one(cell: str) -> int:
        if _GROUPED.fullmatch(cell) and not all_have_three:
            raise ValueError(f"{cell!r} is fractional or has a thousands separator; remove it")
        return _word(cell, base, bits)

    values = column.read(partial(_plain_words, base, bits, all_have_three), one, np.int64)
    if base == 2 and strings and strings.shortest == strings.longest:
        return Words(values, strings.longest)
    return Words(values, None)


def _guess_base(column: Column, strings: BitStrings | None, bits: int, flag: str) -> int:
    if strings is None or strings.longest == 1:
        return 10
    if strings.has_leading_zero or strings.shortest == strings.longest == bits:
        return 2  # in the second case, they would be too wide as decimals
    cells = np.concatenate([part.text for part in column.parts])
    row = int(np.strings.str_len(cells).argmax())
    raise ValueError(
        f"{column.place(row)}: {cells[row].decode()!r} is ambiguous, since every value could be "
        f"a bit string or a decimal; pass {flag} 2 or {flag} 10 (base= in Python)"
    )


def _has_three_decimals(cells: np.ndarray) -> np.ndarray:
    place = np.strings.str_len(cells) - 4
    letter = cells[:, None].view(np.uint8)[np.arange(len(cells)), place.clip(0)]
    return (place > 0) & ((letter == ord(".")) | (letter == ord(",")))


def _plain_words(base: int, bits: int, all_have_three: bool, cells: np.ndarray) -> np.ndarray:
    """What `_word` gives for the usual ways to write a valid word, and NaN for all else."""
    if base == 10 and b"." in cells[:1].tobytes():
        values = np.full(len(cells), np.nan)
    else:
        values = _from_digits(letters_of(cells), base)
    if base == 10 and len(rest := np.flatnonzero(np.isnan(values))):
        cells = cells[rest]
        is_clear = all_have_three | ~_has_three_decimals(cells)
        values[rest] = np.where(is_clear, floats(cells), np.nan)
    return np.where(
        (values >= 0) & (values < (1 << bits)) & (values == np.floor(values)), values, np.nan
    )


def _from_digits(letters: np.ndarray, base: int) -> np.ndarray:
    """Horner's rule on all rows at once. Doubles hold any word exactly, and cannot wrap around."""
    prefixes = {b"0x": 16} if base == 16 else {b"0x": 16, b"0b": 2}
    if (prefix := letters[0, :2].tobytes()) in prefixes and letters.shape[1] > 2:
        is_alike = (letters[:, 0] == prefix[0]) & (letters[:, 1] == prefix[1])
        return np.where(is_alike, _from_digits_alone(letters[:, 2:], prefixes[prefix]), np.nan)
    return _from_digits_alone(letters, base)


def _from_digits_alone(letters: np.ndarray, base: int) -> np.ndarray:
    places = np.ascontiguousarray(letters[:, :64].T)
    digits = np.frombuffer(places.tobytes().translate(_DIGITS), np.uint8).reshape(places.shape)
    values = np.zeros(len(letters))
    for letter, digit in zip(places, digits, strict=True):
        values *= (letter != 0) * np.uint8(base - 1) + np.uint8(1)
        values += digit
    is_number = (digits.max(axis=0) < base) & (places[0] != 0) & ~letters[:, 64:].any(axis=1)
    return np.where(is_number, values, np.nan)


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The first row whose key an earlier row has, and that earlier row."""
    if np.diff(np.sort(keys)).all():
        return None
    is_first = np.zeros(len(keys), bool)
    is_first[np.unique(keys, return_index=True)[1]] = True
    row = int(is_first.argmin())
    return row, int((keys == keys[row]).argmax())


def _word(cell: str, base: int, bits: int) -> int:
    if base != 10 or _PREFIXED.fullmatch(cell):
        prefixed = base != 16 and _PREFIXED.fullmatch(cell)
        try:
            value = int(cell, 0 if prefixed else base)
        except ValueError:
            raise ValueError(
                f"{cell!r} is not a number{'' if prefixed else f' in base {base}'}"
            ) from None
    elif cell.lower() in ("true", "false"):
        value = int(cell.lower() == "true")
    else:
        exact = read_number(cell)
        if not exact.is_finite() or exact != exact.to_integral_value():
            raise ValueError(f"{cell!r} is not a whole number")
        value = int(exact.min(1 << 64).max(-1))  # or 1e999999999 would be written out
    if value < 0:
        raise ValueError(f"{cell!r} is negative")
    if value >> bits:
        raise ValueError(f"{cell!r} is too wide: it does not fit in {bits} bits")
    return value
