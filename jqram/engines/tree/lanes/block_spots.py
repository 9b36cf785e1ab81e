"""Listing the spots that lie on a block's paths, in the order of time."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, PyTree

from jqram.arrays import bits, loops, ragged
from jqram.arrays.kinds import Flags
from jqram.arrays.ragged import Rows
from jqram.engines.tree.hardware import gate_errors
from jqram.engines.tree.lanes.block import Block, LaneInputs
from jqram.engines.tree.nodes import leaves_at, node_of
from jqram.engines.tree.program import MAX_STEPS, Program
from jqram.engines.tree.sites import QUDITS_ON_A_PATH, Spots

PerSpot = Int32[Array, " spots"]


class SpotSource(Protocol):
    """Where spots come from. They are drawn as needed, or have been listed for whole trees."""

    def struck(self, turns: Array, inputs: LaneInputs, anchors: Array) -> Array:
        """Which of the `anchors` along each path have spots."""

    def on_anchor(self, shot: PyTree, anchor: Array) -> tuple[Array, Array]:
        """The number of the first spot on each of those, and how many it has."""

    def spots(self, shot: PyTree, anchor: Array, number: Array) -> Spots:
        """The spots with some numbers."""


class BlockSpots(NamedTuple):
    """The spots of a block, sorted by time. A gate error has a row for each of its parts."""

    path: PerSpot
    first: PerSpot  # the first path of its lane
    spots: Spots
    number: PerSpot  # as its source counts, times `most_parts`, plus its part
    drawn_row: PerSpot  # its row of `Operators`, before it was split into parts
    # A spot may lie on a child, or down a chain of left children, that the lane does not hold. This
    # is the layer at which the way there leaves the path, or else 0. It is None if no spot can.
    off_path: Flags
    is_live: Bool[Array, " spots"]
    starts: Int32[Array, " passes"]  # where the spots of each pass of each step begin
    first_cut: Int32[Array, ""]  # from this path on, lanes are missing spots that did not fit

    @property
    def is_held(self) -> Array:
        """Is a spot on a node that its lane holds?"""
        return self.is_live if self.off_path is None else self.is_live & (self.off_path == 0)


def _anchors_reaching(program: Program, block: Block) -> Array:
    """The anchors along each path whose spots may lie on the nodes that it owns."""
    anchors = program.anchors_along(block.turns)
    # If a path's top node is no anchor, it continues the chain of an anchor above it.
    reaching = block.owned | bits.lowest_bit(anchors & ~(block.owned >> 1))
    # An error of the Routing just above the top node may strike that node's data.
    reaching |= gate_errors.are_present(program) * bits.lowest_bit(anchors & ~block.owned)
    return bits.where_set(block.owned, anchors & reaching)


def on_paths(
    program: Program, source: SpotSource, block: Block, inputs: LaneInputs, lacks_child: Array
) -> BlockSpots:
    """Expand the paths into their struck anchors, and those into their spots."""
    size = program.shapes.paths
    simulated = block.simulated(program)
    struck = source.struck(block.turns, inputs, _anchors_reaching(program, block) & simulated)
    is_all_held = program.router.waits and gate_errors.most_parts(program) == 1
    shape = () if is_all_held else (block.turns, block.owned, lacks_child, simulated)

    path, rank, is_live = ragged.spread(ragged.running_count(lax.population_count(struck)), size)
    by_path = Rows.of((block.turns, struck, inputs.shot, block.first, shape))
    turns, struck, shot, lane_first, shape = by_path[path]
    anchor = loops.stored(node_of(turns, bits.nth_bit(struck, rank)))
    first, count = source.on_anchor(shot, anchor)
    rows, unsplit = gate_errors.rows_needed(program, anchor, count)

    entry, rank, is_live = ragged.spread(ragged.running_count(rows * is_live), size)
    by_anchor = Rows.of((path, lane_first, shot, anchor, first, shape, unsplit))
    path, lane_first, shot, anchor, first, shape, unsplit = by_anchor[entry]
    # A full list may have lost spots. It is also full if the list of anchors was.
    first_cut = jnp.where(is_live[-1], lane_first[-1], size)
    rank, part = gate_errors.spot_and_part(program, rank, unsplit)
    drawn = loops.stored(source.spots(shot, anchor, first + rank))
    spots, below, exists = gate_errors.part_of(program, drawn, anchor, part)
    number = gate_errors.most_parts(program) * (first + rank) + part
    off_path = None

    if not is_all_held:
        spots, below, exists = loops.stored((spots, below, exists))
        turns, owned, lacks_child, simulated = shape
        bit = 1 << spots.site.height
        off_path = leaves_at(turns, below, bit)
        is_here = jnp.where(off_path, off_path & lacks_child, bit & owned) != 0
        is_live &= exists & is_here & ((bit & simulated) != 0)
    columns = path, lane_first, spots, number, drawn.row, off_path
    return BlockSpots._make((*_in_time(program, columns, spots, entry, is_live), first_cut))


def _in_time(
    program: Program, columns: tuple[PyTree, ...], spots: Spots, entry: Array, is_live: Array
) -> PyTree:
    """Sort the columns of some spots, and add `is_live` and `starts`. `entry` is their anchor."""
    slot = ragged.slots(len(entry))
    passes = gate_errors.passes(program)
    when = spots.step * passes + gate_errors.pass_of(program, spots.site)
    never = MAX_STEPS * passes * QUDITS_ON_A_PATH - 1
    when = jnp.where(is_live, when * QUDITS_ON_A_PATH + spots.site.qudit_on_path, never)
    spare = 32 - never.bit_length()
    # Rows that are not live all get the same key, which makes the sort quicker.
    when, order = ragged.sort_pairs(when, slot * is_live, spare, packed=len(slot) <= (1 << spare))
    columns, entry = Rows.of((columns, entry))[order]
    # Two Poisson points on one site are one spot. Sorting has made them neighbours.
    previous = ragged.gather((when, entry), slot - 1)
    is_repeat = (slot > 0) & (when == previous[0]) & (entry == previous[1])
    starts = ragged.count_below([when], [ragged.slots(MAX_STEPS * passes) * QUDITS_ON_A_PATH])
    return *columns, loops.stored((when != never) & ~is_repeat), starts
