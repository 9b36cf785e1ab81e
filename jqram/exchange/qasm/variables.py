"""Declaring and assigning classical variables, and recording measurements in them."""

from collections.abc import Sequence

import numpy as np
from openqasm3 import ast

from jqram.arguments import checks
from jqram.arguments.warning import warn
from jqram.circuits.registers import MAX_QUBITS
from jqram.exchange.assembly import Assembly
from jqram.exchange.qasm import version_2
from jqram.exchange.qasm.expressions import BY_A_COMPILER, MAX_ARRAY_SIZE, Evaluator, Index
from jqram.exchange.qasm.scope import Scope, Variable
from jqram.exchange.qasm.values import (
    MEASURED,
    USUAL_WIDTH,
    Bits,
    Outcome,
    Type,
    Unknown,
    Value,
    as_bits,
    converted,
    described,
)


class Variables:
    """The classical side of a program.

    A measurement is recorded under the name of the first global variable that its outcome is
    stored in, even if it gets there through a subroutine.
    """

    def __init__(self, evaluator: Evaluator, into: Assembly, true_names: dict[str, str]) -> None:
        self._evaluator = evaluator
        self._into = into
        self._true_names = true_names
        self._recorded: set[int] = set()
        self._warned_of: set[str] = set()
        self._cells = 0

    def true_name(self, name: str) -> str:
        """What a user calls a register, which the program may have had to spell in another way."""
        return self._true_names.get(name, version_2.unescaped(name))

    def declare(self, name: str, node: ast.ClassicalType, scope: Scope) -> Variable:
        """A new variable. Bits start at 0, and anything else is unknown until it is set."""
        kind = self._evaluator.type(node, scope)
        shape = self._evaluator.shape(node, scope) if isinstance(node, ast.ArrayType) else None
        if scope is scope.outermost:
            self._cells += int(np.prod(shape)) if shape else kind.width or 1
            checks.integer("the size of all variables", self._cells, 0, MAX_ARRAY_SIZE + MAX_QUBITS)
        value: Value = Unknown(f"depends on {name!r} before that is set")
        if kind.kind == "stretch":
            value = Unknown(BY_A_COMPILER)
        if kind.kind == "bit":
            value = Bits.of(0, 1 if kind.width is None else kind.width)
        if shape is not None:
            value = np.full(shape, value, object)
        variable = Variable(value, kind, is_constant=False)
        scope.declare(name, variable)
        return variable

    def assign(self, name: str, indices: Sequence[Index], value: Value, scope: Scope) -> None:
        """Store a value in a variable, or in a part of one."""
        variable = scope[name]
        if variable.is_constant or variable.type is None:
            raise ValueError(f"{name!r} cannot be assigned to")
        variable.value = self._replaced(variable.value, variable.type, indices, value, scope)
        if variable.is_global and not isinstance(variable.value, np.ndarray):
            self._record(name, variable.type, indices, value, scope)

    def _replaced(
        self, whole: Value, kind: Type, indices: Sequence[Index], part: Value, scope: Scope
    ) -> Value:
        """`whole`, with `part` at the place that the indices pick. An array is changed in place."""
        if isinstance(whole, np.ndarray):
            return self._replaced_in_array(whole, kind, indices, part, scope)
        if not indices:
            return converted(part, kind)
        width = _width(kind)
        cells = list((whole,) * width if isinstance(whole, Unknown) else as_bits(whole).cells)
        positions = self._positions(width, indices, scope)
        new = as_bits(converted(part, Type("bit", len(positions))))
        for position, cell in zip(positions, new.cells, strict=True):
            cells[position] = cell
        return converted(Bits(tuple(cells)), kind)

    def _replaced_in_array(
        self, array: np.ndarray, kind: Type, indices: Sequence[Index], part: Value, scope: Scope
    ) -> np.ndarray:
        if indices:
            place = self._evaluator.place_in_array(array, indices[0], scope)
            array[place] = self._replaced(array[place], kind, indices[1:], part, scope)
            return array
        if not isinstance(part, np.ndarray) or part.shape != array.shape:
            found = f"the shape {part.shape}" if isinstance(part, np.ndarray) else described(part)
            raise ValueError(f"expected an array of the shape {array.shape}, got {found}")
        elements = [converted(element, kind) for element in part.flat]
        for position, element in zip(np.ndindex(array.shape), elements, strict=True):
            array[position] = element
        return array

    def _positions(self, width: int, indices: Sequence[Index], scope: Scope) -> Sequence[int]:
        """The bits of a variable that some indices pick, one after the other."""
        positions: Sequence[int] = range(width)
        for index in indices:
            picked = self._evaluator.positions(len(positions), index, scope)
            positions = [positions[one] for one in picked]
        return positions

    def _record(
        self, name: str, kind: Type, indices: Sequence[Index], value: Value, scope: Scope
    ) -> None:
        cells = value.cells if isinstance(value, Bits) else (value,)
        positions = self._positions(_width(kind), indices, scope)
        for position, cell in zip(positions, cells, strict=False):
            if isinstance(cell, Outcome) and cell.measurement not in self._recorded:
                self._recorded.add(cell.measurement)
                self._into.record(cell.measurement, self.true_name(name), position)
            elif isinstance(cell, Unknown) and cell.reason == MEASURED:
                self._warn_of(name)

    def _warn_of(self, name: str) -> None:
        if name not in self._warned_of:
            self._warned_of.add(name)
            warn(
                f"the program computes {self.true_name(name)!r} from its measurements. A run "
                "records each outcome where it is first stored, and nothing that follows from it"
            )


def _width(kind: Type) -> int:
    return kind.width or (1 if kind.kind in ("bit", "bool") else USUAL_WIDTH)
