"""A circuit as a QRAM: its registers, its noise, and the errors that a design can have."""

import copy
from typing import Self, cast

from jqram.arguments import checks
from jqram.circuits import noise as written
from jqram.circuits import operations, records
from jqram.circuits.chip import Chip
from jqram.circuits.circuit import DESIGN_REGISTERS, Circuit
from jqram.circuits.operations import Gate, Instruction, Kind
from jqram.circuits.registers import Layout
from jqram.engines.circuit.methods import ends
from jqram.model.state import State
from jqram.model.task import Task


class Design:
    """A task whose subject is a circuit, with its noise written in.

    Attributes:
        own_layout: the circuit's registers.
        layout: the same, with room for its records and for the work qubits of any calls.
        written: the circuit with all noise written in, and with each qubit under its first name.
        instructions: the same for a simulator, with no marks, calls, conditions or composites.
        relabels: what gives the qubits their last names. The `instructions` end with their swaps.
        steps: how many the circuit has.
        cautions: the warnings that its user should get, about noise that misses the circuit.
        couplings: those of the chip, if the noise has a calibration.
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
        self.relabels = noisy.relabels
        self.steps = noisy.steps
        self.cautions = noisy.cautions
        calibration = task.noise.calibration
        self.couplings = calibration.couplings if isinstance(calibration, Chip) else ()
        self.has_noisy_queries = any(map(operations.is_noisy_query, self.written))
        inlined, self.layout = records.lowered(self.written, self.own_layout)
        self._first_record = records.first_qubit(self.layout)
        happening = list(operations.simple(inlined))
        self.ends = ends.split(happening, noisy.relabels, self.bus + self.address, self.layout)
        self.instructions = happening + self.ends.relabelling
        self.start = self.prepared(state)
        kinds = {step.kind for step in self.instructions if isinstance(step, Gate)}
        self.is_selected = bool(self.selected) or Kind.PROJECTS in kinds

    def simulated(self, changed: list[Instruction]) -> tuple[list[Instruction], Layout]:
        """What `instructions` and `layout` would be, if `written` were changed to these."""
        inlined, layout = records.lowered(changed, self.own_layout)
        return [*operations.simple(inlined), *self.ends.relabelling], layout

    def with_ends(self, other: ends.Ends) -> Self:
        """The same design, with other gates taken off the ends of its wires."""
        design = copy.copy(self)
        design.ends = other
        design.start = design.prepared(self.state)
        return design

    def is_record(self, qubit: int) -> bool:
        """Is it one of the hidden qubits of `records.py`?"""
        return qubit >= self._first_record

    def prepared(self, state: State) -> State:
        """An input, after the gates that were taken off the start of its wires."""
        return ends.prepared(state, self.ends.unitaries, len(self.bus))


def depends_on_outcome(qubit: str, key: str | None) -> ValueError:
    """The error for a measurement or a reset that a design does not make up for."""
    which = f"the measurement {key!r}" if key else "a reset"
    return ValueError(
        f"even without noise, the output on address and bus depends on the outcome of {which} of "
        f"{qubit}. Is a correction missing, such as a phase under `when`?"
    )


def nothing_kept() -> ValueError:
    """The error for a design that has no ideal output."""
    return ValueError("even without noise, the circuit's own postselect keeps nothing of the state")
