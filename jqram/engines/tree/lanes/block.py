"""A block: whole lanes side by side, each as a few paths through the tree.

A *lane* is two classical inputs, *copy 0* and *copy 1*, that go through the same spots on the same
few paths. Off those paths their trees are equal and cancel, so they are never simulated. A *block*
has a fixed number of slots, each for one path.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, PyTree, UInt32

from jqram.arrays import bits, loops, ragged
from jqram.arrays.kinds import Ints
from jqram.arrays.ragged import Rows
from jqram.engines.tree.lanes.detours import Detours
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.program import Program

PerPath = Int32[Array, " paths"]


class LaneInputs(NamedTuple):
    """What the lane of each path is given."""

    address: Int32[Array, "2 paths"]  # of each copy, or BACKGROUND
    bus: UInt32[Array, "2 paths"]
    shot: PyTree  # as the source of spots knows it: by its number, or by its key
    foreseen: Detours | None = None  # from the path of copy 1
    which: Ints = 0  # of several memories


class Block(NamedTuple):
    """Lanes are in order, and the paths of a lane are adjacent."""

    lane: PerPath
    first: PerPath  # the lane's first path, which owns the root
    parent: PerPath  # the path that owns the node above this one's top node
    turns: PerPath  # the left address below its last node
    owned: PerPath  # its layers; the nodes above them belong to other paths. 0 in a free slot
    depth: PerPath  # how many of the top layers the lane simulates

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

    def simulated(self, program: Program) -> PerPath:
        """The layers within the lane's depth, and all bits above them."""
        return -1 << (program.layers - self.depth)

    def last_valid_step(self, program: Program) -> PerPath:
        """Up to it, no gate touches a layer below the lane's depth. At full depth, MAX_STEPS."""
        return ragged.gather(program.timing.last_step_within, self.depth)

    def lacks_child(self) -> PerPath:
        """The layers of each path in which the other child is not in the lane."""
        return ragged.scatter("add", self.owned & ~1, self.parent, -self.junction)

    def total(self, how: str, values: Array, start: int = 0) -> Array:
        """Combine values over each lane, into the slot of its first path."""
        is_used = self.owned != 0
        return ragged.scatter(how, jnp.full_like(values, start), self.first, values, is_used)


class Leftover(NamedTuple):
    """What a run leaves to do."""

    paths: Rows  # the block, and the detours that each of its paths lacks
    ends: PerPath  # prefix sums of the slots that paths need next. A finished lane needs none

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
    ends: Array | None = None  # prefix sums of `starting_paths`, unless all lanes have as many


class NextBlock(NamedTuple):
    """A block whose fresh lanes have yet to be given their addresses."""

    block: Block
    escape: PerPath  # for a new detour of a kept lane, the layer at which it leaves its parent
    kept: Int32[Array, ""]  # the fresh lanes take the slots from here on
    waiting: Int32[Array, ""]  # the first lane that has still to start
    is_too_wide: Bool[Array, ""]  # the oldest lane could not be given its detours, and was dropped


def lay_out(program: Program, last: Leftover, queue: Queue, waiting: Array) -> NextBlock:
    """Keep the unfinished lanes, add their detours, and fill up with waiting lanes.

    Lanes that no longer fit start again later. The oldest lane is always kept, so the work ends.
    """
    size = program.shapes.paths
    ends = last.ends
    slot = ragged.slots(size)
    source, rank, _ = ragged.spread(ends, size)  # rank 0 is the old path, and then its detours
    was, detours = last.paths[source]

    # A lane that reaches the last slot may go on beyond it, so it waits.
    is_full = ends[-1] >= size
    first = ragged.before(ends, was.first)
    kept = jnp.where(is_full, first[-1], ends[-1])
    is_too_wide = is_full & (kept == 0)
    kept, waiting = loops.stored((kept, jnp.where(is_full, was.lane[-1] + is_too_wide, waiting)))
    if queue.ends is None:  # a lane starts with one path, or with two if copy 0 has an address
        doubled = program.options.is_guided.astype(jnp.int32)
        lane = waiting + ((slot - kept) >> doubled)
        in_lane = (slot - kept) & doubled
    else:
        next_ends = ragged.gather(queue.ends, waiting + slot) - ragged.before(queue.ends, waiting)
        lane, in_lane, _ = ragged.spread(loops.stored(next_ends), size, -kept)
        lane += waiting

    escape = bits.where_set((slot < kept) & (rank > 0), bits.nth_bit(detours.layers, rank - 1))
    escape = loops.stored(escape)
    parent = ragged.before(ends, jnp.where(escape, source, was.parent))
    block = Block(
        lane=jnp.where(slot < kept, was.lane, lane),
        first=jnp.where(slot < kept, first, slot - in_lane),
        parent=jnp.where(slot < kept, parent, slot - in_lane),
        turns=jnp.where(escape, detours.turns(was.turns, escape), was.turns),
        owned=jnp.where(escape, escape - 1, was.owned),
        depth=jnp.where(slot < kept, was.depth, program.options.first_depth),
    )
    return NextBlock(block, escape, kept, jnp.minimum(lane[-1], queue.length), is_too_wide)


def _first_two(address: Array | tuple[Array, Array]) -> tuple[Array, Array]:
    """The turns to copy 1's address and to copy 0's. The background borrows the other copy's."""
    own = jnp.where(address[1] == BACKGROUND, jnp.maximum(address[0], 0), address[1])
    return own & ~1, jnp.where(address[0] == BACKGROUND, own, address[0]) & ~1


def starting_paths(address: Array | tuple[Array, Array], foreseen: Detours) -> Array:
    """How many paths each fresh lane holds."""
    own, other = _first_two(address)
    return 1 + lax.population_count(bits.top_bit(own ^ other) | foreseen.layers)


def with_addresses(program: Program, planned: NextBlock, inputs: LaneInputs) -> Block:
    """Finish the next block. A fresh lane's other paths all hang from that of copy 1."""
    block = planned.block
    slot = ragged.slots(program.shapes.paths)
    own, other = _first_two(inputs.address)
    fork = bits.top_bit(own ^ other)
    in_lane = slot - block.first
    junction = fork
    detour = other
    if inputs.foreseen is not None:
        junction = loops.stored(bits.nth_bit(fork | inputs.foreseen.layers, in_lane - 1))
        detour = jnp.where(junction == fork, other, inputs.foreseen.turns(own, junction))
    every_layer = (1 << program.layers) - 1
    fresh = bits.choose(in_lane, (detour, jnp.maximum(junction - 1, 0)), (own, every_layer))
    fresh = bits.choose(block.lane < planned.waiting, fresh, (0, 0))
    turns, owned = bits.choose(slot < planned.kept, (block.turns, block.owned), fresh)
    return loops.stored(block._replace(turns=turns, owned=owned))
