"""Reading a column of whole numbers, and refusing to guess where it has two meanings."""

import re
from typing import NamedTuple

from jqram.files.text import number

_BITS = re.compile(r"[01]+")
_PREFIXED = re.compile(r"\+?0[xb]\w+", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Words(NamedTuple):
    """A column's values, and their width if they were written as bit strings of one length."""

    values: list[int]
    width: int | None


def read_words(
    cells: list[str], places: list[str], bits: int, base: int | None = None, flag: str = "base"
) -> Words:
    """Read cells as words of at most `bits` bits. `flag` names the option that sets `base`."""
    widths = set(map(len, cells))
    base = base or _guess_base(cells, places, bits, flag)
    three_decimals = all(re.fullmatch(r"\d+[.,]\d{3}", cell) for cell in cells)
    values = []
    for cell, place in zip(cells, places, strict=True):
        try:
            if _GROUPED.fullmatch(cell) and not three_decimals:
                raise ValueError(f"{cell!r} is fractional or has a thousands separator; remove it")
            values.append(_word(cell, base, bits))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    is_bit_strings = base == 2 and len(widths) == 1 and all(map(_BITS.fullmatch, cells))
    return Words(values, widths.pop() if is_bit_strings else None)


def could_be_bit_strings(cells: list[str]) -> bool:
    """Would these cells mean something else in binary?"""
    return all(map(_BITS.fullmatch, cells)) and any(len(cell) > 1 for cell in cells)


def _guess_base(cells: list[str], places: list[str], bits: int, flag: str) -> int:
    if not could_be_bit_strings(cells):
        return 10
    if any(len(cell) > 1 and cell[0] == "0" for cell in cells):
        return 2
    longest = max(cells, key=len)
    if {len(cell) for cell in cells} == {bits}:
        return 2  # as decimals, they would be too wide
    option = "--" + flag.replace("_", "-")
    raise ValueError(
        f"{places[cells.index(longest)]}: {longest!r} is ambiguous, since every value could be "
        f"a bit string or a decimal; pass {option} 2 or {option} 10 ({flag}= in Python)"
    )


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
        exact = number(cell)
        if not exact.is_finite() or exact != exact.to_integral_value():
            raise ValueError(f"{cell!r} is not a whole number")
        value = int(exact.min(1 << 64).max(-1))  # or 1e999999999 would be written out
    if value < 0:
        raise ValueError(f"{cell!r} is negative")
    if value >> bits:
        raise ValueError(f"{cell!r} is too wide: it does not fit in {bits} bits")
    return value
