"""Array and bit arithmetic for the host's tables and double-precision sums."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import TypeVar

import numpy as np

Columns = TypeVar("Columns", bound=tuple)


def spread(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List every integer of the ranges [start, stop), as (which range, the integer)."""
    length = stop - start
    which = np.repeat(np.arange(len(length)), length)
    return which, np.arange(len(which)) + (stop - np.cumsum(length))[which]


def take(columns: Columns, index: int | slice | np.ndarray | tuple) -> Columns:
    """Index the last axis of each array in a named tuple."""
    return type(columns)(*(column[..., index] for column in columns))


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Join named tuples of arrays along their last axis."""
    if len(parts) == 1:
        return parts[0]
    return type(parts[0])(*(np.concatenate(c, axis=-1) for c in zip(*parts, strict=True)))


def sum_by(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """Add up real or complex values by group, in order, so that rounding is reproducible."""
    total = np.bincount(group, values.real, groups).astype(float, copy=False)
    return total + 1j * sum_by(group, values.imag, groups) if values.dtype == complex else total


def starts_of_runs(values: np.ndarray) -> np.ndarray:
    """True where an element differs from the one before it."""
    new = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=new[1:])
    return new


def top_bit_index(words: np.ndarray) -> np.ndarray:
    """⌊log₂⌋ of positive integers."""
    return np.frexp(words)[1].astype(np.int64) - 1


def set_bits(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List every set bit, as (which word, the bit's value)."""
    which = np.flatnonzero(words)
    rest = words[which].astype(np.int64)
    found = [(which, rest & -rest)]
    while len(which):
        rest = rest & (rest - 1)
        which = which[rest != 0]
        rest = rest[rest != 0]
        found.append((which, rest & -rest))
    return np.concatenate([w for w, _ in found]), np.concatenate([bit for _, bit in found])


def parity_sign(words: np.ndarray) -> np.ndarray:
    """(−1) to the number of set bits."""
    return 1.0 - 2.0 * (np.bitwise_count(words) & 1)


def aligned(shape: int | Sequence[int], dtype: type, fill: int = 0) -> np.ndarray:
    """A new array on a 64-byte boundary, which JAX on a CPU uses in place instead of copying."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    array: np.ndarray = room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
    if fill:
        array[...] = fill
    return array


def padded(
    table: np.ndarray, size: int | tuple[int | None, ...], dtype: type, fill: int = 0
) -> np.ndarray:
    """A table with its first axis padded to `size`, or its first axes to a tuple of sizes.

    In a tuple, None leaves an axis as it is.
    """
    sizes = size if isinstance(size, tuple) else (size,)
    shape = [wanted or own for own, wanted in zip_longest(table.shape, sizes)]
    array = aligned(shape, dtype, fill)
    array[tuple(map(slice, table.shape))] = table
    return array


def next_power_of_two(count: int) -> int:
    """The least power of two that is at least `count`."""
    return 1 << max(count - 1, 0).bit_length()


def next_capacity(count: float, least: int, growth: int = 8) -> int:
    """The first of least, least·growth, … that holds `count`. Few sizes mean few compilations."""
    while least < count:
        least *= growth
    return least
