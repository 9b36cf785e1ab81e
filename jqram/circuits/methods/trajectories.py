"""The method "full" for a design: whole states through the circuit, each scored on the device."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arguments.checks import MAX_BRANCHES
from jqram.arrays import bits, groups, host, loops, rounding
from jqram.arrays.elementary import expm1
from jqram.circuits import operations, registers
from jqram.circuits.methods.design import Design
from jqram.circuits.methods.pair_kernel import Searchable
from jqram.circuits.operations import Operation
from jqram.circuits.packed.tables import PackedShapes
from jqram.circuits.sparse import batch
from jqram.circuits.sparse.capacity import BatchSizes
from jqram.circuits.sparse.plan import Plan
from jqram.circuits.sparse.terms import Control, Mask, Terms, Wires, name_of
from jqram.circuits.sparse_state import SparseState
from jqram.model.state import State
from jqram.runtime.batches import Budget
from jqram.runtime.capacity import Capacity
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream
from jqram.tree.inputs import branches
from jqram.tree.inputs.states import ListedState

_BATCHES_AT_ONCE = 4
_USUAL_TERMS = MAX_BRANCHES // 16  # sums are laid out for so many, so that no budget changes them


class Scoring(NamedTuple):
    """What `losses` compares a shot with."""

    ideal: Searchable
    address: Wires
    bus: Wires
    work: Mask
    selected: Mask

    @classmethod
    def of(cls, design: Design, ideal: State, selected: Sequence[int]) -> "Scoring":
        """For a design with this ideal output, which wants some qubits at 0."""
        words, own = design.layout.words, (design.address, design.bus)
        wires = (
            Wires._make((host.padded(np.array(x), 32, np.int32), np.int32(len(x)))) for x in own
        )
        masks = ~registers.mask(own[0] + own[1], words), registers.mask(selected, words)
        return cls._make(
            (Searchable(ListedState(ideal).tables, PackedShapes(0, 0, 0)), *wires, *masks)
        )


def losses(terms: Terms, scoring: Scoring) -> Array:
    """1 − P and P·(1 − F) of each shot.

    Basis states that leave the work qubits alike add up as amplitudes, and others as probabilities.
    """
    keys, most = terms.keys, jnp.maximum(1 << terms.depth, _USUAL_TERMS)
    address, bus = scoring.address.read(keys).astype(jnp.int32), scoring.bus.read(keys)
    kept = bits.where_set(
        Control(scoring.selected, 0 * scoring.selected).is_met(keys), terms.amplitudes
    )
    term = loops.stored(branches.amplitude(scoring.ideal, address, bus).conj() * kept)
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
        start, scoring = (
            first_state(design, design.start, design.layout),
            Scoring.of(design, ideal, selected),
        )
        return cls(Plan(circuit, design.layout.words), start, scoring, design.is_selected)


class TrajectoryLosses:
    """A `ShotSource` of 1 − F, or with post-selection of 1 − P and P·(1 − F)."""

    method, inputs = "full", 1

    def __init__(self, program: TrajectoryProgram, stream: Stream, budget: Budget) -> None:
        self._program, self._stream = program, stream
        circuit = program.plan.circuit
        sizes = BatchSizes.first(circuit, program.start, MAX_BRANCHES, MAX_BRANCHES, budget)
        self.capacity = Capacity(sizes, budget, "give fewer branches")
        self.scale = self.rejection_scale = float(operations.is_random(circuit))
        self.work, self.workers = float(len(program.start)), self.capacity.workers
        self.batch_size = budget.batch_size or _BATCHES_AT_ONCE * self.capacity.sizes.shots

    def __call__(self, shots: range) -> np.ndarray:
        """As [quantity, shot]."""
        return self.capacity.all_of(shots, self._some)[0 if self._program.is_selected else 1 :]

    def _some(self, shots: range, sizes: BatchSizes) -> Any:
        plan, start, scoring, _ = self._program
        shots = shots[: sizes.shots]
        terms = batch.first_terms(start, sizes, len(shots))
        terms, _ = batch.evolved(plan, terms, self._stream, shots, sizes)
        return np.asarray(jax.block_until_ready(call(losses, terms, scoring)))[:, : len(shots)]
