"""For which outcomes of its measurements the condition of an `if` holds."""

from collections.abc import Iterator

from openqasm3 import ast

from jqram.circuits import conditions
from jqram.circuits.conditions import NEVER, Terms
from jqram.exchange.qasm import arithmetic
from jqram.exchange.qasm.expressions import Evaluator
from jqram.exchange.qasm.scope import Scope, Variable
from jqram.exchange.qasm.values import Bits, Outcome, Type, Unknown, Value, converted

_READS = ast.Identifier | ast.IndexedIdentifier | ast.IndexExpression


class _Assuming(Scope):
    """A view of a scope, in which some measurements have come out in some way."""

    def __init__(self, seen: Scope, outcomes: dict[int, int]) -> None:
        super().__init__(seen.version)
        self.outermost = seen.outermost
        self._seen = seen
        self._outcomes = outcomes

    def find(self, name: str) -> Variable | None:
        variable = self._seen.find(name)
        if variable is None or not isinstance(variable.value, Bits):
            return variable
        return Variable(Bits(tuple(map(self._cell, variable.value.cells))))

    def _cell(self, cell: int | Unknown) -> int | Unknown:
        return self._outcomes.get(cell.measurement, cell) if isinstance(cell, Outcome) else cell


def condition_of(node: ast.Expression, scope: Scope, evaluator: Evaluator) -> Terms[int]:
    """It may read the bits that hold outcomes, but no variable that was computed from them."""
    read = list(dict.fromkeys(_outcomes_in(node, scope, evaluator)))
    if (simple := _equality(node, scope, evaluator)) is not None:
        return simple

    def holds(outcomes: dict[int, int]) -> bool:
        truth = converted(evaluator.value(node, _Assuming(scope, outcomes)), Type("bool"))
        if isinstance(truth, Unknown):
            raise ValueError(
                f"this if reads a value that {truth.reason}, and is no bit that one was stored in; "
                "write the condition on those bits"
            )
        return bool(truth)

    return conditions.of_function(read, holds)


def _outcomes_in(node: object, scope: Scope, evaluator: Evaluator) -> Iterator[int]:
    if isinstance(node, ast.FunctionCall):
        if node.name.name not in arithmetic.FUNCTIONS:
            raise ValueError("an if that depends on a measurement cannot call a subroutine")
        node = node.arguments
    if isinstance(node, _READS) and isinstance(value := evaluator.value(node, scope), Bits):
        yield from (cell.measurement for cell in value.cells if isinstance(cell, Outcome))
    elif isinstance(node, list | ast.Expression) and not isinstance(node, ast.Identifier):
        for part in node if isinstance(node, list) else vars(node).values():
            yield from _outcomes_in(part, scope, evaluator)


def _equality(node: ast.Expression, scope: Scope, evaluator: Evaluator) -> Terms[int] | None:
    """That of `bits == number`, which takes any width. None for any other expression."""
    if not isinstance(node, ast.BinaryExpression) or node.op.name != "==":
        return None
    bits, number = (evaluator.value(side, scope) for side in (node.lhs, node.rhs))
    wanted: Value = number.number() if isinstance(number, Bits) else number
    if not isinstance(bits, Bits) or not isinstance(wanted, int):
        return None
    term = []
    is_possible = 0 <= wanted < (1 << len(bits.cells))
    for index, cell in enumerate(bits.cells):
        if isinstance(cell, Outcome):
            term.append((cell.measurement, (wanted >> index) & 1))
        elif isinstance(cell, Unknown):
            return None
        else:
            is_possible &= cell == (wanted >> index) & 1
    return conditions.both((tuple(term),), conditions.ALWAYS) if is_possible else NEVER
