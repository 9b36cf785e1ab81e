"""Error filtration of a design, by whole trajectories.

Each call measures its work qubits at the end, which traces them out. For each value c of the
control, memory and ancilla then stay a product m_c ⊗ a_c. Only one of the two is on the wires of a
call, so the call runs Σ_c |c⟩ ⊗ that one, which carries the weight. The other waits, with norm 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex64

from jqram.arguments import checks
from jqram.arrays import bits, loops, ragged, rounding
from jqram.circuits import operations, registers
from jqram.circuits.registers import Layout, Register
from jqram.circuits.sparse_state import SparseState
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.ideal import final_ideal_output
from jqram.engines.circuit.sparse import batch, resets
from jqram.engines.circuit.sparse.capacity import BatchSizes
from jqram.engines.circuit.sparse.plan import Plan
from jqram.engines.circuit.sparse.terms import QubitTable, Terms
from jqram.model.state import State
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream

_MAX_QUBITS = checks.MAX_BRANCHES.bit_length() - 1


class _Factors(NamedTuple):
    """For each shot and each value of the control, two dense vectors over address and bus."""

    on_wires: Complex64[Array, "shots controls values"]
    waiting: Complex64[Array, "shots controls values"]


class TrajectoryFiltration:
    """A `ShotSource` of (1 − F₀, 1 − P, P·(1 − F_T))."""

    method = "full"
    inputs = 1
    rejection_scale = 0.0

    def __init__(
        self, design: Design, ancilla: State, level: int, stream: Stream, memory_limit: MemoryLimit
    ) -> None:
        k = len(design.bus)
        qubits = design.layout.qubits
        own = Register((*design.bus, *design.address, *range(qubits, qubits + level)))
        checks.integer("for a design, address bits + data bits + level", len(own), 2, _MAX_QUBITS)
        layout = Layout({"all": qubits + level})
        self._calls = 1 << level
        keys = np.zeros((layout.words, 1 << len(own)), np.uint32)
        registers.flip(keys, own, np.arange(1 << len(own)))
        self._every = SparseState.from_keys(layout, keys, np.ones(1 << len(own)))
        self._wires = QubitTable.of(own)
        self._work = ~registers.mask(own, layout.words)

        ideal = final_ideal_output(design, memory_limit)
        self._vectors = np.zeros((3, len(self._every) >> level), np.complex64)
        for vector, state in zip(self._vectors, (ancilla, design.state, ideal), strict=True):
            vector[(state.addresses << k) | state.data] = state.amplitudes
        self._plan = Plan(design.instructions, layout.words)
        self._stream = stream.child(level)
        limit = checks.MAX_BRANCHES
        sizes = BatchSizes.first(design.instructions, self._every, limit, limit, memory_limit)
        self._capacity = Capacity(sizes, memory_limit, "lower the level")
        self.scale = float(operations.is_random(design.instructions))
        self.workers = self._capacity.workers
        self.work = float(self._calls * len(self._every))
        self.batch_size = memory_limit.batch_size or self._capacity.sizes.shots

    def __call__(self, shots: range) -> np.ndarray:
        """As [quantity, shot]."""
        return self._capacity.all_of(shots, self._some)

    def _some(self, shots: range, sizes: BatchSizes) -> np.ndarray:
        shots = shots[: sizes.shots]
        ancilla, memory, ideal = self._vectors
        shape = sizes.slots >> sizes.depth, self._calls, len(ideal)
        first = ancilla / np.float32(self._calls**0.5), memory
        factors = _Factors._make(np.broadcast_to(vector, shape) for vector in first)
        empty = jax.device_put(batch.first_terms(self._every, sizes, len(shots)))
        for number in range(self._calls):
            stream = self._stream.child(number)
            control = np.int32(number)
            terms, waiting = call(_entered, empty, factors, control)
            terms, _ = batch.evolved(self._plan, terms, stream, shots, sizes)
            where = self._wires, self._work, stream.starting_at(shots.start)
            factors = call(_left, terms, waiting, control, *where)
        return np.asarray(jax.block_until_ready(call(_scores, factors, ideal)))[:, : len(shots)]


def _exchanged(factors: _Factors, control: Array) -> _Factors:
    """The controlled swap of memory and ancilla."""
    norm = jnp.sqrt(bits.squared(factors.on_wires).sum(axis=-1, keepdims=True))
    swapped = _Factors(factors.waiting * norm, bits.where_set(norm > 0, factors.on_wires / norm))
    return bits.choose((ragged.slots(norm.shape[1]) == control)[:, None], swapped, factors)


def _entered(empty: Terms, factors: _Factors, control: Array) -> tuple[Terms, Array]:
    """The terms at the start of a call, and what waits. `empty` has every basis state."""
    on_wires, waiting = _exchanged(factors, control)
    on_wires = on_wires.reshape(len(on_wires), -1)
    spare = len(empty.amplitudes) // len(on_wires) - on_wires.shape[1]
    amplitudes = jnp.pad(on_wires, [(0, 0), (0, spare)]).ravel() * empty.amplitudes
    return empty._replace(amplitudes=amplitudes), waiting


def _left(
    terms: Terms, waiting: Array, control: Array, wires: QubitTable, work: Array, stream: Array
) -> _Factors:
    """Reset the work qubits, and swap back."""
    terms, _ = resets.apply(terms, work, stream)
    amplitudes = terms.amplitudes
    is_kept = amplitudes != 0
    place = terms.shot * waiting[0].size + wires.read(terms.keys).astype(jnp.int32)
    dense = ragged.scatter(
        "set", jnp.zeros(waiting.size, jnp.complex64), place, amplitudes, is_kept
    )
    return _exchanged(_Factors(dense.reshape(waiting.shape), waiting), control)


def _scores(factors: _Factors, ideal: Array) -> Array:
    """The kept state is Σ_c m_c ⊗ a_c / √M. Each m_c is a multiple of Ψ, plus a wrong part."""

    def products(vectors: Array) -> Array:
        return (vectors[:, :, None].conj() * vectors[:, None]).sum(axis=-1)

    def significant(weight: Array) -> Array:
        return bits.where_set(weight > rounding.STATE, weight)

    ancilla, memory = factors
    overlap = (ideal.conj() * memory).sum(axis=-1, keepdims=True)
    wrong, right = loops.stored((memory - overlap * ideal, overlap * ancilla))
    terms = (products(wrong) * products(ancilla)).real
    base = significant(jnp.trace(terms, axis1=1, axis2=2))
    error = significant(terms.sum(axis=(1, 2)) / terms.shape[1])
    spread = bits.squared(right - right.mean(axis=1, keepdims=True)).sum(axis=(1, 2))
    return jnp.stack([base, significant(spread + base - error), error])
