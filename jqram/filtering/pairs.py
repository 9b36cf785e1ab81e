"""Error filtration by pairs, whose cost is free of 2ⁿ. docs/methods.md derives it.

A sample is one term of the kept state, in which the ket swaps at one call and the bra at a later
one. Each call is then a lane, or a phase if no spot strikes it. Buses are kept in the frame of the
ideal queries, where a faultless call is the identity.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged, random, rounding
from jqram.arrays.elementary import expm1, log1p
from jqram.arrays.ragged import Rows
from jqram.arrays.random import Use
from jqram.filtering import samples
from jqram.filtering.inputs import FiltrationInputs
from jqram.filtering.samples import Branch, Sample
from jqram.tree.faults import pair_spots
from jqram.tree.inputs import branches
from jqram.tree.lanes import loop
from jqram.tree.lanes.block import LaneInputs, Queue
from jqram.tree.lanes.query import BlockRun
from jqram.tree.methods import pairs
from jqram.tree.noise import no_jump
from jqram.tree.noise.model import Model
from jqram.tree.noise.rules import pair_rule
from jqram.tree.program import Program
from jqram.tree.tables import sizing
from jqram.tree.tables.compiler import Compiled, compile_program
from jqram.tree.tables.launcher import Overflow, while_it_fits

# A sample follows two sequences of calls, which give P·(1 − F_T) and 1 − P. In the first, each of
# the two swapped calls is replaced by its departure from the ideal call. The second is conditioned
# on a spot in one of those calls, or between them. Up to the first swap, they share their lanes.
_DEPARTURES, _REJECTION = range(2)
# Its last call has four lanes: the trace and the overlap of the first sequence, the overlap of the
# second, and a query with no filtration.
_KEPT, _GOOD, _SUCCESS, _PLAIN = range(4)
_SEQUENCE_OF_LANE = _DEPARTURES, _DEPARTURES, _REJECTION, _REJECTION
_LONG = 1 << 10  # more calls than any level makes


class _Sequences(NamedTuple):
    """Both sequences of each sample, as [sequence, sample], before a call that needs a lane."""

    call: Array
    bra_bus: Array  # of the ancilla
    ket_bus: Array
    memory_error: Array  # of the ket
    weight: Array  # 0 once the term has vanished
    phase: Array


class _CallResult(NamedTuple):
    """Of lanes that a spot has struck."""

    is_lost: Array
    phase: Array
    bra_error: Array
    ket_error: Array


def prepare(model: Model, inputs: FiltrationInputs, level: int, _: str, platform: str) -> Compiled:
    """The program. A sample has about five lanes, and one more for each other struck call."""
    rule, hazards = model.with_hazards(pair_rule(model.kraus))
    size = sizing.for_pairs(model, hazards, platform)
    lanes, count = 5 - np.expm1(-hazards.on_path) * 2**level, size.shapes.outputs // 8
    size = size._replace(work=lanes * size.work).with_shapes(outputs=count, lanes=4 * count)
    compiled = compile_program(model, size, None, (rule, hazards))
    return inputs.for_pairs.added_to(compiled, level, whole_states=False)


def scores(program: Program, stream: Array, runs: Array, which: Array) -> tuple[Any, Overflow]:
    """(1 − F₀, 1 − good, kept − good) of the first samples of a stream, and how many those are.

    They are in `Program.unit`s, and the last in their square.
    """
    slot = ragged.slots(program.shapes.outputs)
    sample = samples.draw(program, stream, (which + slot) % program.filtration.inputs)
    first_spot, hazard = loops.stored(_first_spot(sample))
    zero = jnp.zeros((2, len(slot)), jnp.uint32)
    weight = (slot < runs) & (program.filtration.level > 0) & (sample.ancilla.coefficient != 0)
    buses = sample.ancilla.bra_bus + zero, sample.ancilla.ket.bus + zero
    sequences = _Sequences(jnp.int32(zero) - 1, *buses, zero, *jnp.float32([weight + zero, zero]))
    State = tuple[Array, _Sequences, _CallResult, Overflow]

    def run_calls(state: State) -> State:
        """Take each sequence through one call. The last calls run together, at the very end."""
        _, sequences, _, overflow = state
        is_live = sequences.weight != 0
        is_early = is_live & (sequences.call < sample.last)
        is_over, is_shared = ~is_early.any(), sequences.call[_REJECTION] < sample.first
        never = jnp.zeros_like(is_shared)
        is_due = jnp.where(
            is_over,
            jnp.stack([is_live[_DEPARTURES], *is_live, slot < runs]),
            jnp.stack([never, is_early[_DEPARTURES], is_early[_REJECTION] & ~is_shared, never]),
        )
        outcome, overflow = _run(program, _inputs(program, sample, sequences), is_due, overflow)
        own = _CallResult(*(jnp.where(is_shared, x[_GOOD], x[_GOOD:_PLAIN]) for x in outcome))
        after = _strike(program, sample, sequences, own, first_spot)
        after = _skip(program, sample, after, first_spot)
        return is_over, bits.choose(is_early, after, sequences), outcome, overflow

    sequences = _skip(program, sample, sequences, first_spot)
    start = jnp.bool_(False), sequences, _all_lost((4, len(slot))), Overflow()
    _, sequences, outcome, overflow = while_it_fits(program, lambda x: ~x[0], run_calls, start)
    return (_score(program, sample, sequences, outcome, first_spot, hazard), runs), overflow


def _chance(hazard: Array) -> Array:
    return -expm1(-hazard)


def _first_spot(sample: Sample) -> tuple[Array, Array]:
    """The first struck call from swap to swap, given that there is one; and their hazard."""
    hazard = sample.with_ket + sample.alone * (sample.last - sample.first - 1) + sample.with_bra
    wait = -log1p(-random.fraction(random.word(sample.key, Use.FIRST_SPOT)) * _chance(hazard))
    later = jnp.floor((wait - sample.with_ket) / jnp.maximum(sample.alone, rounding.TINY))
    later = jnp.clip(later + 1, 0, _LONG).astype(jnp.int32)
    return jnp.minimum(sample.first + later, sample.last), hazard


def _ancilla_after(program: Program, sample: Sample, bus: Array, calls: Array) -> Branch:
    """The ancilla's branch as the tree sees it, after so many calls."""
    address, _, word = sample.ancilla.ket
    return Branch(address, program.router.ideal_bus(bus, bits.where_set(calls & 1, word)), word)


def _copies(program: Program, sample: Sample, sequences: _Sequences) -> tuple[Branch, Branch]:
    """The bra and the ket that go into each sequence's call."""
    call = sequences.call
    bra = _ancilla_after(program, sample, sequences.bra_bus, call)
    ket = _ancilla_after(program, sample, sequences.ket_bus, call - (call > sample.first))
    bra = bits.choose(call == sample.last, sample.bra, bra)
    return bra, bits.choose(call == sample.first, sample.memory.ket, ket)


def _by_lane(of_sequences: Any) -> Any:
    return jax.tree.map(lambda x: jnp.stack([x[i] for i in _SEQUENCE_OF_LANE]), of_sequences)


def _lane_copies(program: Program, sample: Sample, sequences: _Sequences) -> tuple[Branch, Branch]:
    """The same for each of a sample's four lanes."""
    lane, (bra, ket) = jnp.arange(4)[:, None], _by_lane(_copies(program, sample, sequences))
    traced = sample.memory.ket._replace(bus=sample.memory.bra_bus)
    bra = bits.choose(lane == _KEPT, traced, bits.choose(lane == _PLAIN, sample.bra, bra))
    return bra, bits.choose(lane == _PLAIN, sample.memory.ket, ket)


def _inputs(program: Program, sample: Sample, sequences: _Sequences) -> Rows:
    """The lanes of the trace and the overlap share their spots, so that most of them cancel."""
    bra, ket = _lane_copies(program, sample, sequences)
    number = jnp.array([_DEPARTURES, _DEPARTURES, _REJECTION, _PLAIN])[:, None]
    call = bits.where_set(number != _PLAIN, _by_lane(sequences.call))
    key = random.words(sample.key, Use.CALL, number, call)
    columns = (bra.address, ket.address), (bra.bus, ket.bus), key, sample.which
    return Rows.of(jax.tree.map(lambda x: jnp.broadcast_to(x, call.shape).ravel(), columns))


def _all_lost(shape: tuple[int, ...]) -> _CallResult:
    zero = jnp.zeros(shape, jnp.uint32)
    return _CallResult(zero == 0, jnp.float32(zero), zero, zero)


def _run(
    program: Program, given: Rows, is_due: Array, overflow: Overflow
) -> tuple[_CallResult, Overflow]:
    """BlockRun the lanes that are due, each with a spot on its paths."""
    index, count = ragged.true_slots(is_due.ravel())

    def inputs_of(lane: Array) -> LaneInputs:
        address, bus, key, which = given[ragged.gather(index, lane)]
        return LaneInputs(jnp.stack(address), jnp.stack(bus), key, which=which)

    def record(run: BlockRun, outcomes: Rows) -> Rows:
        phase = run.factor().size_and_phase(program)[1]
        found = Rows.of(_CallResult(pairs.is_lost(run), phase, *run.bus_error))
        return run.renumbered(index).store(outcomes, found)

    source, start = pair_spots.PairSpots(program), (Rows.of(_all_lost(index.shape)), overflow)
    outcomes, overflow = loop.run_lanes(program, Queue(count), inputs_of, source, record, start)
    return _CallResult(*(x.reshape(is_due.shape) for x in outcomes.columns())), overflow


def _no_jump_phase(program: Program, bra: Branch, ket: Branch) -> Array:
    """What a call that no spot strikes does."""
    both = jnp.split(jnp.stack(jnp.broadcast_arrays(*map(jnp.uint32, (*bra, *ket)))), 2)
    phase = no_jump.log_factor(program, *jnp.stack(both, axis=1)).imag
    return phase[1] - phase[0]


def _unstruck_departure(sample: Sample, hazard: Array, phase: Array) -> Array:
    """The part of a call with no spot, less a multiple of the ideal call that about cancels it.

    Any multiple would do that depends on neither of the memory's branches.
    """
    turn = jax.lax.complex(-2 * jnp.sin(phase / 2) ** 2, jnp.sin(phase))
    return _chance(sample.with_any) - _chance(hazard) + jnp.exp(-hazard) * turn


def _frame_sign(program: Program, error: Array, word: Array, calls: Any) -> Any:
    """If fetches give signs, an error on the bus changes those of the ideal calls before it."""
    return program.with_fetch_sign(1, error, bits.where_set(jnp.int32(calls) & 1, word))


def _strike(
    program: Program, sample: Sample, sequences: _Sequences, outcome: _CallResult, first_spot: Array
) -> _Sequences:
    """Apply a call before the last. Each is struck, except perhaps the one at the first swap."""
    call, is_departure = sequences.call, jnp.arange(2)[:, None] == _DEPARTURES
    is_swap, struck = call == sample.first, _chance(sample.with_ket)
    no_spot = _no_jump_phase(program, *_copies(program, sample, sequences))
    unstruck = _unstruck_departure(sample, sample.with_ket, no_spot)
    size = struck + jnp.abs(unstruck)
    is_drawn = random.fraction(random.word(sample.key, Use.CHOICE)) * size < struck
    is_struck = ~is_swap | jnp.where(is_departure, is_drawn, first_spot == call)
    no_spot = jnp.where(is_departure, jnp.angle(unstruck), no_spot)

    bra_error, ket_error = (bits.where_set(is_struck, x) for x in outcome[2:])
    memory_error, ket_error = (bits.where_set(x, ket_error) for x in (is_swap, ~is_swap))
    word = sample.ancilla.ket.word
    sign = _frame_sign(program, bra_error, word, call + 1)
    sign *= _frame_sign(program, ket_error, word, call + (call < sample.first))
    weight = sequences.weight * sign * jnp.where(is_swap & is_departure, size, 1)
    return _Sequences(
        call,
        sequences.bra_bus ^ bra_error,
        sequences.ket_bus ^ ket_error,
        sequences.memory_error ^ memory_error,
        bits.where_set(~(is_struck & outcome.is_lost), weight),
        sequences.phase + jnp.where(is_struck, outcome.phase, no_spot),
    )


def _skip(program: Program, sample: Sample, sequences: _Sequences, first_spot: Array) -> _Sequences:
    """Go on to the next call that swaps or is struck."""
    sequence, start = jnp.arange(2)[:, None], sequences.call + 1
    has_swapped = start > sample.first
    uniform = random.fraction(random.words(sample.key, Use.WAIT, sequence * has_swapped, start)[0])
    wait = jnp.minimum(-log1p(-uniform) / sample.alone, _LONG).astype(jnp.int32)
    is_given = (sequence == _REJECTION) & has_swapped & (start <= first_spot)
    stop = jnp.where(is_given, first_spot, start + wait)
    stop = jnp.minimum(stop, jnp.where(has_swapped, sample.last, sample.first))

    # Each ideal call XORs the word into the bus, so the skipped calls see two values in turn.
    turn = jnp.arange(2)[:, None, None]
    bra = _ancilla_after(program, sample, sequences.bra_bus, start + turn)
    ket = _ancilla_after(program, sample, sequences.ket_bus, start - has_swapped + turn)
    phase = _no_jump_phase(program, bra, ket) * (stop - start + 1 - turn >> 1)
    return sequences._replace(call=stop, phase=sequences.phase + phase[0] + phase[1])


def _score(
    program: Program,
    sample: Sample,
    sequences: _Sequences,
    outcome: _CallResult,
    first_spot: Array,
    hazard: Array,
) -> Array:
    """Finish the terms. Arrays are [no spot or a spot in the last call, lane, sample]."""
    lane, psi = jnp.arange(4)[:, None], branches.of_state(program, 2 * sample.which)
    bra, ket = _lane_copies(program, sample, sequences)
    own, sequences = sample.memory, _by_lane(sequences)
    bra_error, ket_error = (jnp.stack([0 * error, error]) for error in outcome[2:])
    survives = jnp.stack([jnp.ones_like(outcome.is_lost), ~outcome.is_lost])
    no_spot = _no_jump_phase(program, bra, ket)

    is_closed = survives & (sequences.ket_bus ^ ket_error == sequences.bra_bus)
    sign = _frame_sign(program, ket_error, sample.ancilla.ket.word, sample.last)
    ancilla = bits.where_set(is_closed, sample.ancilla.coefficient * sequences.weight * sign)

    memory_error = jnp.where(lane == _PLAIN, outcome.ket_error, sequences.memory_error)
    drawn = jax.tree.map(lambda *both: jnp.stack(both)[:, None], sample.bra, own.ket)
    errors = jnp.stack([outcome.bra_error, memory_error])
    perfect, ended = loops.stored(pairs.overlaps(psi, drawn.address, drawn.bus, errors, drawn.word))
    good = ended[1] * jnp.stack([perfect[0], ended[0].conj()])
    perfect = perfect[0, 0] * perfect[1, 0]
    sign = _frame_sign(program, memory_error ^ bra_error, own.ket.word, 1)
    is_closed = own.ket.bus ^ memory_error == own.bra_bus ^ bra_error
    kept = bits.where_set(is_closed, own.coefficient * sign)

    # `if_equal` has mean 1. It makes the overlap cancel the trace in the same samples.
    last = jnp.where(lane == _KEPT, sample.with_ket, sample.with_bra)
    if_struck = _chance(last) * jnp.exp(1j * outcome.phase)
    departure = _unstruck_departure(sample, last, no_spot), if_struck
    terms = jnp.where(lane == _KEPT, kept, -good * own.if_equal) * ancilla * jnp.stack(departure)
    terms = (terms[0] + terms[1]) * jnp.exp(1j * sequences.phase)
    wrong = (terms[_KEPT] + terms[_GOOD]).real

    whole = perfect * sample.ancilla.coefficient.real * (sample.ancilla.if_equal != 0)
    phase = sequences.phase + jnp.stack([no_spot, outcome.phase])
    loss = pairs.shortfall(whole, (good * ancilla)[:, _SUCCESS], phase[:, _SUCCESS])
    is_struck = jnp.where(first_spot == sample.last, 1, _chance(sample.with_bra))
    loss = (1 - is_struck) * loss[0] + is_struck * loss[1]
    rejected = pairs.conditioned(hazard, loss, whole, no_spot[_PLAIN])

    loss = pairs.shortfall(perfect, (good * survives)[1, _PLAIN], outcome.phase[_PLAIN])
    hazard = pair_spots.hazard(program, jnp.stack([sample.bra.address, own.ket.address]))
    return jnp.stack([pairs.conditioned(hazard, loss, perfect, no_spot[_PLAIN]), rejected, wrong])
