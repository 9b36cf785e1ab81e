"""The values that an OpenQASM 3 program computes with, and the conversions between their types."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from jqram.exchange.wires import Wire

USUAL_WIDTH = 64  # of an int, a uint or an angle that is declared without one


@dataclass(frozen=True)
class Unknown:
    """A value that only running the program could give. It is refused where it decides anything.

    `reason` completes the sentence "this value …".
    """

    reason: str


MEASURED = "depends on a measurement"


@dataclass(frozen=True)
class Outcome(Unknown):
    """The bit that a measurement gives. `measurement` is its number in the `Assembly`."""

    measurement: int = 0


@dataclass(frozen=True)
class Bits:
    """A register of bits, the least significant first."""

    cells: tuple[int | Unknown, ...]

    @classmethod
    def of(cls, number: int, width: int) -> Self:
        """The lowest bits of a whole number, in two's complement."""
        digits = f"{number % (1 << width):0{width}b}" if width else ""
        return cls(tuple(map(int, reversed(digits))))

    def number(self) -> int | Unknown:
        """Its value without a sign."""
        for cell in self.cells:
            if isinstance(cell, Unknown):
                return Unknown(cell.reason)
        return int("0" + "".join(map(str, reversed(self.cells))), 2)


class Word(int):
    """A whole number that knows the width of its type, as the operations on its bits must."""

    width: int
    is_signed: bool

    @classmethod
    def of(cls, number: int, width: int, *, is_signed: bool) -> Self:
        """The number, wrapped around into the range of the type."""
        lowest = -(1 << (width - 1)) if is_signed else 0
        word = cls((number - lowest) % (1 << width) + lowest)
        word.width = width
        word.is_signed = is_signed
        return word


@dataclass(frozen=True)
class Angle:
    """The angle 2π·units / 2^width, from 0 up to 2π."""

    units: int
    width: int

    @classmethod
    def of(cls, units: int, width: int) -> Self:
        """So many units, modulo a whole turn."""
        return cls(units % (1 << width), width)

    @classmethod
    def nearest(cls, radians: float, width: int) -> Self:
        """The nearest angle of a width. A tie goes to the even one."""
        return cls.of(round(math.ldexp(radians / math.tau, width)), width)

    def resized(self, width: int) -> "Angle":
        """The same angle with more bits, or without its lowest ones."""
        return Angle((self.units << width) >> self.width, width)

    @property
    def radians(self) -> float:
        """As a real number."""
        return math.tau * (self.units / (1 << self.width))


@dataclass(frozen=True)
class Duration:
    """A time in the unit "s", or in the cycles "dt" of a chip's clock."""

    length: float
    unit: str


@dataclass(frozen=True)
class QubitList:
    """One qubit or a register of them, the first of which has the index 0."""

    wires: tuple[Wire, ...]


Number = bool | int | float | complex
Value = Number | Bits | Angle | Duration | Unknown | QubitList | np.ndarray  # arrays hold values


class Type(NamedTuple):
    """A scalar type, such as `Type("uint", 8)`. The width is None if the program gives none."""

    kind: str
    width: int | None = None


def described(value: Value) -> str:
    """What a value is, for an error."""
    kinds = {Bits: "bits", Angle: "an angle", Duration: "a duration", QubitList: "qubits"}
    return "an array" if isinstance(value, np.ndarray) else kinds.get(type(value), repr(value))


def known(value: Value, what: str) -> Value:
    """The value of `what`, or an error if it cannot be known before the circuit runs."""
    unknown = value.number() if isinstance(value, Bits) else value
    if isinstance(unknown, Unknown):
        raise ValueError(f"{what} {unknown.reason}, which is not supported")
    return value


def as_number(value: Value) -> Number | Unknown:
    """Bits count as a whole number, and an angle as its radians."""
    if isinstance(value, Bits):
        return value.number()
    if isinstance(value, Angle):
        return value.radians
    if isinstance(value, Number | Unknown):
        return value
    raise ValueError(f"expected a number, got {described(value)}")


def as_integer(value: Value, what: str) -> int:
    """The value of `what`, which must be a whole number that is known."""
    number = as_number(known(value, what))
    if not isinstance(number, int):
        raise ValueError(f"{what} must be a whole number, got {described(value)}")
    return int(number)


def as_real(value: Value, what: str) -> float:
    """The value of `what`, which must be a finite real number that is known."""
    number = as_number(known(value, what))
    if not isinstance(number, int | float) or not math.isfinite(number):
        raise ValueError(f"{what} must be a finite real number, got {described(value)}")
    return float(number)


def as_bits(value: Value) -> Bits:
    """The bits that a value is stored in."""
    if isinstance(value, Bits):
        return value
    if isinstance(value, Angle):
        return Bits.of(value.units, value.width)
    if isinstance(value, int):
        return Bits.of(value, value.width if isinstance(value, Word) else USUAL_WIDTH)
    raise ValueError(f"{described(value)} has no bits to work on")


def converted(value: Value, to: Type) -> Value:
    """A cast, which is also what storing a value in a variable does."""
    if to.kind == "bit":
        return _to_bits(value, to.width or 1)
    if isinstance(value, Unknown):
        return value
    if to.kind in ("duration", "stretch"):
        if not isinstance(value, Duration):
            raise ValueError(f"a duration needs a unit, as in 10ns; got {described(value)}")
        return value
    if to.kind == "angle":
        return _to_angle(value, to.width)
    number = as_number(value)
    if isinstance(number, Unknown):
        return number
    if to.kind == "bool":
        return bool(number)
    if to.kind == "complex":
        return complex(number)
    if isinstance(number, complex):
        raise ValueError(f"the complex number {number} cannot become of the type {to.kind}")
    if to.kind == "float":
        is_narrow = to.width in (16, 32)
        return float(np.array(number, f"float{to.width}")) if is_narrow else float(number)
    # A real number loses its fraction, as in C. Bits are read in two's complement if they fill
    # the type.
    return Word.of(int(number), to.width or USUAL_WIDTH, is_signed=to.kind == "int")


def _to_bits(value: Value, width: int) -> Bits:
    if isinstance(value, Unknown):
        return Bits((value,) if width == 1 else (Unknown(value.reason),) * width)
    if isinstance(value, int):
        return Bits.of(value, width)
    bits = as_bits(value)
    if len(bits.cells) != width:
        raise ValueError(f"{len(bits.cells)} bit(s) do not fit a register of {width}")
    return bits


def _to_angle(value: Value, width: int | None) -> Angle | Unknown:
    if isinstance(value, Bits):
        units = value.number()
        if isinstance(units, Unknown):
            return units
        value = Angle(units, len(value.cells))
    if isinstance(value, Angle):
        return value.resized(width or USUAL_WIDTH)
    return Angle.nearest(as_real(value, "an angle"), width or USUAL_WIDTH)
