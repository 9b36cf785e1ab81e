"""Qiskit's circuits. There, qubit 0 of a register or of a gate is the least significant."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jqram.arguments import foreign
from jqram.circuits.circuit import Circuit
from jqram.circuits.exchange import assembly
from jqram.circuits.exchange.assembly import Assembly, Wire, WireControls, importing

_CHANNELS = "kraus", "quantum_channel", "superop"

# What to do in place of an instruction of some name, given its wires.
Replacement = Callable[[Assembly, Sequence[Wire]], None]


def convert(
    circuit: Any,
    given: Mapping[str, Any],
    replacements: Mapping[str, Replacement] | None = None,
    names: Mapping[str, str] | None = None,
) -> Circuit:
    """A `QuantumCircuit`. Its registers go by their own names, or by those that `names` gives."""
    if circuit.num_parameters:
        unbound = ", ".join(parameter.name for parameter in circuit.parameters)
        raise ValueError(f"the circuit has parameters with no value ({unbound}); assign them first")
    names, number = names or {}, {qubit: index for index, qubit in enumerate(circuit.qubits)}
    own = {names.get(x.name, x.name): [number[qubit] for qubit in x][::-1] for x in circuit.qregs}

    def wires_of(value: Any) -> list[Wire]:
        name = names.get(value.name, value.name) if hasattr(value, "name") else value
        if isinstance(name, str) and name in own:
            return [*own[name]]
        return [number.get(wire, wire) for wire in assembly.listed(value)]

    registers = given or {name: wires for name, wires in own.items() if wires}
    into = Assembly(assembly.with_work(registers, range(len(number))[::-1], wires_of))
    bits = [("c", index) for index in range(circuit.num_clbits)]
    for register in circuit.cregs:
        for index, bit in enumerate(register):
            bits[circuit.find_bit(bit).index] = names.get(register.name, register.name), index
    _QiskitReader(into, replacements or {}).circuit(circuit, range(len(number)), bits, ())
    return into.finished()


class _QiskitReader:
    """Its lists of wires are in Qiskit's order. A bit is a register's name and an index there."""

    def __init__(self, into: Assembly, replacements: Mapping[str, Replacement]) -> None:
        self._into, self._replacements = into, replacements
        self._qiskit = importlib.import_module("qiskit.circuit")
        self._channels: list[Any] = []  # kept alive, so that their ids stay their own

    def circuit(
        self, circuit: Any, wires: Sequence[Wire], bits: Sequence[Any], controls: WireControls
    ) -> None:
        """A circuit, or the definition of a gate."""
        places = dict(zip(circuit.qubits + circuit.clbits, [*wires, *bits], strict=True))
        self._into.gate(np.exp(1j * float(circuit.global_phase)), [], controls)
        for index, x in enumerate(circuit.data):
            on = [places[qubit] for qubit in x.qubits]
            with importing(lambda: f"{x.name!r} on qubits {on}, instruction {index}"):  # noqa: B023
                self._operation(x.operation, on, [places[bit] for bit in x.clbits], controls)

    def _operation(
        self, operation: Any, wires: list[Wire], bits: list[Any], controls: WireControls
    ) -> None:
        into, name = self._into, operation.name
        if name in self._replacements:
            self._replacements[name](into, wires[::-1])
        elif name in ("barrier", "delay") or name.startswith("save_"):
            into.barrier(wires)
        elif name == "measure":
            into.measure(wires[0], *bits[0])
        elif name == "reset":
            into.reset(wires[0])
        elif name in _CHANNELS:
            self._channels.append(operation)
            into.channel(id(operation), lambda: foreign.kraus(operation), name, wires[::-1])
        elif isinstance(operation, self._qiskit.ControlFlowOp):
            for body in _unrolled(operation):
                self.circuit(body, wires, bits, controls)
        elif isinstance(operation, self._qiskit.AnnotatedOperation):
            self._annotated(operation, wires, controls)
        else:
            self._gate(operation, wires, bits, controls)

    def _gate(self, gate: Any, wires: list[Wire], bits: list[Any], controls: WireControls) -> None:
        has_matrix = hasattr(gate, "__array__") and len(wires) <= assembly.MAX_MATRIX_QUBITS
        if has_matrix and len(wires) <= assembly.WHOLE_GATE_QUBITS:
            self._into.gate(np.array(gate), wires[::-1], controls)
        elif _is_plainly_controlled(gate):
            own = _controls(gate, wires)
            self._operation(gate.base_gate, wires[len(own) :], [], controls + own)
        elif has_matrix:
            self._into.gate(np.array(gate), wires[::-1], controls)
        elif getattr(gate, "definition", None) is not None:
            self.circuit(gate.definition, wires, bits, controls)
        elif hasattr(gate, "to_circuit"):
            self.circuit(gate.to_circuit(), wires, bits, controls)
        else:
            raise ValueError("it has neither a matrix nor a definition")

    def _annotated(self, operation: Any, wires: list[Wire], controls: WireControls) -> None:
        *inner, last = operation.modifiers or [None]
        base = type(operation)(operation.base_op, inner) if inner else operation.base_op
        if isinstance(last, self._qiskit.ControlModifier):
            own = _controls(last, wires)
            self._operation(base, wires[len(own) :], [], controls + own)
        elif last is None or (isinstance(last, self._qiskit.InverseModifier) and not inner):
            self._operation(base.inverse() if last else base, wires, [], controls)
        elif len(wires) <= assembly.MAX_MATRIX_QUBITS:
            self._into.gate(foreign.gate_matrix(operation), wires[::-1], controls)
        else:
            raise ValueError("its modifiers are too wide to work out; transpile it first")


def _is_plainly_controlled(gate: Any) -> bool:
    """Is it just a base gate under controls? Some have work qubits, or a phase of their own."""
    if (base := getattr(gate, "base_gate", None)) is None:
        return False
    has_own_phase = base.name == "u" and len(gate.params) > 3
    return gate.num_qubits == gate.num_ctrl_qubits + base.num_qubits and not has_own_phase


def _controls(controlled: Any, wires: list[Wire]) -> WireControls:
    count, state = controlled.num_ctrl_qubits, controlled.ctrl_state
    return tuple((wire, state >> index & 1) for index, wire in enumerate(wires[:count]))


def _unrolled(flow: Any) -> list[Any]:
    if flow.name == "box":
        return list(flow.blocks)
    if flow.name != "for_loop":
        raise ValueError("classical conditions are not supported; control on the qubit instead")
    values, variable, body = flow.params
    is_used = variable in body.parameters
    return [body.assign_parameters({variable: value}) if is_used else body for value in values]
