"""PennyLane's templates, tapes, quantum functions and QNodes."""

import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from jqram.circuits import operations
from jqram.circuits.circuit import Circuit
from jqram.circuits.exchange import assembly
from jqram.circuits.exchange.assembly import Assembly, WireControls, importing

_FLIP = np.reshape(operations.FLIP, (2, 2))
_ANDS = "TemporaryAND", "Adjoint(TemporaryAND)"


def convert(source: Any, given: Mapping[str, Any]) -> Circuit:
    """Its operations. The measurements that a tape returns are no part of the circuit."""
    qml = importlib.import_module("pennylane")
    tape = _tape(qml, source)
    wires, given = tape.wires.tolist(), given or _registers_of_template(source)
    into = Assembly(assembly.with_work(given, wires, assembly.listed))
    with qml.QueuingManager.stop_recording():
        _TapeReader(qml, into).operations(tape.operations, ())
    return into.finished()


def _tape(qml: Any, source: Any) -> Any:
    if isinstance(source, qml.tape.QuantumScript):
        return source
    if isinstance(source, qml.operation.Operator | list | tuple):
        return qml.tape.QuantumScript(source if isinstance(source, list | tuple) else [source])
    is_qnode = isinstance(source, qml.QNode)
    record = (
        qml.workflow.construct_tape(source, "user") if is_qnode else qml.tape.make_qscript(source)
    )
    try:
        tape = record()
    except TypeError as error:
        raise ValueError(
            f"as_circuit calls a quantum function with no arguments, which failed ({error}); give "
            "it its arguments with a lambda"
        ) from error
    if not tape.operations:
        raise ValueError("the function applied no operation of PennyLane's")
    return tape


def _registers_of_template(source: Any) -> dict[str, Any]:
    """The look-up templates call the address `control_wires`, and the bus `target_wires`."""
    settings = getattr(source, "hyperparameters", {})
    manager = settings.get("wire_manager") or settings.get("tree_wire_manager")
    settings = settings | getattr(manager, "__dict__", {})
    if not {"control_wires", "target_wires"} <= set(settings):
        return {}
    address = [*(settings.get("select_wires") or ()), *settings["control_wires"]]
    return {"address": list(dict.fromkeys(address)), "bus": settings["target_wires"]}


class _TapeReader:
    def __init__(self, qml: Any, into: Assembly) -> None:
        self._qml, self._into, self._measurements = qml, into, 0

    def operations(self, listed: Any, controls: WireControls) -> None:
        """Those of a tape, or the decomposition of one of them."""
        for index, x in enumerate(listed):
            with importing(lambda: f"{x.name} on wires {x.wires.tolist()}, operation {index}"):  # noqa: B023
                self._operation(x, controls)

    def _operation(self, operation: Any, controls: WireControls) -> None:
        qml, into = self._qml, self._into
        name, wires = operation.name, operation.wires.tolist()
        if name == "Barrier":
            into.barrier(wires)
        elif name in ("Snapshot", "WireCut") or (name == "Identity" and controls):
            pass
        elif name == "GlobalPhase":
            into.gate(np.exp(-1j * operation.parameters[0]), [], controls)
        elif name.startswith("MidMeasure"):
            self._measurement(operation, wires[0])
        elif isinstance(operation, qml.ops.Conditional):
            raise ValueError("classical conditions are not supported; use qml.defer_measurements")
        elif isinstance(operation, qml.operation.Channel):
            kraus = [np.asarray(matrix, complex) for matrix in operation.kraus_matrices()]
            into.channel(tuple(matrix.tobytes() for matrix in kraus), lambda: kraus, name, wires)
        elif name in _ANDS:  # on the states that it is meant for, it is a Toffoli
            values = getattr(operation, "base", operation).hyperparameters["control_values"]
            into.gate(_FLIP, wires[2:], controls + tuple(zip(wires[:2], values, strict=True)))
        elif isinstance(operation, qml.ops.Controlled):
            own = zip(operation.control_wires.tolist(), operation.control_values, strict=True)
            self._operation(operation.base, controls + tuple(own))
        elif operation.has_decomposition and not self._is_whole(operation):
            self.operations(operation.decomposition(), controls)
        elif operation.has_matrix and len(wires) <= assembly.MAX_MATRIX_QUBITS:
            into.gate(operation.matrix(), wires, controls)
        else:
            raise ValueError(
                f"it has no decomposition, nor a matrix on up to {assembly.MAX_MATRIX_QUBITS} wires"
            )

    def _is_whole(self, operation: Any) -> bool:
        """Is it a small gate, and not a template or a product of gates?"""
        while hasattr(operation, "base"):
            operation = operation.base
        is_compound = isinstance(operation, self._qml.ops.op_math.CompositeOp)
        is_compound |= type(operation).__module__.startswith("pennylane.templates")
        is_small = len(operation.wires) <= assembly.WHOLE_GATE_QUBITS
        return operation.has_matrix and is_small and not is_compound

    def _measurement(self, measurement: Any, wire: Any) -> None:
        """They have no names, so their keys are m0, m1, …"""
        if measurement.postselect is None:
            self._into.measure(wire, f"m{self._measurements}")
        else:
            self._into.add([operations.projection(0, int(measurement.postselect))], [wire])
        self._measurements += 1
        if measurement.reset:
            self._into.reset(wire)
