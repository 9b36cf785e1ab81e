"""The scores of a pair sample of filtration, once its last call has run.

The term of the kept state is (memory) ⊗ (ancilla). The ancilla is traced out, which gives a number
`ancilla`. Then

    kept = ancilla·Tr(memory)        good = ancilla·⟨Ψ|memory|Ψ⟩

and docs/methods.md says how their means give P and F_T.

The last call is not drawn, but summed over its two cases. Arrays are therefore indexed by
[no spot or a spot in the last call, lane, sample], less any first axes that they do not need.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, loops
from jqram.engines.shared import branches
from jqram.engines.shared.pair_scores import shortfall
from jqram.engines.tree.faults import pair_spots
from jqram.engines.tree.filtration import sequences
from jqram.engines.tree.filtration.samples import Sample
from jqram.engines.tree.filtration.sequences import (
    GOOD,
    KEPT,
    LANES,
    PLAIN,
    SUCCESS,
    CallResult,
    Sequences,
    chance,
)
from jqram.engines.tree.methods import pairs
from jqram.engines.tree.program import Program

_NO_SPOT, _STRUCK = range(2)


class _Factors(NamedTuple):
    """The parts of a term, each over its chance of having been drawn."""

    ancilla: Array  # its trace, with the weight of the sequence
    trace: Array  # of the memory
    overlap: Array  # of the memory with Ψ
    perfect_overlap: Array  # [sample]: that after faultless calls, whose mean is 1
    earlier_phase: Array  # [lane, sample]: of all calls before the last
    phase_with_no_spot: Array  # [lane, sample]: of the last call


def scores(
    program: Program,
    sample: Sample,
    before_last: Sequences,
    last: CallResult,
    first_spot: Array,
    hazard: Array,
) -> Array:
    """(1 − F₀, 1 − good, kept − good). `hazard` is that of all calls from swap to swap."""
    lanes = sequences.by_lane(before_last)
    is_plain = jnp.arange(LANES)[:, None] == PLAIN
    memory_error = jnp.where(is_plain, last.ket_error, lanes.memory_error)
    perfect_overlap, overlap = _memory_overlap(program, sample, last.bra_error, memory_error)
    bra, ket = sequences.lane_copies(program, sample, before_last)
    factors = _Factors(
        ancilla=_ancilla_trace(program, sample, lanes, last),
        trace=_memory_trace(program, sample, _if_struck(last.bra_error), memory_error),
        overlap=overlap,
        perfect_overlap=perfect_overlap,
        earlier_phase=lanes.phase,
        phase_with_no_spot=sequences.no_jump_phase(program, bra, ket),
    )
    kept_less_good = _kept_less_good(sample, factors, last)
    one_less_good = _one_less_good(sample, factors, last, first_spot, hazard)
    return jnp.stack([_plain_loss(program, sample, factors, last), one_less_good, kept_less_good])


def _if_struck(error: Array) -> Array:
    """An error of the last call, in its two cases."""
    return jnp.stack([0 * error, error])


def _ancilla_trace(program: Program, sample: Sample, lanes: Sequences, last: CallResult) -> Array:
    """Tr |ket⟩⟨bra| is 0 unless the two end on one bus. In the last call, only the ket is there."""
    ket_error = _if_struck(last.ket_error)
    survives = jnp.stack([jnp.ones_like(last.is_lost), ~last.is_lost])
    is_closed = survives & ((lanes.ket_bus ^ ket_error) == lanes.bra_bus)
    sign = sequences.frame_sign(program, ket_error, sample.ancilla.ket.word, sample.last)
    return bits.where_set(is_closed, sample.ancilla.coefficient * lanes.weight * sign)


def _memory_trace(program: Program, sample: Sample, bra_error: Array, ket_error: Array) -> Array:
    """The same for the memory, whose ket and bra have had one call each."""
    memory = sample.memory
    is_closed = (memory.ket.bus ^ ket_error) == (memory.bra_bus ^ bra_error)
    sign = sequences.frame_sign(program, ket_error ^ bra_error, memory.ket.word, 1)
    return bits.where_set(is_closed, memory.coefficient * sign)


def _memory_overlap(
    program: Program, sample: Sample, bra_error: Array, ket_error: Array
) -> tuple[Array, Array]:
    """⟨Ψ|ket⟩·⟨bra|Ψ⟩ with no error at all, and in the two cases of the last call."""
    psi = branches.of_state(program, 2 * sample.which)
    both = jax.tree.map(lambda *sides: jnp.stack(sides)[:, None], sample.bra, sample.memory.ket)
    errors = jnp.stack([bra_error, ket_error])
    perfect, ended = loops.stored(pairs.overlaps(psi, both.address, both.bus, errors, both.word))
    perfect_bra, perfect_ket = perfect
    ended_bra, ended_ket = ended
    return perfect_bra[0] * perfect_ket[0], ended_ket * jnp.stack([perfect_bra, ended_bra.conj()])


def _kept_less_good(sample: Sample, factors: _Factors, last: CallResult) -> Array:
    """Re Σ_case departure·ancilla·(trace − overlap)·exp(i·earlier phase), from the first sequence.

    `if_equal` has the mean 1. It makes the overlap cancel the trace in the same samples.
    """
    is_trace = jnp.arange(LANES)[:, None] == KEPT
    hazard = jnp.where(is_trace, sample.with_ket, sample.with_bra)
    unstruck = sequences.unstruck_departure(sample, hazard, factors.phase_with_no_spot)
    struck = chance(hazard) * jnp.exp(1j * last.phase)
    memory = jnp.where(is_trace, factors.trace, -factors.overlap * sample.memory.if_equal)
    by_case = memory * factors.ancilla * jnp.stack([unstruck, struck])
    by_lane = (by_case[_NO_SPOT] + by_case[_STRUCK]) * jnp.exp(1j * factors.earlier_phase)
    return (by_lane[KEPT] + by_lane[GOOD]).real


def _one_less_good(
    sample: Sample, factors: _Factors, last: CallResult, first_spot: Array, hazard: Array
) -> Array:
    """1 − good, from the second sequence, which was given a spot somewhere from swap to swap."""
    is_diagonal = sample.ancilla.if_equal != 0
    perfect = factors.perfect_overlap * sample.ancilla.coefficient.real * is_diagonal
    good = factors.overlap * factors.ancilla
    phase = factors.earlier_phase + jnp.stack([factors.phase_with_no_spot, last.phase])
    by_case = shortfall(perfect, good[:, SUCCESS], phase[:, SUCCESS])
    if_struck = jnp.where(first_spot == sample.last, 1, chance(sample.with_bra))
    given_a_spot = (1 - if_struck) * by_case[_NO_SPOT] + if_struck * by_case[_STRUCK]
    return pairs.conditioned(hazard, given_a_spot, perfect, factors.phase_with_no_spot[PLAIN])


def _plain_loss(program: Program, sample: Sample, factors: _Factors, last: CallResult) -> Array:
    """1 − F₀, which is the loss of the memory's pair in one query."""
    good = factors.overlap[_STRUCK, PLAIN] * ~last.is_lost[PLAIN]
    given_a_spot = shortfall(factors.perfect_overlap, good, last.phase[PLAIN])
    addresses = jnp.stack([sample.bra.address, sample.memory.ket.address])
    hazard = pair_spots.hazard(program, addresses)
    phase = factors.phase_with_no_spot[PLAIN]
    return pairs.conditioned(hazard, given_a_spot, factors.perfect_overlap, phase)
