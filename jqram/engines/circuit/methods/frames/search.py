"""From a compiled design to a monomial one, with each error rewritten for where it now stands."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from jqram.circuits import matrices, operations, relabelling
from jqram.circuits.operations import Instruction
from jqram.engines.circuit.methods.deferred import Toss
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.ends import Ends
from jqram.engines.circuit.methods.frames import monomials
from jqram.engines.circuit.methods.frames.algebra import Algebra
from jqram.engines.circuit.methods.frames.blocks import Block, Fusion, Step, as_blocks
from jqram.engines.circuit.methods.frames.tracking import StaysOpenError, Tracker
from jqram.engines.circuit.packed.tables import MAX_TABLE_QUBITS

_FirstGates = dict[int, np.ndarray]  # as `Ends.unitaries`


def in_frames(
    design: Design, instructions: Iterable[Instruction], *, joins_noise: bool
) -> tuple[Ends, list[Instruction | Toss]]:
    """What acts on the input and is left out at the end, and all that lies between.

    The `instructions` are the design's own before its relabelling, with no look-up.
    """
    algebra = Algebra()
    pairwise = Fusion(algebra, 2, joins_noise=joins_noise)
    circuit = list(pairwise.of(as_blocks(instructions, algebra)))
    first_gates, tracker = _best_pass(design, circuit, algebra)

    holders = relabelling.holders_after(design.relabels, design.layout.qubits)
    wires = design.bus + design.address
    last = {wire: tracker.frame_of(holders[qubit]) for wire, qubit in enumerate(wires)}
    last_gates = {wire: frame.matrix for wire, frame in last.items() if not frame.is_identity}
    for qubit in design.selected:
        tracker.settle(holders[qubit])
    steps: Iterable[Step] = tracker.steps
    if joins_noise:
        steps = Fusion(algebra, MAX_TABLE_QUBITS, joins_noise=True).of(steps)
    renaming = design.ends.relabelling
    return Ends(first_gates, {}, [], {}, last_gates, renaming), [*_as_gates(steps), *renaming]


def _best_pass(
    design: Design, circuit: Sequence[Step], algebra: Algebra
) -> tuple[_FirstGates, Tracker]:
    """That with the smallest groups. With the wrong first frames, a group soon stays open."""
    wires = design.bus + design.address
    passes = []
    failures = []
    for first_gates in _candidates(design):
        frames = {wires[j]: algebra.unitary(gate.conj().T) for j, gate in first_gates.items()}
        tracker = Tracker(algebra, frames)
        try:
            tracker.follow(circuit)
        except StaysOpenError as error:
            failures.append(error)
            continue
        passes.append((first_gates, tracker))
        if tracker.widest <= MAX_TABLE_QUBITS:
            break
    if not passes:
        raise max(failures, key=lambda error: error.gates_before)
    return min(passes, key=lambda found: found[1].widest)


def _candidates(design: Design) -> Iterator[_FirstGates]:
    """A Hadamard on neither register, on the bus, on the address or on both; or each wire's own."""
    bus = range(len(design.bus))
    address = range(bus.stop, bus.stop + len(design.address))
    for turned in (), bus, address, (*bus, *address):
        yield dict.fromkeys(turned, matrices.HADAMARD.astype(complex))
    yield design.ends.unitaries


def _as_gates(steps: Iterable[Step]) -> Iterator[Instruction | Toss]:
    gates_of = cache(lambda unitary: monomials.gates_of(unitary.matrix))
    for step in steps:
        if isinstance(step, Block):
            yield from step.noise
            yield from (operations.moved(gate, step.qubits) for gate in gates_of(step.unitary))
        else:
            yield step
