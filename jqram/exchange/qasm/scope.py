"""The names that a part of a program can see."""

import math
from dataclasses import dataclass
from typing import Self

from jqram.exchange.qasm.values import Number, QubitList, Type, Value

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
_CONSTANTS |= {"euler": math.e, "\N{EULER CONSTANT}": math.e}


@dataclass
class Variable:
    """A name's value. Its type is that of an array's elements, and is None for qubits."""

    value: Value
    type: Type | None = None
    is_constant: bool = True
    is_global: bool = False


class Scope:
    """Some names, which hide those of the scopes around them.

    Attributes:
        version: that of the program's language, which is 2 or 3.
        outermost: the program's global scope.
    """

    def __init__(self, version: int, around: Self | None = None) -> None:
        self.version = version
        self.outermost: Scope = self if around is None else around.outermost
        self._around = around
        self._hides_qubits = False
        self._variables: dict[str, Variable] = {}

    def inner(self, *, hides_qubits: bool = False) -> "Scope":
        """A new scope within this one. That of a gate sees no qubits but its own."""
        scope = Scope(self.version, self)
        scope._hides_qubits = hides_qubits
        return scope

    def declare(self, name: str, variable: Variable) -> None:
        """Give a name its meaning here."""
        if name in self._variables:
            raise ValueError(f"{name!r} is declared twice")
        variable.is_global = self._around is None
        self._variables[name] = variable

    def has_constant(self, name: str, value: Value | None) -> bool:
        """Is a name declared here as a constant that equals this number?"""
        variable = self._variables.get(name)
        if variable is None or not variable.is_constant or not isinstance(value, Number):
            return False
        return isinstance(variable.value, Number) and variable.value == value

    def find(self, name: str) -> Variable | None:
        """What a name means here, if anything."""
        scope: Scope | None = self
        sees_qubits = True
        while scope is not None:
            if (variable := scope._variables.get(name)) is not None:
                return (
                    variable if sees_qubits or not isinstance(variable.value, QubitList) else None
                )
            sees_qubits &= not scope._hides_qubits
            scope = scope._around
        return Variable(_CONSTANTS[name]) if name in _CONSTANTS else None

    def __getitem__(self, name: str) -> Variable:
        if (variable := self.find(name)) is None:
            raise ValueError(f"{name!r} is not defined")
        return variable
