"""Taking a pair sample of filtration through its calls, up to the last that swaps.

A sample follows two *sequences* of calls, which give P·(1 − F_T) and 1 − P.

- In `DEPARTURES`, each of the two swapped calls is replaced by its departure from the ideal call.
- `REJECTION` is conditioned on a spot in one of those two calls, or in one between them.

Up to the first swap, the two share their lanes.
"""

from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, random, rounding
from jqram.arrays.elementary import expm1, log1p
from jqram.arrays.random import Use
from jqram.engines.tree.filtration.samples import Branch, Sample
from jqram.engines.tree.noise import no_jump
from jqram.engines.tree.program import Program

DEPARTURES, REJECTION = range(2)
# The last call has four lanes: the trace and the overlap of the first sequence, the overlap of the
# second, and a query with no filtration.
LANES = 4
KEPT, GOOD, SUCCESS, PLAIN = range(LANES)
_SEQUENCE_OF_LANE = DEPARTURES, DEPARTURES, REJECTION, REJECTION
_LONG = 1 << 10  # more calls than any level makes

Arrays = TypeVar("Arrays")


class Sequences(NamedTuple):
    """Both sequences of each sample, as [sequence, sample], before a call that needs a lane."""

    call: Array
    bra_bus: Array  # of the ancilla
    ket_bus: Array
    memory_error: Array  # on the bus of the memory's ket
    weight: Array  # 0 once the term has vanished
    phase: Array

    @classmethod
    def start(cls, program: Program, sample: Sample, is_wanted: Array) -> Self:
        """Before call 0. At level 0 there are no two calls to swap at, and so no such terms."""
        zero = jnp.zeros((2, len(is_wanted)), jnp.uint32)
        has_weight = is_wanted & (program.filtration.level > 0) & (sample.ancilla.coefficient != 0)
        return cls(
            call=jnp.int32(zero) - 1,
            bra_bus=sample.ancilla.bra_bus + zero,
            ket_bus=sample.ancilla.ket.bus + zero,
            memory_error=zero,
            weight=jnp.float32(has_weight + zero),
            phase=jnp.float32(zero),
        )


class CallResult(NamedTuple):
    """What a call did to lanes that a spot has struck."""

    is_lost: Array
    phase: Array
    bra_error: Array
    ket_error: Array

    @classmethod
    def all_lost(cls, shape: tuple[int, ...]) -> Self:
        """For lanes that have not run."""
        zero = jnp.zeros(shape, jnp.uint32)
        return cls(zero == 0, jnp.float32(zero), zero, zero)


def chance(hazard: Array) -> Array:
    """That of at least one spot, 1 − exp(−hazard)."""
    return -expm1(-hazard)


def first_spot(sample: Sample) -> tuple[Array, Array]:
    """The first struck call from swap to swap, given that there is one; and their whole hazard."""
    calls_between = sample.last - sample.first - 1
    hazard = sample.with_ket + sample.alone * calls_between + sample.with_bra
    uniform = random.fraction(random.word(sample.key, Use.FIRST_SPOT))
    hazard_before = -log1p(-uniform * chance(hazard))
    quiet_calls = (hazard_before - sample.with_ket) / jnp.maximum(sample.alone, rounding.TINY)
    later = jnp.clip(jnp.floor(quiet_calls) + 1, 0, _LONG).astype(jnp.int32)
    return jnp.minimum(sample.first + later, sample.last), hazard


def by_lane(of_sequences: Arrays) -> Arrays:
    """From arrays [sequence, sample] to arrays [lane, sample]."""
    return jax.tree.map(lambda x: jnp.stack([x[i] for i in _SEQUENCE_OF_LANE]), of_sequences)


def lane_copies(program: Program, sample: Sample, now: Sequences) -> tuple[Branch, Branch]:
    """The bra and the ket that go into each of a sample's four lanes."""
    lane = jnp.arange(LANES)[:, None]
    bra, ket = by_lane(_copies(program, sample, now))
    traced_bra = sample.memory.ket._replace(bus=sample.memory.bra_bus)
    bra = bits.choose(lane == PLAIN, sample.bra, bra)
    bra = bits.choose(lane == KEPT, traced_bra, bra)
    ket = bits.choose(lane == PLAIN, sample.memory.ket, ket)
    return bra, ket


def _copies(program: Program, sample: Sample, now: Sequences) -> tuple[Branch, Branch]:
    """The same for each sequence. Each is the ancilla's, but at the call where that side swaps."""
    calls_of_the_ket = now.call - (now.call > sample.first)  # it sat out the first swap
    bra = _ancilla_after(program, sample, now.bra_bus, now.call)
    ket = _ancilla_after(program, sample, now.ket_bus, calls_of_the_ket)
    bra = bits.choose(now.call == sample.last, sample.bra, bra)
    ket = bits.choose(now.call == sample.first, sample.memory.ket, ket)
    return bra, ket


def _ancilla_after(program: Program, sample: Sample, bus: Array, calls: Array) -> Branch:
    """The ancilla's branch as the tree sees it, after so many calls. Two ideal calls cancel."""
    address, _, word = sample.ancilla.ket
    return Branch(address, program.router.ideal_bus(bus, bits.where_set(calls & 1, word)), word)


def no_jump_phase(program: Program, bra: Branch, ket: Branch) -> Array:
    """The phase that a call which no spot strikes gives to |ket⟩⟨bra|."""
    fields = jnp.stack(jnp.broadcast_arrays(*map(jnp.uint32, (*bra, *ket))))
    address, bus, word = jnp.stack(jnp.split(fields, 2), axis=1)
    of_bra, of_ket = no_jump.log_factor(program, address, bus, word).imag
    return of_ket - of_bra


def unstruck_departure(sample: Sample, hazard: Array, phase: Array) -> Array:
    """The part of a call with no spot, less a multiple of the ideal call that about cancels it.

    That is exp(−hazard)·exp(i·phase) − exp(−h), where h is the hazard of a further branch. Any
    multiple would do that depends on neither of the memory's branches.
    """
    turn = lax.complex(-2 * jnp.sin(phase / 2) ** 2, jnp.sin(phase))  # exp(i·phase) − 1
    return chance(sample.with_any) - chance(hazard) + jnp.exp(-hazard) * turn


def frame_sign(program: Program, error: Array, word: Array, calls: Array | int) -> Array | int:
    """If fetches give signs, an error on the bus changes those of the ideal calls before it."""
    return program.with_fetch_sign(1, error, bits.where_set(jnp.int32(calls) & 1, word))


def strike(
    program: Program, sample: Sample, now: Sequences, outcome: CallResult, first_spot: Array
) -> Sequences:
    """Apply a call before the last. Each is struck, except perhaps the one at the first swap."""
    is_departure = jnp.arange(2)[:, None] == DEPARTURES
    is_swap = now.call == sample.first

    # The departure at the swap has a struck and an unstruck part. One is drawn by its size, and the
    # term is weighted by the sum of the two sizes.
    phase_with_no_spot = no_jump_phase(program, *_copies(program, sample, now))
    struck_part = chance(sample.with_ket)
    unstruck_part = unstruck_departure(sample, sample.with_ket, phase_with_no_spot)
    both_sizes = struck_part + jnp.abs(unstruck_part)
    uniform = random.fraction(random.word(sample.key, Use.CHOICE))
    is_swap_struck = jnp.where(
        is_departure, uniform * both_sizes < struck_part, first_spot == now.call
    )
    is_struck = ~is_swap | is_swap_struck
    unstruck_phase = jnp.where(is_departure, jnp.angle(unstruck_part), phase_with_no_spot)

    # At the swap, the ket in the tree is the memory's.
    bra_error = bits.where_set(is_struck, outcome.bra_error)
    error_in_the_tree = bits.where_set(is_struck, outcome.ket_error)
    memory_error = bits.where_set(is_swap, error_in_the_tree)
    ket_error = bits.where_set(~is_swap, error_in_the_tree)

    word = sample.ancilla.ket.word
    bra_sign = frame_sign(program, bra_error, word, now.call + 1)
    ket_sign = frame_sign(program, ket_error, word, now.call + (now.call < sample.first))
    weight = now.weight * (bra_sign * ket_sign) * jnp.where(is_swap & is_departure, both_sizes, 1)
    return Sequences(
        call=now.call,
        bra_bus=now.bra_bus ^ bra_error,
        ket_bus=now.ket_bus ^ ket_error,
        memory_error=now.memory_error ^ memory_error,
        weight=bits.where_set(~(is_struck & outcome.is_lost), weight),
        phase=now.phase + jnp.where(is_struck, outcome.phase, unstruck_phase),
    )


def skip(program: Program, sample: Sample, now: Sequences, first_spot: Array) -> Sequences:
    """Go on to the next call that swaps or is struck. The number of calls between is geometric."""
    sequence = jnp.arange(2)[:, None]
    start = now.call + 1
    has_swapped = start > sample.first
    high_word, _ = random.words(sample.key, Use.WAIT, sequence * has_swapped, start)
    quiet_calls = -log1p(-random.fraction(high_word)) / sample.alone
    drawn_stop = start + jnp.minimum(quiet_calls, _LONG).astype(jnp.int32)
    is_spot_given = (sequence == REJECTION) & has_swapped & (start <= first_spot)
    next_spot = jnp.where(is_spot_given, first_spot, drawn_stop)
    next_swap = jnp.where(has_swapped, sample.last, sample.first)
    stop = jnp.minimum(next_spot, next_swap)

    # Each ideal call XORs the word into the bus, so the skipped calls see two values in turn.
    parity = jnp.arange(2)[:, None, None]
    bra = _ancilla_after(program, sample, now.bra_bus, start + parity)
    ket = _ancilla_after(program, sample, now.ket_bus, start - has_swapped + parity)
    calls_of_this_parity = (stop - start + 1 - parity) >> 1
    even, odd = no_jump_phase(program, bra, ket) * calls_of_this_parity
    return now._replace(call=stop, phase=now.phase + even + odd)
