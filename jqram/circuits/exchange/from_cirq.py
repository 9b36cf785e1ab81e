"""Cirq's circuits, whose moments become steps."""

import importlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from jqram.circuits.circuit import Circuit
from jqram.circuits.exchange import assembly
from jqram.circuits.exchange.assembly import Assembly, Wire, WireControls, importing

_NUMBERED = re.compile(r"(\D+?)_?\d*")


def convert(circuit: Any, given: Mapping[str, Any]) -> Circuit:
    """A `cirq.Circuit`. A moment that holds only noise takes no step."""
    cirq = importlib.import_module("cirq")
    qubits = sorted(circuit.all_qubits())
    if qudit := next((qubit for qubit in qubits if qubit.dimension != 2), None):
        raise ValueError(f"{qudit} is no qubit, and a Circuit has only qubits")

    def wires_of(value: Any) -> list[Wire]:
        kinds = {int: cirq.LineQubit, str: cirq.NamedQubit}
        return [kinds[type(x)](x) if type(x) in kinds else x for x in assembly.listed(value)]

    into = Assembly(assembly.with_work(given or _named(qubits), qubits, wires_of))
    for index, moment in enumerate(_moments(cirq, circuit)):
        is_noise = []
        for operation in moment:
            with importing(lambda: f"{operation} in moment {index}"):  # noqa: B023
                is_noise.append(_add(cirq, into, operation, ()))
        if not (is_noise and all(is_noise)):
            into.tick()
    return into.finished()


def _moments(cirq: Any, circuit: Any) -> Iterator[Any]:
    """With any circuits inside them written out. Cirq's own unrolling would drop empty moments."""
    for moment in circuit:
        blocks = [x for x in moment if isinstance(x.untagged, cirq.CircuitOperation)]
        rest = cirq.Circuit(cirq.Moment(x for x in moment if x not in blocks)) if blocks else None
        inner = (block.untagged.mapped_circuit(deep=True) for block in blocks)
        yield from [moment] if rest is None else rest.zip(*inner)


def _named(qubits: list[Any]) -> dict[str, list[Wire]]:
    """The qubits `bus0`, `bus1`, … are the register `bus`, whose first is the most significant."""
    registers = defaultdict(list)
    for qubit in qubits:
        if found := _NUMBERED.fullmatch(getattr(qubit, "name", "")):
            registers[found[1]].append(qubit)
    return registers


def _add(cirq: Any, into: Assembly, operation: Any, controls: WireControls) -> bool:
    """Add an operation, and say if it is noise."""
    operation = operation.untagged
    gate, wires = operation.gate, list(operation.qubits)
    if cirq.control_keys(operation):
        raise ValueError("classical conditions are not supported; control on the qubit instead")
    if cirq.is_parameterized(operation):
        raise ValueError("it has a symbol with no value; use cirq.resolve_parameters first")
    if isinstance(gate, cirq.MeasurementGate):
        if any(gate.invert_mask) or gate.confusion_map:
            raise ValueError("an invert_mask or a confusion_map is not supported")
        for bit, wire in enumerate(reversed(wires)):
            into.measure(wire, gate.key, bit)
    elif isinstance(gate, cirq.ResetChannel):
        into.reset(wires[0])
    elif isinstance(operation, cirq.ControlledOperation) and cirq.has_unitary(operation):
        for values in dict.fromkeys(operation.control_values.expand()):
            own = tuple(zip(operation.controls, values, strict=True))
            _add(cirq, into, operation.sub_operation, controls + own)
    elif cirq.has_unitary(operation):
        _add_unitary(cirq, into, operation, controls)
    elif (parts := cirq.decompose_once(operation, None)) is not None:
        return all([_add(cirq, into, part, controls) for part in parts])
    elif cirq.has_kraus(operation) and not cirq.is_measurement(operation):
        kraus = cirq.kraus(operation) if len(wires) <= 3 else ()
        key = tuple(matrix.tobytes() for matrix in kraus)
        into.channel(key, lambda: kraus, type(gate).__name__, wires)
        return True
    else:
        raise ValueError("it has no matrix, no Kraus operators and no decomposition")
    return False


def _add_unitary(cirq: Any, into: Assembly, operation: Any, controls: WireControls) -> None:
    wires, gate = list(operation.qubits), operation.gate
    is_whole = hasattr(gate, "_unitary_") and len(wires) <= assembly.WHOLE_GATE_QUBITS
    if is_whole or (parts := cirq.decompose_once(operation, None)) is None:
        if len(wires) > assembly.MAX_MATRIX_QUBITS:
            raise ValueError(
                f"it has over {assembly.MAX_MATRIX_QUBITS} qubits and no decomposition"
            )
        into.gate(cirq.unitary(operation), wires, controls)
        return
    for part in parts:
        if not set(part.qubits) <= set(wires):
            raise ValueError("its decomposition borrows qubits; decompose it first")
        _add(cirq, into, part, controls)
