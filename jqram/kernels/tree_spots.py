"""The spots of whole trees, listed by (shot, node), and the subtrees that they make unreliable."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32

from jqram.kernels import bits, loops, marks, ragged, random, strike
from jqram.kernels.block import Block, Inputs
from jqram.kernels.marks import Marks
from jqram.program.tables import Program

PerSpot = Int32[Array, " spots"]


class SpotList(NamedTuple):
    """Spots sorted by shot and then by anchor, so that a subtree is a range."""

    ends: Int32[Array, " shots"]  # prefix sums of the shots' numbers of spots
    shots: Int32[Array, ""]  # how many shots are listed; any later ones have no spots
    shot: PerSpot
    node: PerSpot
    marks: Marks


def draw(program: Program, stream: Array, shots: Array) -> SpotList:
    """List the spots of the first `shots` shots of a stream, or of as many of them as fit."""
    shapes, n = program.shapes, program.layers
    every = ragged.slots(shapes.shots)
    keys = random.shot_keys(stream, every)
    count = marks.count_points(program, keys)
    ends = ragged.running_count(count * (every < jnp.minimum(shots, program.options.stride)))
    fitting = ragged.count_below(shapes, [ends], [jnp.int32(shapes.spots + 1)])
    shots = loops.stored(jnp.minimum(fitting, jnp.minimum(shots, program.options.stride)))
    ends = jnp.minimum(ends, ragged.before(ends, shots))

    shot, rank, is_live = ragged.members(shapes, ends, ragged.slots(shapes.spots))
    key = ragged.gather(keys, shot)
    node, counts, _ = marks.draw_anchor(program, key, rank)
    shot, node = ragged.sort_pairs(
        jnp.where(is_live & counts, shot, shots), node, n, packed=shapes.packs_nodes
    )
    if program.sites.hardware is not None:
        ends = ragged.count_below(shapes, [shot], [jnp.minimum(every + 1, shots)])
        key = ragged.gather(keys, shot)
        rank = ragged.slots(shapes.spots) - ragged.count_below(shapes, [shot, node], [shot, node])
    return SpotList(ends, shots, shot, node, marks.draw_marks(program, key, node, rank))


class Masks(NamedTuple):
    """The subtrees of a list of spots."""

    longest: Int32[Array, ""]  # the most spots in one shot
    struck_above: PerSpot  # the layers in which a spot's node, or an ancestor of it, has spots
    harmed_above: PerSpot  # the same, for the spots that make branches unreliable
    is_top: Bool[Array, " spots"]  # one for each of the largest unreliable subtrees
    excites_to: PerSpot  # the level that a spot sends an idle qudit to


class Trees(NamedTuple):
    """A source of spots, with the subtree masks of each shot."""

    program: Program
    listed: SpotList
    masks: Masks

    @classmethod
    def of(cls, program: Program, listed: SpotList, guide: Int32[Array, " shots"]) -> "Trees":
        """Mask the trees of shots whose copy 0 has the address `guide`."""
        slot, node = ragged.slots(len(listed.node)), listed.node
        bit, is_live = bits.lowest_bit(node), slot < listed.ends[-1]
        lengths = listed.ends - ragged.before(listed.ends, ragged.slots(len(listed.ends)))
        trees = cls(program, listed, Masks(lengths.max(), node, node, is_live, node))
        start, own, stop = trees.find(listed.shot, node + bit * jnp.arange(-1, 2)[:, None])

        first = listed.marks
        if program.sites.hardware is not None:
            first = marks.part_of(first, node, 0 * node, program.qutrit)[0]
        if_idle = loops.stored(strike.draw_operator(program.operators, first.row, 0, first.choice))
        is_harmless = _is_idle(program, listed, ragged.gather(guide, listed.shot))
        is_harmful = (
            ~(is_harmless & ragged.gather(program.operators.is_harmless, (first.row, if_idle)))
            | first.is_gate
        )
        excites_to = (
            ragged.gather(program.operators.targets, (first.row, if_idle)).astype(jnp.int32) & 3
        )
        is_harmed = ragged.scatter("max", jnp.zeros_like(is_live), own, is_harmful, is_live)

        def above(is_marked: Array) -> Array:
            """Add each marked node's bit to the range of its subtree."""
            edges = ragged.scatter("add", jnp.zeros_like(bit), start, bit, is_marked)
            return ragged.running_sum(ragged.scatter("add", edges, stop, -bit, is_marked))

        struck, harmed = above(is_live & (own == slot)), above(is_harmed)
        is_top = is_harmed & (harmed & -2 * bit == 0)
        return cls(program, listed, Masks(trees.masks.longest, struck, harmed, is_top, excites_to))

    @property
    def longest_span(self) -> ragged.Longest:
        """The most spots in one shot."""
        return ragged.Longest(self.masks.longest, len(self.listed.node))

    def span(self, shot: Array) -> tuple[Array, Array]:
        """Where the spots of each shot start and stop."""
        return ragged.before(self.listed.ends, shot), ragged.gather(self.listed.ends, shot)

    def find(self, shot: Array, node: Array) -> Array:
        """The number of the first spot of each shot that is on `node` or after it."""
        keys, span = [self.listed.node], loops.stored(self.span(shot))
        return ragged.count_below(self.program.shapes, keys, [node], *span, self.longest_span)

    def _along(self, above: Array, shot: Array, address: Array) -> Array:
        """The layers of a path that are in `above`.

        Each node of the path with spots is above the last spot before it, or the first after it.
        """
        leaf, (start, stop) = address | 1, self.span(shot)
        after, layers = self.find(shot, leaf), jnp.zeros_like(leaf)
        for spot, exists in ((after - 1, after > start), (after, after < stop)):
            node, marked = ragged.gather((self.listed.node, above), spot)
            layers |= bits.where_set(exists, marked & -bits.top_bit(node ^ leaf | 1))
        return layers

    def is_unreliable(self, shot: Array, address: Array) -> Array:
        """Is each address below a spot that can harm it?"""
        return self._along(self.masks.harmed_above, shot, address) != 0

    def struck(self, block: Block, inputs: Inputs, anchors: Array) -> Array:
        """See `Source`."""
        return anchors & self._along(self.masks.struck_above, inputs.shot, block.turns)

    def on_node(self, shot: Array, node: Array) -> tuple[Array, Array]:
        """Spots are numbered by their place in the list."""
        first, stop = self.find(shot, node + jnp.arange(2)[:, None])
        return first, stop - first

    def marks(self, shot: Array, node: Array, number: Array) -> Marks:
        """See `Source`."""
        return ragged.gather(self.listed.marks, number)


def _is_idle(program: Program, listed: SpotList, guide: Array) -> Array:
    """The spots that may leave a branch reliable, if no other spot reaches it.

    Off the guide's path, the guide is idle, and a spot that draws operator 0 there is as good as
    none. With no guide, a qudit that is idle in every branch, and stays so, gains a global phase.
    """
    is_off_the_path = marks.node_of(guide, bits.lowest_bit(listed.node)) != listed.node
    return jnp.where(program.options.is_guided, is_off_the_path, listed.marks.finds_empty(program))
