"""A circuit as a QRAM: its registers, its noise, and the errors that a design can have."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from jqram.arguments import checks
from jqram.arguments.warning import warn
from jqram.circuits import noise as written
from jqram.circuits import operations
from jqram.circuits.circuit import Circuit
from jqram.circuits.methods import ends
from jqram.circuits.operations import Gate, Kind, Swap
from jqram.circuits.registers import Layout
from jqram.model.noise import Noise
from jqram.model.state import State, checked_state

_REGISTERS = "address", "bus"


class Design:
    """What `fidelity` was asked, checked.

    Attributes:
        instructions: with all noise written in, and with no marks or composite gates.
        steps: how many the circuit has.
        cautions: the warnings that it gave, about noise that misses the circuit.
        ends: the same, less the gates that branch at the two ends of address and bus.
        start: the input state, after the first of those gates.
        selected: the work qubits that post-selection wants to find at 0.
        is_selected: whether there is any post-selection, there or in the circuit.
    """

    def __init__(
        self,
        circuit: Circuit,
        state: State,
        noise: Noise,
        postselect: Any = 0,
        other_registers: Sequence[str] = (),
    ) -> None:
        checked_state("state", state).check_fits(circuit)
        checks.listable("the state", len(state), "use State.random for a design so large")
        self.layout, self.state = circuit._layout, state
        self.address, self.bus = map(self.layout, _REGISTERS)
        self.selected = [q for name in selected(circuit, postselect) for q in self.layout(name)]
        noisy = written.throughout(circuit._operations, self.layout, noise, other_registers)
        self.steps = noisy.steps
        self.cautions = noisy.cautions
        for caution in self.cautions:
            warn(caution)
        happening = list(operations.simple(noisy.instructions))
        self.ends = ends.split(happening, noisy.relabels, self.bus + self.address, self.layout)
        self.instructions = happening + self.ends.relabelling
        self.start = self.prepared(state)
        kinds = {step.kind for step in self.instructions if isinstance(step, Gate)}
        self.is_selected = bool(self.selected) or Kind.PROJECTS in kinds

    def prepared(self, state: State) -> State:
        """An input, after the gates that were taken off the start of its wires."""
        return ends.prepared(state, self.ends.unitaries, len(self.bus))


def selected(circuit: Circuit, postselect: Any) -> tuple[str, ...]:
    """The names of the registers that a user's `postselect` asks for."""
    if postselect is None or (isinstance(postselect, Integral) and postselect == 0):
        return ()
    work = [name for name in circuit.widths if name not in _REGISTERS]
    if not work:
        raise ValueError(f"postselect={postselect!r}, but the circuit has no work register")
    names = postselect if isinstance(postselect, list | tuple | set) else [postselect]
    return tuple(sorted({checks.one_of("for a design, postselect", name, work) for name in names}))


class Deferred:
    """A circuit in which `measure`, `reset` and `postselect` write to fresh work qubits instead.

    Tracing such a qubit out is the measurement, and moving a qubit there is its reset.

    Attributes:
        qubits: how many there are, with the fresh ones, which come last.
        selected: the fresh qubits that must end at 0 for each `postselect` to pass.
    """

    def __init__(self, instructions: Iterable[Any], layout: Layout) -> None:
        self.instructions, self.selected = list[Any](), list[int]()
        self._layout, self._sources = layout, list[int]()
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
            where, when = self._layout.name(qubit), "at the end"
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
