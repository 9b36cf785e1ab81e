"""The documented limits, and the checks that input passes once, at the door."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from jqram.arguments import annotated

MAX_ADDRESS_BITS = 30
MAX_DATA_BITS = 32
MAX_BRANCHES = 1 << 24
MAX_SHOTS = 1 << 48
MAX_FILTRATION_LEVEL = 8
MAX_EXACT_DATA_BITS = {1: 6, 2: 3}  # by address bits
# Whole states and circuits meet the same limits as trajectories, but have no other method.
USE_PAIRS = 'if the fidelity is enough, use jqram.fidelity with method="pairs"'
_TO_ROUND = (
    "; a word is k bits, so scale and round real values, as in "
    "np.round((x - x.min()) / np.ptp(x) * (2**k - 1))"
)
_TO_SHIFT = "; store x - x.min(), or two's complement as np.int64(x) % 2**k"

T = TypeVar("T")


def _scalar(value: Any) -> Any:
    """Unwrap a NumPy or JAX scalar."""
    is_number = isinstance(getattr(value, "dtype", None), np.dtype) and value.shape == ()
    return value.item() if is_number else value


def _number(name: str, value: object, unit: str = "") -> Any:
    """The same for a user's value, which may be masked or have a unit."""
    if type(value) in (int, float):
        return value
    annotated.refuse_masked(name, value)
    if isinstance(value, annotated.Microseconds):
        raise ValueError(f"{name} must be a pure number, got a time of {value:g} µs")
    return _scalar(annotated.without_units(name, value, unit))


def _is_whole(value: object) -> bool:
    if isinstance(value, numbers.Integral):
        return True
    return isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int in [low, high]."""
    if annotated.has_units(value):
        raise ValueError(f"{name} must be a whole number with no unit, got {value!r}")
    value = _number(name, value)
    if isinstance(value, bool) or not _is_whole(value):
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    if not low <= value <= high:
        raise ValueError(f"{name} must be between {low} and the limit of {high}, got {value!r}")
    return int(value)


def real(
    name: str, value: object, low: float, high: float, *, closed: bool = True, unit: str = ""
) -> float:
    """Return `value` as a float between `low` and `high`, which `closed` lets it equal."""
    value = _number(name, value, unit)
    if isinstance(value, numbers.Real):
        number = float(value)
        if low < number < high or (closed and number in (low, high)):
            return number
    interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
    raise ValueError(f"{name} must be a number in {interval}, got {value!r}")


def shots(value: object, name: str = "shots") -> int:
    """Return `value` as a shot count."""
    return integer(name, value, 1, MAX_SHOTS)


def one_of(name: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is among `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def instance(name: str, value: object, kind: type[T]) -> T:
    """Return `value` if it is a `kind`."""
    if not isinstance(value, kind):
        package = "jqram." if kind.__module__.startswith("jqram") else ""
        raise ValueError(f"{name} must be a {package}{kind.__name__}, got {type(value).__name__}")
    return value


def words(name: str, values: object, bits: int, *, is_memory: bool = False) -> np.ndarray:
    """Return `values` as a fresh, read-only int64 vector of `bits`-bit words."""
    values = annotated.bare(name, values)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a flat list of integers") from None
    array = array.ravel() if array.shape[1:] == (1,) else array
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat list of integers, got shape {array.shape}")
    if array.dtype.kind in "biu":
        whole = np.ones(len(array), bool)
    elif array.dtype.kind == "f":
        whole = np.isfinite(array) & (array == np.floor(array))
    else:
        array = np.asarray(values, object).ravel()
        whole = np.array([_is_whole(value) for value in array], bool)

    def refuse(bad: np.ndarray, reason: str, advice: str = "") -> None:
        if bad.any():
            index = int(bad.argmax())
            value = _scalar(array[index])
            is_advised = is_memory and isinstance(value, numbers.Real) and math.isfinite(value)
            raise ValueError(f"{name}[{index}] = {value!r} {reason}{advice * is_advised}")

    refuse(~whole, "is not a whole number", _TO_ROUND)
    refuse(array < 0, "is negative", _TO_SHIFT)
    refuse(array >= np.int64(1 << bits), f"is too wide: it does not fit in {bits} bits")
    return frozen(array.astype(np.int64))


def exact_fits(qram: Any, *, filtered: bool = False) -> bool:
    """Is a QRAM within the limit of the exact method, or within that of exact filtration?"""
    n = qram.address_bits
    k = qram.data_bits
    return bool(k <= MAX_EXACT_DATA_BITS.get(n, 0) and not (filtered and n + k > 4))


def frozen(array: np.ndarray) -> np.ndarray:
    """Make `array` read-only, so that it stays as it was checked."""
    array.flags.writeable = False
    return array


def listable(what: str, count: int, advice: str) -> None:
    """Refuse to build an array with more than MAX_BRANCHES entries."""
    if count > MAX_BRANCHES:
        raise ValueError(f"{what} has {count:,} entries, past the limit of 2**24; {advice}")
