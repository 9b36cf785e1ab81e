"""Where in a circuit a `QubitFault` stands: from a site of the noise to a step, and back."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence

from jqram.arguments import checks
from jqram.circuits import operations
from jqram.circuits.operations import Instruction, Mark, Misread, Noisy
from jqram.circuits.registers import Layout
from jqram.circuits.steps import Timeline
from jqram.model.channels import pauli
from jqram.model.faults import QubitFault, ReadoutFault


class Places:
    """The gates of each qubit, with their steps. Qubits go by the names that they start with."""

    def __init__(self, written: Sequence[Instruction], layout: Layout) -> None:
        self._timeline = Timeline(written, layout.qubits)
        self._layout = layout
        self._gates: dict[int, list[int]] = defaultdict(list)  # their indices in the timeline
        self._steps: dict[int, list[int]] = defaultdict(list)
        self._gates_before_site: dict[int, list[int]] = defaultdict(list)
        timed = zip(self._timeline.instructions, self._timeline.steps, strict=True)
        for index, (instruction, step) in enumerate(timed):
            involved = () if isinstance(instruction, Mark) else operations.qubits_of(instruction)
            for qubit in involved:
                steps = self._steps[qubit]
                if isinstance(instruction, Noisy):
                    self._gates_before_site[qubit].append(len(steps))
                    continue
                self._gates[qubit].append(index)
                steps.append(max([step, *steps[-1:]]))  # a virtual gate joins the gate before it

    def of_site(self, qubit: int, number: int, step: int) -> tuple[int, int | None]:
        """`step` and `after` of a fault at one of a qubit's sites, which are numbered in order."""
        steps = self._steps[qubit]
        earlier = self._gates_before_site[qubit][number]
        step = max(step, steps[earlier - 1]) if earlier else step
        if earlier == len(steps) or step < steps[earlier]:
            return step, None
        step = steps[earlier]
        return step, earlier - bisect_left(steps, step)

    def with_faults(self, faults: Iterable[QubitFault | ReadoutFault]) -> list[Instruction]:
        """The circuit with these errors as gates, and with no other noise."""
        following: dict[int, list[Instruction]] = defaultdict(list)
        for fault in sorted(faults, key=_time_of):
            qubit = self._qubit_of(fault)
            earlier = self._gates_before(fault, qubit)
            index = self._gates[qubit][earlier - 1] if earlier else -1
            if isinstance(fault, ReadoutFault):
                following[index].append(self._misread(fault, qubit, index))
            else:
                matrix = pauli(2, fault.shift, fault.phase).real
                following[index].append(operations.unitary(matrix, qubit))
        circuit = following[-1]
        for index, instruction in enumerate(self._timeline.instructions):
            if not isinstance(instruction, Noisy):
                circuit += [instruction, *following.get(index, ())]
        return circuit

    def _misread(self, fault: ReadoutFault, qubit: int, index: int) -> Misread:
        is_in_step = index >= 0 and self._timeline.steps[index] == fault.step
        record = operations.record_of(self._timeline.instructions[index]) if is_in_step else None
        if record is None:
            raise ValueError(f"{fault} follows no measure of that qubit in that step")
        return Misread((qubit,), record)

    def _qubit_of(self, fault: QubitFault | ReadoutFault) -> int:
        """A `ValueError` says if the circuit has no such step or qubit."""
        checks.integer("the fault's step", fault.step, 0, self._timeline.total)
        register = self._layout(fault.register)
        name = f"the fault's index in {fault.register!r}"
        return register[checks.integer(name, fault.index, 0, len(register) - 1)]

    def _gates_before(self, fault: QubitFault | ReadoutFault, qubit: int) -> int:
        until_its_end = bisect_right(self._steps[qubit], fault.step)
        if fault.after is None:
            return until_its_end
        until_its_start = bisect_left(self._steps[qubit], fault.step)
        if until_its_start + fault.after > until_its_end:
            raise ValueError(
                f"the fault comes after {fault.after} gates of step {fault.step}, but "
                f"{self._layout.name(qubit)} has only {until_its_end - until_its_start} in it"
            )
        return until_its_start + fault.after


def _time_of(fault: QubitFault | ReadoutFault) -> tuple[int, float]:
    return fault.step, float("inf") if fault.after is None else fault.after
