"""Listing the spots that lie on a block's paths, in the order of time."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32

from jqram.kernels import bits, loops, ragged
from jqram.kernels.block import Block, Inputs
from jqram.kernels.detours import leaves_at
from jqram.kernels.marks import ROUNDS, Marks, class_of, node_of, part_of
from jqram.kernels.ragged import Rows
from jqram.program.tables import GATE_PARTS, MAX_STEPS, QUDIT_KINDS, Program


class Source(Protocol):
    """Where spots come from: they are drawn as needed, or listed for whole trees."""

    def struck(self, block: Block, inputs: Inputs, anchors: Array) -> Array:
        """Which of each path's `anchors` have spots."""

    def on_node(self, shot: Any, node: Array) -> tuple[Array, Array]:
        """The number of the first spot on each of those nodes, and how many it has."""

    def marks(self, shot: Any, node: Array, number: Array) -> Marks:
        """The marks of numbered spots."""


class Spots(NamedTuple):
    """The spots of a block, sorted by step. A gate error has one for each of its parts."""

    path: Int32[Array, " spots"]
    first: Int32[Array, " spots"]  # the first path of its lane
    marks: Marks
    number: Int32[Array, " spots"]  # as its source counts, times `most_parts`, plus its part
    # A spot may lie on a child, or with qubit routers down a chain of left children, that the lane
    # does not hold. This is the layer at which the way there leaves the path, or 0 if it is held.
    aside: Int32[Array, " spots"]
    drawn_row: Int32[Array, " spots"] | None  # under `Hardware`: before a gate error was parted
    is_live: Bool[Array, " spots"]
    by_round: Int32[Array, " rounds"]  # where the spots of each round of each step begin
    first_cut: Int32[Array, ""]  # from this path on, lanes are missing spots that did not fit


def most_parts(program: Program) -> int:
    """How many qudits a spot can strike."""
    return 1 if program.sites.hardware is None else GATE_PARTS


def anchors_along(program: Program, turns: Array) -> Array:
    """The layers in which a path's node is an anchor: any node, or the root and right children."""
    every = (1 << program.layers) - 1
    return jnp.full_like(turns, every) if program.qutrit else (turns | every + 1) >> 1


def _anchors_reaching(program: Program, block: Block) -> Array:
    """The anchors along each path whose spots may lie on the nodes that it owns."""
    anchors, hardware = anchors_along(program, block.turns), program.sites.hardware
    # A path whose top node is no anchor goes on down the chain of an anchor above it.
    reaching = block.owned | bits.lowest_bit(anchors & ~(block.owned >> 1))
    if hardware is not None:  # and a Routing above the top node may strike its data
        reaching |= bits.where_set(hardware.parts > 1, bits.lowest_bit(anchors & ~block.owned))
    return bits.where_set(block.owned, anchors & reaching)


def on_paths(
    program: Program, source: Source, block: Block, inputs: Inputs, unheld: Array
) -> Spots:
    """Expand paths into their struck nodes, and those into their spots."""
    shapes, size, hardware = program.shapes, program.shapes.paths, program.sites.hardware
    slot, in_view = ragged.slots(size), -1 << program.layers - block.view
    struck = source.struck(block, inputs, _anchors_reaching(program, block) & in_view)

    path, rank, has_node = ragged.members(
        shapes, ragged.running_count(lax.population_count(struck)), slot
    )
    is_all_held = program.qutrit and hardware is None
    shape = () if is_all_held else (block.turns, block.owned, unheld, in_view)
    turns, struck, shot, lane_first, shape = Rows.of(
        (block.turns, struck, inputs.shot, block.first, shape)
    )[path]
    node = loops.stored(node_of(turns, bits.nth_bit(struck, rank)))
    first, count = source.on_node(shot, node)

    single: Any = None
    if hardware is not None:  # any other spot may turn out to be a gate error
        single = ragged.gather(hardware.single, class_of(program, node))
        count = single + (count - single) * hardware.parts
    entry, rank, is_live = ragged.members(shapes, ragged.running_count(count * has_node), slot)
    path, lane_first, shot, node, first, shape, single = Rows.of(
        (path, lane_first, shot, node, first, shape, single)
    )[entry]
    # A full list may have lost spots. It is also full if the list of nodes was.
    first_cut = jnp.where(is_live[-1], lane_first[-1], size)
    if hardware is not None:
        later, part = jnp.divmod(jnp.maximum(rank - single, 0), hardware.parts)
        rank, part = loops.stored((jnp.minimum(rank, single) + later, part))
    number = first + rank
    marks, below, drawn_row = source.marks(shot, node, number), node & node - 1, None
    if hardware is not None:
        drawn_row, number = marks.row, GATE_PARTS * number + part
        marks, below, exists = loops.stored(
            part_of(loops.stored(marks), node, part, program.qutrit)
        )
        is_live &= exists

    aside = jnp.zeros_like(path)
    if not is_all_held:
        (turns, owned, unheld, in_view), bit = shape, 1 << marks.layer
        aside = leaves_at(turns, below, bit)
        is_live &= (jnp.where(aside, aside & unheld, bit & owned) != 0) & (bit & in_view != 0)

    rounds = 1 if hardware is None else ROUNDS
    when = marks.step if hardware is None else marks.step * ROUNDS + marks.round
    never = MAX_STEPS * rounds * QUDIT_KINDS - 1
    when = jnp.where(is_live, when * QUDIT_KINDS + (marks.kind & QUDIT_KINDS - 1), never)
    spare = 32 - never.bit_length()
    when, order = ragged.sort_pairs(when, slot, spare, packed=size <= 1 << spare)
    *columns, entry = Rows.of((path, lane_first, marks, number, aside, drawn_row, entry))[order]
    # Two points on one site are one spot. Sorting has made them neighbours.
    previous = ragged.gather((when, entry), slot - 1)
    is_repeat = (slot > 0) & (when == previous[0]) & (entry == previous[1])
    by_round = ragged.count_below(shapes, [when], [ragged.slots(MAX_STEPS * rounds) * QUDIT_KINDS])
    return Spots._make((*columns, loops.stored((when != never) & ~is_repeat), by_round, first_cut))
