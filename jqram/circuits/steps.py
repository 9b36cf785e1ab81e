"""The step in which each gate of a circuit runs."""

from collections import defaultdict
from collections.abc import Sequence

from jqram.circuits import relabelling
from jqram.circuits.conditions import RecordBit, bits_of
from jqram.circuits.operations import (
    Instruction,
    Mark,
    Operation,
    Relabel,
    Stepless,
    Tick,
    check_size,
    condition_of,
    qubits_of,
    record_of,
    written_out,
)


class Timeline:
    """A circuit that is written out in full, with the step of each instruction.

    Attributes:
        instructions: all but those that relabel. Each qubit goes by the name that it starts with.
        relabels: what gives the qubits their last names, after all of the `instructions`.
        steps: the step of each instruction, counted from 1. Noise and virtual gates take no step.
            Between ticks they get the step that they stand in, and otherwise 0.
        total: how many steps there are.
        has_ticks: whether ticks set the steps. Otherwise each gate runs as early as it can.
    """

    def __init__(self, circuit: Sequence[Operation], qubits: int) -> None:
        check_size(circuit)
        self.instructions = list(written_out(circuit))
        kinds = set(map(type, self.instructions))
        self.relabels: list[Relabel] = []
        if Relabel in kinds:
            self.instructions, self.relabels = relabelling.postponed(self.instructions, qubits)
        self.has_ticks = Tick in kinds
        if self.has_ticks:
            self.steps, self.total = _by_ticks(self.instructions)
        else:
            self.steps, self.total = as_early_as_possible(self.instructions, qubits)


def by_step(circuit: Sequence[Operation], qubits: int) -> list[list[Instruction]]:
    """The gates and the noise of each step. Noise joins the last gate before it on its qubits.

    Qubits go by their first names until the end of the last step.
    """
    timeline = Timeline(circuit, qubits)
    least = 1 if timeline.instructions or timeline.relabels else 0
    found: list[list[Instruction]] = [[] for _ in range(max(timeline.total, least))]
    reached: dict[int | RecordBit, int] = defaultdict(lambda: 1)
    last_read: dict[RecordBit, int] = {}
    for instruction, step in zip(timeline.instructions, timeline.steps, strict=True):
        if isinstance(instruction, Mark):
            continue
        involved = qubits_of(instruction)
        read = bits_of(condition_of(instruction))
        latest = max(*(reached[qubit] for qubit in involved), *(reached[bit] for bit in read), 1)
        if 0 < step < latest:
            raise ValueError("noise on several qubits lies across the automatic steps; add ticks")
        for qubit in involved:
            reached[qubit] = step or latest
        last_read |= {bit: max(step or latest, last_read.get(bit, 0)) for bit in read}
        if (record := record_of(instruction)) is not None:
            if step < max(last_read.get(record, 0), reached[record]):
                raise ValueError(
                    f"the automatic steps would put the uses of the key {record[0]!r} in another "
                    "order; add ticks"
                )
            reached[record] = step
        found[min(step or latest, len(found)) - 1].append(instruction)
    if timeline.relabels:
        found[-1] += timeline.relabels
    return found


def _by_ticks(instructions: Sequence[Instruction]) -> tuple[list[int], int]:
    steps = []
    step = 1
    total = 0
    for instruction in instructions:
        steps.append(step)
        if isinstance(instruction, Tick):
            total = step
            step += 1
        elif not isinstance(instruction, Stepless):
            total = step
    return steps, total


def as_early_as_possible(instructions: Sequence[Instruction], qubits: int) -> tuple[list[int], int]:
    """The automatic step of each instruction, and how many such steps there are."""
    steps = []
    busy_until = [0] * qubits
    measured_in: dict[RecordBit, int] = {}
    for instruction in instructions:
        is_mark = isinstance(instruction, Mark)
        if isinstance(instruction, Stepless) and not is_mark:
            steps.append(0)
            continue
        involved = qubits_of(instruction)
        latest = max([busy_until[qubit] for qubit in involved], default=0)
        if (condition := condition_of(instruction)) is not None:
            latest = max([latest, *(measured_in.get(bit, 0) for bit in bits_of(condition))])
        step = latest if is_mark else latest + 1
        if (record := record_of(instruction)) is not None:
            measured_in[record] = step
        for qubit in involved:
            busy_until[qubit] = step
        steps.append(step)
    return steps, max(busy_until)
