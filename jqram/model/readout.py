"""Readout errors: one probability, a pair of them, or those by register."""

from collections.abc import Collection, Mapping

from jqram.arguments import annotated, checks
from jqram.model import rates
from jqram.model.rates import OTHERS, Rate

NAME = "readout"


def checked(given: Rate) -> Rate:
    """As floats, pairs and a dict. Traced values pass unchecked."""
    if not isinstance(given, Mapping):
        return _one_or_two(NAME, given)
    registers = (checks.instance(f"a key of {NAME}", key, str) for key in given)
    return {key: _one_or_two(f"{NAME}[{key!r}]", given[key]) for key in registers}


def _one_or_two(name: str, given: Rate) -> Rate:
    if not (isinstance(given, list | tuple) or getattr(given, "shape", ()) != ()):
        return given if rates.is_traced(given) else rates.probability(name, given)
    annotated.refuse_masked(name, given)
    if len(given) != 2 or any(getattr(one, "shape", ()) != () or one is None for one in given):
        raise ValueError(
            f"{name} must be a number, or the pair [p(read 1 | 0), p(read 0 | 1)]; got {given!r}"
        )
    return tuple(x if rates.is_traced(x) else rates.probability(name, x) for x in given)


def of_register(given: Rate | None, register: str, registers: Collection[str]) -> tuple[Rate, Rate]:
    """p(read 1 | 0) and p(read 0 | 1), for the qubits of one of a circuit's `registers`."""
    if isinstance(given, Mapping):
        for key in given.keys() - {OTHERS}:
            checks.one_of(f"for this circuit, a key of {NAME}", key, registers)
        given = given.get(register, given.get(OTHERS))
    if given is None:
        return 0.0, 0.0
    is_pair = isinstance(given, list | tuple) or getattr(given, "shape", ()) != ()
    return (given[0], given[1]) if is_pair else (given, given)
