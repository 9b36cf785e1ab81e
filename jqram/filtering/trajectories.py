"""Error filtration by whole trajectories: all calls of a batch of runs, as one program.

One guide branch of the joint state decides each call's Kraus operators, its final tree, and the
basis state in which the discarded ancilla is found. Only the ancilla's branches at that address
then matter. Buses are in the frame of the ideal queries, where a faultless call is the identity.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, groups, host, loops, ragged, random, rounding
from jqram.arrays.ragged import Rows
from jqram.arrays.random import Use
from jqram.filtering import changes
from jqram.filtering.changes import Changes
from jqram.filtering.inputs import FiltrationInputs
from jqram.tree.faults import pruning, tree_spots
from jqram.tree.faults.pruning import LaneEnds, PrunedShots
from jqram.tree.faults.tree_spots import SpotList
from jqram.tree.inputs import branches, memory
from jqram.tree.nodes import BACKGROUND
from jqram.tree.noise import no_jump
from jqram.tree.noise.model import Model
from jqram.tree.program import Program
from jqram.tree.tables import sizing
from jqram.tree.tables.compiler import Compiled, compile_program
from jqram.tree.tables.launcher import Overflow, while_it_fits

MAX_CHANGES = 1 << 26


class _Runs(NamedTuple):
    """The guide of each run."""

    which: Array  # of the inputs
    control: Array
    memory: tuple[Array, Array]  # its address and its bus
    address: Array  # of the ancilla
    word: Array  # there
    history: Array  # the number of the history that the guide is in


class _Histories(NamedTuple):
    """The ancilla's branches at the guide's address, as flat [run, control value, bus value].

    A *history* is what becomes of the ancilla for one value of the control.
    """

    bus: Array
    log: Array  # of the amplitude


class _SoFar(NamedTuple):
    histories: _Histories
    changes: Changes
    rest: Array  # [run·M + call]: the factor that all reliable branches of the memory share
    fits: Array
    overflow: Overflow


def prepare(
    model: Model, inputs: FiltrationInputs, level: int, method: str, platform: str
) -> Compiled:
    """The program. It holds what all calls of a run change in the memory's branches at once."""
    (most, siblings), calls, prunes = inputs.for_trajectories.sizes, 1 << level, method == "pruned"
    if max(most, siblings) * calls > MAX_CHANGES:
        raise ValueError(
            f"{max(most, siblings):,} branches times {calls} calls are past the limit of "
            '2**26; lower the level, or use method="pairs"'
        )
    size = sizing.for_trajectories(model, platform, most, prunes)
    harmed, shots = most * -np.expm1(-model.guided[1].on_path), size.shapes.shots
    one_run = int(1.5 * calls * harmed) + 2 * most
    histories = calls * host.next_power_of_two(siblings)
    size = size._replace(work=calls * (size.work + histories / 16)).with_shapes(
        {"lanes": 0, "histories": histories, "changes": host.next_power_of_two(one_run)},
        outputs=0,
        shots=shots // 2,
        lanes=shots // 2,
        histories=host.next_capacity(histories, shots),
        changes=host.next_capacity(max(one_run, min(128 * calls * harmed, 16 * shots)), 2 * shots),
    )
    compiled = compile_program(model, size, None).with_options(prunes=prunes)
    return inputs.for_trajectories.added_to(compiled, level, whole_states=True)


def scores(program: Program, stream: Array, count: Array, which: Array) -> tuple[Any, Overflow]:
    """(1 − F₀, 1 − P, P·(1 − F_T)) of the first runs of a stream, and how many those are.

    That is 0 if their spots or their changes did not all fit.
    """
    filtration = program.filtration
    runs, histories = loops.stored(_start(program, stream, count, which))

    def call(state: tuple[Array, _SoFar]) -> tuple[Array, _SoFar]:
        key = random.words((stream[0], stream[1]), Use.CALL, state[0])
        spots = tree_spots.draw(program, jnp.concatenate([jnp.stack(key), stream[2:]]), count)
        progress = _call(program, runs, state[0], spots, state[1])
        fits = (spots.shots == count) & (progress.changes.length <= program.shapes.changes)
        return state[0] + 1, progress._replace(fits=fits)

    def goes_on(state: tuple[Array, _SoFar]) -> Array:
        t, so_far = state
        return (t < 1 << filtration.level) & so_far.fits & ~so_far.overflow.stops(program)

    nothing = Changes.none(program), jnp.zeros_like(histories.log)
    start = jnp.int32(0), _SoFar(histories, *nothing, jnp.bool_(True), Overflow())
    end = loops.while_loop(goes_on, call, start)[1]

    run, _ = _run_and_control(program)
    bus, log = end.histories
    guide = ragged.gather(end.histories, ragged.gather(runs.history, run))
    found = bits.where_set(bus == guide.bus, changes.exp(log - guide.log))
    of_call = ragged.slots(len(run)) >> filtration.sibling_bits
    ancilla = ragged.scatter("set", 0 * end.rest, of_call, found, (run < count) & (found != 0))
    values = changes.scores(program, runs.which, end.changes, ancilla, end.rest)
    overflow = end.overflow._replace(is_too_long=~end.fits & (count == 1))
    return (values, count * end.fits), overflow


def _run_and_control(program: Program) -> tuple[Array, Array]:
    """The run and the control value of each history."""
    filtration = program.filtration
    call = ragged.slots(program.shapes.histories) >> filtration.sibling_bits
    return call >> filtration.level, call & (1 << filtration.level) - 1


def _start(program: Program, stream: Array, count: Array, which: Array) -> tuple[_Runs, _Histories]:
    filtration = program.filtration
    every, register = ragged.slots(program.shapes.shots), jnp.arange(2)[:, None]
    key, which = random.shot_keys(stream, every), (which + every) % filtration.inputs
    control = jnp.int32(random.word(key, Use.CONTROL) >> 8) & (1 << filtration.level) - 1
    both = branches.of_state(program, 2 * which + register)
    rank = branches.draw(both, random.words(key, Use.BRANCH, register))
    address, bus, _ = branches.ranked(both, rank)
    phi = branches.of_state(program, 2 * which + 1)
    first, stop = branches.count_below(phi, address[1] + register)
    history = ((every << filtration.level | control) << filtration.sibling_bits) + rank[1] - first
    word = memory.read(program, address[1], which)[0]

    run, _ = _run_and_control(program)
    which_of_run, first, stop = ragged.gather((which, first, stop), run)
    phi = branches.of_state(program, 2 * which_of_run + 1)
    rank = first + (ragged.slots(len(run)) & (1 << filtration.sibling_bits) - 1)
    exists = (run < count) & (rank < stop)
    log = jnp.where(exists, jnp.log(branches.ranked_amplitude(phi, rank)), -jnp.inf)
    runs = _Runs(which, control, (address[0], bus[0]), address[1], word, history)
    return runs, _Histories(branches.ranked(phi, rank)[1], log)


def _call(program: Program, runs: _Runs, t: Array, spots: SpotList, progress: _SoFar) -> _SoFar:
    """Call t acts on the memory where the control is t, and on the ancilla elsewhere."""
    filtration, options = program.filtration, program.options
    every, (run, control) = ragged.slots(len(runs.which)), _run_and_control(program)
    address, word = ragged.gather((runs.address, runs.word), run)
    is_odd = (t - (control < t)) & 1 == 1  # has a history had an odd number of calls?
    bus = program.router.ideal_bus(progress.histories.bus, bits.where_set(is_odd, word))
    bus = loops.stored(bus)
    ancilla = runs.address, ragged.gather(bus, runs.history)
    guide = bits.choose(runs.control == t, runs.memory, ancilla)

    # One of the guide and the background is copy 0, and the other gets a lane to compare with.
    background = BACKGROUND, jnp.uint32(0)
    copy, other = bits.choose(options.is_guided, (guide, background), (background, guide))
    shots = pruning.prune(program, spots, loops.stored(copy), jnp.int32(0), runs.which)
    is_hit = shots.trees.is_unreliable(every, jnp.stack([guide[0], runs.address])) | ~options.prunes
    is_called = (control != t) & (progress.histories.log.real > -jnp.inf)
    has_lane = loops.stored(is_called & ragged.gather(is_hit[1], run))
    # Most histories agree on their bus, and so share one lane.
    shared_lane = groups.first_equal(run, (bus, 0 * bus), has_lane)
    is_due = (every < spots.shots) & (is_hit[0] | options.is_guided)
    is_due = jnp.concatenate([is_due, has_lane & (shared_lane == ragged.slots(len(run)))])
    extras = jax.tree.map(jnp.append, (every, *other), (run, address, bus))
    ended, progress = _run_lanes(program, shots, t, extras, is_due, progress)

    tree, shared = _compared(program, ended[every])
    tree, own = ragged.gather(tree, run), ended[len(every) + shared_lane]
    error = bits.where_set(has_lane, own.bus_error)
    if program.router.fetches_signs:  # an error changes the signs of the ideal calls so far
        own = own._replace(phase=own.phase + jnp.pi * (bits.is_odd(error & word) & ~is_odd))
    usual = ragged.gather(shared, run) + no_jump.log_factor(program, address, bus, word)
    log = jnp.where(has_lane, lax.complex(_in_tree(own, tree).size, own.phase), usual)
    log = progress.histories.log + bits.where_set(is_called, log)

    rest = changes.exp(_for_memory(shots, shared) + ragged.gather(filtration.log_scale, runs.which))
    call = every << filtration.level | t
    rest = ragged.scatter("set", progress.rest, call, rest, every < spots.shots)
    return progress._replace(histories=_Histories(progress.histories.bus ^ error, log), rest=rest)


def _compared(program: Program, other: LaneEnds) -> tuple[Any, Array]:
    """The guide's tree, and the logarithm of the background's factor, or −∞ if its tree differs."""
    is_guided, is_same = program.options.is_guided, (other.tree[0] | other.tree[1]) == 0
    log = bits.where_set(is_guided, lax.complex(other.size, other.phase))
    tree = tuple(bits.where_set(~is_guided, word) for word in other.tree)
    return tree, jnp.where(is_same, log, -jnp.inf)


def _for_memory(shots: PrunedShots, shared: Array) -> Array:
    """The factor that the reliable branches share. If there are none, it is 0 to spare rounding."""
    return jnp.where(shots.has_reliable & (shared.real > rounding.NEGLIGIBLE_LOG), shared, -jnp.inf)


def _in_tree(ends: LaneEnds, tree: Any) -> LaneEnds:
    is_same = (ends.tree[0] == tree[0]) & (ends.tree[1] == tree[1])
    return ends._replace(size=jnp.where(is_same, ends.size, -jnp.inf))


def _run_lanes(
    program: Program,
    shots: PrunedShots,
    t: Array,
    extras: tuple[Array, ...],
    is_due: Array,
    progress: _SoFar,
) -> tuple[Rows, _SoFar]:
    """Run the `extras` (shot, address, bus) that are due, and then the memory's branches.

    Returns rows of `LaneEnds` for the first, and lists the changes of the second.
    """
    filtration = program.filtration
    size, every = program.shapes.lanes, ragged.slots(program.shapes.shots)
    due, count = ragged.true_slots(is_due)
    total = count + shots.lane_ends[-1]
    State = tuple[Array, Rows, Changes, Overflow]

    def run_some(state: State) -> State:
        first, known, listed, overflow = state
        lane, length = first + ragged.slots(size), jnp.minimum(total - first, size)
        index, is_extra = ragged.gather(due, lane), lane < count
        chosen = pruning.choose_lanes(program, shots, first - count, length)
        shot, address, bus = bits.choose(is_extra, ragged.gather(extras, index), chosen[:3])
        chosen = chosen._replace(shot=shot, address=address, bus=bus)
        ended, overflow = pruning.run_branches(program, shots, chosen, length, overflow)
        known = ragged.scatter("set", known, index, ended, is_extra)

        tree, shared = _compared(program, known[every])
        tree, shared, which = ragged.gather((tree, _for_memory(shots, shared), shots.which), shot)
        call, ends = shot << filtration.level | t, _in_tree(ended.columns(), tree)
        listed = listed.after(program, which, call, chosen, ends, shared)
        return first + size, known, listed, overflow

    zero = jnp.zeros(len(is_due), jnp.uint32)
    unharmed = Rows.of(LaneEnds(jnp.float32(zero), jnp.float32(zero), zero, (zero, zero)))
    start = jnp.int32(0), unharmed, progress.changes, progress.overflow
    _, known, listed, overflow = while_it_fits(program, lambda x: x[0] < total, run_some, start)
    return known, progress._replace(changes=listed, overflow=overflow)
