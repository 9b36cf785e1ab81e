"""Evaluating the expressions, the types and the indices of a program."""

from collections.abc import Callable, Sequence

import numpy as np
from openqasm3 import ast

from jqram.arguments import checks
from jqram.circuits.registers import MAX_QUBITS
from jqram.exchange.qasm import arithmetic
from jqram.exchange.qasm.scope import Scope
from jqram.exchange.qasm.values import (
    Bits,
    Duration,
    QubitList,
    Type,
    Unknown,
    Value,
    as_bits,
    as_integer,
    converted,
    described,
)

MAX_ARRAY_SIZE = 1 << 22
BY_A_COMPILER = "is for a compiler to choose"

_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_KINDS = {
    ast.IntType: "int",
    ast.UintType: "uint",
    ast.FloatType: "float",
    ast.ComplexType: "complex",
    ast.AngleType: "angle",
    ast.BitType: "bit",
    ast.BoolType: "bool",
    ast.DurationType: "duration",
    ast.StretchType: "stretch",
}

Index = ast.DiscreteSet | Sequence[ast.Expression | ast.RangeDefinition]


class Evaluator:
    """It gives the values of expressions, and leaves whatever has an effect to its owner.

    Args:
        call: gives the value of a call of one of the program's own functions.
        physical: gives the qubit `$n`.
    """

    def __init__(
        self,
        call: Callable[[ast.FunctionCall, Scope], Value],
        physical: Callable[[int], QubitList],
    ) -> None:
        self._call = call
        self._physical = physical

    def value(self, node: ast.QASMNode, scope: Scope) -> Value:
        """The value of an expression, or of an operand of a gate."""
        match node:
            case ast.Identifier():
                if node.name.startswith("$"):
                    return self._physical(int(node.name[1:]))
                return scope[node.name].value
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
                return node.value
            case ast.IndexedIdentifier():
                found = self.value(node.name, scope)
                for index in node.indices:
                    found = self.indexed(found, index, scope)
                return found
            case ast.IndexExpression():
                return self.indexed(self.value(node.collection, scope), node.index, scope)
            case ast.UnaryExpression():
                return arithmetic.unary(node.op.name, self.value(node.expression, scope))
            case ast.BinaryExpression():
                return self._binary(node, scope)
            case ast.ImaginaryLiteral():
                return 1j * node.value
            case ast.BitstringLiteral():
                return Bits.of(node.value, node.width)
            case ast.DurationLiteral():
                if node.unit.name == "dt":
                    return Duration(node.value, "dt")
                return Duration(node.value * _SECONDS[node.unit.name], "s")
            case ast.DurationOf():
                return Unknown(BY_A_COMPILER)
            case ast.Cast():
                return converted(self.value(node.argument, scope), self.type(node.type, scope))
            case ast.FunctionCall():
                return self._call(node, scope)
            case ast.SizeOf():
                return self._size_of(node, scope)
            case ast.Concatenation():
                return _joined(self.value(node.lhs, scope), self.value(node.rhs, scope))
            case ast.ArrayLiteral():
                return _stacked([self.value(element, scope) for element in node.values])
        raise ValueError(f"an expression of the kind {type(node).__name__} is not supported")

    def integer(self, node: ast.Expression, scope: Scope, what: str) -> int:
        """The value of an expression that must be a whole number."""
        return as_integer(self.value(node, scope), what)

    def qubits(self, node: ast.QASMNode, scope: Scope) -> QubitList:
        """The value of an operand that must be qubits."""
        found = self.value(node, scope)
        if not isinstance(found, QubitList):
            raise ValueError(f"expected qubits, got {described(found)}")
        return found

    def width(self, node: ast.Expression | None, scope: Scope) -> int | None:
        """The width of a register or of a type, if the program gives one."""
        if node is None:
            return None
        what = "the width of a register"
        return checks.integer(what, self.integer(node, scope, what), 0, MAX_QUBITS)

    def type(self, node: ast.ClassicalType, scope: Scope) -> Type:
        """A scalar type, or that of the elements of an array."""
        if isinstance(node, ast.ArrayType | ast.ArrayReferenceType):
            return self.type(node.base_type, scope)
        return Type(_KINDS[type(node)], self.width(getattr(node, "size", None), scope))

    def shape(self, node: ast.ArrayType, scope: Scope) -> tuple[int, ...]:
        """The lengths of an array's dimensions."""
        shape = tuple(self.integer(one, scope, "a dimension") for one in node.dimensions)
        size = np.prod([max(length, 1) for length in shape], dtype=object)
        if min(shape) < 0 or size > MAX_ARRAY_SIZE:
            raise ValueError(f"an array of the shape {shape} is past the limit of 2**22 elements")
        return shape

    def counting(self, node: ast.RangeDefinition, scope: Scope) -> range:
        """The values of a loop. A range includes both of its ends."""
        if node.start is None or node.end is None:
            raise ValueError("the range of a loop needs both of its ends")
        start = self.integer(node.start, scope, "the start of a range")
        end = self.integer(node.end, scope, "the end of a range")
        return _inclusive(start, end, self._step(node, scope))

    def indexed(self, value: Value, index: Index, scope: Scope) -> Value:
        """A part of some qubits, of the bits of a value, or of an array."""
        if isinstance(value, Unknown):
            return Unknown(value.reason)
        if isinstance(value, np.ndarray):
            return value[self.place_in_array(value, index, scope)]
        if isinstance(value, QubitList):
            positions = self.positions(len(value.wires), index, scope)
            return QubitList(tuple(value.wires[position] for position in positions))
        cells = as_bits(value).cells
        return Bits(tuple(cells[position] for position in self.positions(len(cells), index, scope)))

    def positions(self, length: int, index: Index, scope: Scope) -> Sequence[int]:
        """The positions that an index picks from a register of some length."""
        if isinstance(index, ast.DiscreteSet):
            return [self._position(length, one, scope) for one in index.values]
        if len(index) != 1:
            raise ValueError(f"a register takes one index, got {len(index)}")
        selection = self._selection(length, index[0], scope)
        return [selection] if isinstance(selection, int) else selection

    def place_in_array(
        self, array: np.ndarray, index: Index, scope: Scope
    ) -> tuple[int | slice | list[int], ...]:
        """An index as NumPy takes it. Ranges become slices, so that they refer to the array."""
        if isinstance(index, ast.DiscreteSet):
            return (list(self.positions(len(array), index, scope)),)
        if len(index) > array.ndim:
            raise ValueError(f"an array of {array.ndim} dimension(s) got {len(index)} indices")
        place: list[int | slice | list[int]] = []
        for length, one in zip(array.shape, index, strict=False):
            selection = self._selection(length, one, scope)
            if isinstance(selection, range):
                stop = selection.stop if selection.stop >= 0 else None
                place.append(slice(selection.start, stop, selection.step))
            else:
                place.append(selection)
        return tuple(place)

    def _selection(
        self, length: int, node: ast.Expression | ast.RangeDefinition, scope: Scope
    ) -> int | range:
        if not isinstance(node, ast.RangeDefinition):
            return self._position(length, node, scope)
        step = self._step(node, scope)
        first, last = (0, length - 1) if step > 0 else (length - 1, 0)
        if node.start is not None:
            first = self._position(length, node.start, scope)
        if node.end is not None:
            last = self._position(length, node.end, scope)
        selection = _inclusive(first, last, step)
        if not selection:
            raise ValueError(f"the range from {first} to {last} in steps of {step} is empty")
        return selection

    def _position(self, length: int, node: ast.Expression, scope: Scope) -> int:
        """A negative index counts from the end."""
        index = self.integer(node, scope, "an index")
        if not -length <= index < length:
            raise ValueError(f"the index {index} is out of range for a length of {length}")
        return index % length

    def _step(self, node: ast.RangeDefinition, scope: Scope) -> int:
        step = 1 if node.step is None else self.integer(node.step, scope, "the step of a range")
        if step == 0:
            raise ValueError("the step of a range cannot be 0")
        return step

    def _binary(self, node: ast.BinaryExpression, scope: Scope) -> Value:
        symbol = node.op.name
        left = self.value(node.lhs, scope)
        if symbol in ("&&", "||"):
            truth = converted(left, Type("bool"))
            if truth is (symbol == "||"):  # the right side is then not evaluated, as in C
                return truth
        if scope.version == 2 and symbol in ("/", "**") and isinstance(left, int):
            left = float(left)
        return arithmetic.binary(symbol, left, self.value(node.rhs, scope))

    def _size_of(self, node: ast.SizeOf, scope: Scope) -> int:
        target = self.value(node.target, scope)
        if isinstance(target, np.ndarray):
            shape = target.shape
        else:
            shape = (len(target.wires if isinstance(target, QubitList) else as_bits(target).cells),)
        axis = 0 if node.index is None else self.integer(node.index, scope, "a dimension")
        return shape[checks.integer("the dimension in sizeof", axis, 0, len(shape) - 1)]


def _inclusive(first: int, last: int, step: int) -> range:
    return range(first, last + (1 if step > 0 else -1), step)


def length_of(values: range) -> int:
    """`len`, which for a very long range would itself overflow."""
    return max(0, -((values.start - values.stop) // values.step))


def _joined(left: Value, right: Value) -> Value:
    if isinstance(left, QubitList) and isinstance(right, QubitList):
        if not set(left.wires).isdisjoint(right.wires):
            raise ValueError("the two sides of ++ must not share a qubit")
        return QubitList(left.wires + right.wires)
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        checks.integer("the size of an array", left.size + right.size, 0, MAX_ARRAY_SIZE)
        return np.concatenate([left, right])
    if isinstance(left, Bits) and isinstance(right, Bits):
        checks.integer("the width of a register", len(left.cells + right.cells), 0, MAX_QUBITS)
        return Bits(left.cells + right.cells)
    raise ValueError(f"++ does not take {described(left)} and {described(right)}")


def _stacked(elements: list[Value]) -> np.ndarray:
    shapes = {element.shape if isinstance(element, np.ndarray) else () for element in elements}
    if len(shapes) > 1:
        raise ValueError("the rows of an array must have one length")
    array = np.empty((len(elements), *next(iter(shapes), ())), object)
    for position, element in enumerate(elements):
        array[position] = element
    return array
