"""A Cirq `NoiseModel`, which may be any code. It is shown the circuit that Cirq would show it."""

import copy
import hashlib
import pickle
import uuid
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from jqram.circuits import chip
from jqram.circuits.channels import QubitChannel
from jqram.circuits.chip import Chip, ChipErrors
from jqram.circuits.operations import Disturb, Instruction, Native, Tick
from jqram.circuits.registers import Layout
from jqram.exchange import limits

_UNKNOWN = "the noise model does not know {}, and so gives no gate error there"


class _Read(NamedTuple):
    """An operation, and the indices of the first and the last instruction that it became."""

    operation: cirq.Operation
    first: int
    last: int


class CirqChip(Chip):
    """It keeps a copy of the model, which no later change reaches."""

    def __init__(self, model: cirq.NoiseModel) -> None:
        self._model = copy.deepcopy(model)
        try:
            digest = hashlib.sha256(pickle.dumps(self._model)).hexdigest()
        except (pickle.PicklingError, AttributeError, TypeError):  # it is then equal to no other
            digest = uuid.uuid4().hex
        super().__init__(type(model).__name__, digest)
        self._properties = getattr(self._model, "_noise_properties", None)

    @property
    def couplings(self) -> tuple[tuple[cirq.Qid, cirq.Qid], ...]:
        """See `Chip.couplings`."""
        places = (known.qubits for known in getattr(self._properties, "gate_pauli_errors", ()))
        return tuple(sorted({(min(place), max(place)) for place in places if len(place) == 2}))

    def errors_of(self, instructions: Sequence[Instruction], layout: Layout) -> ChipErrors:
        """Whatever the model adds to the circuit is an error, even if it is unitary."""
        found = ChipErrors()
        moments, read = _moments_of(instructions, layout)
        wires_of: dict[int, cirq.Qid] = chip.wires_of(instructions)
        qubit_of = {wire: qubit for qubit, wire in wires_of.items()}
        waiting: dict[cirq.Qid, deque[_Read]] = defaultdict(deque)
        for one in read:
            self._check_known(one.operation, found)
            for wire in one.operation.qubits:
                waiting[wire].append(one)
        reached = dict.fromkeys(qubit_of, -1)
        channels: dict[bytes, QubitChannel] = {}
        noisy = self._model.noisy_moments(moments, sorted(qubit_of))
        for operation in cirq.flatten_to_ops(noisy):
            wires = operation.qubits
            if not wires:
                continue
            if waiting[wires[0]] and _is_same(waiting[wires[0]][0].operation, operation):
                reached |= {wire: waiting[wire].popleft().last for wire in wires}
                continue
            index = max(reached.get(wire, len(instructions)) for wire in wires)
            is_late = any(waiting[wire] and waiting[wire][0].first <= index for wire in wires)
            if is_late or index == len(instructions):
                raise ValueError(
                    f"the noise model adds {operation}, which fits no place in the circuit"
                )
            reached |= dict.fromkeys(wires, index)
            channel = _channel_of(operation, channels)
            if channel.change.any():
                qubits = tuple(qubit_of[wire] for wire in reversed(wires))
                found.add(index, Disturb(channel, qubits), len(wires) if len(wires) > 1 else 0)
        for left in filter(None, waiting.values()):
            raise ValueError(
                f"the noise model replaces {left[0].operation}, and may only add noise"
            )
        return found

    def _check_known(self, operation: cirq.Operation, found: ChipErrors) -> None:
        """Only the model of a device says which gates it knows."""
        device = self._properties
        if (
            device is None
            or not hasattr(device, "expected_gates")
            or not cirq.has_unitary(operation)
        ):
            return
        errors = device.gate_pauli_errors
        gate = operation.gate
        is_known = isinstance(gate, (*device.expected_gates(), cirq.WaitGate))
        if len(operation.qubits) == 2:
            is_known &= any(operation in known for known in errors if len(known.qubits) == 2)
        if not is_known:
            found.doubt(_UNKNOWN, Native(str(gate), operation.qubits, ()))


def _moments_of(
    instructions: Sequence[Instruction], layout: Layout
) -> tuple[list[cirq.Moment], list[_Read]]:
    """The circuit as Cirq had it. A tick with nothing before it was an empty moment."""
    moments: list[list[cirq.Operation]] = []
    read = []
    moment = None  # the number of the one that is still open
    first = None
    for index, step in enumerate(instructions):
        if isinstance(step, Tick):
            moments += [[]] * (moment is None or not _takes_time(moments[-1]))
            moment = None
        if (native := chip.checked_native(step, layout)) is None:
            continue
        if native.source is None:
            raise ValueError(
                f"a noise model of Cirq needs a circuit of Cirq, but {chip.described(native)} is "
                "from another toolkit"
            )
        first = index if first is None else first
        if not native.qubits:
            continue
        operation = native.source.operation
        if native.source.moment != moment:
            moments.append([])
            moment = native.source.moment
        moments[-1].append(operation)
        read.append(_Read(operation, first, index))
        first = None
    return list(map(cirq.Moment, moments)), read


def _takes_time(moment: list[cirq.Operation]) -> bool:
    """One that holds only noise and virtual operations is followed by no tick of its own."""
    is_noise = (cirq.has_kraus(x) and not cirq.has_unitary(x) and not _collapses(x) for x in moment)
    return not all(noise or _is_virtual(x) for noise, x in zip(is_noise, moment, strict=True))


def _collapses(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.MeasurementGate | cirq.ResetChannel)


def _is_virtual(operation: cirq.Operation) -> bool:
    return cirq.VirtualTag() in operation.tags


def _is_same(given: cirq.Operation, returned: cirq.Operation) -> bool:
    """A model may add tags of its own, and Cirq's models mark their noise as virtual."""
    return given.untagged == returned.untagged and _is_virtual(given) == _is_virtual(returned)


def _channel_of(operation: cirq.Operation, known: dict[bytes, QubitChannel]) -> QubitChannel:
    is_small = len(operation.qubits) <= limits.MAX_CHANNEL_QUBITS
    kraus = cirq.kraus(operation, None) if is_small and not cirq.is_measurement(operation) else None
    if kraus is None:
        raise ValueError(f"the noise model adds {operation}, which is no channel on up to 3 qubits")
    matrices = np.array(kraus, complex)
    key = repr(matrices.shape).encode() + matrices.tobytes()
    if key not in known:
        known[key] = QubitChannel.of_kraus(matrices, type(operation.gate).__name__)
    return known[key]
