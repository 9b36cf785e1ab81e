"""How much a statement will come to at the least, found without running it."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from openqasm3 import ast
from openqasm3.visitor import QASMVisitor

from jqram.exchange import limits
from jqram.exchange.qasm import arithmetic
from jqram.exchange.qasm.expressions import Evaluator, length_of
from jqram.exchange.qasm.gates import Gates, OwnGate
from jqram.exchange.qasm.scope import Scope, Variable
from jqram.exchange.qasm.syntax import Statement
from jqram.exchange.qasm.values import Number, QubitList, Unknown, Value, converted

_NOT_YET = Unknown("is not known before the statement runs")
_FEW_TURNS = 16  # so short a loop is left to the checks of the loops within it
_JUMPS = ast.BreakStatement | ast.ContinueStatement | ast.ReturnStatement | ast.EndStatement


class _Constants(Scope):
    """A view of a scope, in which whatever could still change is unknown.

    Args:
        hidden: names that will have other values than they have now.
        trusts_variables: whether all other numbers will keep theirs, though they are no constants.
    """

    def __init__(
        self, seen: Scope, hidden: Iterable[str] = (), *, trusts_variables: bool = False
    ) -> None:
        super().__init__(seen.version)
        self.outermost = seen.outermost
        self.hidden = set(hidden)
        self._seen = seen
        self._trusts_variables = trusts_variables

    def find(self, name: str) -> Variable | None:
        if name in self.hidden or (variable := self._seen.find(name)) is None:
            return Variable(_NOT_YET)
        is_trusted = self._trusts_variables and isinstance(variable.value, Number)
        return (
            Variable(variable.value) if variable.is_constant or is_trusted else Variable(_NOT_YET)
        )


class _Contents(QASMVisitor[None]):
    """What lies within a loop: the names that it assigns to, and whether it calls or loops."""

    def __init__(self, loop: ast.ForInLoop) -> None:
        self.assigned: set[str] = set()
        self.called: set[str] = set()
        self.has_loop = False
        for statement in loop.block:
            self.visit(statement)

    def generic_visit(self, node: ast.QASMNode, context: None = None) -> None:
        match node:
            case (
                ast.ClassicalAssignment(lvalue=target)
                | ast.QuantumMeasurementStatement(target=target)
            ) if target is not None:
                name = target.name
                self.assigned.add(name if isinstance(name, str) else name.name)
            case ast.FunctionCall():
                self.called.add(node.name.name)
            case ast.ForInLoop():
                self.has_loop = True
            case ast.SwitchStatement():  # the visitor does not look into its pairs
                for _, body in node.cases:
                    self.visit(body)
        super().generic_visit(node)


class Sizes:
    """Lower bounds on the operations of statements. A turn of a loop counts as at least one."""

    def __init__(self, gates: Gates, subroutines: Mapping[str, ast.SubroutineDefinition]) -> None:
        self._gates = gates
        self._subroutines = subroutines
        self._of_definitions: dict[int, int] = {}  # by the id of the definition
        self._evaluator = Evaluator(self._pure_call, lambda wire: QubitList((wire,)))

    def check_loop(
        self, loop: ast.ForInLoop, values: Sequence[Value], scope: Scope, own_gates: int | None
    ) -> None:
        """Refuse a loop that is about to run over these values, if it comes to too much."""
        turns = length_of(values) if isinstance(values, range) else len(values)
        limits.check_size(self._loop(loop, turns, _Constants(scope), own_gates, depth=0))
        if turns < _FEW_TURNS or _may_jump(loop):
            return
        contents = _Contents(loop)
        if not contents.has_loop or not contents.called.isdisjoint(self._subroutines):
            return
        # The lengths of its inner loops may depend on its own variable, or on others.
        kind = self._evaluator.type(loop.type, scope)
        size = 0
        for value in values:
            turn = scope.inner()
            turn.declare(loop.identifier.name, Variable(converted(value, kind)))
            fixed = _Constants(turn, contents.assigned, trusts_variables=True)
            size += self._block(loop.block, fixed, own_gates, depth=1)
            limits.check_size(size)

    def of_statement(self, statement: Statement, scope: Scope) -> int:
        """For a statement that lies in no definition."""
        return self._statement(statement, _Constants(scope), None, depth=0)

    def _statement(
        self, statement: Statement, scope: _Constants, own_gates: int | None, depth: int
    ) -> int:
        match statement:
            case ast.QuantumGate():
                gate = self._gates.find(statement.name.name, own_gates)
                size = self._own_gate(gate, scope, depth) if isinstance(gate, OwnGate) else 1
                widths = [self._width(operand, scope) for operand in statement.qubits]
                return size * max(widths, default=1)
            case ast.ForInLoop():
                return self._loop(statement, self._turns(statement, scope), scope, own_gates, depth)
            case ast.Box():
                return self._block(statement.body, _Constants(scope), own_gates, depth + 1)
            case ast.CompoundStatement():
                return self._block(statement.statements, _Constants(scope), own_gates, depth + 1)
            case ast.ExpressionStatement(expression=ast.FunctionCall() as call):
                return self._subroutine(call.name.name, scope, depth)
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration():
                scope.hidden.add(statement.identifier.name)
            case ast.AliasStatement():
                scope.hidden.add(statement.target.name)
        return 0

    def _block(
        self, block: Sequence[Statement], scope: _Constants, own_gates: int | None, depth: int
    ) -> int:
        """Whatever comes after a statement that may jump is not sure to run."""
        limits.check_nesting(depth)
        size = 0
        for statement in block:
            if _may_jump(statement):
                break
            size += self._statement(statement, scope, own_gates, depth)
        return size

    def _loop(
        self, loop: ast.ForInLoop, turns: int, scope: _Constants, own_gates: int | None, depth: int
    ) -> int:
        inner = _Constants(scope, [loop.identifier.name])
        each = max(self._block(loop.block, inner, own_gates, depth + 1), 1)
        return each * (min(turns, 1) if _may_jump(loop) else turns)

    def _own_gate(self, gate: OwnGate, scope: Scope, depth: int) -> int:
        definition = gate.definition
        if id(definition) not in self._of_definitions:
            hidden = [one.name for one in (*definition.arguments, *definition.qubits)]
            inner = _Constants(scope.outermost, hidden)
            size = self._block(definition.body, inner, gate.rank, depth + 1)
            self._of_definitions[id(definition)] = max(size, 1)
        return self._of_definitions[id(definition)]

    def _subroutine(self, name: str, scope: Scope, depth: int) -> int:
        if (definition := self._subroutines.get(name)) is None:
            return 0
        if id(definition) not in self._of_definitions:
            self._of_definitions[id(definition)] = 1  # in case it calls itself
            inner = _Constants(scope.outermost, [one.name.name for one in definition.arguments])
            size = self._block(definition.body, inner, None, depth + 1)
            self._of_definitions[id(definition)] = max(size, 1)
        return self._of_definitions[id(definition)]

    def _turns(self, loop: ast.ForInLoop, scope: Scope) -> int:
        values = loop.set_declaration
        if isinstance(values, ast.DiscreteSet):
            return len(values.values)
        with suppress(ValueError, ArithmeticError):
            if isinstance(values, ast.RangeDefinition):
                return length_of(self._evaluator.counting(values, scope))
        return 0

    def _width(self, operand: ast.QASMNode, scope: Scope) -> int:
        """That of a whole register. A part of one counts as a single qubit."""
        variable = scope.find(operand.name) if isinstance(operand, ast.Identifier) else None
        if variable is not None and isinstance(variable.value, QubitList):
            return len(variable.value.wires)
        return 1

    def _pure_call(self, call: ast.FunctionCall, scope: Scope) -> Value:
        name = call.name.name
        if name in self._subroutines or name not in arithmetic.FUNCTIONS:
            return _NOT_YET
        return arithmetic.called(name, [self._evaluator.value(x, scope) for x in call.arguments])


def _may_jump(statement: Statement) -> bool:
    """Does it hold a `break`, a `continue`, a `return` or an `end`?"""
    match statement:
        case ast.BranchingStatement():
            inner = [*statement.if_block, *statement.else_block]
        case ast.ForInLoop() | ast.WhileLoop():
            inner = statement.block
        case ast.Box():
            inner = [*statement.body]
        case ast.CompoundStatement():
            inner = statement.statements
        case ast.SwitchStatement():
            inner = [body for _, body in statement.cases]
            inner += [statement.default] if statement.default else []
        case _:
            return isinstance(statement, _JUMPS)
    return any(map(_may_jump, inner))
