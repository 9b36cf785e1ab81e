"""Writing our operations as Qiskit's. There, a gate's controls come first."""

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit import library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Kraus

from jqram.arrays import rounding
from jqram.circuits import calls, matrices, operations, synthesis
from jqram.circuits.channels import depolarizing_on
from jqram.circuits.circuit import Circuit
from jqram.circuits.conditions import Condition
from jqram.circuits.operations import (
    Barrier,
    Composite,
    Controls,
    Disturb,
    Gate,
    GateError,
    Instruction,
    Kind,
    Matrix,
    Relabel,
    Rotation,
    Swap,
    Tick,
    Virtual,
    Wait,
    Xor,
)
from jqram.exchange import limits

_NAMED = (
    *(library.XGate, library.YGate, library.ZGate, library.HGate, library.SGate, library.SdgGate),
    *(library.TGate, library.TdgGate, library.SXGate, library.SXdgGate, library.IGate),
)


class QiskitWriter:
    """It writes the whole circuit when it is made."""

    def __init__(self, circuit: Circuit, ticks: bool) -> None:
        listed, layout = calls.inlined(circuit._operations, circuit._layout)
        operations.check_size(listed)
        self._ticks = ticks
        self._name = layout.name
        registers = [QuantumRegister(n, name) for name, n in reversed(layout.widths.items())]
        taken = set(layout.widths)
        self._keys = {}
        for key, bits in circuit._keys.items():
            name = key
            while name in taken:
                name += "_"
            taken.add(name)
            self._keys[key] = ClassicalRegister(bits, name)
        self._into = QuantumCircuit(*registers, *self._keys.values())
        self._gate_of = cache(_gate_of)
        for step in operations.written_out(listed):
            condition = operations.condition_of(step)
            if condition is None or () in condition:
                self._write(step)
            elif condition:
                with self._into.if_test(self._test_of(condition)):
                    self._write(step)

    def finished(self) -> QuantumCircuit:
        """The result."""
        return self._into

    def _test_of(self, condition: Condition) -> tuple | expr.Expr:
        terms = [[(self._keys[key][bit], value) for (key, bit), value in x] for x in condition]
        if len(terms) == len(terms[0]) == 1:
            return terms[0][0]
        each = (
            [expr.lift(bit) if value else expr.logic_not(bit) for bit, value in x] for x in terms
        )
        return reduce(expr.logic_or, (reduce(expr.logic_and, tests) for tests in each))

    def _write(self, step: Instruction) -> None:
        into = self._into
        match step:
            case Gate(kind=Kind.COLLAPSES, key=None):
                into.reset(step.qubit)
            case Gate(kind=Kind.COLLAPSES, key=str(key)):
                into.measure(step.qubit, self._keys[key][step.bit])
            case Gate(kind=Kind.PERMUTES | Kind.BRANCHES):
                self._controlled(step.matrices[0], [step.qubit], step.controls)
            case Swap():
                self._controlled(None, step.qubits, step.controls)
            case Composite() if len(step.qubits) <= limits.WHOLE_GATE_QUBITS:
                into.unitary(_matrix_of(step), list(step.qubits))
            case Composite() | Virtual() | Relabel():
                for part in operations.simple([step]):
                    self._write(part)
            case Xor() | Rotation():
                for gate in synthesis.look_up_gates(step):
                    self._write(gate)
            case Disturb(record=None):
                into.append(Kraus(list(step.channel.kraus)), list(step.qubits))
            case GateError() if len(step.qubits) <= limits.MAX_CHANNEL_QUBITS:
                self._write(Disturb(depolarizing_on(len(step.qubits), step.rate), step.qubits))
            case Wait() if step.duration is not None:
                length = round(step.duration) if step.unit == "dt" else step.duration
                into.delay(length, list(step.qubits), step.unit)
            case Barrier() | Wait():
                into.barrier(*step.qubits)
            case Tick():
                if self._ticks:
                    into.barrier()
            case _:
                where = ", ".join(map(self._name, operations.qubits_of(step)))
                raise ValueError(f"Qiskit has no instruction for {_kind_of(step)} on {where}")

    def _controlled(
        self, matrix: Matrix | None, targets: Sequence[int], controls: Controls
    ) -> None:
        gate = self._gate_of(matrix, tuple(value for _, value in controls))
        self._into.append(gate, [*(qubit for qubit, _ in controls), *targets], copy=False)


def _kind_of(step: Instruction) -> str:
    kinds = {Gate: "postselect", Disturb: "a readout error", GateError: "so wide a gate error"}
    return kinds.get(type(step), "a noisy query of a tree")


def _gate_of(matrix: Matrix | None, values: tuple[int, ...]) -> QiskitGate:
    """A gate on one qubit, or a swap for None, under controls with these values."""
    gate = library.SwapGate() if matrix is None else _on_one_qubit(np.reshape(matrix, (2, 2)))
    if not values:
        return gate
    state = sum(value << place for place, value in enumerate(values))
    return gate.control(len(values), ctrl_state=state, annotated=False)


def _on_one_qubit(matrix: np.ndarray) -> QiskitGate:
    for named in _NAMED:
        if np.abs(named().to_matrix() - matrix).max() < rounding.DOUBLE_SUM:
            return named()
    if matrix[0, 0] == 1:
        return library.PhaseGate(float(np.angle(matrix[1, 1])))
    return library.UnitaryGate(matrix, check_input=False)


def _matrix_of(composite: Composite) -> np.ndarray:
    size = len(composite.qubits)
    total = np.eye(1 << size, dtype=complex)
    for gate in composite.gates:
        own = matrices.controlled(
            np.reshape(gate.matrices[0], (2, 2)), [x for _, x in gate.controls]
        )
        places = [composite.qubits.index(qubit) for qubit in operations.qubits_of(gate)]
        total = matrices.widened(own, places, size) @ total
    return total
