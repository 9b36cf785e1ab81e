"""PennyLane's templates, tapes, quantum functions and QNodes."""

from collections.abc import Iterable, Mapping

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from jqram.arguments.warning import warn
from jqram.circuits import conditions, matrices, operations
from jqram.circuits.circuit import Circuit
from jqram.circuits.conditions import Terms
from jqram.exchange import limits
from jqram.exchange.assembly import Assembly
from jqram.exchange.wires import Wire, WireControls, check_named, listed

_FLIP = np.reshape(operations.FLIP, (2, 2))


def convert(source: object, given: Mapping[str, object]) -> Circuit:
    """Its operations. The measurements that a tape returns are no part of the circuit."""
    tape = _tape(source)
    wires = tape.wires.tolist()
    asked = given or _registers_of_template(source)
    named = {name: listed(value) for name, value in asked.items()}
    check_named(named, wires)
    into = Assembly()
    with qml.QueuingManager.stop_recording():
        _TapeReader(into).operations(tape.operations, (), depth=0)
    return into.finished(named, wires)


def _tape(source: object) -> QuantumScript:
    if isinstance(source, QuantumScript):
        return source
    if isinstance(source, list | tuple):
        return QuantumScript(source)
    if isinstance(source, Operator):
        return QuantumScript([source])
    if isinstance(source, qml.QNode):
        record = qml.workflow.construct_tape(source, _level(source.device))
    else:
        record = qml.tape.make_qscript(source)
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


def _level(device: qml.devices.Device) -> str:
    """How far a QNode's transforms must be followed to reach all of its noise.

    A transform of a device, such as `qml.noise.insert`, acts after the device's own decomposition.
    """
    is_transformed = hasattr(device, "original_device")
    while hasattr(device, "original_device"):
        device = device.original_device
    if getattr(device, "noise_model", None) is not None:
        raise ValueError(
            f"the device {device.name!r} has a noise model of its own, which cannot be imported; "
            "give as_circuit the QNode's func, and the noise as a jqram.Noise"
        )
    if getattr(device, "readout_err", None):
        warn(
            "the device's readout_prob acts on the measurements that the QNode returns. Those are "
            "no part of the circuit, so it is left out with them"
        )
    return "device" if is_transformed else "user"


def _registers_of_template(source: object) -> dict[str, object]:
    """The look-up templates call the address `control_wires`, and the bus `target_wires`."""
    settings = getattr(source, "hyperparameters", {})
    manager = settings.get("wire_manager") or settings.get("tree_wire_manager")
    settings = settings | getattr(manager, "__dict__", {})
    if not {"control_wires", "target_wires"} <= set(settings):
        return {}
    address = [*(settings.get("select_wires") or ()), *settings["control_wires"]]
    return {"address": list(dict.fromkeys(address)), "bus": settings["target_wires"]}


class _TapeReader:
    def __init__(self, into: Assembly) -> None:
        self._into = into
        self._measurements = 0
        self._undone_ands = 0
        self._numbers: dict[Operator, int] = {}  # that of each measurement in the assembly

    def operations(self, several: Iterable[Operator], controls: WireControls, depth: int) -> None:
        """Those of a tape, or the decomposition of one that lies within `depth` others."""
        limits.check_nesting(depth)
        for index, operation in enumerate(several):
            try:
                self._operation(operation, controls, depth)
            except ValueError as error:
                place = f"{operation.name} on wires {operation.wires.tolist()}, operation {index}"
                raise limits.placed(place, error) from None

    def _operation(self, operation: Operator, controls: WireControls, depth: int) -> None:
        into = self._into
        wires = operation.wires.tolist()
        if isinstance(operation, qml.Barrier):
            into.barrier(wires)
        elif _does_nothing(operation) or (isinstance(operation, qml.Identity) and controls):
            pass
        elif isinstance(operation, qml.GlobalPhase):
            into.gate(np.exp(-1j * operation.parameters[0]), [], controls)
        elif isinstance(operation, qml.ops.Conditional):
            with into.when(self._condition(operation.meas_val)):
                self._operation(operation.base, controls, depth)
        elif isinstance(operation, qml.ops.MidMeasure | qml.operation.Channel):
            if controls:
                raise ValueError("it is no unitary gate, so it cannot have a control")
            self._non_unitary(operation)
        elif (found := _as_and(operation)) is not None:
            values, is_undone = found
            inputs = tuple(zip(wires[:2], values, strict=True))
            if is_undone and not controls:
                self._undo_and(inputs, wires[2])
            else:  # on the states that it is meant for, it is a Toffoli
                into.gate(_FLIP, wires[2:], controls + inputs)
        elif isinstance(operation, qml.ops.Controlled):
            own = zip(operation.control_wires.tolist(), operation.control_values, strict=True)
            self._operation(operation.base, controls + tuple(own), depth)
        elif operation.has_decomposition and not _is_whole(operation):
            _check_repetitions(operation)
            self.operations(operation.decomposition(), controls, depth + 1)
        elif operation.has_matrix and len(wires) <= limits.MAX_MATRIX_QUBITS:
            into.gate(operation.matrix(), wires, controls)
        else:
            raise ValueError(
                f"it has no decomposition, nor a matrix on up to {limits.MAX_MATRIX_QUBITS} wires"
            )

    def _condition(self, value: qml.ops.MeasurementValue) -> Terms[int]:
        """A measurement that post-selects has only one outcome."""
        drawn = [one for one in value.measurements if one.postselect is None]
        if not set(drawn) <= set(self._numbers):
            raise ValueError("its condition reads a measurement that has no record yet")

        def holds(outcomes: dict[int, int]) -> bool:
            found = {one: outcomes[self._numbers[one]] for one in drawn}
            bits = (found.get(one, one.postselect) for one in value.measurements)
            return bool(value.processing_fn(*bits))

        return conditions.of_function([self._numbers[one] for one in drawn], holds)

    def _undo_and(self, inputs: WireControls, target: Wire) -> None:
        """As PennyLane does it. The keys are and0, and1, …"""
        into = self._into
        into.gate(matrices.HADAMARD, [target])
        measurement = into.measure(target, f"and{self._undone_ands}")
        self._undone_ands += 1
        into.reset(target)
        with into.when((((measurement, 1),),)):
            into.gate(-1, [], inputs)

    def _non_unitary(self, operation: Operator) -> None:
        """A channel, or a measurement. Those have no names, so their keys are m0, m1, …"""
        wires = operation.wires.tolist()
        if isinstance(operation, qml.operation.Channel):
            kraus = [np.asarray(matrix, complex) for matrix in operation.kraus_matrices()]
            key = tuple(matrix.tobytes() for matrix in kraus)
            self._into.channel(key, lambda: kraus, operation.name, wires)
            return
        if operation.postselect is None:
            self._numbers[operation] = self._into.measure(wires[0], f"m{self._measurements}")
        else:
            self._into.add(operations.projection(0, int(operation.postselect)), wires)
        self._measurements += 1
        if operation.reset:
            self._into.reset(wires[0])


def _does_nothing(operation: Operator) -> bool:
    """A wire that is allocated is a fresh work qubit, which starts at 0 and is traced out."""
    bookkeeping = qml.Snapshot | qml.WireCut | qml.allocation.Allocate | qml.allocation.Deallocate
    return isinstance(operation, bookkeeping)


def _as_and(operation: Operator) -> tuple[Iterable[int], bool] | None:
    """The control values of a `TemporaryAND`, and whether it is undone; None for any other."""
    is_undone = False
    while isinstance(operation, qml.ops.Adjoint):
        operation = operation.base
        is_undone = not is_undone
    if not isinstance(operation, qml.TemporaryAND):
        return None
    return operation.hyperparameters["control_values"], is_undone


def _is_whole(operation: Operator) -> bool:
    """Is it a small gate, or a function of one, and not a template or a product of gates?"""
    while not _is_compound(operation):
        if not hasattr(operation, "base"):
            return operation.has_matrix and len(operation.wires) <= limits.WHOLE_GATE_QUBITS
        operation = operation.base
    return False


def _is_compound(operation: Operator) -> bool:
    is_template = type(operation).__module__.startswith("pennylane.templates")
    return is_template or isinstance(operation, qml.ops.op_math.CompositeOp)


def _check_repetitions(operation: Operator) -> None:
    """PennyLane would list every repetition in a power before jqram could count them."""
    times = 1
    while isinstance(operation, qml.ops.Pow | qml.ops.Adjoint | qml.ControlledSequence):
        if _is_whole(operation):
            break
        if isinstance(operation, qml.ops.Pow):
            times *= max(int(abs(operation.z)), 1)
        elif isinstance(operation, qml.ControlledSequence) and not _is_whole(operation.base):
            times *= 2 ** len(operation.control) - 1
        operation = operation.base
    limits.check_size(times)
