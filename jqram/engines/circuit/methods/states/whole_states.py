"""The final states of a design's shots, as the verbs take them. They run in the sparse kernel."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial

import jax
import numpy as np

from jqram.arguments import checks
from jqram.arguments.checks import MAX_BRANCHES
from jqram.circuits import operations, records
from jqram.circuits.operations import Disturb, Gate, Instruction, Kind
from jqram.circuits.registers import Layout
from jqram.circuits.sparse_state import SparseState
from jqram.engines.circuit.methods import ends
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.ideal import final_ideal_output
from jqram.engines.circuit.methods.states import on_device
from jqram.engines.circuit.methods.states.faults import FaultList, FaultReader
from jqram.engines.circuit.methods.states.on_device import RowShapes
from jqram.engines.circuit.methods.states.on_host import FinishedDesignShots
from jqram.engines.circuit.methods.states.places import Places
from jqram.engines.circuit.methods.trajectories import Scoring, first_state
from jqram.engines.circuit.sparse import batch
from jqram.engines.circuit.sparse.batch import FinishedBatch
from jqram.engines.circuit.sparse.capacity import BatchSizes
from jqram.engines.circuit.sparse.plan import Plan
from jqram.model.faults import AnyFault, QubitFault, ReadoutFault
from jqram.results.batch import Batch
from jqram.results.shot import Shot
from jqram.runtime import workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream

# All batches get room for the most branches that a shot can have, if that wastes no more than this.
_WASTE = 4
_ALWAYS_AFFORDABLE = 1024


class StatesProgram:
    """A design's whole circuit, its input and its ideal output."""

    def __init__(self, design: Design, memory_limit: MemoryLimit) -> None:
        self.design = design
        self.ideal = final_ideal_output(design, memory_limit)
        self.scoring = Scoring.of(design, self.ideal, ())
        wires = design.bus + design.address
        self.circuit, start = ends.with_ends_apart(
            design.instructions, wires, design.state, len(design.bus)
        )
        self.start = first_state(design, start, design.layout)
        self.keeps_order = not any(map(operations.can_reorder, design.instructions))

    @cached_property
    def plan(self) -> Plan:
        """The launches of the noisy circuit."""
        return Plan(self.circuit, self.design.layout.words)

    @cached_property
    def fault_reader(self) -> FaultReader:
        """What knows where each site of that circuit stands."""
        return FaultReader(self.design, self.circuit)

    def finished(
        self, final: FinishedBatch, faults: Callable[[int], list[AnyFault]]
    ) -> FinishedDesignShots:
        """The shots of one launch, with a function from each to its faults."""
        return FinishedDesignShots(self.design, self.ideal, final, self.keeps_order, faults)


def _capacity(
    circuit: Sequence[Instruction], start: SparseState, shots: int, memory_limit: MemoryLimit
) -> Capacity:
    sizes = BatchSizes.first(circuit, start, shots, MAX_BRANCHES, memory_limit)
    return Capacity(sizes, memory_limit, "give fewer branches")


class DesignStates:
    """The `WholeStates` of a design."""

    addresses = None
    bus_basis = "z"

    def __init__(self, program: StatesProgram, memory_limit: MemoryLimit) -> None:
        self._program = program
        self._capacity = _capacity(program.circuit, program.start, MAX_BRANCHES, memory_limit)
        sizes = self._capacity.sizes
        most = len(program.start) << min(sum(map(_doublings, program.circuit)), 32)
        is_affordable = most <= max(_WASTE << sizes.depth, _ALWAYS_AFFORDABLE)
        self._width = most if is_affordable else None
        self.branches = self._width or (1 << sizes.depth)
        self.is_selected = program.design.is_selected
        self.is_random = operations.is_random(program.circuit)
        self.workers = self._capacity.workers
        self.shots_at_once = sizes.shots

    def shots(self, stream: Stream, shots: range) -> Iterator[Shot]:
        """Some shots, on the host."""
        program = self._program
        parts = []
        while shots:
            run = partial(batch.run_batch, program.plan, program.start, stream, shots, logs=True)
            final = self._capacity.attempt(run)
            faults = partial(self._faults, final, stream, shots.start)
            parts.append(program.finished(final, faults))
            shots = shots[len(final.weight) :]
        return (Shot(part, index) for part in parts for index in range(part.count))

    def _faults(
        self, final: FinishedBatch, stream: Stream, first: int, shot: int
    ) -> list[AnyFault]:
        chance = np.random.default_rng(stream.starting_at(first + shot))
        return self._program.fault_reader.faults(final, shot, chance)

    def batch(self, stream: Stream, shots: range, rows: int) -> Batch:
        """The same shots on the device, padded to so many rows."""
        parts = []
        counts = []
        while shots:
            part, count = self._capacity.attempt(partial(self._some, stream, shots))
            parts.append(part)
            counts.append(count)
            shots = shots[count:]
        return on_device.joined(parts, tuple(counts), rows)

    def _some(self, stream: Stream, shots: range, sizes: BatchSizes) -> tuple[Batch, int]:
        program = self._program
        shots = shots[: sizes.shots]
        terms = batch.first_terms(program.start, sizes, len(shots))
        terms, _ = batch.evolved(program.plan, terms, stream, shots, sizes)
        shapes = RowShapes(
            shots=min(sizes.slots >> sizes.depth, sizes.most_shots),
            width=self._width or (1 << sizes.depth),
            is_compacted=not program.keeps_order,
            is_selected=self.is_selected,
        )
        found = call(on_device.rows, terms, program.scoring, shapes)
        return jax.block_until_ready(found), len(shots)


def _doublings(step: Instruction) -> int:
    """How often it can double the branches of a shot."""
    if not operations.can_reorder(step):
        return 0
    return len(step.qubits) * step.channel.branches if isinstance(step, Disturb) else 1


def replayed(program: StatesProgram, faults: list[AnyFault], memory_limit: MemoryLimit) -> Shot:
    """The final state of a design that has no noise but these faults."""
    design = program.design
    if design.has_noisy_queries:
        raise ValueError("a design that queries another QRAM with noise cannot be replayed")
    given = [
        one if isinstance(one, ReadoutFault) else checks.instance("each fault", one, QubitFault)
        for one in faults
    ]
    written = Places(design.written, design.own_layout).with_faults(given)
    circuit, layout = design.simulated(written)
    drawn = faults if isinstance(faults, FaultList) and faults.is_as_drawn else None
    if drawn is not None:
        circuit = list(_with_outcomes(circuit, layout, drawn.outcomes))
    plan = Plan(circuit, layout.words)
    start = first_state(design, design.state, layout)
    run = partial(batch.run_batch, plan, start, Stream(0), range(1))
    final = workers.on_a_worker(partial(_capacity(circuit, start, 1, memory_limit).attempt, run))
    if drawn is not None:
        final = final._replace(weight=np.array([drawn.success]), measurements=drawn.records)
    return Shot(program.finished(final, lambda _: copy(faults)), 0)


def _with_outcomes(
    circuit: list[Instruction], layout: Layout, outcomes: list[int]
) -> Iterator[Instruction]:
    """Each measure and reset takes the outcome that it had. Any further ones are drawn."""
    due = iter(outcomes)
    first_record = records.first_qubit(layout)
    for step in circuit:
        if isinstance(step, Gate) and step.kind == Kind.COLLAPSES and step.qubit < first_record:
            outcome = next(due, None)
            step = step if outcome is None else operations.with_outcome(step, outcome)
        yield step
