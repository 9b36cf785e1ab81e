"""Error filtration by pairs, whose cost is free of 2ⁿ. docs/engine.md derives it.

A sample is one term of the kept state, in which the ket swaps at one call and the bra at a later
one. Each call is then a lane, or a phase if no spot strikes it. Buses are kept in the frame of the
ideal queries, where a faultless call is the identity.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jqram.estimators import pairs
from jqram.filtering import samples
from jqram.filtering.samples import Branch, Sample
from jqram.kernels import bits, branches, lanes, loops, no_jump, path_spots, ragged, random
from jqram.kernels.block import Inputs, Queue
from jqram.kernels.elementary import expm1, log1p
from jqram.kernels.lanes import Run, Trouble
from jqram.kernels.ragged import Rows
from jqram.kernels.random import Use
from jqram.program.tables import Program

# A sample runs two chains of calls. One replaces the swapped calls by their departures from the
# ideal, and the other is given a spot in those calls or between them. Before the first swap, they
# share their lanes.
_DEPARTURES, _REJECTION = range(2)
# Its last call has four lanes: the trace and the overlap of the first chain, the overlap of the
# second, and a query with no filtration.
_KEPT, _GOOD, _SUCCESS, _PLAIN = range(4)
_CHAIN_OF_LANE = _DEPARTURES, _DEPARTURES, _REJECTION, _REJECTION
_LONG = 1 << 10  # more calls than any level makes
_TINY = 1e-30


class _Chains(NamedTuple):
    """Both chains of each sample, as [chain, sample], before a call that needs a lane."""

    call: Array
    bra_bus: Array  # of the ancilla
    ket_bus: Array
    memory_error: Array  # of the ket
    weight: Array  # 0 once the term has vanished
    phase: Array


class _Outcome(NamedTuple):
    """Of lanes that a spot has struck."""

    is_lost: Array
    phase: Array
    bra_error: Array
    ket_error: Array


def scores(program: Program, stream: Array, runs: Array, which: Array) -> tuple[Any, Trouble]:
    """(1 − F₀, 1 − good, kept − good) of the first samples of a stream, and how many those are.

    They are in `Program.unit`s, and the last in their square.
    """
    slot = ragged.slots(program.shapes.outputs)
    sample = samples.draw(program, stream, (which + slot) % program.protocol.inputs)
    first_spot, hazard = loops.stored(_first_spot(sample))
    zero = jnp.zeros((2, len(slot)), jnp.uint32)
    weight = (slot < runs) & (program.protocol.level > 0) & (sample.ancilla.coefficient != 0)
    buses = sample.ancilla.bra_bus + zero, sample.ancilla.ket.bus + zero
    chains = _Chains(jnp.int32(zero) - 1, *buses, zero, *jnp.float32([weight + zero, zero]))
    State = tuple[Array, _Chains, _Outcome, Trouble]

    def run_calls(state: State) -> State:
        """Take each chain through one call. All last calls wait for each other."""
        _, chains, _, trouble = state
        is_live = chains.weight != 0
        is_early = is_live & (chains.call < sample.last)
        is_over, is_shared = ~is_early.any(), chains.call[_REJECTION] < sample.first
        never = jnp.zeros_like(is_shared)
        is_due = jnp.where(
            is_over,
            jnp.stack([is_live[_DEPARTURES], *is_live, slot < runs]),
            jnp.stack([never, is_early[_DEPARTURES], is_early[_REJECTION] & ~is_shared, never]),
        )
        outcome, trouble = _run(program, _inputs(program, sample, chains), is_due, trouble)
        of_chains = _Outcome(*(jnp.where(is_shared, x[_GOOD], x[_GOOD:_PLAIN]) for x in outcome))
        after = _strike(program, sample, chains, of_chains, first_spot)
        after = _skip(program, sample, after, first_spot)
        chains = jax.tree.map(lambda new, old: jnp.where(is_early, new, old), after, chains)
        return is_over | trouble.stops(program), chains, outcome, trouble

    chains = _skip(program, sample, chains, first_spot)
    start = jnp.bool_(False), chains, _all_lost((4, len(slot))), Trouble.none()
    _, chains, outcome, trouble = loops.while_loop(lambda state: ~state[0], run_calls, start)
    return (_score(program, sample, chains, outcome, first_spot, hazard), runs), trouble


def _chance(hazard: Array) -> Array:
    return -expm1(-hazard)


def _first_spot(sample: Sample) -> tuple[Array, Array]:
    """The first struck call from swap to swap, given that there is one; and their hazard."""
    hazard = sample.with_ket + sample.alone * (sample.last - sample.first - 1) + sample.with_bra
    wait = -log1p(-random.fraction(random.word(sample.key, Use.FIRST_SPOT)) * _chance(hazard))
    later = jnp.floor((wait - sample.with_ket) / jnp.maximum(sample.alone, _TINY))
    later = jnp.clip(later + 1, 0, _LONG).astype(jnp.int32)
    return jnp.minimum(sample.first + later, sample.last), hazard


def _ancilla_after(program: Program, sample: Sample, bus: Array, calls: Array) -> Branch:
    """The ancilla's branch as the tree sees it, after so many calls."""
    address, _, word = sample.ancilla.ket
    return Branch(address, bus ^ bits.where_set(calls & program.qutrit, word), word)


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda *both: jnp.where(condition, *both), first, second)


def _copies(program: Program, sample: Sample, chains: _Chains) -> tuple[Branch, Branch]:
    """The bra and the ket that go into each chain's call."""
    call = chains.call
    bra = _ancilla_after(program, sample, chains.bra_bus, call)
    ket = _ancilla_after(program, sample, chains.ket_bus, call - (call > sample.first))
    return (
        _choose(call == sample.last, sample.bra, bra),
        _choose(call == sample.first, sample.memory.ket, ket),
    )


def _by_lane(of_chains: Any) -> Any:
    return jax.tree.map(lambda x: jnp.stack([x[i] for i in _CHAIN_OF_LANE]), of_chains)


def _lane_copies(program: Program, sample: Sample, chains: _Chains) -> tuple[Branch, Branch]:
    """The same for each of a sample's four lanes."""
    lane, (bra, ket) = jnp.arange(4)[:, None], _by_lane(_copies(program, sample, chains))
    traced = sample.memory.ket._replace(bus=sample.memory.bra_bus)
    bra = _choose(lane == _KEPT, traced, _choose(lane == _PLAIN, sample.bra, bra))
    return bra, _choose(lane == _PLAIN, sample.memory.ket, ket)


def _inputs(program: Program, sample: Sample, chains: _Chains) -> Rows:
    """The lanes of the trace and the overlap share their spots, so that most of them cancel."""
    bra, ket = _lane_copies(program, sample, chains)
    number = jnp.array([_DEPARTURES, _DEPARTURES, _REJECTION, _PLAIN])[:, None]
    call = bits.where_set(number != _PLAIN, _by_lane(chains.call))
    key = random.words(sample.key, Use.CALL, number, call)
    columns = (bra.address, ket.address), (bra.bus, ket.bus), key, sample.which
    return Rows.of(jax.tree.map(lambda x: jnp.broadcast_to(x, call.shape).ravel(), columns))


def _all_lost(shape: tuple[int, ...]) -> _Outcome:
    zero = jnp.zeros(shape, jnp.uint32)
    return _Outcome(zero == 0, jnp.float32(zero), zero, zero)


def _run(
    program: Program, given: Rows, is_due: Array, trouble: Trouble
) -> tuple[_Outcome, Trouble]:
    """Run the lanes that are due, each with a spot on its paths."""
    place, count = ragged.true_places(is_due.ravel())

    def inputs_of(lane: Array) -> Inputs:
        address, bus, key, which = given[ragged.gather(place, lane)]
        return Inputs(jnp.stack(address), jnp.stack(bus), key, which=which)

    def record(run: Run, outcomes: Rows) -> Rows:
        phase = run.factor().size_and_phase(program)[1]
        found = Rows.of(_Outcome(pairs.is_lost(run), phase, *run.final.bus_error))
        return run.renumbered(place).store(outcomes, found)

    source, start = path_spots.PathSpots(program), (Rows.of(_all_lost(place.shape)), trouble)
    outcomes, trouble = lanes.settle(program, Queue(count), inputs_of, source, record, start)
    return _Outcome(*(x.reshape(is_due.shape) for x in outcomes.columns())), trouble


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


def _frame_sign(program: Program, flips: Array, calls: Any) -> Any:
    """With qubit routers, flipping the bus after so many calls changes their fetches' sign."""
    return 1 if program.qutrit else 1 - 2 * (bits.is_odd(flips) & (calls & 1 == 1))


def _strike(
    program: Program, sample: Sample, chains: _Chains, outcome: _Outcome, first_spot: Array
) -> _Chains:
    """Apply a call before the last. Only at the first swap may a chain ignore its lane's spot."""
    call, is_departure = chains.call, jnp.arange(2)[:, None] == _DEPARTURES
    is_swap, struck = call == sample.first, _chance(sample.with_ket)
    spared = _no_jump_phase(program, *_copies(program, sample, chains))
    unstruck = _unstruck_departure(sample, sample.with_ket, spared)
    size = struck + jnp.abs(unstruck)
    is_drawn = random.fraction(random.word(sample.key, Use.CHOICE)) * size < struck
    is_struck = ~is_swap | jnp.where(is_departure, is_drawn, first_spot == call)
    spared = jnp.where(is_departure, jnp.angle(unstruck), spared)

    bra_error, ket_error = (bits.where_set(is_struck, x) for x in outcome[2:])
    memory_error, ket_error = (
        bits.where_set(is_swap, ket_error),
        bits.where_set(~is_swap, ket_error),
    )
    word = sample.ancilla.ket.word
    sign = _frame_sign(program, bra_error & word, call + 1)
    sign *= _frame_sign(program, ket_error & word, call + (call < sample.first))
    weight = chains.weight * sign * jnp.where(is_swap & is_departure, size, 1)
    return _Chains(
        call,
        chains.bra_bus ^ bra_error,
        chains.ket_bus ^ ket_error,
        chains.memory_error ^ memory_error,
        bits.where_set(~(is_struck & outcome.is_lost), weight),
        chains.phase + jnp.where(is_struck, outcome.phase, spared),
    )


def _skip(program: Program, sample: Sample, chains: _Chains, first_spot: Array) -> _Chains:
    """Go on to the next call that swaps or is struck."""
    chain, start = jnp.arange(2)[:, None], chains.call + 1
    has_swapped = start > sample.first
    uniform = random.fraction(random.words(sample.key, Use.WAIT, chain * has_swapped, start)[0])
    wait = jnp.minimum(-log1p(-uniform) / sample.alone, _LONG).astype(jnp.int32)
    is_given = (chain == _REJECTION) & has_swapped & (start <= first_spot)
    stop = jnp.where(is_given, first_spot, start + wait)
    stop = jnp.minimum(stop, jnp.where(has_swapped, sample.last, sample.first))

    # The skipped calls see two bus values in turn.
    turn = jnp.arange(2)[:, None, None]
    bra = _ancilla_after(program, sample, chains.bra_bus, start + turn)
    ket = _ancilla_after(program, sample, chains.ket_bus, start - has_swapped + turn)
    phase = _no_jump_phase(program, bra, ket) * (stop - start + 1 - turn >> 1)
    return chains._replace(call=stop, phase=chains.phase + phase[0] + phase[1])


def _score(
    program: Program,
    sample: Sample,
    chains: _Chains,
    outcome: _Outcome,
    first_spot: Array,
    hazard: Array,
) -> Array:
    """Close each lane's term, as [no spot or a spot in the last call, lane, sample]."""
    lane, psi = jnp.arange(4)[:, None], branches.of_state(program, 2 * sample.which)
    (bra, ket), own, chains = _lane_copies(program, sample, chains), sample.memory, _by_lane(chains)
    bra_error, ket_error = (jnp.stack([0 * error, error]) for error in outcome[2:])
    survives = jnp.stack([jnp.ones_like(outcome.is_lost), ~outcome.is_lost])
    spared = _no_jump_phase(program, bra, ket)

    is_closed = survives & (chains.ket_bus ^ ket_error == chains.bra_bus)
    sign = _frame_sign(program, ket_error & sample.ancilla.ket.word, sample.last)
    ancilla = bits.where_set(is_closed, sample.ancilla.coefficient * chains.weight * sign)

    memory_error = jnp.where(lane == _PLAIN, outcome.ket_error, chains.memory_error)
    drawn = jax.tree.map(lambda *both: jnp.stack(both)[:, None], sample.bra, own.ket)
    errors = jnp.stack([outcome.bra_error, memory_error])
    perfect, ended = loops.stored(pairs.overlaps(psi, drawn.address, drawn.bus, errors, drawn.word))
    good = ended[1] * jnp.stack([perfect[0], ended[0].conj()])
    perfect = perfect[0, 0] * perfect[1, 0]
    sign = _frame_sign(program, (memory_error ^ bra_error) & own.ket.word, 1)
    is_closed = own.ket.bus ^ memory_error == own.bra_bus ^ bra_error
    kept = bits.where_set(is_closed, own.coefficient * sign)

    # `if_equal` has mean 1. It makes the overlap cancel the trace in the same samples.
    last = jnp.where(lane == _KEPT, sample.with_ket, sample.with_bra)
    departure = (
        _unstruck_departure(sample, last, spared),
        _chance(last) * jnp.exp(1j * outcome.phase),
    )
    terms = jnp.where(lane == _KEPT, kept, -good * own.if_equal) * ancilla * jnp.stack(departure)
    terms = (terms[0] + terms[1]) * jnp.exp(1j * chains.phase)
    wrong = (terms[_KEPT] + terms[_GOOD]).real

    whole = perfect * sample.ancilla.coefficient.real * (sample.ancilla.if_equal != 0)
    phase = chains.phase + jnp.stack([spared, outcome.phase])
    loss = pairs.shortfall(whole, (good * ancilla)[:, _SUCCESS], phase[:, _SUCCESS])
    is_struck = jnp.where(first_spot == sample.last, 1, _chance(sample.with_bra))
    loss = (1 - is_struck) * loss[0] + is_struck * loss[1]
    rejected = pairs.conditioned(hazard, loss, whole, spared[_PLAIN])

    loss = pairs.shortfall(perfect, (good * survives)[1, _PLAIN], outcome.phase[_PLAIN])
    hazard = path_spots.hazard(program, jnp.stack([sample.bra.address, own.ket.address]))
    return jnp.stack([pairs.conditioned(hazard, loss, perfect, spared[_PLAIN]), rejected, wrong])
