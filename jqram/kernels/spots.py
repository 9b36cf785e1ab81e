"""Listing the spots that lie on a block's paths, in the order of time.

A node is named by the middle of its address range, which is its alone: the first address below
it, plus its layer's bit.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from jqram.kernels import bits, loops, ragged, random
from jqram.kernels.bits import Wide
from jqram.kernels.block import Block, Inputs
from jqram.kernels.detours import chain_leaves_at
from jqram.kernels.ragged import Rows
from jqram.kernels.random import Use
from jqram.program.tables import KINDS, MAX_STEPS, Program

_INDEX_BITS = 18  # what a step and a kind leave of a word


class Marks(NamedTuple):
    """What a spot has, besides its anchor."""

    step: Int32[Array, " spots"]
    kind: Int32[Array, " spots"]
    choice: UInt32[Array, " spots"]  # 31 random bits, which will pick its operator


class Source(Protocol):
    """Where spots come from: they are drawn as needed, or listed for whole trees."""

    def struck(self, block: Block, inputs: Inputs, anchors: Array) -> Array:
        """Which of each path's `anchors` have spots."""

    def on_node(self, shot: Any, node: Array) -> tuple[Array, Array]:
        """The number of the first spot on each of those nodes, and how many it has."""

    def marks(self, shot: Any, node: Array, number: Array) -> Marks:
        """The marks of numbered spots."""


class Spots(NamedTuple):
    """The spots of a block, sorted by step."""

    path: Int32[Array, " spots"]
    first: Int32[Array, " spots"]  # the first path of its lane
    marks: Marks
    number: Int32[Array, " spots"]  # as its source counts
    # With qubit routers a spot may lie down a chain of left children that the lane does not hold.
    # This is the layer at which that chain leaves the path, or 0 for a spot on the path.
    aside: Int32[Array, " spots"]
    is_live: Bool[Array, " spots"]
    by_step: Int32[Array, " steps"]  # where each step's spots begin
    first_cut: Int32[Array, ""]  # from this path on, lanes are missing spots that did not fit


def node_of(turns: Array, bit: Array) -> Array:
    """The node of a path in the layer of `bit`."""
    return turns & -bit | bit


def anchors_along(program: Program, turns: Array) -> Array:
    """The layers in which a path's node is an anchor: any node, or the root and right children."""
    every = (1 << program.layers) - 1
    return jnp.full_like(turns, every) if program.qutrit else (turns | every + 1) >> 1


def draw_marks(program: Program, key: Wide, node: Array, number: Array) -> Marks:
    """Put point `number` of a node on one of its sites, in proportion to their hazards.

    The first points go to the sites of rate 1, if there are any, one to each.
    """
    sites, shapes = program.sites, program.shapes
    high, low = random.words(key, np.array([[Use.SITE], [Use.CHOICE]]), node, number)
    layer = bits.top_index(bits.lowest_bit(node))
    kind = random.outcome(shapes, sites.kind, layer, (high[0], low[0]))
    wait = bits.high_product(low[1], ragged.gather(sites.steps, kind).astype(jnp.uint32))
    wait = wait.astype(jnp.int32)
    if sites.certain is not None:
        ends, row = sites.certain.on_node.ravel(), layer * KINDS
        listed = ragged.count_below(shapes, [ends], [number + 1], row, row + KINDS) - row
        passed = bits.where_set(listed, ragged.gather(ends, row + listed - 1))
        kind, wait = jnp.where(
            listed < KINDS, jnp.stack([listed, number - passed]), jnp.stack([kind, wait])
        )
    return Marks(ragged.gather(sites.first_step, kind) + wait, kind, high[1] >> 1)


def on_paths(
    program: Program, source: Source, block: Block, inputs: Inputs, unheld: Array
) -> Spots:
    """Expand paths into their struck nodes, and those into their spots."""
    shapes, size = program.shapes, program.shapes.paths
    slot, in_view = ragged.slots(size), -1 << program.layers - block.view
    anchors = anchors_along(program, block.turns)
    # A path whose top node is no anchor goes on down the chain of an anchor above it.
    anchors &= block.owned | bits.lowest_bit(anchors & ~(block.owned >> 1))
    struck = source.struck(block, inputs, bits.where_set(block.owned, anchors & in_view))

    path, rank, has_node = ragged.members(
        shapes, ragged.running_count(lax.population_count(struck)), slot
    )
    chains = () if program.qutrit else (block.turns, block.owned, unheld, in_view)
    turns, struck, shot, lane_first, chains = Rows.of(
        (block.turns, struck, inputs.shot, block.first, chains)
    )[path]
    node = loops.stored(node_of(turns, bits.nth_bit(struck, rank)))
    first, count = source.on_node(shot, node)

    entry, rank, is_live = ragged.members(shapes, ragged.running_count(count * has_node), slot)
    path, lane_first, shot, node, first, chains = Rows.of(
        (path, lane_first, shot, node, first, chains)
    )[entry]
    number = first + rank
    marks = source.marks(shot, node, number)
    # A full list may have lost spots. It is also full if the list of nodes was.
    first_cut = jnp.where(is_live[-1], lane_first[-1], size)

    aside = jnp.zeros_like(path)
    if not program.qutrit:
        (turns, owned, unheld, in_view), bit = chains, 1 << (marks.kind >> 1)
        aside = chain_leaves_at(turns, node, bit)
        is_live &= (jnp.where(aside, aside & unheld, bit & owned) != 0) & (bit & in_view != 0)

    never = MAX_STEPS * KINDS - 1
    when = jnp.where(is_live, marks.step * KINDS + marks.kind, never)
    when, order = ragged.sort_pairs(when, slot, _INDEX_BITS, packed=size <= 1 << _INDEX_BITS)
    *columns, entry = Rows.of((path, lane_first, marks, number, aside, entry))[order]
    # Two points on one site are one spot. Sorting has made them neighbours.
    previous = ragged.gather((when, entry), slot - 1)
    is_repeat = (slot > 0) & (when == previous[0]) & (entry == previous[1])
    by_step = ragged.count_below(shapes, [when], [ragged.slots(MAX_STEPS) * KINDS])
    return Spots._make((*columns, loops.stored((when != never) & ~is_repeat), by_step, first_cut))
