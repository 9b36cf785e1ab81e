"""Error filtration by whole trajectories: all calls of a batch of runs, as one program.

One guide branch of the joint state decides each call's Kraus operators, its final tree, and the
basis state in which the discarded ancilla is found. Only the ancilla's branches at that address
then matter. Buses are in the frame of the ideal queries, where a faultless call is the identity.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.filtering import changes
from jqram.filtering.changes import Changes
from jqram.kernels import (
    bits,
    branches,
    groups,
    loops,
    memory,
    no_jump,
    pruning,
    ragged,
    random,
    tree_spots,
)
from jqram.kernels.lanes import Trouble
from jqram.kernels.pruning import Ends, Shots
from jqram.kernels.ragged import Rows
from jqram.kernels.random import Use
from jqram.kernels.tree_spots import SpotList
from jqram.program.tables import BACKGROUND, Program


class _Runs(NamedTuple):
    """The guide of each run."""

    which: Array  # of the inputs
    control: Array
    memory: tuple[Array, Array]  # its address and its bus
    address: Array  # of the ancilla
    word: Array  # there
    history: Array  # its own one


class _Histories(NamedTuple):
    """The ancilla's branches at the guide's address, as flat [run, control value, bus value]."""

    bus: Array
    log: Array  # of the amplitude


class _Progress(NamedTuple):
    histories: _Histories
    changes: Changes
    rest: Array  # [run·M + call]: the factor that all reliable branches of the memory share
    fits: Array
    trouble: Trouble


def scores(program: Program, stream: Array, count: Array, which: Array) -> tuple[Any, Trouble]:
    """(1 − F₀, 1 − P, P·(1 − F_T)) of the first runs of a stream, and how many those are.

    That is 0 if their spots or their changes did not all fit.
    """
    protocol = program.protocol
    runs, histories = loops.stored(_start(program, stream, count, which))

    def call(state: tuple[Array, _Progress]) -> tuple[Array, _Progress]:
        key = random.words((stream[0], stream[1]), Use.CALL, state[0])
        spots = tree_spots.draw(program, jnp.concatenate([jnp.stack(key), stream[2:]]), count)
        progress = _call(program, runs, state[0], spots, state[1])
        fits = (spots.shots == count) & (progress.changes.length <= program.shapes.changes)
        return state[0] + 1, progress._replace(fits=fits)

    def goes_on(state: tuple[Array, _Progress]) -> Array:
        return (state[0] < 1 << protocol.level) & state[1].fits & ~state[1].trouble.stops(program)

    nothing = Changes.none(program), jnp.zeros_like(histories.log)
    start = jnp.int32(0), _Progress(histories, *nothing, jnp.bool_(True), Trouble.none())
    end = loops.while_loop(goes_on, call, start)[1]

    run, _ = _places(program)
    bus, log = end.histories
    guide = ragged.gather(end.histories, ragged.gather(runs.history, run))
    found = bits.where_set(bus == guide.bus, changes.exp(log - guide.log))
    of_call = ragged.slots(len(run)) >> protocol.sibling_bits
    ancilla = ragged.scatter("set", 0 * end.rest, of_call, found, (run < count) & (found != 0))
    values = changes.scores(program, runs.which, end.changes, ancilla, end.rest)
    trouble = end.trouble._replace(is_too_long=~end.fits & (count == 1))
    return (values, count * end.fits), trouble


def _places(program: Program) -> tuple[Array, Array]:
    """The run and the control value of each history."""
    protocol = program.protocol
    call = ragged.slots(program.shapes.histories) >> protocol.sibling_bits
    return call >> protocol.level, call & (1 << protocol.level) - 1


def _start(program: Program, stream: Array, count: Array, which: Array) -> tuple[_Runs, _Histories]:
    protocol = program.protocol
    every, register = ragged.slots(program.shapes.shots), jnp.arange(2)[:, None]
    key, which = random.shot_keys(stream, every), (which + every) % protocol.inputs
    control = jnp.int32(random.word(key, Use.CONTROL) >> 8) & (1 << protocol.level) - 1
    both = branches.of_state(program, 2 * which + register)
    rank = branches.draw(both, random.words(key, Use.BRANCH, register))
    address, bus, _ = branches.ranked(both, rank)
    first, stop = branches.count_below(
        branches.of_state(program, 2 * which + 1), address[1] + register
    )
    history = ((every << protocol.level | control) << protocol.sibling_bits) + rank[1] - first
    word = memory.read(program, address[1], which)[0]

    run, _ = _places(program)
    which_of_run, first, stop = ragged.gather((which, first, stop), run)
    phi = branches.of_state(program, 2 * which_of_run + 1)
    rank = first + (ragged.slots(len(run)) & (1 << protocol.sibling_bits) - 1)
    log = jnp.where(
        (run < count) & (rank < stop), jnp.log(branches.ranked_amplitude(phi, rank)), -jnp.inf
    )
    runs = _Runs(which, control, (address[0], bus[0]), address[1], word, history)
    return runs, _Histories(branches.ranked(phi, rank)[1], log)


def _call(
    program: Program, runs: _Runs, t: Array, spots: SpotList, progress: _Progress
) -> _Progress:
    """Call t acts on the memory where the control is t, and on the ancilla elsewhere."""
    protocol, options = program.protocol, program.options
    every, (run, control) = ragged.slots(len(runs.which)), _places(program)
    address, word = ragged.gather((runs.address, runs.word), run)
    is_odd = (t - (control < t)) & 1 == 1  # has a history had an odd number of calls?
    bus = loops.stored(progress.histories.bus ^ bits.where_set(is_odd & program.qutrit, word))
    ancilla = runs.address, ragged.gather(bus, runs.history)
    guide = [jnp.where(runs.control == t, *both) for both in zip(runs.memory, ancilla, strict=True)]

    # One of the guide and the background is copy 0, and the other gets a lane to compare with.
    background = BACKGROUND, jnp.uint32(0)
    copy, other = (
        tuple(jnp.where(is_guide, *both) for both in zip(guide, background, strict=True))
        for is_guide in (options.is_guided, ~options.is_guided)
    )
    shots = pruning.list_shots(program, spots, loops.stored(copy), jnp.int32(0), runs.which)
    is_hit = shots.trees.is_unreliable(every, jnp.stack([guide[0], runs.address])) | ~options.prunes
    is_called = (control != t) & (progress.histories.log.real > -jnp.inf)
    has_lane = loops.stored(is_called & ragged.gather(is_hit[1], run))
    # Most histories agree on their bus, and so share one lane.
    leader = groups.leaders(run, (bus, 0 * bus), has_lane)
    is_due = (every < spots.shots) & (is_hit[0] | options.is_guided)
    is_due = jnp.concatenate([is_due, has_lane & (leader == ragged.slots(len(run)))])
    extras = [
        jnp.concatenate(both) for both in zip((every, *other), (run, address, bus), strict=True)
    ]
    ended, progress = _run_lanes(program, shots, t, extras, is_due, progress)

    tree, shared = _compared(program, ended[every])
    tree, own = ragged.gather(tree, run), ended[len(every) + leader]
    error = bits.where_set(has_lane, own.bus_error)
    if not program.qutrit:  # the frame's signs on the old bus and the new cancel every other call
        own = own._replace(phase=own.phase + jnp.pi * (bits.is_odd(error & word) & ~is_odd))
    usual = ragged.gather(shared, run) + no_jump.log_factor(program, address, bus, word)
    log = jnp.where(has_lane, lax.complex(_in_tree(own, tree).size, own.phase), usual)
    log = progress.histories.log + bits.where_set(is_called, log)

    rest = changes.exp(_for_memory(shots, shared) + ragged.gather(protocol.log_scale, runs.which))
    rest = ragged.scatter(
        "set", progress.rest, every << protocol.level | t, rest, every < spots.shots
    )
    return progress._replace(histories=_Histories(progress.histories.bus ^ error, log), rest=rest)


def _compared(program: Program, other: Ends) -> tuple[Any, Array]:
    """The guide's tree, and the logarithm of the background's factor, or −∞ if its tree differs."""
    is_guided, is_same = program.options.is_guided, (other.tree[0] | other.tree[1]) == 0
    log = bits.where_set(is_guided, lax.complex(other.size, other.phase))
    tree = tuple(bits.where_set(~is_guided, word) for word in other.tree)
    return tree, jnp.where(is_same, log, -jnp.inf)


def _for_memory(shots: Shots, shared: Array) -> Array:
    """With no reliable branch, a shared factor would only have to be taken away again."""
    return jnp.where(shots.has_reliable & (shared.real > pruning.NEGLIGIBLE), shared, -jnp.inf)


def _in_tree(ends: Ends, tree: Any) -> Ends:
    is_same = (ends.tree[0] == tree[0]) & (ends.tree[1] == tree[1])
    return ends._replace(size=jnp.where(is_same, ends.size, -jnp.inf))


def _run_lanes(
    program: Program,
    shots: Shots,
    t: Array,
    extras: list[Array],
    is_due: Array,
    progress: _Progress,
) -> tuple[Rows, _Progress]:
    """Run the `extras` (shot, address, bus) that are due, and then the memory's branches.

    Returns rows of `Ends` for the first, and lists the changes of the second.
    """
    protocol = program.protocol
    size, every = program.shapes.lanes, ragged.slots(program.shapes.shots)
    place, count = ragged.true_places(is_due)
    total = count + shots.lane_ends[-1]
    State = tuple[Array, Rows, Changes, Trouble]

    def run_some(state: State) -> State:
        first, known, listed, trouble = state
        lane, length = first + ragged.slots(size), jnp.minimum(total - first, size)
        index, is_extra = ragged.gather(place, lane), lane < count
        chosen = pruning.choose_lanes(program, shots, first - count, length)
        given = zip(ragged.gather(extras, index), chosen[:3], strict=True)
        shot, address, bus = (jnp.where(is_extra, *both) for both in given)
        chosen = chosen._replace(shot=shot, address=address, bus=bus)
        ended, trouble = pruning.run_lanes(program, shots, chosen, length, trouble)
        known = jax.tree.map(
            lambda *x: ragged.scatter("set", x[0], index, x[1], is_extra), known, ended
        )

        tree, shared = _compared(program, known[every])
        tree, shared, which = ragged.gather((tree, _for_memory(shots, shared), shots.which), shot)
        call, ends = shot << protocol.level | t, _in_tree(ended.columns(), tree)
        listed = listed.after(program, which, call, chosen, ends, shared)
        return first + size, known, listed, trouble

    zero = jnp.zeros(len(is_due), jnp.uint32)
    unharmed = Rows.of(Ends(jnp.float32(zero), jnp.float32(zero), zero, (zero, zero)))
    start = jnp.int32(0), unharmed, progress.changes, progress.trouble
    _, known, listed, trouble = loops.while_loop(
        lambda state: (state[0] < total) & ~state[3].stops(program), run_some, start
    )
    return known, progress._replace(changes=listed, trouble=trouble)
