"""Running the statements of a program, which writes out the circuit that it stands for."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from openqasm3 import ast

from jqram.arguments import checks
from jqram.arguments.warning import warn
from jqram.circuits import conditions
from jqram.circuits.conditions import Terms
from jqram.circuits.operations import MAX_GATES, Barrier, Native, Tick, Wait
from jqram.circuits.registers import MAX_QUBITS
from jqram.exchange import limits
from jqram.exchange.assembly import Assembly
from jqram.exchange.qasm import arithmetic, library, measured
from jqram.exchange.qasm.effects import Effect, Ready, Unitary
from jqram.exchange.qasm.expressions import Evaluator
from jqram.exchange.qasm.gates import Call, Context, Gates, OwnGate
from jqram.exchange.qasm.notes import Notes
from jqram.exchange.qasm.scope import Scope, Variable
from jqram.exchange.qasm.size import Sizes
from jqram.exchange.qasm.syntax import Statement, line_of
from jqram.exchange.qasm.values import (
    MEASURED,
    Bits,
    Duration,
    Outcome,
    QubitList,
    Type,
    Unknown,
    Value,
    as_integer,
    converted,
    described,
    known,
)
from jqram.exchange.qasm.variables import Variables
from jqram.exchange.wires import Wire

_MAX_TURNS = 4 * MAX_GATES  # of all loops and calls together, which may write no gate at all
_PULSES = "describes the pulses of a chip, which cannot be simulated"
_REFUSED = {
    ast.WhileLoop: f"{limits.NO_WHILE}; use for",
    ast.CalibrationDefinition: f"defcal {_PULSES}",
    ast.CalibrationStatement: f"cal {_PULSES}",
    ast.CalibrationGrammarDeclaration: f"defcalgrammar {_PULSES}",
}
_UNDER_A_MEASUREMENT = "an if that depends on a measurement cannot"
_ACTS_ON_QUBITS = re.compile(r"\b(?:noise|unitary|kraus)\b", re.IGNORECASE)


class _BreakError(Exception):
    """It unwinds to the loop that a `break` leaves."""


class _ContinueError(Exception):
    """It unwinds to the loop that a `continue` goes on with."""


class _ReturnError(Exception):
    """It unwinds to the call that a `return` ends."""

    def __init__(self, value: Value) -> None:
        self.value = value


class EndError(Exception):
    """It unwinds the whole program, at an `end`."""


class Interpreter:
    """One program as it runs. A wire is the number of a qubit, in the order of their declaration.

    Args:
        said: what jqram's own comments say.
        include: runs the file of some name.

    Attributes:
        into: the circuit so far.
        registers: the wires of each register of qubits, in the program's order.
        qubits: how many there are.
    """

    def __init__(self, version: int, said: Notes, include: Callable[[str], None]) -> None:
        self.into = Assembly()
        self.into.reuses_keys = said.reuses_keys
        self.scope = Scope(version)
        self.registers: dict[str, tuple[Wire, ...]] = {}
        self.qubits = 0
        self._notes = said
        self._include = include
        self._evaluator = Evaluator(self._call, self._physical)
        self.gates = Gates(self._evaluator, said, version, self._run_gate)
        self.variables = Variables(self._evaluator, self.into, said.names)
        self._subroutines: dict[str, ast.SubroutineDefinition] = {}
        self._externs: set[str] = set()
        self._sizes = Sizes(self.gates, self._subroutines)
        self._names_of_wires: list[tuple[str, int]] = []
        self._warned_of: set[str] = set()
        self._depth = 0
        self._turns = 0
        self._own_variables: list[Variable] | None = None  # of an if that depends on a measurement
        # Within a gate, effects are collected, so that the modifiers of its call can act on them.
        self._collected: list[Effect] | None = None
        self._context = Context()

    def run(self, block: Iterable[Statement], scope: Scope) -> None:
        """Run some statements. An error says on which line it arose."""
        limits.check_nesting(self._depth)
        self._depth += 1
        try:
            for statement in block:
                try:
                    self._statement(statement, scope)
                except ValueError as error:
                    raise _on_line(statement, error) from None
                except ArithmeticError as error:
                    raise _on_line(statement, ValueError(error.args[-1])) from None
        finally:
            self._depth -= 1

    def _statement(self, statement: Statement, scope: Scope) -> None:
        for annotation in getattr(statement, "annotations", ()):
            self._pass_over(f"@{annotation.keyword}", annotation.keyword)
        match statement:
            case ast.QuantumGate() | ast.QuantumPhase():
                self._check_call(statement, scope)
                for applied in self.gates.call(statement, scope, self._context):
                    is_gate = any(isinstance(effect, Unitary) for effect in applied.effects)
                    self._emit(
                        applied.effects, Native(applied.name, applied.wires) if is_gate else None
                    )
                self._timed_gate(statement, scope)
            case ast.ForInLoop():
                self._loop(statement, scope)
            case ast.BranchingStatement():
                self._branch(statement, scope)
            case ast.SwitchStatement():
                self.run(self._chosen_case(statement, scope), scope.inner())
            case ast.CompoundStatement():
                self.run(statement.statements, scope.inner())
            case ast.Box():
                self._box(statement, scope)
            case ast.ExpressionStatement():
                self._check_call(statement, scope)
                self._evaluator.value(statement.expression, scope)
            case ast.BreakStatement():
                raise _BreakError
            case ast.ContinueStatement():
                raise _ContinueError
            case ast.ReturnStatement():
                raise _ReturnError(self._result(statement.expression, scope))
            case ast.EndStatement():
                raise EndError
            case _:
                self._simple_statement(statement, scope)

    def _simple_statement(self, statement: Statement, scope: Scope) -> None:
        """One that runs no other statements."""
        match statement:
            case ast.QuantumMeasurementStatement():
                outcomes = self._result(statement.measure, scope)
                if statement.target is not None:
                    self._assign(statement.target, outcomes, scope)
            case ast.QuantumReset():
                for wire in self._wires([statement.qubits], scope):
                    self.into.reset(wire)
                    self.into.name_since(len(self.into) - 1, Native("reset", (wire,)))
            case ast.QuantumBarrier():
                wires = self._wires(statement.qubits, scope)
                mark = Ready(Tick(), ()) if self._notes.has_ticks else Ready(Barrier(()), wires)
                self._emit([mark])
            case ast.DelayInstruction():
                wires = self._wires(statement.qubits, scope)
                native = Native("delay", wires or tuple(range(self.qubits)))
                self._wait(statement.duration, wires, scope, native)
            case ast.ClassicalAssignment():
                value = self._result(statement.rvalue, scope)
                if symbol := statement.op.name.removesuffix("="):
                    old = self._evaluator.value(statement.lvalue, scope)
                    value = arithmetic.binary(symbol, old, value)
                self._assign(statement.lvalue, value, scope)
            case ast.Pragma():
                self._pass_over("pragma", statement.command)
            case ast.Include():
                if statement.filename in library.INCLUDED:
                    self.gates.include(statement.filename)
                else:
                    self._include(statement.filename)
            case _:
                self._declaration(statement, scope)

    def _declaration(self, statement: Statement, scope: Scope) -> None:
        match statement:
            case ast.QubitDeclaration():
                width = self._evaluator.width(statement.size, scope)
                self._declare_qubits(statement.qubit.name, 1 if width is None else width)
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration():
                self._declare_variable(statement, scope)
            case ast.IODeclaration():
                name = statement.identifier.name
                variable = self.variables.declare(name, statement.type, scope)
                if statement.io_identifier.name == "input":
                    variable.value = Unknown(f"depends on the unset input {name!r}")
            case ast.AliasStatement():
                value = self._evaluator.value(statement.value, scope)
                if not isinstance(value, QubitList):
                    raise ValueError(f"let is supported for qubits, and not for {described(value)}")
                scope.declare(statement.target.name, Variable(value))
            case ast.QuantumGateDefinition():
                self.gates.define(statement)
            case ast.SubroutineDefinition():
                if statement.name.name in self._subroutines:
                    raise ValueError(f"the subroutine {statement.name.name!r} is defined twice")
                self._subroutines[statement.name.name] = statement
            case ast.ExternDeclaration():
                self._externs.add(statement.name.name)
            case ast.QuantumNop():
                self._wires(statement.operands, scope)
            case _:
                kind = type(statement)
                raise ValueError(_REFUSED.get(kind, f"a {kind.__name__} is not supported"))

    def _declare_qubits(self, name: str, width: int) -> None:
        if self.qubits and not self.registers:
            raise ValueError("a program cannot have both physical qubits and declared ones")
        total = checks.integer("the qubit count", self.qubits + width, 0, MAX_QUBITS)
        wires = tuple(range(self.qubits, total))
        self.scope.declare(name, Variable(QubitList(wires)))
        true_name = self.variables.true_name(name)
        if true_name in self.registers:
            raise ValueError(f"{true_name!r} is declared twice")
        self.registers[true_name] = wires
        self._names_of_wires += [(true_name, index) for index in range(width)]
        self.qubits = total

    def _physical(self, number: int) -> QubitList:
        if self.registers:
            raise ValueError("a program cannot have both physical qubits and declared ones")
        if self._collected is not None:
            raise ValueError("a gate can act only on its own qubits")
        checks.integer("the number of a physical qubit", number, 0, MAX_QUBITS - 1)
        self.qubits = max(self.qubits, number + 1)
        return QubitList((number,))

    def _declare_variable(
        self, statement: ast.ClassicalDeclaration | ast.ConstantDeclaration, scope: Scope
    ) -> None:
        name = statement.identifier.name
        given = statement.init_expression
        value = None if given is None else self._result(given, scope)
        if isinstance(statement, ast.ConstantDeclaration) and scope.has_constant(name, value):
            return  # saying so twice changes nothing, and one of the specification's examples does
        variable = self.variables.declare(name, statement.type, scope)
        if self._own_variables is not None:
            self._own_variables.append(variable)
        if value is not None:
            self.variables.assign(name, [], value, scope)
        variable.is_constant = isinstance(statement, ast.ConstantDeclaration)

    def _assign(
        self, target: ast.Identifier | ast.IndexedIdentifier, value: Value, scope: Scope
    ) -> None:
        indices = [] if isinstance(target, ast.Identifier) else target.indices
        name = target.name if isinstance(target.name, str) else target.name.name
        own = self._own_variables
        if own is not None and not any(scope[name] is variable for variable in own):
            raise ValueError(f"{_UNDER_A_MEASUREMENT} assign to {name!r}")
        self.variables.assign(name, indices, value, scope)

    def _result(self, node: ast.QASMNode | None, scope: Scope) -> Value:
        """The value of an expression, or the outcomes of a measurement.

        Until an outcome is stored in a global variable, it is recorded under its qubit's name.
        """
        if node is None:
            return Unknown("is that of a subroutine which returns none")
        if not isinstance(node, ast.QuantumMeasurement):
            return self._evaluator.value(node, scope)
        outcomes = []
        for wire in self._wires([node.qubit], scope):
            key, bit = self._name_of(wire)
            outcomes.append(Outcome(MEASURED, self.into.measure(wire, key, bit)))
            self.into.name_since(len(self.into) - 1, Native("measure", (wire,)))
        return Bits(tuple(outcomes))

    def _name_of(self, wire: Wire) -> tuple[str, int]:
        assert isinstance(wire, int)
        return self._names_of_wires[wire] if self.registers else (f"${wire}", 0)

    def _wires(self, operands: Sequence[ast.QASMNode], scope: Scope) -> tuple[Wire, ...]:
        found = (self._evaluator.qubits(operand, scope).wires for operand in operands)
        return tuple(dict.fromkeys(wire for wires in found for wire in wires))

    def _emit(self, found: Sequence[Effect], native: Native | None = None) -> None:
        """A calibration knows what is emitted by the `native` name that it has, if any."""
        if self._collected is not None:
            self._collected += found
            limits.check_size(len(self._collected))
            return
        length = len(self.into)
        for effect in found:
            if isinstance(effect, Unitary):
                self.into.gate(*effect)
            else:
                self.into.add(*effect)
        if native is not None:
            self.into.name_since(length, native)

    def _wait(
        self,
        duration: ast.Expression,
        wires: Sequence[Wire],
        scope: Scope,
        native: Native | None = None,
    ) -> None:
        time = converted(self._evaluator.value(duration, scope), Type("duration"))
        wait = Wait((), None, "s")
        if isinstance(time, Duration):
            wait = Wait((), time.length, time.unit)
        self._emit([Ready(wait, tuple(wires))], native)

    def _timed_gate(self, call: Call, scope: Scope) -> None:
        """A gate may be told how long to take, which is time that noise by steps leaves out."""
        if isinstance(call, ast.QuantumGate) and call.duration is not None:
            self._wait(call.duration, self._wires(call.qubits, scope), scope)

    def _box(self, box: ast.Box, scope: Scope) -> None:
        length = len(self.into)
        self.run(box.body, scope.inner())
        if box.duration is not None:
            self._wait(box.duration, self.into.wires_since(length), scope)

    def _branch(self, branch: ast.BranchingStatement, scope: Scope) -> None:
        truth = converted(self._evaluator.value(branch.condition, scope), Type("bool"))
        if not (isinstance(truth, Unknown) and truth.reason == MEASURED):
            holds = known(truth, "the condition of this if")
            self.run(branch.if_block if holds else branch.else_block, scope.inner())
            return
        condition = measured.condition_of(branch.condition, scope, self._evaluator)
        self._run_when(condition, branch.if_block, scope)
        if branch.else_block:
            self._run_when(conditions.negated(condition), branch.else_block, scope)

    def _run_when(self, condition: Terms[int], block: list[ast.Statement], scope: Scope) -> None:
        """Only some shots run it, so it must leave the classical side of the program as it is."""
        around = self._own_variables
        self._own_variables = []
        try:
            with self.into.when(condition):
                self.run(block, scope.inner())
        except (_BreakError, _ContinueError, _ReturnError, EndError):
            raise ValueError(f"{_UNDER_A_MEASUREMENT} break, continue, return or end") from None
        finally:
            self._own_variables = around

    def _chosen_case(self, switch: ast.SwitchStatement, scope: Scope) -> list[ast.Statement]:
        target = as_integer(self._evaluator.value(switch.target, scope), "this switch")
        for labels, body in switch.cases:
            if any(self._evaluator.integer(one, scope, "a case") == target for one in labels):
                return body.statements
        return switch.default.statements if switch.default else []

    def _loop(self, loop: ast.ForInLoop, scope: Scope) -> None:
        values = self._values_of_loop(loop.set_declaration, scope)
        self._sizes.check_loop(loop, values, scope, self._context.own_gates)
        kind = self._evaluator.type(loop.type, scope)
        for value in values:
            self._count_turn()
            outer = scope.inner()
            outer.declare(loop.identifier.name, Variable(converted(value, kind), kind, False))
            try:
                self.run(loop.block, outer.inner())
            except _BreakError:
                break
            except _ContinueError:
                continue

    def _values_of_loop(self, node: ast.QASMNode, scope: Scope) -> Sequence[Value]:
        if isinstance(node, ast.RangeDefinition):
            return self._evaluator.counting(node, scope)
        if isinstance(node, ast.DiscreteSet):
            return [self._evaluator.value(one, scope) for one in node.values]
        collection = self._evaluator.value(node, scope)
        if isinstance(collection, Bits):
            return collection.cells
        if isinstance(collection, np.ndarray) and collection.ndim == 1:
            return list(collection)
        found = described(known(collection, "what this loop runs over"))
        raise ValueError(f"a loop runs over a range, a set, bits or a flat array; got {found}")

    def _check_call(self, statement: Statement, scope: Scope) -> None:
        """A call of one of the program's own gates or subroutines may stand for very many gates."""
        if self._collected is not None:
            return
        if isinstance(statement, ast.QuantumGate):
            name = statement.name.name
            gate = self.gates.find(name, None)
            if gate is None and name in self._subroutines:
                raise ValueError(f"{name!r} is a subroutine, so call it as {name}(…)")
            if not isinstance(gate, OwnGate):
                return
        limits.check_size(self._sizes.of_statement(statement, scope))

    def _count_turn(self) -> None:
        self._turns += 1
        if self._turns > _MAX_TURNS:
            raise ValueError("the program's loops and calls are past the limit of 2**24 turns")

    def _run_gate(
        self, definition: ast.QuantumGateDefinition, scope: Scope, context: Context
    ) -> list[Effect]:
        self._count_turn()
        around = self._collected, self._context
        found: list[Effect] = []
        self._collected = found
        self._context = context
        try:
            self.run(definition.body, scope)
        except ValueError as error:
            raise limits.placed(f"in the gate {definition.name.name!r}", error) from None
        finally:
            self._collected, self._context = around
        return found

    def _call(self, call: ast.FunctionCall, scope: Scope) -> Value:
        name = call.name.name
        if name in self._externs:
            raise ValueError(f"{name!r} is an extern, so the program does not say what it does")
        if name not in self._subroutines and name not in arithmetic.FUNCTIONS:
            raise ValueError(f"the function {name!r} is not defined")
        arguments = [self._evaluator.value(argument, scope) for argument in call.arguments]
        if name not in self._subroutines:
            return arithmetic.called(name, arguments)
        definition = self._subroutines[name]
        if self._collected is not None and any(isinstance(x, QubitList) for x in arguments):
            raise ValueError(f"a gate cannot hand its qubits to the subroutine {name!r}")
        self._count_turn()
        inner = self._with_arguments(definition, arguments)
        try:
            self.run(definition.body, inner)
            result = self._result(None, inner)
        except _ReturnError as returned:
            result = returned.value
        except ValueError as error:
            raise limits.placed(f"in the subroutine {name!r}", error) from None
        if definition.return_type is None:
            return result
        return converted(result, self._evaluator.type(definition.return_type, inner))

    def _with_arguments(self, definition: ast.SubroutineDefinition, values: list[Value]) -> Scope:
        """Qubits and arrays are passed by reference, and all else by value."""
        name = definition.name.name
        if len(values) != len(definition.arguments):
            wanted = len(definition.arguments)
            raise ValueError(f"{name} takes {wanted} argument(s), got {len(values)}")
        scope = self.scope.inner()
        for argument, value in zip(definition.arguments, values, strict=True):
            what = f"the argument {argument.name.name!r} of {name}"
            if isinstance(argument, ast.QuantumArgument):
                width = self._evaluator.width(argument.size, scope) or 1
                if not isinstance(value, QubitList) or len(value.wires) != width:
                    raise ValueError(f"{what} must be {width} qubit(s)")
                variable = Variable(value)
            elif isinstance(argument.type, ast.ArrayReferenceType):
                if not isinstance(value, np.ndarray):
                    raise ValueError(f"{what} must be an array, got {described(value)}")
                is_readonly = argument.access is not None and argument.access.name == "readonly"
                variable = Variable(value, self._evaluator.type(argument.type, scope), is_readonly)
            else:
                kind = self._evaluator.type(argument.type, scope)
                variable = Variable(converted(value, kind), kind, is_constant=False)
            scope.declare(argument.name.name, variable)
        return scope

    def _pass_over(self, what: str, content: str) -> None:
        """A pragma or an annotation is meant for one tool. Some tools put noise or gates there."""
        if _ACTS_ON_QUBITS.search(content):
            raise ValueError(f"{what} {content.strip()!r} acts on the qubits, and is not supported")
        if what not in self._warned_of:
            self._warned_of.add(what)
            warn(f"the program's {what} is meant for another tool, and is left out")


def _on_line(statement: Statement, error: ValueError) -> ValueError:
    """A loop or a branch adds nothing to the line that an error within it has already."""
    if isinstance(error, limits.PlacedError) and error.places[0].startswith("line "):
        return error
    return limits.placed(f"line {line_of(statement)}", error)
