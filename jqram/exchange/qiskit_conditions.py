"""Qiskit's `if_test` and `switch`, as conditions on the numbers of measurements."""

import operator
from collections.abc import Callable, Mapping
from typing import TypeAlias

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from jqram.circuits import conditions
from jqram.circuits.conditions import NEVER, Terms

Target: TypeAlias = Clbit | ClassicalRegister | expr.Expr
Latest = Mapping[Clbit, int]  # the last measurement into each bit. Any other bit holds 0

_BINARY: dict[str, Callable[[int, int], int]] = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
}


def of_test(condition: tuple[Target, int] | expr.Expr, latest: Latest) -> Terms[int]:
    """That of an `if_test`."""
    target, value = condition if isinstance(condition, tuple) else (condition, 1)
    return equal(target, value, latest)


def equal(target: Target, value: int, latest: Latest) -> Terms[int]:
    """That a bit, a register or an expression has a value."""
    if isinstance(target, expr.Expr):
        read = (bit for variable in expr.iter_vars(target) for bit in _bits_of(variable))
        measurements = list(dict.fromkeys(latest[bit] for bit in read if bit in latest))

        def holds(outcomes: dict[int, int]) -> bool:
            return _value(target, lambda bit: outcomes.get(latest.get(bit, -1), 0)) == value

        return conditions.of_function(measurements, holds)
    bits = [target] if isinstance(target, Clbit) else list(target)
    wanted = {bit: (int(value) >> index) & 1 for index, bit in enumerate(bits)}
    if int(value) >> len(bits) or any(wanted[bit] for bit in bits if bit not in latest):
        return NEVER
    return (tuple((latest[bit], wanted[bit]) for bit in bits if bit in latest),)


def _bits_of(variable: expr.Var) -> list[Clbit]:
    if variable.standalone:
        raise ValueError(f"its condition reads the variable {variable.name!r}, which is no bit")
    return [variable.var] if isinstance(variable.var, Clbit) else list(variable.var)


def _value(node: expr.Expr, read: Callable[[Clbit], int]) -> int:
    """Whole numbers wrap around at the width of their type."""
    if not isinstance(node.type, types.Bool | types.Uint):
        raise ValueError(f"its condition has a value of the type {node.type}")
    name = getattr(getattr(node, "op", None), "name", type(node).__name__)
    if isinstance(node, expr.Value):
        found = int(node.value)
    elif isinstance(node, expr.Var):
        found = sum(read(bit) << index for index, bit in enumerate(_bits_of(node)))
    elif isinstance(node, expr.Cast):
        found = _value(node.operand, read)
        found = bool(found) if isinstance(node.type, types.Bool) else found
    elif isinstance(node, expr.Index):
        found = _value(node.target, read) >> _value(node.index, read)
    elif name in ("BIT_NOT", "LOGIC_NOT"):
        found = ~_value(node.operand, read)
    elif name in _BINARY:
        found = _BINARY[name](_value(node.left, read), _value(node.right, read))
    else:
        raise ValueError(f"its condition has the operation {name}, which is not supported")
    return int(found) % (1 << getattr(node.type, "width", 1))
