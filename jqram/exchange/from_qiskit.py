"""Qiskit's circuits. There, qubit 0 of a register or of a gate is the least significant.

Instructions are told apart by their types, since a user may give a sub-circuit any name.
"""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain

import numpy as np
from qiskit import QiskitError
from qiskit.circuit import (
    CASE_DEFAULT,
    AnnotatedOperation,
    Barrier,
    BoxOp,
    CircuitInstruction,
    Clbit,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    Delay,
    ForLoopOp,
    IfElseOp,
    Instruction,
    InverseModifier,
    Measure,
    Operation,
    QuantumCircuit,
    Reset,
    SwitchCaseOp,
)
from qiskit.circuit.annotated_operation import Modifier
from qiskit.circuit.library import PauliEvolutionGate, UGate
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter

from jqram.arguments import foreign
from jqram.circuits.circuit import Circuit
from jqram.circuits.conditions import NEVER, Terms, negated
from jqram.circuits.operations import Native
from jqram.exchange import limits, qiskit_conditions
from jqram.exchange.assembly import Assembly
from jqram.exchange.qiskit_layout import placement
from jqram.exchange.wires import Wire, WireControls

_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}

_Bit = tuple[str, int]  # the key of a measurement, and a bit of its value


def convert(circuit: QuantumCircuit, given: Mapping[str, object]) -> Circuit:
    """A `QuantumCircuit`, which may be a compiled one."""
    _check_bound(circuit)
    where = placement(circuit, given)
    limits.check_size(_Sizes().of_circuit(circuit, depth=0))
    into = Assembly()
    _QiskitReader(into).circuit(circuit, range(circuit.num_qubits), _bits(circuit), ())
    kept = {*where.kept, *into.used}
    in_order = [wire for wire in reversed(range(circuit.num_qubits)) if wire in kept]
    return into.finished(where.named, in_order, where.ends)


def _check_bound(circuit: QuantumCircuit) -> None:
    if circuit.num_parameters:
        unbound = ", ".join(parameter.name for parameter in circuit.parameters)
        raise ValueError(f"the circuit has parameters with no value ({unbound}); assign them first")


def _bits(circuit: QuantumCircuit) -> list[_Bit]:
    """Where each classical bit is recorded. Bits of no register share a key that is free."""
    loose = "c"
    while any(register.name == loose for register in circuit.cregs):
        loose += "_"
    bits = [(loose, index) for index in range(circuit.num_clbits)]
    for register in circuit.cregs:
        for index, bit in enumerate(register):
            bits[circuit.find_bit(bit).index] = register.name, index
    return bits


class _QiskitReader:
    """Its lists of wires are in Qiskit's order."""

    def __init__(self, into: Assembly) -> None:
        self._into = into
        self._channels: list[Instruction] = []  # kept alive, so that their ids stay their own
        self._latest: dict[_Bit, int] = {}  # the last measurement into each bit

    def circuit(
        self,
        circuit: QuantumCircuit,
        wires: Sequence[Wire],
        bits: Sequence[_Bit],
        controls: WireControls,
    ) -> None:
        """A circuit, or the definition of a gate."""
        _check_bound(circuit)
        wire_of = dict(zip(circuit.qubits, wires, strict=True))
        bit_of = dict(zip(circuit.clbits, bits, strict=True))
        self._into.gate(np.exp(1j * float(circuit.global_phase)), [], controls)
        for index, instruction in enumerate(circuit.data):
            own_wires = [wire_of[qubit] for qubit in instruction.qubits]
            own_bits = [bit_of[bit] for bit in instruction.clbits]
            operation = instruction.operation
            try:
                if isinstance(operation, IfElseOp | SwitchCaseOp):
                    for condition, block in self._cases(operation, bit_of):
                        with self._into.when(condition):
                            self.circuit(block, own_wires, own_bits, controls)
                else:
                    length = len(self._into)
                    self._operation(operation, own_wires, own_bits, controls)
                    if not (isinstance(operation, ControlFlowOp) or _is_channel(operation)):
                        self._into.name_since(length, _native(instruction, own_wires))
            except (ValueError, QiskitError) as error:
                place = f"{instruction.name!r} on qubits {own_wires}, instruction {index}"
                cause = error if isinstance(error, ValueError) else ValueError(error.message)
                raise limits.placed(place, cause) from None

    def _cases(
        self, flow: IfElseOp | SwitchCaseOp, bit_of: Mapping[Clbit, _Bit]
    ) -> list[tuple[Terms[int], QuantumCircuit]]:
        """Each block, with the outcomes for which it runs."""
        latest = {own: self._latest[bit] for own, bit in bit_of.items() if bit in self._latest}
        if isinstance(flow, IfElseOp):
            holds = qiskit_conditions.of_test(flow.condition, latest)
            return [(negated(holds) if i else holds, block) for i, block in enumerate(flow.blocks)]
        cases: list[tuple[Terms[int], QuantumCircuit]] = []
        earlier: Terms[int] = NEVER
        for values, block in flow.cases_specifier():
            if CASE_DEFAULT in values:
                return [*cases, (negated(earlier), block)]
            each = (qiskit_conditions.equal(flow.target, value, latest) for value in values)
            cases.append((tuple(chain(*each)), block))
            earlier += cases[-1][0]
        return cases

    def _operation(
        self, operation: Operation, wires: list[Wire], bits: list[_Bit], controls: WireControls
    ) -> None:
        if isinstance(operation, Barrier) or _is_aers(operation, "SaveData"):
            self._into.barrier(wires)
        elif isinstance(operation, Delay):
            self._wait(operation, wires)
        elif isinstance(operation, Measure | Reset) or _is_channel(operation):
            if controls:
                raise ValueError("it is no unitary gate, so it cannot have a control")
            self._non_unitary(operation, wires, bits)
        elif isinstance(operation, ControlFlowOp):
            self._control_flow(operation, wires, bits, controls)
        elif isinstance(operation, AnnotatedOperation):
            self._annotated(operation, wires, controls)
        elif _is_whole(operation):
            self._into.gate(_matrix(operation), wires[::-1], controls)
        elif _is_plainly_controlled(operation):
            own = _controls(operation, wires)
            self._operation(operation.base_gate, wires[len(own) :], [], controls + own)
        elif (definition := _definition(operation)) is not None:
            self.circuit(definition, wires, bits, controls)
        else:
            raise ValueError("it has neither a matrix nor a definition")

    def _wait(self, timed: Delay | BoxOp, wires: list[Wire]) -> None:
        """A duration that is an expression is left for a compiler to choose."""
        if timed.unit in _SECONDS:
            self._into.wait(wires, float(timed.duration) * _SECONDS[timed.unit], "s")
        else:
            self._into.wait(wires, float(timed.duration) if timed.unit == "dt" else None, "dt")

    def _non_unitary(self, operation: Instruction, wires: list[Wire], bits: list[_Bit]) -> None:
        if isinstance(operation, Measure):
            self._latest[bits[0]] = self._into.measure(wires[0], *bits[0])
        elif isinstance(operation, Reset):
            self._into.reset(wires[0])
        else:
            self._channels.append(operation)
            kraus = partial(foreign.kraus, operation)
            self._into.channel(id(operation), kraus, operation.name, wires[::-1])

    def _control_flow(
        self, flow: ControlFlowOp, wires: list[Wire], bits: list[_Bit], controls: WireControls
    ) -> None:
        if isinstance(flow, BoxOp):
            self.circuit(flow.body, wires, bits, controls)
            if flow.duration is not None and wires:
                self._wait(flow, wires)
        elif isinstance(flow, ForLoopOp):
            values, variable, body = flow.params
            is_used = variable is not None and variable in body.parameters
            for value in values:
                bound = body.assign_parameters({variable: value}) if is_used else body
                self.circuit(bound, wires, bits, controls)
        else:
            raise ValueError(f"{limits.NO_WHILE}; use for_loop")

    def _annotated(
        self, annotated: AnnotatedOperation, wires: list[Wire], controls: WireControls
    ) -> None:
        """Controls commute with inverses and powers, so they are taken off first."""
        base, modifiers = _unwrapped(annotated)
        for modifier in reversed(modifiers):
            if isinstance(modifier, ControlModifier):
                controls += _controls(modifier, wires)
                wires = wires[modifier.num_ctrl_qubits :]
        powers = [modifier for modifier in modifiers if not isinstance(modifier, ControlModifier)]
        times = _repetitions(base, powers)
        if times is not None:
            repeated = base.inverse() if times < 0 else base
            for _ in range(abs(times)):
                self._operation(repeated, wires, [], controls)
        elif len(wires) <= limits.MAX_MATRIX_QUBITS:
            self._into.gate(_matrix(AnnotatedOperation(base, powers)), wires[::-1], controls)
        else:
            raise ValueError("its modifiers are too wide to work out; transpile it first")


class _Sizes:
    """How many operations a circuit comes to. A definition that is used again is counted once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Operation, int]] = {}  # each is kept alive with its id

    def of_circuit(self, circuit: QuantumCircuit, depth: int) -> int:
        """For a circuit that lies within so many others. An empty one counts as one operation."""
        limits.check_nesting(depth)
        size = 0
        for instruction in circuit.data:
            if instruction.is_standard_gate():
                size += 1
            else:
                size += self._of_operation(instruction.operation, depth)
            limits.check_size(size)
        return max(size, 1)

    def _of_operation(self, operation: Operation, depth: int) -> int:
        if id(operation) in self._known:
            return self._known[id(operation)][1]
        if isinstance(operation, ControlFlowOp):
            times = len(operation.params[0]) if isinstance(operation, ForLoopOp) else 1
            size = times * sum(self.of_circuit(body, depth + 1) for body in operation.blocks)
        elif isinstance(operation, AnnotatedOperation):
            base, modifiers = _unwrapped(operation)
            times = abs(_repetitions(base, modifiers) or 1)
            size = times * self._of_operation(base, depth + 1)
        elif _is_channel(operation) or isinstance(operation, Barrier | Delay):
            size = 0  # noise and marks have a far higher limit
        elif _is_whole(operation) or isinstance(operation, PauliEvolutionGate):
            size = 1
        elif _is_plainly_controlled(operation):
            size = self._of_operation(operation.base_gate, depth + 1)
        elif (definition := _definition(operation)) is not None:
            size = self.of_circuit(definition, depth + 1)
        else:
            size = 1
        self._known[id(operation)] = operation, size
        return size


def _native(instruction: CircuitInstruction, wires: list[Wire]) -> Native:
    return Native(instruction.name, tuple(wires), label=instruction.label)


def _is_aers(operation: Operation, class_name: str) -> bool:
    """Is it of one of Aer's classes? Those exist only if Aer has been imported."""
    if "qiskit_aer" not in sys.modules:
        return False
    classes = type(operation).__mro__
    return any(x.__name__ == class_name and x.__module__.startswith("qiskit_aer.") for x in classes)


def _is_channel(operation: Operation) -> bool:
    """Qiskit's own channels have no class. They are bare instructions that hold matrices."""
    if type(operation) is Instruction and operation.name in ("kraus", "superop"):
        return operation.definition is None and bool(operation.params)
    return _is_aers(operation, "QuantumChannelInstruction")


def _is_whole(gate: Operation) -> bool:
    """Is it taken as one matrix?"""
    if not (hasattr(gate, "__array__") or isinstance(gate, PauliEvolutionGate)):
        return False
    if gate.num_qubits <= limits.WHOLE_GATE_QUBITS:
        return True
    return gate.num_qubits <= limits.MAX_MATRIX_QUBITS and not _is_plainly_controlled(gate)


def _matrix(gate: Operation) -> np.ndarray:
    try:
        if isinstance(gate, PauliEvolutionGate):
            return gate.to_matrix()
        return np.array(gate) if hasattr(gate, "__array__") else Operator(gate).data
    except TypeError as error:
        raise ValueError(f"Qiskit cannot work out its matrix: {error}") from None


def _is_plainly_controlled(gate: Operation) -> bool:
    """Is it just a base gate under controls?

    Some controlled gates have work qubits, or a phase of their own. And where parameters are bound
    after `control`, Qiskit binds the gate's own definition but not that of its base.
    """
    if not isinstance(gate, ControlledGate) or gate.base_gate is None:
        return False
    base = gate.base_gate
    if gate.num_qubits != gate.num_ctrl_qubits + base.num_qubits:
        return False
    if isinstance(base, UGate):
        return len(gate.params) == 3
    if hasattr(base, "__array__") or not base.params or base.definition is None:
        return True
    return not base.definition.num_parameters


def _controls(controlled: ControlledGate | ControlModifier, wires: list[Wire]) -> WireControls:
    own = wires[: controlled.num_ctrl_qubits]
    return tuple((wire, (controlled.ctrl_state >> index) & 1) for index, wire in enumerate(own))


def _definition(operation: Operation) -> QuantumCircuit | None:
    if isinstance(operation, PauliEvolutionGate) and not _has_exact_definition(operation):
        raise ValueError(
            f"on over {limits.MAX_MATRIX_QUBITS} qubits it has no matrix here, and its definition "
            "is an approximation; decompose it first if that is what you want"
        )
    if (definition := getattr(operation, "definition", None)) is not None:
        return definition
    return operation.to_circuit() if hasattr(operation, "to_circuit") else None


def _has_exact_definition(gate: PauliEvolutionGate) -> bool:
    """A product formula is exact if all of its terms commute."""
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    terms = [
        SparsePauliOp.from_sparse_observable(part) if isinstance(part, SparseObservable) else part
        for part in parts
    ]
    commute = len(SparsePauliOp.sum(terms).group_commuting()) == 1
    return commute and isinstance(gate.synthesis, SuzukiTrotter)


def _unwrapped(operation: Operation) -> tuple[Operation, list[Modifier]]:
    """The innermost operation, and all modifiers in the order in which they were applied."""
    modifiers: list[Modifier] = []
    while isinstance(operation, AnnotatedOperation):
        modifiers = [*operation.modifiers, *modifiers]
        operation = operation.base_op
    return operation, modifiers


def _repetitions(base: Operation, modifiers: list[Modifier]) -> int | None:
    """How often the base runs, with a minus for its inverse; or None if a matrix is needed.

    A power of a gate that has a matrix is one gate, as it is to Qiskit.
    """
    times = 1
    for modifier in modifiers:
        if isinstance(modifier, InverseModifier):
            times = -times
        elif not isinstance(modifier, ControlModifier):
            is_small = base.num_qubits <= limits.MAX_MATRIX_QUBITS
            if is_small or not float(modifier.power).is_integer():
                return None
            times *= int(modifier.power)
    return times if times >= 0 or hasattr(base, "inverse") else None
