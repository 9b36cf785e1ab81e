"""A circuit as a QRAM: its registers, its noise, and the errors that a design can have."""

from collections.abc import Iterable
from typing import Any, cast

from jqram.arguments import checks
from jqram.circuits import calls, operations
from jqram.circuits import noise as written
from jqram.circuits.circuit import DESIGN_REGISTERS, Circuit
from jqram.circuits.operations import Gate, Instruction, Kind, Swap
from jqram.circuits.registers import Layout
from jqram.engines.circuit.methods import ends
from jqram.model.state import State
from jqram.model.task import Task


class Design:
    """A task whose subject is a circuit, with its noise written in.

    Attributes:
        own_layout: the circuit's registers.
        layout: the same, with room for the work qubits of any designs that it calls.
        written: the circuit with all noise written in, and with each qubit under its first name.
        instructions: the same for a simulator, with no marks, calls or composite gates.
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
        self.own_layout = circuit._layout
        self.state = state
        self.address, self.bus = map(self.own_layout, DESIGN_REGISTERS)
        selected_registers = cast(tuple[str, ...], task.postselect)
        self.selected = [qubit for name in selected_registers for qubit in self.own_layout(name)]
        noisy = written.throughout(
            circuit._operations, self.own_layout, task.noise, task.other_registers
        )
        self.written = noisy.instructions
        self.steps = noisy.steps
        self.cautions = noisy.cautions
        self.has_noisy_queries = any(map(operations.is_noisy_query, self.written))
        inlined, self.layout = calls.inlined(self.written, self.own_layout)
        happening = list(operations.simple(inlined))
        self.ends = ends.split(happening, noisy.relabels, self.bus + self.address, self.layout)
        self.instructions = happening + self.ends.relabelling
        self.start = self.prepared(state)
        kinds = {step.kind for step in self.instructions if isinstance(step, Gate)}
        self.is_selected = bool(self.selected) or Kind.PROJECTS in kinds

    def simulated(self, changed: list[Instruction]) -> list[Instruction]:
        """What `instructions` would be, if `written` were changed to these."""
        inlined, _ = calls.inlined(changed, self.own_layout)
        return [*operations.simple(inlined), *self.ends.relabelling]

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
            elif operations.is_reset(step):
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
