"""A circuit as a QRAM: its registers, its noise, and the errors that a design can have."""

from collections.abc import Iterable
from typing import Any, cast

from jqram.arguments import checks
from jqram.circuits import noise as written
from jqram.circuits import operations
from jqram.circuits.circuit import DESIGN_REGISTERS, Circuit
from jqram.circuits.operations import Gate, Kind, Swap
from jqram.circuits.registers import Layout
from jqram.engines.circuit.methods import ends
from jqram.model.state import State
from jqram.model.task import Task


class Design:
    """A task whose subject is a circuit, with its noise written in.

    Attributes:
        instructions: with all noise written in, and with no marks or composite gates.
        steps: how many the circuit has.
        cautions: the warnings that its user should get, about noise that misses the circuit.
        ends: the same, less the gates that branch at the two ends of address and bus.
        start: the input state, after the first of those gates.
        selected: the work qubits that post-selection wants to find at 0.
        is_selected: whether there is any post-selection, there or in the circuit.
    """

    def __init__(self, task: Task) -> None:
        circuit = cast(Circuit, task.subject)
        state = task.state
        checks.listable("the state", len(state), "use State.random for a design so large")
        self.layout = circuit._layout
        self.state = state
        self.address, self.bus = map(self.layout, DESIGN_REGISTERS)
        selected_registers = cast(tuple[str, ...], task.postselect)
        self.selected = [qubit for name in selected_registers for qubit in self.layout(name)]
        noisy = written.throughout(
            circuit._operations, self.layout, task.noise, task.other_registers
        )
        self.steps = noisy.steps
        self.cautions = noisy.cautions
        happening = list(operations.simple(noisy.instructions))
        self.ends = ends.split(happening, noisy.relabels, self.bus + self.address, self.layout)
        self.instructions = happening + self.ends.relabelling
        self.start = self.prepared(state)
        kinds = {step.kind for step in self.instructions if isinstance(step, Gate)}
        self.is_selected = bool(self.selected) or Kind.PROJECTS in kinds

    def prepared(self, state: State) -> State:
        """An input, after the gates that were taken off the start of its wires."""
        return ends.prepared(state, self.ends.unitaries, len(self.bus))


class Deferred:
    """A circuit in which `measure`, `reset` and `postselect` write to fresh work qubits instead.

    Tracing such a qubit out is the measurement, and moving a qubit there is its reset.

    Attributes:
        qubits: how many there are, with the fresh ones, which come last.
        selected: the fresh qubits that must end at 0 for each `postselect` to pass.
    """

    def __init__(self, instructions: Iterable[Any], layout: Layout) -> None:
        self.instructions = list[Any]()
        self.selected = list[int]()
        self._layout = layout
        self._sources = list[int]()
        for step in instructions:
            if not operations.is_collapse(step):
                self.instructions.append(step)
                continue
            fresh = layout.qubits + len(self._sources)
            self._sources.append(step.qubit)
            if step.kind == Kind.PROJECTS:
                unwanted = 1 if step.matrices[0][0] else 0
                self.instructions.append(operations.flip(fresh, ((step.qubit, unwanted),)))
                self.selected.append(fresh)
            elif step.key is None:
                self.instructions.append(Swap((step.qubit, fresh)))
            else:
                self.instructions.append(operations.flip(fresh, ((step.qubit, 1),)))
        self.qubits = layout.qubits + len(self._sources)

    def garbage(self, qubit: int, address: int, bus: int) -> ValueError:
        """The error for a qubit that keeps something of the input, and is 1 after this one."""
        if qubit < self._layout.qubits:
            where = self._layout.name(qubit)
            when = "at the end"
        else:
            where = self._layout.name(self._sources[qubit - self._layout.qubits])
            when = "when it is measured or reset"
        return ValueError(
            f"the design leaves garbage in {where}: even without noise, the output on address and "
            f"bus depends on what it holds {when}. The input address = {address}, bus = {bus} can "
            "leave it at 1. Undo the gates that change it"
        )


def nothing_kept() -> ValueError:
    """The error for a design that has no ideal output."""
    return ValueError("even without noise, the circuit's own postselect keeps nothing of the state")
