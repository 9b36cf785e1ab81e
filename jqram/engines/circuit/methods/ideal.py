"""Ψ of any design, from whole states: what its circuit leaves when all noise is taken away."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from jqram.arguments.checks import MAX_BRANCHES
from jqram.arrays import host
from jqram.circuits import matrices, operations, registers
from jqram.circuits.functions import words_of
from jqram.circuits.operations import Gate, Instruction, Noisy, Operation, Query, Xor
from jqram.circuits.registers import Layout
from jqram.circuits.sparse_state import SparseState
from jqram.engines.circuit.methods import ends
from jqram.engines.circuit.methods.deferred import Deferred
from jqram.engines.circuit.methods.design import Design, depends_on_outcome, nothing_kept
from jqram.engines.circuit.methods.trajectories import (
    TrajectoryLosses,
    TrajectoryProgram,
    first_state,
)
from jqram.engines.circuit.run import Run
from jqram.engines.circuit.sparse.batch import run_batch
from jqram.engines.circuit.sparse.capacity import BatchSizes, CapacityError
from jqram.engines.circuit.sparse.plan import Plan
from jqram.model.qram import has_hadamards
from jqram.model.state import State
from jqram.runtime import sampling, workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity
from jqram.runtime.streams import Stream

_SHOTS = 256  # of a circuit that measures, all of which must give one state
_IMPURE = 1e-9  # a weight that is more than the square of any rounding
_UNLIKE = 1e-5  # the same for a fidelity in single precision


def ideal_output(design: Design, memory_limit: MemoryLimit) -> State:
    """Ψ before the last gates of its wires, or an error that names a qubit with garbage."""
    circuit = [gate for step in design.ends.middle for gate in _faultless(step)]
    circuit += design.ends.relabelling
    shots = _SHOTS if operations.is_random(circuit) else 1
    final = _final(design, circuit, design.layout, design.start, memory_limit, shots)
    ideal, qubit = _pure_part(design, final)
    is_mixed = qubit is not None
    if shots > 1 and not is_mixed:
        program = TrajectoryProgram.of(design, circuit, ideal, ())
        losses = sampling.sample(TrajectoryLosses(program, Stream(0), memory_limit), range(shots))
        is_mixed = max(part[-1].max() for part in losses) > _UNLIKE
    if is_mixed and qubit is None and any(map(operations.branches, circuit)):
        raise _outcome_that_matters(design, circuit, memory_limit)
    if is_mixed:
        raise _garbage(design, circuit, memory_limit)
    return ideal


def final_ideal_output(design: Design, memory_limit: MemoryLimit) -> State:
    """Ψ itself."""
    ideal = ideal_output(design, memory_limit)
    return ends.prepared(ideal, design.ends.last_unitaries, len(design.bus))


def _faultless(step: Instruction) -> list[Instruction]:
    if isinstance(step, Query):
        # Qubit routers query between Hadamards, which the circuit has as gates of their own.
        qram = step.source.qram
        turns = [operations.unitary(matrices.HADAMARD, q) for q in step.y] * has_hadamards(qram)
        return [*turns, Xor(words_of(qram), step.x, step.y), *turns]
    return [] if isinstance(step, Noisy) else [step]


def _final(
    design: Design,
    circuit: Sequence[Operation],
    layout: Layout,
    state: State,
    memory_limit: MemoryLimit,
    shots: int = 1,
) -> SparseState:
    """The first shot that post-selection leaves anything of, or else an empty state."""
    start = first_state(design, state, layout)
    for count in dict.fromkeys((1, shots)):
        for final in Run(circuit, start, count, Stream(0), MAX_BRANCHES, memory_limit).states():
            if len(final):
                return final
    return final


def _pure_part(design: Design, final: SparseState) -> tuple[State, int | None]:
    """Address and bus for the likeliest value of the work qubits, and one that matters, if any."""
    if not len(final):
        raise nothing_kept()
    address = final.values(design.address)
    bus = final.values(design.bus)
    work = final.keys & ~registers.mask(design.address + design.bus, len(final.keys))[:, None]
    work = work ^ work[:, :1]
    (varying,) = work.any(axis=1).nonzero()
    values, group = np.unique(np.vstack([work[varying], 0 * work[:1]]), axis=1, return_inverse=True)
    amplitude = final.amplitudes.astype(complex)
    count = values.shape[1]
    weight = host.sum_by(group, np.abs(amplitude) ** 2, count)
    is_chosen = group == weight.argmax()
    ideal = State(address[is_chosen], bus[is_chosen], amplitude[is_chosen])
    overlap = host.sum_by(group, ideal.amplitude(address, bus).conj() * amplitude, count)
    if not (is_unlike := weight - np.abs(overlap) ** 2 > _IMPURE).any():
        return ideal, None
    # A value that differs from the chosen one in few qubits is least likely to blame a bystander.
    differences = values[:, is_unlike] ^ values[:, weight.argmax(), None]
    closest = differences[:, np.bitwise_count(differences).sum(axis=0).argmin()]
    word = closest.nonzero()[0][0]
    return ideal, 32 * int(varying[word]) + int(closest[word]).bit_length() - 1


def _outcome_that_matters(
    design: Design, circuit: list[Instruction], memory_limit: MemoryLimit
) -> ValueError:
    """Bisect for how many outcomes must be those of one shot, for all shots to end alike."""
    start = first_state(design, design.start, design.layout)
    drawn = [index for index, step in enumerate(circuit) if operations.is_random([step])]
    sizes = BatchSizes.first(circuit, start, _SHOTS, MAX_BRANCHES, memory_limit)
    capacity = Capacity(sizes, memory_limit, "give fewer branches")
    plan = Plan(circuit, design.layout.words)
    run = partial(run_batch, plan, start, Stream(0), range(_SHOTS), logs=True)
    final = workers.on_a_worker(partial(capacity.attempt, run))
    assert final.log is not None
    outcomes = final.log.of_shot(int(final.weight.argmax())).outcome.tolist()

    def are_alike(count: int) -> bool:
        held = list(circuit)
        for index, outcome in zip(drawn[:count], outcomes, strict=False):
            held[index] = operations.with_outcome(cast(Gate, circuit[index]), outcome)
        finals = Run(held, start, _SHOTS, Stream(1), MAX_BRANCHES, memory_limit).states()
        outputs = [_pure_part(design, one)[0] for one in finals if len(one)]
        return all(_overlap(outputs[0], other) > 1 - _UNLIKE for other in outputs)

    culprit = cast(Gate, circuit[drawn[bisect_left(range(1, len(drawn)), True, key=are_alike)]])
    return depends_on_outcome(design.layout.name(culprit.qubit), culprit.key)


def _overlap(first: State, second: State) -> float:
    return abs(np.vdot(first.amplitude(second.addresses, second.data), second.amplitudes)) ** 2


def _garbage(design: Design, circuit: list[Instruction], memory_limit: MemoryLimit) -> ValueError:
    """Find the qubit with all measurements deferred, and then an input by bisection."""
    deferred = Deferred(circuit, design)
    state = design.state
    layout = Layout({"all": deferred.qubits})
    unitary = [*deferred.instructions, *(operations.projection(q, 0) for q in deferred.selected)]
    try:
        qubit = _pure_part(design, _final(design, unitary, layout, design.start, memory_limit))[1]
    except CapacityError:
        qubit = None
    if qubit is None:
        return ValueError(
            "even without noise, the output on address and bus depends on the outcome of a measure "
            "or a reset"
        )
    (left,) = state.amplitudes.nonzero()
    while len(left) > 1:
        half, other = np.array_split(left, 2)
        part = State(state.addresses[half], state.data[half], state.amplitudes[half])
        final = _final(design, unitary, layout, design.prepared(part), memory_limit)
        left = half if final.values(qubit).any() else other
    return deferred.garbage(qubit, state.addresses[left[0]], state.data[left[0]])
