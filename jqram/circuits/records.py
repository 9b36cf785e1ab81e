"""Records as hidden qubits, which is how every simulator takes conditions and readout errors.

A measurement copies its outcome to the qubit of its record. A readout error is a channel on that
qubit, and a condition is a control on it. Noise takes only one control, so a longer condition is
first worked out on one more qubit, the *flag*.
"""

import heapq
from collections.abc import Iterator, Sequence

from jqram.circuits import calls, operations
from jqram.circuits.conditions import RecordBit, bits_of
from jqram.circuits.operations import (
    Composite,
    Controls,
    Gate,
    Instruction,
    Misread,
    Noisy,
    Operation,
    Repeat,
    Virtual,
)
from jqram.circuits.registers import Layout

HIDDEN = "the records of measurements"


def lowered(circuit: Sequence[Operation], layout: Layout) -> tuple[Sequence[Operation], Layout]:
    """The circuit with no call and no condition, and its registers with the hidden ones on top.

    Every hidden qubit ends at 0.
    """
    circuit, layout = calls.inlined(circuit, layout)
    if not any(map(is_needed_by, operations.written_out(circuit, once=True))):
        return circuit, layout
    flag = layout.qubits
    qubit_of = _allocated(circuit, first=flag + 1)
    hidden = range(flag, max(qubit_of.values(), default=flag) + 1)
    steps = [*_Lowering(qubit_of, flag).all_of(circuit), *map(operations.reset, hidden[1:])]
    return steps, layout.with_hidden(HIDDEN, len(hidden))


def first_qubit(layout: Layout) -> int:
    """All qubits from this one on are records, or the flag."""
    return layout.qubits - layout.widths.get(HIDDEN, 0)


def is_needed_by(instruction: Instruction) -> bool:
    """Has it a condition, or is it a readout error?"""
    return operations.condition_of(instruction) is not None or _misread(instruction) is not None


def _misread(instruction: Instruction) -> RecordBit | None:
    """The record that an error strikes."""
    return getattr(instruction, "record", None)


def _allocated(circuit: Sequence[Operation], first: int) -> dict[RecordBit, int]:
    """A qubit for each record that is needed. After its last use, it serves another."""
    first_use: dict[RecordBit, int] = {}
    last_use: dict[RecordBit, int] = {}
    needed = set()
    for index, operation in enumerate(circuit):
        for step in operations.written_out([operation], once=True):
            if (written := operations.record_of(step)) is not None:
                first_use.setdefault(written, index)
                last_use[written] = index
            for bit in [*bits_of(operations.condition_of(step)), *filter(None, [_misread(step)])]:
                if bit not in first_use:
                    raise ValueError(f"a condition reads the key {bit[0]!r} before it is measured")
                needed.add(bit)
                last_use[bit] = index
    qubit_of = {}
    busy: list[tuple[int, int]] = []  # until when, and which qubit
    for bit in filter(needed.__contains__, first_use):
        is_one_free = busy and busy[0][0] < first_use[bit]
        qubit_of[bit] = heapq.heappop(busy)[1] if is_one_free else first + len(busy)
        heapq.heappush(busy, (last_use[bit], qubit_of[bit]))
    return qubit_of


class _Lowering:
    def __init__(self, qubit_of: dict[RecordBit, int], flag: int) -> None:
        self._qubit_of = qubit_of
        self._flag = flag

    def all_of(self, circuit: Sequence[Operation]) -> Iterator[Operation]:
        for operation in circuit:
            if isinstance(operation, Repeat):
                yield operation._replace(block=tuple(self.all_of(operation.block)))
            elif (bit := _misread(operation)) is not None:
                yield from self._readout_error(operation, bit)
            elif operations.condition_of(operation) is not None:
                yield from self._conditioned(operation)
            else:
                yield operation
                yield from self._copy_of_outcome(operation)

    def _copy_of_outcome(self, step: Instruction) -> Iterator[Gate]:
        written = operations.record_of(step)
        if isinstance(step, Gate) and written in self._qubit_of:
            yield operations.reset(self._qubit_of[written])
            yield operations.flip(self._qubit_of[written], ((step.qubit, 1),))

    def _readout_error(self, error: Instruction, bit: RecordBit) -> Iterator[Instruction]:
        """The record is read once more, so that a run reports it with its error."""
        qubit = self._qubit_of[bit]
        if isinstance(error, Misread):
            yield operations.flip(qubit)
        else:
            yield operations.changed(error, qubits=(qubit,), record=None)
        yield operations.measurement(qubit, *bit)

    def _conditioned(self, step: Instruction) -> Iterator[Instruction]:
        terms = [
            tuple((self._qubit_of[bit], value) for bit, value in term)
            for term in operations.condition_of(step) or ()
        ]
        if len(terms) == 1 and (len(terms[0]) <= 1 or not isinstance(step, Noisy)):
            yield from _controlled(step, terms[0])
            return
        toggles = [operations.flip(self._flag, term) for term in terms]
        yield from (*toggles, *_controlled(step, ((self._flag, 1),)), *toggles)


def _controlled(step: Instruction, controls: Controls) -> Iterator[Instruction]:
    for part in step.gates if isinstance(step, Composite | Virtual) else [step]:
        own = getattr(part, "controls", ())
        yield operations.changed(part, controls=own + controls, when=None)
