"""Pruning: giving lanes only to the branches below harmful spots, and running those lanes."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float32, Int32, UInt32

from jqram.arrays import bits, loops, ragged
from jqram.arrays.ragged import Rows
from jqram.engines.shared import branches
from jqram.engines.tree.faults.tree_spots import SpotList, TreeSpots
from jqram.engines.tree.lanes import loop
from jqram.engines.tree.lanes.block import LaneInputs, Queue, starting_paths
from jqram.engines.tree.lanes.detours import Detours
from jqram.engines.tree.lanes.query import BlockRun
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables.launcher import Overflow


class PrunedShots(NamedTuple):
    """Shots whose spots are listed, and the branches that need lanes in each."""

    trees: TreeSpots
    guide: tuple[Array, ...]  # the address and the bus of copy 0
    first_rank: Int32[Array, " spots"]  # the first branch below each spot
    unreliable_ends: Int32[Array, " spots"]  # prefix sums of the branches below the top spots
    has_reliable: Bool[Array, " shots"]
    lane_ends: Int32[Array, " shots"]
    backgrounds: Int32[Array, ""]  # 1 if each shot's first lane runs the background, or else 0
    which: Int32[Array, " shots"] | None  # in filtration, of several inputs


class BranchLanes(NamedTuple):
    """Some consecutive lanes of those shots."""

    shot: Int32[Array, " lanes"]
    address: Int32[Array, " lanes"]
    bus: UInt32[Array, " lanes"]
    weight: Float32[Array, " lanes"]  # 0 for the background, and past the last lane
    rank: Int32[Array, " lanes"]  # of the branch in the state
    foreseen: Detours
    start: Int32[Array, ""]  # how many lanes come before these


class LaneEnds(NamedTuple):
    """How each lane's branch ended, against copy 0."""

    size: Float32[Array, " lanes"]  # the logarithm of its factor; NaN until it is known
    phase: Float32[Array, " lanes"]
    bus_error: UInt32[Array, " lanes"]
    tree: bits.Wide  # as `BlockRun.tree_name`
    busy: tuple[Array, Array] | None = (
        None  # under post-selection, `BlockRun.busy_nodes` of each copy
    )


def _with_state(program: Program, which: Array | None, shot: Array) -> Program:
    return program if which is None else branches.of_state(program, 2 * ragged.gather(which, shot))


def prune(
    program: Program,
    listed: SpotList,
    guide: tuple[Array, ...],
    backgrounds: Array,
    which: Array | None = None,
) -> PrunedShots:
    """Branches are sorted by address, so those below a spot are a range."""
    trees = TreeSpots.of(program, listed, guide[0])
    every = ragged.slots(len(listed.ends))
    total = _with_state(program, which, every).branches.state.total
    edges = loops.stored(listed.anchor + bits.lowest_bit(listed.anchor) * jnp.array([[-1], [1]]))
    first, stop = branches.count_below(_with_state(program, which, listed.shot), edges)
    ends = ragged.running_sum(trees.subtrees.is_top * (stop - first))

    up_to_start = ragged.before(ends, ragged.before(listed.ends, every))
    unreliable = ragged.before(ends, listed.ends) - up_to_start
    lanes = jnp.where(program.options.prunes, unreliable, total) + backgrounds
    lane_ends = ragged.running_sum(lanes * (every < listed.shots))
    return PrunedShots(trees, guide, first, ends, unreliable < total, lane_ends, backgrounds, which)


def whole_shots(program: Program, shots: PrunedShots, first: Array) -> tuple[Array, Array]:
    """The first shot whose lanes do not fit, counting from lane `first`, and how many lanes do."""
    stop = ragged.count_below([shots.lane_ends], [first + program.shapes.lanes + 1])
    return stop, ragged.before(shots.lane_ends, stop) - first


def choose_lanes(program: Program, shots: PrunedShots, first: Array, count: Array) -> BranchLanes:
    """So many lanes, from the one with the number `first`."""
    slot = ragged.slots(program.shapes.lanes)
    trees = shots.trees
    ends = shots.unreliable_ends
    shot, in_shot, _ = ragged.spread(shots.lane_ends, len(slot), first)
    rank = in_shot - shots.backgrounds

    # Find the spot that makes this branch unreliable, and then the branch's rank in the state.
    start, stop = loops.stored(trees.span(shot))
    index = loops.stored(ragged.before(ends, start) + rank)
    spot = ragged.count_below([ends], [index + 1], start, stop, trees.longest)
    unreliable = ragged.gather(shots.first_rank, spot) + index - ragged.before(ends, spot)

    is_branch = (rank >= 0) & (slot < count)
    rank = loops.stored(jnp.where(program.options.prunes, unreliable, rank))
    address, bus, weight = branches.ranked(_with_state(program, shots.which, shot), rank)
    bus, weight = (bits.where_set(is_branch, column) for column in (bus, weight))
    shot = jnp.where(slot < count, shot, len(shots.lane_ends))
    address = jnp.where(is_branch, address, BACKGROUND)
    detours = trees.foreseen(address, spot, is_branch & program.options.prunes)
    return loops.stored(BranchLanes(shot, address, bus, weight, rank, detours, first))


def queue_of(
    count: Array,
    shot: Array,
    guide: tuple[Array, ...],
    branch: tuple[Array, ...],
    foreseen: Detours,
    which: Array | None = None,
) -> tuple[Queue, Callable[[Array], LaneInputs]]:
    """What `run_lanes` takes for `count` lanes, each with a branch and the guide of its shot."""
    address, bus = zip(ragged.gather(guide, shot), branch, strict=True)
    given = Rows.of((address, bus, shot, foreseen))

    def inputs_of(lane: Array) -> LaneInputs:
        address, bus, shot, detours = given[lane]
        memory = 0 if which is None else ragged.gather(which, shot)
        return LaneInputs(jnp.stack(address), jnp.stack(bus), shot, detours, memory)

    return Queue(count, ragged.running_sum(starting_paths(address, foreseen))), inputs_of


def run_branches(
    program: Program,
    shots: PrunedShots,
    chosen: BranchLanes,
    count: Array,
    overflow: Overflow,
    measured: loop.ExtraPaths | None = None,
) -> tuple[Rows, Overflow]:
    """Run the first `count` of some lanes, and return rows of `LaneEnds`."""
    branch = chosen.address, chosen.bus
    queue, inputs_of = queue_of(
        count, chosen.shot, shots.guide, branch, chosen.foreseen, shots.which
    )

    def record(run: BlockRun, ends: Rows) -> Rows:
        size, phase = loops.stored(run.factor().size_and_phase(program))
        name = tuple(run.tree_name().T)
        busy = measured and tuple(run.busy_nodes())
        return run.store(ends, Rows.of(LaneEnds._make((size, phase, run.bus_error[1], name, busy))))

    unknown = jnp.full_like(chosen.weight, jnp.nan)
    zero = jnp.zeros_like(chosen.bus)
    none_busy = None if measured is None else (0 * chosen.shot, 0 * chosen.shot)
    nothing = LaneEnds(unknown, unknown, zero, (zero, zero), none_busy)
    start = Rows.of(nothing), overflow
    return loop.run_lanes(program, queue, inputs_of, shots.trees, record, start, measured)
