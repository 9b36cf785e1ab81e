"""Error filtration by whole trajectories: all calls of a batch of runs, as one program.

One guide branch of the joint state decides each call's Kraus operators, its final tree, and the
basis state in which the discarded ancilla is found. Only the ancilla's branches at that address
then matter. Buses are in the frame of the ideal queries, where a faultless call is the identity.

A *history* is what becomes of one such branch of the ancilla for one value of the control.
Histories are numbered as a flat array [run, control value, sibling]. Siblings share their address.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, groups, host, loops, ragged, random, rounding
from jqram.arrays.bits import Wide
from jqram.arrays.ragged import Rows
from jqram.arrays.random import Use
from jqram.engines.shared import branches, memory
from jqram.engines.tree.faults import pruning, tree_spots
from jqram.engines.tree.faults.pruning import LaneEnds, PrunedShots
from jqram.engines.tree.faults.tree_spots import SpotList
from jqram.engines.tree.filtration import changes, kept_state
from jqram.engines.tree.filtration.changes import Changes
from jqram.engines.tree.filtration.inputs import ListedInputs
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.noise import no_jump
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables import sizing
from jqram.engines.tree.tables.compiler import Compiled, compile_program
from jqram.engines.tree.tables.launcher import Overflow, while_it_fits

MAX_CHANGES = 1 << 26
_MEMORY, _ANCILLA = range(2)


class _Runs(NamedTuple):
    """The guide of each run."""

    which: Array  # of the inputs
    control: Array
    memory: tuple[Array, Array]  # its address and its bus
    address: Array  # of the ancilla
    word: Array  # there
    history: Array  # the number of the history that the guide is in


class _Histories(NamedTuple):
    bus: Array
    log: Array  # of the amplitude


class _SoFar(NamedTuple):
    """What the calls before number `call` have done."""

    call: Array
    histories: _Histories
    changes: Changes
    rest: Array  # [run·M + call]: the factor that all reliable branches of the memory share
    fits: Array
    overflow: Overflow


class _OtherLanes(NamedTuple):
    """Lanes that are no branch of the memory: one for each run, and then one for each history."""

    run: Array
    address: Array
    bus: Array


def prepare(
    tree: NoisyTree, inputs: ListedInputs, level: int, platform: str, prunes: bool
) -> Compiled:
    """The program. It holds what all calls of a run change in the memory's branches at once."""
    calls = 1 << level
    widest = max(inputs.most_branches, inputs.most_siblings)
    if widest * calls > MAX_CHANGES:
        raise ValueError(
            f"{widest:,} branches times {calls} calls are past the limit of "
            '2**26; lower the level, or use method="pairs"'
        )
    size = sizing.for_trajectories(tree, platform, inputs.most_branches, prunes)
    shots = size.shapes.shots
    _, hazards = tree.guided
    harmed_in_a_call = inputs.most_branches * -np.expm1(-hazards.on_path)
    changes_of_a_run = int(1.5 * calls * harmed_in_a_call) + 2 * inputs.most_branches
    useful_changes = min(128 * calls * harmed_in_a_call, 16 * shots)
    histories = calls * host.next_power_of_two(inputs.most_siblings)
    least = {
        "lanes": 0,
        "histories": histories,
        "changes": host.next_power_of_two(changes_of_a_run),
    }
    size = size._replace(work=calls * (size.work + histories / 16)).with_shapes(
        least,
        outputs=0,
        shots=shots // 2,
        lanes=shots // 2,
        histories=host.next_capacity(histories, shots),
        changes=host.next_capacity(max(changes_of_a_run, useful_changes), 2 * shots),
    )
    compiled = compile_program(tree, size, None).with_options(prunes=prunes)
    return inputs.added_to(compiled, level, whole_states=True)


def scores(
    program: Program, stream: Array, count: Array, first_input: Array
) -> tuple[tuple[Array, Array], Overflow]:
    """(1 − F₀, 1 − P, P·(1 − F_T)) of the first runs of a stream, and how many those are.

    That is 0 if their spots or their changes did not all fit.
    """
    calls = 1 << program.filtration.level
    runs, histories = loops.stored(_start(program, stream, count, first_input))

    def next_call(so_far: _SoFar) -> _SoFar:
        key = random.words((stream[0], stream[1]), Use.CALL, so_far.call)
        spots = tree_spots.draw(program, jnp.concatenate([jnp.stack(key), stream[2:]]), count)
        after = _call(program, runs, spots, so_far)
        fits = (spots.shots == count) & (after.changes.length <= program.shapes.changes)
        return after._replace(call=so_far.call + 1, fits=fits)

    start = _SoFar(
        call=jnp.int32(0),
        histories=histories,
        changes=Changes.none(program),
        rest=jnp.zeros_like(histories.log),
        fits=jnp.bool_(True),
        overflow=Overflow(),
    )
    end = while_it_fits(program, lambda x: (x.call < calls) & x.fits, next_call, start)
    ancilla = _ancilla_amplitudes(program, runs, end.histories, count)
    values = kept_state.scores(program, runs.which, end.changes, ancilla, end.rest)
    overflow = end.overflow._replace(is_too_long=~end.fits & (count == 1))
    return (values, count * end.fits), overflow


def _ancilla_amplitudes(
    program: Program, runs: _Runs, histories: _Histories, count: Array
) -> Array:
    """A_c as [run·M + c]: the amplitude of the guide's outcome for the control value c, over that
    in the guide's own history. Of all siblings, at most one ends on the guide's bus."""
    run, _ = _run_and_control(program)
    guide = ragged.gather(histories, ragged.gather(runs.history, run))
    found = bits.where_set(histories.bus == guide.bus, changes.exp(histories.log - guide.log))
    call = ragged.slots(len(run)) >> program.filtration.sibling_bits
    return ragged.scatter("set", jnp.zeros_like(found), call, found, (run < count) & (found != 0))


def _run_and_control(program: Program) -> tuple[Array, Array]:
    """The run and the control value of each history."""
    level = program.filtration.level
    call = ragged.slots(program.shapes.histories) >> program.filtration.sibling_bits
    return call >> level, call & ((1 << level) - 1)


def _start(
    program: Program, stream: Array, count: Array, first_input: Array
) -> tuple[_Runs, _Histories]:
    """Draw the guide of each run, and list the ancilla's branches at its address."""
    level = program.filtration.level
    sibling_bits = program.filtration.sibling_bits
    every_run = ragged.slots(program.shapes.shots)
    key = random.shot_keys(stream, every_run)
    which = (first_input + every_run) % program.filtration.inputs
    control = jnp.int32(random.word(key, Use.CONTROL) >> 8) & ((1 << level) - 1)

    # These arrays are [memory or ancilla, run].
    register = jnp.arange(2)[:, None]
    both_states = branches.of_state(program, 2 * which + register)
    rank = branches.draw(both_states, random.words(key, Use.BRANCH, register))
    address, bus, _ = branches.ranked(both_states, rank)

    # The siblings of the ancilla's branch have the ranks from `first` up to `stop`.
    phi = branches.of_state(program, 2 * which + _ANCILLA)
    first, stop = branches.count_below(phi, address[_ANCILLA] + jnp.arange(2)[:, None])
    guides_call = (every_run << level) | control
    word, _ = memory.read(program, address[_ANCILLA], which)
    runs = _Runs(
        which=which,
        control=control,
        memory=(address[_MEMORY], bus[_MEMORY]),
        address=address[_ANCILLA],
        word=word,
        history=(guides_call << sibling_bits) + rank[_ANCILLA] - first,
    )
    return runs, _first_histories(program, which, first, stop, count)


def _first_histories(
    program: Program, which: Array, first: Array, stop: Array, count: Array
) -> _Histories:
    run, _ = _run_and_control(program)
    own_input, first_rank, stop_rank = ragged.gather((which, first, stop), run)
    phi = branches.of_state(program, 2 * own_input + _ANCILLA)
    sibling = ragged.slots(len(run)) & ((1 << program.filtration.sibling_bits) - 1)
    rank = first_rank + sibling
    exists = (run < count) & (rank < stop_rank)
    _, bus, _ = branches.ranked(phi, rank)
    log = jnp.where(exists, jnp.log(branches.ranked_amplitude(phi, rank)), -jnp.inf)
    return _Histories(bus, log)


def _call(program: Program, runs: _Runs, spots: SpotList, so_far: _SoFar) -> _SoFar:
    """Call t acts on the memory where the control is t, and on the ancilla elsewhere."""
    t = so_far.call
    options = program.options
    every_run = ragged.slots(len(runs.which))
    is_listed = every_run < spots.shots

    # What each history, and the guide, send into the tree.
    run, control = _run_and_control(program)
    address, word = ragged.gather((runs.address, runs.word), run)
    calls_so_far = t - (control < t)
    is_odd = (calls_so_far & 1) == 1
    bus = loops.stored(program.router.ideal_bus(so_far.histories.bus, bits.where_set(is_odd, word)))
    guides_ancilla = runs.address, ragged.gather(bus, runs.history)
    guide = bits.choose(runs.control == t, runs.memory, guides_ancilla)

    # One of the guide and the background is copy 0, and the other gets a lane to compare with.
    background = BACKGROUND, jnp.uint32(0)
    copy_0, compared = bits.choose(options.is_guided, (guide, background), (background, guide))
    shots = pruning.prune(program, spots, loops.stored(copy_0), jnp.int32(0), runs.which)
    addresses = jnp.stack([guide[0], runs.address])
    is_guide_hit, is_ancilla_hit = shots.trees.is_unreliable(every_run, addresses) | ~options.prunes
    is_compared = is_listed & (is_guide_hit | options.is_guided)

    # Most histories agree on their bus, and so share one lane.
    is_called = (control != t) & (so_far.histories.log.real > -jnp.inf)
    has_lane = loops.stored(is_called & ragged.gather(is_ancilla_hit, run))
    shared_lane = groups.first_equal(run, (bus, 0 * bus), has_lane)
    owns_its_lane = has_lane & (shared_lane == ragged.slots(len(run)))

    others = _OtherLanes(*jax.tree.map(jnp.append, (every_run, *compared), (run, address, bus)))
    is_due = jnp.concatenate([is_compared, owns_its_lane])
    ended, so_far = _run_lanes(program, shots, others, is_due, so_far)
    guides_tree, background_log = _compared(program, ended[every_run])

    # A history takes the factor of its lane, or without one that of a reliable branch.
    own = ended[len(every_run) + shared_lane]
    error = bits.where_set(has_lane, own.bus_error)
    phase = own.phase
    if program.router.fetches_signs:  # an error changes the signs of the ideal calls so far
        phase += jnp.pi * (bits.is_odd(error & word) & ~is_odd)
    size = _in_tree(own, ragged.gather(guides_tree, run)).size
    reliable = ragged.gather(background_log, run) + no_jump.log_factor(program, address, bus, word)
    gained = jnp.where(has_lane, lax.complex(size, phase), reliable)
    histories = _Histories(
        bus=so_far.histories.bus ^ error,
        log=so_far.histories.log + bits.where_set(is_called, gained),
    )

    log_scale = ragged.gather(program.filtration.log_scale, runs.which)
    shared_factor = changes.exp(_for_memory(shots, background_log) + log_scale)
    call = (every_run << program.filtration.level) | t
    rest = ragged.scatter("set", so_far.rest, call, shared_factor, is_listed)
    return so_far._replace(histories=histories, rest=rest)


def _compared(program: Program, other: LaneEnds) -> tuple[Wide, Array]:
    """The guide's tree, and the logarithm of the background's factor, or −∞ if its tree differs."""
    is_guided = program.options.is_guided
    high, low = other.tree
    log = bits.where_set(is_guided, lax.complex(other.size, other.phase))
    tree = bits.where_set(~is_guided, high), bits.where_set(~is_guided, low)
    return tree, jnp.where((high | low) == 0, log, -jnp.inf)


def _for_memory(shots: PrunedShots, shared: Array) -> Array:
    """The factor that the reliable branches share. If there are none, it is 0 to spare rounding."""
    return jnp.where(shots.has_reliable & (shared.real > rounding.NEGLIGIBLE_LOG), shared, -jnp.inf)


def _in_tree(ends: LaneEnds, tree: Wide) -> LaneEnds:
    """Measuring the tree annihilates the lanes that have left another one."""
    is_same = (ends.tree[0] == tree[0]) & (ends.tree[1] == tree[1])
    return ends._replace(size=jnp.where(is_same, ends.size, -jnp.inf))


class _LanesSoFar(NamedTuple):
    first: Array  # the next lane to run
    others: Rows  # of `LaneEnds`
    changes: Changes
    overflow: Overflow


def _run_lanes(
    program: Program, shots: PrunedShots, others: _OtherLanes, is_due: Array, so_far: _SoFar
) -> tuple[Rows, _SoFar]:
    """Run those of the `others` that are due, and then the memory's unreliable branches.

    It returns rows of `LaneEnds` for the first, and lists the changes of the second.
    """
    size = program.shapes.lanes
    every_run = ragged.slots(program.shapes.shots)
    due, others_due = ragged.true_slots(is_due)
    total = others_due + shots.lane_ends[-1]

    def run_some(done: _LanesSoFar) -> _LanesSoFar:
        lane = done.first + ragged.slots(size)
        count = jnp.minimum(total - done.first, size)
        index = ragged.gather(due, lane)
        is_other = lane < others_due
        of_memory = pruning.choose_lanes(program, shots, done.first - others_due, count)
        inputs = _OtherLanes(of_memory.shot, of_memory.address, of_memory.bus)
        run, address, bus = bits.choose(is_other, ragged.gather(others, index), inputs)
        chosen = of_memory._replace(shot=run, address=address, bus=bus)
        ended, overflow = pruning.run_branches(program, shots, chosen, count, done.overflow)
        known = ragged.scatter("set", done.others, index, ended, is_other)

        # The other lanes come first, so each run's guide is known before any of its branches.
        guides_tree, background_log = _compared(program, known[every_run])
        by_run = guides_tree, _for_memory(shots, background_log), cast(Array, shots.which)
        tree, shared, which = ragged.gather(by_run, run)
        call = (run << program.filtration.level) | so_far.call
        ends = _in_tree(ended.columns(), tree)
        listed = done.changes.after(program, which, call, chosen, ends, shared)
        return _LanesSoFar(done.first + size, known, listed, overflow)

    zero = jnp.zeros(len(is_due), jnp.uint32)
    unharmed = Rows.of(LaneEnds(jnp.float32(zero), jnp.float32(zero), zero, (zero, zero)))
    start = _LanesSoFar(jnp.int32(0), unharmed, so_far.changes, so_far.overflow)
    end = while_it_fits(program, lambda done: done.first < total, run_some, start)
    return end.others, so_far._replace(changes=end.changes, overflow=end.overflow)
