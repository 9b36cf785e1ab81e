"""Cirq's circuits, whose moments become steps."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import chain, zip_longest

import cirq
import numpy as np

from jqram.arguments.warning import warn
from jqram.circuits import conditions, synthesis
from jqram.circuits.circuit import Circuit
from jqram.circuits.operations import Native, Source, Virtual
from jqram.exchange import bloqs, limits
from jqram.exchange.assembly import Assembly
from jqram.exchange.cirq_conditions import of_control
from jqram.exchange.wires import Registers, Wire, WireControls, check_named, listed

_NUMBERED = re.compile(r"(\D+?)_?\d*")

_Layer = list[cirq.Operation]  # what happens in one moment, once inner circuits are written out


def convert(circuit: cirq.AbstractCircuit, given: Mapping[str, object]) -> Circuit:
    """A `cirq.Circuit`. A moment that holds only noise and virtual operations takes no step."""
    limits.check_size(_size(circuit, {}, depth=0))
    qubits = sorted(circuit.all_qubits())
    _check_qubits(qubits)
    named = {name: _wires_of(value) for name, value in given.items()} or _named(qubits)
    check_named(named, qubits)

    into = Assembly()
    reader = CirqReader(into)
    layers = list(_layers(circuit))
    noise_gates = _gates_of_noise_models(layers, len(qubits))
    for index, layer in enumerate(layers):
        is_noise = _gate_on_all(layer, len(qubits)) in noise_gates
        takes_a_step = not layer
        for operation in layer:
            length = len(into)
            try:
                takes_a_step |= reader.outermost(operation, is_noise=is_noise)
            except ValueError as error:
                raise limits.placed(f"{operation} in moment {index}", error) from None
            name = type(operation.gate or operation).__name__
            into.name_since(length, Native(name, operation.qubits, source=Source(operation, index)))
        if takes_a_step:
            into.tick()
    return into.finished(named, qubits)


def _check_qubits(qubits: Iterable[cirq.Qid]) -> None:
    for qubit in qubits:
        if qubit.dimension != 2:
            raise ValueError(f"{qubit} is no qubit, and a Circuit has only qubits")


def _wires_of(value: object) -> list[Wire]:
    """A number stands for a `LineQubit`, and a name for a `NamedQubit`."""
    return [cirq.q(one) if type(one) in (int, str) else one for one in listed(value)]


def _named(qubits: Sequence[cirq.Qid]) -> Registers:
    """The qubits `bus0`, `bus1`, … are the register `bus`, whose first is the most significant."""
    registers: Registers = defaultdict(list)
    for qubit in qubits:
        if found := _NUMBERED.fullmatch(getattr(qubit, "name", "")):
            registers[found[1]].append(qubit)
    return registers


def _size(circuit: cirq.AbstractCircuit, known: dict[int, int], depth: int) -> int:
    """How many gates a circuit comes to. An inner circuit is counted once, and `known` by its id.

    A moment without any gate counts as one.
    """
    limits.check_nesting(depth)
    if id(circuit) not in known:
        size = 0
        for moment in circuit:
            gates = 0
            for operation in moment:
                block = operation.untagged
                while isinstance(block, cirq.ControlledOperation):
                    block = block.sub_operation.untagged
                if isinstance(block, cirq.CircuitOperation):
                    is_counted = isinstance(block.repetitions, int | np.integer)
                    times = abs(int(block.repetitions)) if is_counted else 1
                    gates += times * _size(block.circuit, known, depth + 1)
                elif not _is_virtual(operation):
                    gates += 1
            size += max(gates, 1)
        known[id(circuit)] = max(size, 1)
    return known[id(circuit)]


def _layers(circuit: cirq.AbstractCircuit) -> Iterator[_Layer]:
    """The moments, with inner circuits written out side by side.

    Cirq's own unrolling would drop the empty moments.
    """
    for moment in circuit:
        plain = []
        blocks = []
        for operation in moment:
            if _can_be_unrolled(operation.untagged):
                blocks.append(_layers_of_block(operation))
            else:
                plain.append(operation)
        for side_by_side in zip_longest([plain], *blocks, fillvalue=()):
            yield list(chain(*side_by_side))


def _can_be_unrolled(operation: cirq.Operation) -> bool:
    if not isinstance(operation, cirq.CircuitOperation):
        return False
    return operation.repeat_until is None and not cirq.is_parameterized(operation.repetitions)


def _layers_of_block(block: cirq.Operation) -> Iterator[_Layer]:
    tags = [cirq.VirtualTag()] if _is_virtual(block) else []
    for layer in _layers(block.untagged.mapped_circuit(deep=False)):
        yield [operation.with_tags(*tags) for operation in layer]


def _is_virtual(operation: cirq.Operation) -> bool:
    return any(isinstance(tag, cirq.VirtualTag) for tag in operation.tags)


def _gate_on_all(layer: _Layer, qubits: int) -> bytes | None:
    """The matrix of the one virtual gate that a moment has on each qubit, if it is like that."""
    if len(layer) != qubits or not all(_is_virtual(x) and len(x.qubits) == 1 for x in layer):
        return None
    if not all(map(cirq.has_unitary, layer)):
        return None
    matrices = {cirq.unitary(operation).tobytes() for operation in layer}
    return matrices.pop() if len(matrices) == 1 else None


def _gates_of_noise_models(layers: list[_Layer], qubits: int) -> set[bytes]:
    """The unitary gates that `with_noise` has added, on every qubit and after every moment.

    Cirq tags them as virtual, as it does the gates that a chip only keeps track of. But these are
    coherent errors, and no part of the ideal circuit.
    """
    real = sum(not all(map(_is_virtual, layer)) for layer in layers)
    counts = Counter(_gate_on_all(layer, qubits) for layer in layers)
    return {gate for gate, count in counts.items() if gate is not None and 0 < real <= count}


class CirqReader:
    """Each of its methods adds an operation, and says whether that takes time."""

    def __init__(self, into: Assembly) -> None:
        self._into = into
        self._is_virtual = False
        self._has_warned = False
        self._history: dict[str, list[list[int]]] = defaultdict(list)

    def outermost(self, operation: cirq.Operation, *, is_noise: bool) -> bool:
        """An operation of a moment."""
        if is_noise:
            self._channel(operation)
            return False
        self._is_virtual = _is_virtual(operation)
        return self._operation(operation, (), depth=0) and not self._is_virtual

    def _operation(self, operation: cirq.Operation, controls: WireControls, depth: int) -> bool:
        limits.check_nesting(depth)
        operation = operation.untagged
        gate = operation.gate
        wires = list(operation.qubits)
        _check_qubits(wires)
        if getattr(operation, "repeat_until", None) is not None:
            raise ValueError(f"repeat_until is a while, and {limits.NO_WHILE}")
        if operation.classical_controls:
            each = [of_control(control, self._history) for control in operation.classical_controls]
            with self._into.when(reduce(conditions.both, sorted(each))):
                return self._operation(operation.without_classical_controls(), controls, depth + 1)
        if cirq.is_parameterized(operation):
            raise ValueError("it has a symbol with no value; use cirq.resolve_parameters first")

        if isinstance(gate, cirq.WaitGate):
            self._into.wait(wires, gate.duration.total_picos() * 1e-12, "s")
        elif isinstance(gate, cirq.MeasurementGate):
            self._measurement(gate, wires)
        elif isinstance(gate, cirq.ResetChannel):
            self._into.reset(wires[0])
        elif isinstance(operation, cirq.ControlledOperation) and cirq.has_unitary(operation):
            for values in dict.fromkeys(operation.control_values.expand()):
                own = tuple(zip(operation.controls, values, strict=True))
                self._operation(operation.sub_operation, controls + own, depth + 1)
        elif (matrix := _whole_matrix(operation)) is not None:
            self._gate(matrix, wires, controls)
        elif (parts := _parts_of(operation)) is not None:
            take_time = [self._operation(part, controls, depth + 1) for part in parts]
            return any(take_time) or not parts
        elif cirq.has_unitary(operation):
            if len(wires) > limits.MAX_MATRIX_QUBITS:
                limit = limits.MAX_MATRIX_QUBITS
                raise ValueError(f"it has over {limit} qubits and no decomposition")
            self._gate(cirq.unitary(operation), wires, controls)
        elif cirq.has_kraus(operation) and not cirq.is_measurement(operation) and not controls:
            self._channel(operation)
            return False
        else:
            raise ValueError("it has no matrix, no Kraus operators and no decomposition")
        return True

    def _measurement(self, gate: cirq.MeasurementGate, wires: list[Wire]) -> None:
        if any(gate.invert_mask) or gate.confusion_map:
            raise ValueError("an invert_mask or a confusion_map is not supported")
        numbers = [self._into.measure(wire, gate.key, bit) for bit, wire in enumerate(wires[::-1])]
        self._history[gate.key].append(numbers[::-1])

    def _channel(self, operation: cirq.Operation) -> None:
        wires = list(operation.qubits)
        kraus = cirq.kraus(operation) if len(wires) <= limits.MAX_CHANNEL_QUBITS else ()
        key = tuple(matrix.tobytes() for matrix in kraus)
        self._into.channel(key, lambda: kraus, type(operation.gate).__name__, wires)

    def _gate(self, matrix: np.ndarray, wires: list[Wire], controls: WireControls) -> None:
        found = self._into.as_gate(matrix, wires, controls)
        if found is None:
            return
        gate, involved = found
        if not self._is_virtual:
            self._into.add(gate, involved)
            return
        is_z_rotation = len(involved) == 1 and cirq.is_diagonal(matrix)
        if not is_z_rotation and not self._has_warned:
            self._has_warned = True
            warn(
                f"the virtual gate on {', '.join(map(str, involved))} is taken as a perfect part "
                "of the ideal circuit. If it is a coherent error, give it as a cirq.KrausChannel"
            )
        parts = synthesis.simple_gates(gate)
        self._into.add(Virtual(tuple(parts), tuple(range(len(involved)))), involved)


def _whole_matrix(operation: cirq.Operation) -> np.ndarray | None:
    """That of a small gate that knows its own matrix, and None for any other operation."""
    gate = operation.gate
    if len(operation.qubits) > limits.WHOLE_GATE_QUBITS or not hasattr(gate, "_unitary_"):
        return None
    if bloqs.is_bloq(gate):
        return None if bloqs.is_compound(gate) else _matrix_of_gate(gate)
    return cirq.unitary(operation) if cirq.has_unitary(operation) else None


@lru_cache(maxsize=256)
def _matrix_of_gate(gate: cirq.Gate) -> np.ndarray | None:
    """That of a bloq takes long to work out, and a large look-up has few different ones."""
    return cirq.unitary(gate) if cirq.has_unitary(gate) else None


def _parts_of(operation: cirq.Operation) -> list[cirq.Operation] | None:
    return bloqs.parts_of(operation) or cirq.decompose_once(operation, None)
