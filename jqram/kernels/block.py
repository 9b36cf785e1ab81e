"""A block: whole lanes side by side, each as a few paths through the tree."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from jqram.kernels import bits, loops, ragged
from jqram.kernels.detours import Detours
from jqram.kernels.ragged import Rows
from jqram.program.tables import BACKGROUND, MAX_STEPS, Program

PerPath = Int32[Array, " paths"]


class Inputs(NamedTuple):
    """What the lane of each path is given."""

    address: Int32[Array, "2 paths"]  # of each copy, or BACKGROUND
    bus: UInt32[Array, "2 paths"]
    shot: Any  # as the source of spots knows it: by its number, or by its key
    foreseen: Detours | None = None  # from the path of copy 1
    which: PerPath | None = None  # of several memories


class Block(NamedTuple):
    """Lanes are in order, and the paths of a lane are adjacent."""

    lane: PerPath
    first: PerPath  # the lane's first path, which owns the root
    parent: PerPath  # the path that owns the node above this one's top node
    turns: PerPath  # the left address below its last node
    owned: PerPath  # its layers; the nodes above them belong to other paths. 0 in a free slot
    view: PerPath  # how many layers the lane simulates

    @property
    def is_first(self) -> Bool[Array, " paths"]:
        """True for one path of each lane."""
        return (self.first == ragged.slots(len(self.first))) & (self.owned != 0)

    @property
    def junction(self) -> PerPath:
        """The layer of the parent's node that the path hangs from, or 0."""
        return bits.where_set((self.owned != 0) & ~self.is_first, self.owned + 1)

    @property
    def follows_parent(self) -> Bool[Array, " paths"]:
        """Is the parent in the previous slot, as it is for most paths that have one?"""
        return self.parent + 1 == ragged.slots(len(self.parent))

    def horizon(self, program: Program) -> PerPath:
        """The last step that the view is enough for. No gate touches layer l before 3l + 1."""
        return jnp.where(self.view < program.layers, 3 * self.view, MAX_STEPS)

    def unheld(self) -> PerPath:
        """The layers of each path whose other child is not in the lane."""
        return ragged.scatter("add", self.owned & ~1, self.parent, -self.junction)

    def total(self, how: str, values: Array, start: int = 0) -> Array:
        """Combine values over each lane, into the slot of its first path."""
        return ragged.scatter(
            how, jnp.full_like(values, start), self.first, values, self.owned != 0
        )


class Leftover(NamedTuple):
    """What a run leaves to do."""

    paths: Rows  # the block, and the detours that each of its paths lacks
    ends: PerPath  # prefix sums of the slots that paths need next, which is 0 in a settled lane

    @classmethod
    def of(cls, block: Block, is_kept: Array, detours: Detours) -> "Leftover":
        """After a run."""
        ends = ragged.running_count(is_kept * (1 + lax.population_count(detours.layers)))
        return cls(Rows.of((block, detours)), ends)

    @classmethod
    def nothing(cls, paths: int) -> "Leftover":
        """Before the first run."""
        zero = jnp.zeros(paths, jnp.int32)
        return cls(Rows.of((Block(*[zero] * len(Block._fields)), Detours(zero, zero))), zero)


class Queue(NamedTuple):
    """The lanes to run. Each starts with the paths to its addresses, and any foreseen detours."""

    length: Int32[Array, ""]
    ends: Int32[Array, " lanes"] | None = (
        None  # prefix sums of `starting_paths`, if any are foreseen
    )


class Layout(NamedTuple):
    """The next block, before its fresh lanes have been given their addresses."""

    block: Block
    escape: PerPath  # for a new detour of a kept lane, the layer at which it leaves its parent
    kept: Int32[Array, ""]  # the fresh lanes take the slots from here on
    waiting: Int32[Array, ""]  # the first lane that has still to start
    is_too_wide: Bool[Array, ""]  # the oldest lane could not be given its detours, and was dropped


def lay_out(program: Program, last: Leftover, queue: Queue, waiting: Array) -> Layout:
    """Keep the unsettled lanes, add their detours, and fill up with waiting lanes.

    Lanes that no longer fit start again later. The oldest lane is always kept, so the work ends.
    """
    size, ends = program.shapes.paths, last.ends
    slot = ragged.slots(size)
    source, rank, _ = ragged.members(program.shapes, ends, slot)
    was, detours = last.paths[source]

    # A lane that reaches the last slot may go on beyond it, so it waits.
    is_full = ends[-1] >= size
    first = ragged.before(ends, was.first)
    kept = jnp.where(is_full, first[-1], ends[-1])
    is_too_wide = is_full & (kept == 0)
    kept, waiting = loops.stored((kept, jnp.where(is_full, was.lane[-1] + is_too_wide, waiting)))
    if queue.ends is None:
        # Without a guide there is one address, and with one there may be two.
        doubled = program.options.is_guided.astype(jnp.int32)
        lane, place = waiting + (slot - kept >> doubled), slot - kept & doubled
    else:
        index = ragged.before(queue.ends, waiting) + slot - kept
        lane, place, _ = ragged.members(program.shapes, queue.ends, index)

    escape = bits.where_set((slot < kept) & (rank > 0), bits.nth_bit(detours.layers, rank - 1))
    parent = ragged.before(ends, jnp.where(escape, source, was.parent))
    block = Block(
        lane=jnp.where(slot < kept, was.lane, lane),
        first=jnp.where(slot < kept, first, slot - place),
        parent=jnp.where(slot < kept, parent, slot - place),
        turns=jnp.where(escape, detours.turns(was.turns, escape), was.turns),
        owned=jnp.where(escape, escape - 1, was.owned),
        view=jnp.where(slot < kept, was.view, program.options.first_view),
    )
    return Layout(block, escape, kept, jnp.minimum(lane[-1], queue.length), is_too_wide)


def _first_two(address: Any) -> tuple[Array, Array]:
    """The turns to copy 1's address and to copy 0's. The background has none of its own."""
    own = jnp.where(address[1] == BACKGROUND, jnp.maximum(address[0], 0), address[1])
    return own & ~1, jnp.where(address[0] == BACKGROUND, own, address[0]) & ~1


def starting_paths(address: Any, foreseen: Detours) -> Array:
    """How many paths each fresh lane holds."""
    own, other = _first_two(address)
    return 1 + lax.population_count(bits.top_bit(own ^ other) | foreseen.layers)


def with_addresses(program: Program, layout: Layout, inputs: Inputs) -> Block:
    """Finish a layout. A fresh lane's other paths all hang from that of copy 1."""
    block, slot = layout.block, ragged.slots(program.shapes.paths)
    own, other = _first_two(inputs.address)
    fork, place = bits.top_bit(own ^ other), slot - block.first
    if inputs.foreseen is None:
        layer, detour = fork, other
    else:
        layer = bits.nth_bit(fork | inputs.foreseen.layers, place - 1)
        detour = jnp.where(layer == fork, other, inputs.foreseen.turns(own, layer))
    fresh = (
        jnp.where(place, detour, own),
        jnp.where(place, jnp.maximum(layer - 1, 0), (1 << program.layers) - 1),
    )
    turns, owned = (
        jnp.where(slot < layout.kept, kept, bits.where_set(block.lane < layout.waiting, new))
        for kept, new in zip((block.turns, block.owned), fresh, strict=True)
    )
    return loops.stored(block._replace(turns=turns, owned=owned))


def below_fork(first: Array, second: Array) -> Array:
    """The layers in which the paths to two addresses have different nodes."""
    return jnp.maximum(bits.top_bit(first ^ second) - 1, 0)
