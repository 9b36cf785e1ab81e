"""The operators and the built-in functions of OpenQASM 3. Whole numbers follow the rules of C."""

import cmath
import math
import operator
from collections.abc import Callable, Sequence

from jqram.exchange.qasm.values import (
    Angle,
    Bits,
    Duration,
    Number,
    Unknown,
    Value,
    Word,
    as_bits,
    as_integer,
    as_number,
    as_real,
    described,
)

MAX_BITS = 1 << 17  # of a whole number, which a power or a shift could otherwise make enormous

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_SUMS = {"+": operator.add, "-": operator.sub}
_REAL_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "exp": math.exp,
    "log": math.log,
    "ln": math.log,  # its name in version 2
    "sqrt": math.sqrt,
    "floor": lambda x: float(math.floor(x)),
    "ceiling": lambda x: float(math.ceil(x)),
}
_COMPLEX_FUNCTIONS: dict[str, Callable[[complex], Number]] = {
    "exp": cmath.exp,
    "sqrt": cmath.sqrt,
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
}
_OF_TWO = "mod", "rotl", "rotr"
FUNCTIONS = {*_REAL_FUNCTIONS, *_COMPLEX_FUNCTIONS, *_OF_TWO, "popcount"}


def _first_unknown(operands: Sequence[Value]) -> Unknown | None:
    """Whatever is computed from an unknown value is unknown, for the same reason."""
    for operand in operands:
        value = operand.number() if isinstance(operand, Bits) else operand
        if isinstance(value, Unknown):
            return Unknown(value.reason)
    return None


def _number(value: Value) -> Number:
    number = as_number(value)
    assert not isinstance(number, Unknown)
    return number


def _pattern(value: Value) -> int:
    """The whole number on whose bits an operator works."""
    return value.units if isinstance(value, Angle) else as_integer(value, "an operand on bits")


def _like(model: Value, number: int) -> Value:
    """Some bits, in the type and the width of another value."""
    if isinstance(model, Bits):
        return Bits.of(number, len(model.cells))
    if isinstance(model, Angle):
        return Angle.of(number, model.width)
    if isinstance(model, Word):
        return Word.of(number, model.width, is_signed=model.is_signed)
    return number


def unary(symbol: str, value: Value) -> Value:
    """−x, !x or ~x."""
    if unknown := _first_unknown([value]):
        return unknown
    if symbol == "!" or (symbol == "~" and isinstance(value, bool)):
        return not _number(value)
    if symbol == "~":
        return _like(value, ~_pattern(value))
    if isinstance(value, Angle):
        return Angle.of(-value.units, value.width)
    if isinstance(value, Duration):
        return Duration(-value.length, value.unit)
    return -_number(value)


def binary(symbol: str, left: Value, right: Value) -> Value:
    """An operator between two values."""
    if unknown := _first_unknown([left, right]):
        return unknown
    if symbol == "&&":
        return bool(_number(left) and _number(right))
    if symbol == "||":
        return bool(_number(left) or _number(right))
    if symbol in _BITWISE:
        result = _BITWISE[symbol](_pattern(left), _pattern(right))
        return result if isinstance(left, int) and _differ(left, right) else _like(left, result)
    if symbol in ("<<", ">>"):
        return _shifted(symbol, left, as_integer(right, "the length of a shift"))
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _of_durations(symbol, left, right)
    if isinstance(left, Angle) or isinstance(right, Angle):
        return _of_angles(symbol, left, right)
    return _of_numbers(symbol, _number(left), _number(right))


def _differ(left: Value, right: Value) -> bool:
    """Are two whole numbers of different widths, so that the result must not be cut to either?"""
    return getattr(left, "width", None) != getattr(right, "width", None)


def _shifted(symbol: str, value: Value, distance: int) -> Value:
    if not 0 <= distance <= MAX_BITS:
        raise ValueError(f"the length of a shift must be from 0 to {MAX_BITS}, got {distance}")
    pattern = _pattern(value)
    return _like(value, pattern << distance if symbol == "<<" else pattern >> distance)


def _of_numbers(symbol: str, left: Number, right: Number) -> Number:
    if symbol in ("==", "!="):
        return (left == right) == (symbol == "==")
    if symbol in _SUMS:
        return _SUMS[symbol](left, right)
    if isinstance(left, int) and isinstance(right, int):
        return _of_integers(symbol, left, right)
    if symbol == "*":
        return left * right
    if symbol == "/":
        return left / right
    if symbol == "**":
        return left**right
    if isinstance(left, complex) or isinstance(right, complex):
        raise ValueError(f"{symbol} does not take complex numbers")
    return math.fmod(left, right) if symbol == "%" else _COMPARISONS[symbol](left, right)


def _of_integers(symbol: str, left: int, right: int) -> Number:
    if symbol in _COMPARISONS:
        return _COMPARISONS[symbol](left, right)
    if symbol in ("/", "%"):
        quotient = abs(left) // abs(right)  # C rounds it towards 0
        if (left < 0) != (right < 0):
            quotient = -quotient
        return quotient if symbol == "/" else left - quotient * right
    if symbol == "*":
        bits = left.bit_length() + right.bit_length()
    else:
        bits = (left.bit_length() - 1) * right
    if bits > MAX_BITS:
        raise ValueError(f"a whole number would have over {MAX_BITS} bits")
    return left * right if symbol == "*" else left**right


def _of_angles(symbol: str, left: Value, right: Value) -> Value:
    """Angles add and compare modulo 2π, and a whole number multiplies or divides their units.

    What the language leaves undefined, such as an angle times a real number, is done in radians.
    """
    width = max(one.width for one in (left, right) if isinstance(one, Angle))

    def units(value: Value) -> int:
        if isinstance(value, Angle):
            return value.resized(width).units
        return Angle.nearest(as_real(value, "an angle"), width).units

    if symbol in _SUMS:
        return Angle.of(_SUMS[symbol](units(left), units(right)), width)
    if symbol in _COMPARISONS:
        return _COMPARISONS[symbol](units(left), units(right))
    if symbol == "*" and isinstance(left, int):
        return Angle.of(left * units(right), width)
    if symbol in ("*", "/") and isinstance(right, int):
        return Angle.of(int(_of_integers(symbol, units(left), right).real), width)
    if symbol == "/" and isinstance(left, Angle) and isinstance(right, Angle):
        return Word.of(units(left) // units(right), width, is_signed=False)
    return _of_numbers(symbol, _number(left), _number(right))


def _of_durations(symbol: str, left: Value, right: Value) -> Value:
    if isinstance(left, Duration) and isinstance(right, Duration):
        if left.unit != right.unit:
            return Unknown("depends on the clock of a chip")
        if symbol in _SUMS:
            return Duration(_SUMS[symbol](left.length, right.length), left.unit)
        if symbol == "/" or symbol in _COMPARISONS:
            return _of_numbers(symbol, left.length, right.length)
    elif isinstance(left, Duration) and symbol in ("*", "/"):
        factor = as_real(right, "the factor of a duration")
        return Duration(left.length * factor if symbol == "*" else left.length / factor, left.unit)
    elif symbol == "*":
        return _of_durations(symbol, right, left)
    raise ValueError(f"{symbol} does not take {described(left)} and {described(right)}")


def called(name: str, arguments: Sequence[Value]) -> Value:
    """One of the `FUNCTIONS`."""
    wanted = 2 if name in _OF_TWO else 1
    if len(arguments) != wanted:
        raise ValueError(f"{name} takes {wanted} argument(s), got {len(arguments)}")
    if unknown := _first_unknown(arguments):
        return unknown
    if name == "mod":
        return binary("%", *arguments)
    if name == "popcount":
        return as_bits(arguments[0]).cells.count(1)
    if name in _OF_TWO:
        distance = as_integer(arguments[1], "the length of a rotation")
        return _rotated(arguments[0], distance if name == "rotl" else -distance)
    number = _number(arguments[0])
    if name in _COMPLEX_FUNCTIONS and (isinstance(number, complex) or name not in _REAL_FUNCTIONS):
        return _COMPLEX_FUNCTIONS[name](number)
    real = as_real(number, f"the argument of {name}")
    try:
        return _REAL_FUNCTIONS[name](real)
    except ValueError:
        raise ValueError(f"{name}({real:g}) has no real value") from None


def _rotated(value: Value, distance: int) -> Value:
    """Towards the more significant bits."""
    width = len(as_bits(value).cells)
    pattern = _pattern(value) % (1 << width)
    distance %= width
    return _like(value, (pattern << distance) | (pattern >> (width - distance)))
