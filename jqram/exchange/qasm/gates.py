"""The gates that a program can call, and what each call comes to."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from openqasm3 import ast

from jqram.circuits import synthesis
from jqram.circuits.operations import Barrier, Composite, Gate, Relabel, Virtual, Wait
from jqram.exchange import limits
from jqram.exchange.qasm import effects, library, notes, version_2
from jqram.exchange.qasm.effects import Applied, Effect, Ready, Unitary
from jqram.exchange.qasm.expressions import Evaluator
from jqram.exchange.qasm.library import LibraryGate
from jqram.exchange.qasm.notes import Notes
from jqram.exchange.qasm.scope import Scope, Variable
from jqram.exchange.qasm.values import QubitList, as_real
from jqram.exchange.wires import Wire

Call = ast.QuantumGate | ast.QuantumPhase
_Wires = tuple[Wire, ...]  # in the order in which a call lists them


class OwnGate(NamedTuple):
    """A gate that the program defines. `rank` says how many it has defined before this one."""

    definition: ast.QuantumGateDefinition
    rank: int

    @property
    def parameters(self) -> int:
        return len(self.definition.arguments)

    @property
    def qubits(self) -> int:
        return len(self.definition.qubits)


class Context(NamedTuple):
    """Where a call stands.

    Attributes:
        own_gates: how many of the program's gates it can see, or None for all so far. A gate sees
            only those before it, so it cannot call itself.
        is_modified: whether it lies within a call that has a modifier.
    """

    own_gates: int | None = None
    is_modified: bool = False


class Gates:
    """The program's own gates, which hide those of the libraries.

    Args:
        run_body: runs the body of a gate, and gives what that comes to.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        said: Notes,
        version: int,
        run_body: Callable[[ast.QuantumGateDefinition, Scope, Context], list[Effect]],
    ) -> None:
        self._evaluator = evaluator
        self._notes = said
        self._run_body = run_body
        self._library = dict(library.BUILT_IN[version])
        self._own: dict[str, OwnGate] = {}
        self._matrices: dict[tuple[int, tuple[float, ...]], np.ndarray] = {}
        self.opaque: set[str] = set()

    def include(self, name: str) -> None:
        """Add one of `library.INCLUDED`."""
        self._library |= library.INCLUDED[name]

    def define(self, definition: ast.QuantumGateDefinition) -> None:
        """Add a gate of the program's."""
        name = definition.name.name
        if name in self._own:
            raise ValueError(f"the gate {name!r} is defined twice")
        self._notes.check_defined(name)
        self._own[name] = OwnGate(definition, len(self._own))

    def find(self, name: str, own_gates: int | None) -> OwnGate | LibraryGate | None:
        """The gate of some name, for a call that sees so many of the program's own."""
        own = self._own.get(name)
        if own is not None and (own_gates is None or own.rank < own_gates):
            return own
        return self._library.get(name)

    def call(self, call: Call, scope: Scope, context: Context) -> list[Applied]:
        """What a statement comes to. On whole registers, it is one call for each index."""
        operands = [self._evaluator.qubits(operand, scope).wires for operand in call.qubits]
        counts = [self._controls(modifier, scope) for modifier in call.modifiers]
        if isinstance(call, ast.QuantumPhase):
            angle = as_real(self._evaluator.value(call.argument, scope), "a phase")
            # It is a phase of the whole state, so any qubits after its controls make no difference.
            operands = operands[: sum(counts)]
            gate: OwnGate | LibraryGate = LibraryGate(1, 0, _global_phase)
            parameters: tuple[float, ...] = (angle,)
            name = "gphase"
        else:
            name = call.name.name
            gate = self._gate(name, context)
            values = (self._evaluator.value(argument, scope) for argument in call.arguments)
            parameters = tuple(as_real(value, f"a parameter of {name}") for value in values)
        if len(parameters) != gate.parameters:
            raise ValueError(f"{name} takes {gate.parameters} parameter(s), got {len(parameters)}")
        if len(operands) != sum(counts) + gate.qubits:
            wanted = sum(counts) + gate.qubits
            raise ValueError(f"this call of {name} needs {wanted} operand(s), got {len(operands)}")

        context = context._replace(is_modified=context.is_modified or bool(call.modifiers))
        label = " @ ".join([*(modifier.modifier.name for modifier in call.modifiers), name])
        found = []
        size = 0
        for wires in _broadcast(operands):
            own = self._unmodified(gate, parameters, wires[sum(counts) :], scope, context)
            own = self._modified(own, call.modifiers, counts, wires, scope)
            found.append(Applied(label, tuple(wires), own))
            size += len(own)
            limits.check_size(size)
        return found

    def _gate(self, name: str, context: Context) -> OwnGate | LibraryGate:
        if (gate := self.find(name, context.own_gates)) is not None:
            return gate
        files = [file for file, gates in library.INCLUDED.items() if name in gates]
        advice = f'; add include "{files[0]}"' if files else ""
        raise ValueError(f"{name!r} is not defined{advice}")

    def _controls(self, modifier: ast.QuantumGateModifier, scope: Scope) -> int:
        """How many operands a modifier takes for itself."""
        if modifier.modifier.name not in ("ctrl", "negctrl"):
            return 0
        if modifier.argument is None:
            return 1
        count = self._evaluator.integer(modifier.argument, scope, "the number of controls")
        if count < 1:
            raise ValueError(f"the number of controls must be at least 1, got {count}")
        return count

    def _modified(
        self,
        found: list[Effect],
        modifiers: Sequence[ast.QuantumGateModifier],
        counts: list[int],
        wires: _Wires,
        scope: Scope,
    ) -> list[Effect]:
        """The modifier next to the gate acts first, and the first modifier has the first operands.

        A power or an inverse of a controlled gate is the controlled power or inverse. The controls
        are therefore added last, which keeps the matrices small.
        """
        targets = wires[sum(counts) :][::-1]
        bits: list[int] = []
        for modifier, count in zip(reversed(modifiers), reversed(counts), strict=True):
            if count:
                bits = [int(modifier.modifier.name == "ctrl")] * count + bits
            elif modifier.argument is None:
                found = effects.inverted(found)
            else:
                exponent = as_real(self._evaluator.value(modifier.argument, scope), "a power")
                if exponent.is_integer() and len(found) != 1:
                    found = effects.repeated(found, int(exponent))
                else:
                    found = [_power(found, exponent, targets)]
        return effects.controlled(found, tuple(zip(wires, bits, strict=False))) if bits else found

    def _unmodified(
        self,
        gate: OwnGate | LibraryGate,
        parameters: tuple[float, ...],
        wires: _Wires,
        scope: Scope,
        context: Context,
    ) -> list[Effect]:
        if isinstance(gate, LibraryGate):
            return [Unitary(_matrix(gate, parameters), wires[::-1])]
        name = gate.definition.name.name
        if name in self._notes.stand_ins:
            return [Ready(self._notes.stand_ins[name].on(len(wires)), wires[::-1])]
        if name in self.opaque:
            return [_opaque(name, parameters, wires)]

        own_kind = notes.kind_of_own_gate(name)
        if own_kind == "relabel" and len(wires) == 2:
            return [Ready(Relabel((0,), (1,)), wires)]
        is_small = len(wires) <= limits.MAX_MATRIX_QUBITS
        if (own_kind == "unitary" and len(wires) == 1) or (scope.version == 2 and is_small):
            return [Unitary(self._own_matrix(gate, parameters, scope), wires[::-1])]
        if own_kind is not None and not context.is_modified:
            body = self._body(gate, parameters, tuple(range(len(wires))), scope, context)
            return [Ready(_as_one(body, own_kind, len(wires)), wires[::-1])]
        return self._body(gate, parameters, wires, scope, context)

    def _own_matrix(self, gate: OwnGate, parameters: tuple[float, ...], scope: Scope) -> np.ndarray:
        key = gate.rank, parameters
        if key not in self._matrices:
            wires = tuple(range(gate.qubits))
            body = self._body(gate, parameters, wires, scope, Context(is_modified=True))
            if any(isinstance(x, Ready) and not isinstance(x.template, Barrier) for x in body):
                raise ValueError("a gate that counts as one can hold only unitary gates")
            self._matrices[key] = effects.product(body, wires[::-1])
        return self._matrices[key]

    def _body(
        self,
        gate: OwnGate,
        parameters: tuple[float, ...],
        wires: _Wires,
        scope: Scope,
        context: Context,
    ) -> list[Effect]:
        inner = scope.outermost.inner(hides_qubits=True)
        for argument, value in zip(gate.definition.arguments, parameters, strict=True):
            inner.declare(argument.name, Variable(value))
        for qubit, wire in zip(gate.definition.qubits, wires, strict=True):
            inner.declare(qubit.name, Variable(QubitList((wire,))))
        return self._run_body(gate.definition, inner, context._replace(own_gates=gate.rank))


def _global_phase(angle: float) -> np.ndarray:
    return np.exp([[1j * angle]])


@lru_cache(maxsize=4096)
def _matrix(gate: LibraryGate, parameters: tuple[float, ...]) -> np.ndarray:
    return np.asarray(gate.matrix(*parameters), complex)


def _broadcast(operands: list[_Wires]) -> list[_Wires]:
    """The wires of each call. A single qubit takes part in all of them."""
    lengths = {len(operand) for operand in operands} - {1}
    if len(lengths) > 1:
        raise ValueError(f"registers of the lengths {sorted(lengths)} cannot be paired up")
    calls = []
    for place in range(lengths.pop() if lengths else 1):
        wires = tuple(operand[place % len(operand)] for operand in operands)
        if len(set(wires)) < len(wires):
            raise ValueError("it names one qubit twice")
        calls.append(wires)
    return calls


def _power(found: list[Effect], exponent: float, wires: _Wires) -> Unitary:
    """A power of a single gate is a single gate, with the same controls."""
    if len(found) == 1 and isinstance(found[0], Unitary):
        matrix, own_wires, controls = found[0]
        raised = effects.power([Unitary(matrix, own_wires)], exponent, own_wires)
        return raised._replace(controls=controls)
    return effects.power(found, exponent, wires)


def _opaque(name: str, parameters: tuple[float, ...], wires: _Wires) -> Ready:
    """Qiskit writes a delay as an opaque gate, with its length in the cycles of the chip."""
    if name == version_2.escaped("delay") and len(parameters) == 1 and parameters[0] >= 0:
        return Ready(Wait((), parameters[0], "dt"), wires)
    raise ValueError(f"the gate {name!r} is opaque, so the program does not say what it does")


def _as_one(body: list[Effect], kind: str, qubits: int) -> Composite | Virtual:
    """The body of a gate on the wires 0, 1, …, as one operation of jqram's."""
    gates: list[Gate] = []
    for effect in body:
        if not isinstance(effect, Unitary):
            raise ValueError("a gate that counts as one can hold only unitary gates")
        if effect.wires:
            targets = tuple(cast(int, wire) for wire in reversed(effect.wires))
            controls = tuple((cast(int, wire), bit) for wire, bit in effect.controls)
            gates += synthesis.simple_gates(synthesis.gate_of(effect.matrix, targets, controls))
    if kind == "virtual":
        return Virtual(tuple(gates), tuple(range(qubits)))
    return Composite(tuple(gates), tuple(range(qubits)), kind)
