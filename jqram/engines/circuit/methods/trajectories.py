"""The method "full" for a design: whole states through the circuit, each scored on the device."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arguments.checks import MAX_BRANCHES
from jqram.arrays import bits, groups, loops, rounding
from jqram.arrays.elementary import expm1
from jqram.circuits import operations, registers
from jqram.circuits.operations import Operation
from jqram.circuits.sparse_state import SparseState
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.pairs.wiring import Searchable
from jqram.engines.circuit.packed.tables import PackedShapes
from jqram.engines.circuit.sparse import batch
from jqram.engines.circuit.sparse.capacity import BatchSizes
from jqram.engines.circuit.sparse.plan import Plan
from jqram.engines.circuit.sparse.terms import Control, Mask, QubitTable, Terms, name_of
from jqram.engines.shared import branches
from jqram.engines.shared.states import ListedState
from jqram.model.state import State
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream

_BATCHES_AT_ONCE = 4
_USUAL_TERMS = MAX_BRANCHES // 16  # sums are laid out for so many, so that no budget changes them


class Scoring(NamedTuple):
    """What `losses` compares a shot with."""

    ideal: Searchable
    address: QubitTable
    bus: QubitTable
    work: Mask
    selected: Mask | None

    @classmethod
    def of(cls, design: Design, ideal: State, selected: Sequence[int]) -> "Scoring":
        """For a design with this ideal output, which wants some qubits at 0."""
        words = design.layout.words
        return cls(
            ideal=Searchable(ListedState(ideal).tables, PackedShapes(0, 0, 0)),
            address=QubitTable.of(design.address),
            bus=QubitTable.of(design.bus),
            work=cast(Mask, ~registers.mask(design.address + design.bus, words)),
            selected=cast(Mask, registers.mask(selected, words)) if selected else None,
        )


def losses(terms: Terms, scoring: Scoring, leader: Array | None = None) -> Array:
    """1 − P and P·(1 − F) of each shot.

    Basis states that leave the work qubits alike add up as amplitudes, and others as probabilities.
    `leader` is the first slot with the same work qubits as each, if that is known already.
    """
    keys = terms.keys
    most = jnp.maximum(1 << terms.depth, _USUAL_TERMS)
    address = scoring.address.read(keys).astype(jnp.int32)
    bus = scoring.bus.read(keys)
    kept = terms.amplitudes
    if scoring.selected is not None:
        kept = bits.where_set(Control(scoring.selected, 0 * scoring.selected).is_met(keys), kept)
    term = loops.stored(branches.amplitude(scoring.ideal, address, bus).conj() * kept)
    if leader is None:
        leader = groups.first_equal(terms.shot, name_of(keys & scoring.work[:, None]), term != 0)
    real, imaginary = groups.sum_by(leader, [term.real, term.imag], len(leader), most)
    columns = [real**2 + imaginary**2, bits.squared(kept), bits.squared(terms.amplitudes)]
    right, passed, total = groups.sum_by(terms.shot, columns, len(terms.log_weight), most)
    weight = bits.where_set(total > 0, jnp.exp(terms.log_weight) / total)
    wrong = bits.where_set(passed - right > rounding.LOSS * passed, passed - right)
    rejected = -expm1(terms.log_weight) + weight * (total - passed)
    return jnp.stack([jnp.where(total > 0, rejected, 1), weight * wrong])


def first_state(design: Design, state: State, layout: registers.Layout) -> SparseState:
    """An input, with all other qubits of a layout at 0."""
    keys = np.zeros((layout.words, len(state)), np.uint32)
    registers.flip(keys, design.address, state.addresses)
    registers.flip(keys, design.bus, state.data)
    return SparseState.from_keys(layout, keys, state.amplitudes)


class TrajectoryProgram(NamedTuple):
    """A circuit, its input, and how its shots are scored."""

    plan: Plan
    start: SparseState
    scoring: Scoring
    is_selected: bool

    @classmethod
    def of(
        cls, design: Design, circuit: Sequence[Operation], ideal: State, selected: Sequence[int]
    ) -> "TrajectoryProgram":
        """For a design's input and registers, and either its noisy or its noiseless circuit."""
        start = first_state(design, design.start, design.layout)
        scoring = Scoring.of(design, ideal, selected)
        return cls(Plan(circuit, design.layout.words), start, scoring, design.is_selected)


class TrajectoryLosses:
    """A `ShotSource` of 1 − F, or with post-selection of 1 − P and P·(1 − F)."""

    method = "full"
    inputs = 1

    def __init__(
        self, program: TrajectoryProgram, stream: Stream, memory_limit: MemoryLimit
    ) -> None:
        self._program = program
        self._stream = stream
        circuit = program.plan.circuit
        sizes = BatchSizes.first(circuit, program.start, MAX_BRANCHES, MAX_BRANCHES, memory_limit)
        self.capacity = Capacity(sizes, memory_limit, "give fewer branches")
        self.scale = self.rejection_scale = float(operations.is_random(circuit))
        self.work = float(len(program.start))
        self.workers = self.capacity.workers
        self.batch_size = memory_limit.batch_size or _BATCHES_AT_ONCE * self.capacity.sizes.shots

    def __call__(self, shots: range) -> np.ndarray:
        """As [quantity, shot]."""
        return self.capacity.all_of(shots, self._some)[0 if self._program.is_selected else 1 :]

    def _some(self, shots: range, sizes: BatchSizes) -> np.ndarray:
        plan, start, scoring, _ = self._program
        shots = shots[: sizes.shots]
        terms = batch.first_terms(start, sizes, len(shots))
        terms, _ = batch.evolved(plan, terms, self._stream, shots, sizes)
        return np.asarray(jax.block_until_ready(call(losses, terms, scoring)))[:, : len(shots)]
