"""Conditions on the records of measurements.

A condition is a list of *terms*, of which at most one can hold. A term is some bits, each with the
value that it must have. So `NEVER` has no term, and `ALWAYS` has one that asks for nothing.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

Bit = TypeVar("Bit", bound=Hashable)
Term = tuple[tuple[Bit, int], ...]
Terms = tuple[Term[Bit], ...]

RecordBit = tuple[str, int]  # the key of a measurement, and a bit of its value
Condition = Terms[RecordBit]

NEVER = ()
ALWAYS = ((),)
MAX_BITS = 12  # that any function may read, since all their values are tried
_MAX_TERMS = 1 << MAX_BITS


def both(first: Terms[Bit], second: Terms[Bit]) -> Terms[Bit]:
    """The condition that two hold."""
    if len(first) * len(second) > _MAX_TERMS:
        raise ValueError(f"the condition has over {_MAX_TERMS:,} cases")
    terms = (tuple(dict.fromkeys(one + other)) for one in first for other in second)
    return tuple(term for term in terms if len(dict(term)) == len(term))


def negated(condition: Terms[Bit]) -> Terms[Bit]:
    """The condition that one does not hold. A term fails at its first bit that is wrong."""
    found: Terms[Bit] = ALWAYS
    for term in condition:
        failures = tuple((*term[:i], (bit, 1 - value)) for i, (bit, value) in enumerate(term))
        found = both(found, failures)
    return found


def of_function(bits: Sequence[Bit], holds: Callable[[dict[Bit, int]], bool]) -> Terms[Bit]:
    """The condition that a function of the values of some bits is true."""
    if len(bits) > MAX_BITS:
        raise ValueError(
            f"its condition reads {len(bits)} measured bits, past the limit of {MAX_BITS}; only a "
            "test for one value may read more"
        )

    def given(values: dict[Bit, int]) -> Terms[Bit]:
        if len(values) == len(bits):
            return ALWAYS if holds(values) else NEVER
        bit = bits[len(values)]
        cases = [given(values | {bit: value}) for value in (0, 1)]
        if cases[0] == cases[1]:
            return cases[0]
        return tuple(((bit, value), *term) for value in (0, 1) for term in cases[value])

    return given({})


def bits_of(condition: Terms[Bit] | None) -> list[Bit]:
    """Those that it reads."""
    return list(dict.fromkeys(bit for term in condition or () for bit, _ in term))
