"""The spots of whole trees, and the subtrees that they make unreliable."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32

from jqram.arrays import bits, loops, ragged, random
from jqram.arrays.kinds import Ints
from jqram.arrays.ragged import Rows
from jqram.engines.tree.faults import drawing
from jqram.engines.tree.hardware import gate_errors
from jqram.engines.tree.lanes import detours
from jqram.engines.tree.lanes.block import LaneInputs
from jqram.engines.tree.lanes.block_spots import PerSpot
from jqram.engines.tree.lanes.detours import Detours
from jqram.engines.tree.nodes import node_of
from jqram.engines.tree.program import Program
from jqram.engines.tree.sites import Spots


class SpotList(NamedTuple):
    """Spots sorted by shot and then by anchor, so that those in a subtree are a range."""

    ends: Int32[Array, " shots"]  # prefix sums of the shots' numbers of spots
    shots: Int32[Array, ""]  # how many shots are listed; any later ones have no spots
    shot: PerSpot
    anchor: PerSpot
    spots: Spots


def draw(program: Program, stream: Array, shots: Array) -> SpotList:
    """List the spots of the first `shots` shots of a stream, or of as many of them as fit."""
    shapes = program.shapes
    shots = jnp.minimum(shots, program.options.shots_per_list)
    every = ragged.slots(shapes.shots)
    slot = ragged.slots(shapes.spots)
    keys = random.shot_keys(stream, every)
    ends = ragged.running_count(drawing.count_in_tree(program, keys) * (every < shots))
    fitting = ragged.count_below([ends], [jnp.int32(shapes.spots + 1)])
    shots = loops.stored(jnp.minimum(fitting, shots))
    ends = jnp.minimum(ends, ragged.before(ends, shots))

    shot, number, is_live = ragged.spread(ends, shapes.spots)
    key = ragged.gather(keys, shot)
    anchor, counts, _ = drawing.draw_anchor(program, key, number)
    shot = jnp.where(is_live & counts, shot, shots)
    shot, anchor = ragged.sort_pairs(shot, anchor, program.layers, packed=shapes.packs_nodes)
    if program.node_rates is not None or program.certain_sites is not None:
        # Void draws have dropped out, and certain sites need spots to be numbered on each anchor.
        ends = ragged.count_below([shot], [jnp.minimum(every + 1, shots)])
        key = ragged.gather(keys, shot)
        number = slot - ragged.count_below([shot, anchor], [shot, anchor])
    return SpotList(ends, shots, shot, anchor, drawing.draw_spots(program, key, anchor, number))


class Subtrees(NamedTuple):
    """What lies above each spot of a list."""

    longest: Int32[Array, ""]  # the most spots in one shot
    struck_above: PerSpot  # the layers in which its anchor, or an ancestor of that, has spots
    harmed_above: PerSpot  # the same, for the spots that make branches unreliable
    is_top: Bool[Array, " spots"]  # true for one spot of each largest unreliable subtree
    wakes_to: PerSpot  # the level that it would send an idle qudit to


class TreeSpots(NamedTuple):
    """A `SpotSource` for shots that are known by their numbers in a list."""

    program: Program
    listed: SpotList
    subtrees: Subtrees

    @classmethod
    def of(cls, program: Program, listed: SpotList, guide: Int32[Array, " shots"]) -> "TreeSpots":
        """Find the subtrees, for shots whose copy 0 has the address `guide`."""
        slot = ragged.slots(len(listed.anchor))
        anchor = listed.anchor
        bit = bits.lowest_bit(anchor)
        is_live = slot < listed.ends[-1]
        longest = (listed.ends - ragged.before(listed.ends, ragged.slots(len(listed.ends)))).max()
        searching = cls(program, listed, Subtrees(longest, anchor, anchor, is_live, anchor))
        start, own, stop = searching.find(listed.shot, anchor + bit * jnp.arange(-1, 2)[:, None])
        is_harmful, wakes_to = _on_idle_qudits(program, listed, ragged.gather(guide, listed.shot))
        is_harmed = ragged.scatter("max", jnp.zeros_like(is_live), own, is_harmful, is_live)

        def above(is_marked: Array) -> Array:
            """Add the bit of each marked anchor to the range of its subtree."""
            edges = ragged.scatter("add", jnp.zeros_like(bit), start, bit, is_marked)
            return ragged.running_sum(ragged.scatter("add", edges, stop, -bit, is_marked))

        struck = above(is_live & (own == slot))
        harmed = above(is_harmed)
        is_top = is_harmed & ((harmed & (-2 * bit)) == 0)
        return cls(program, listed, Subtrees(longest, struck, harmed, is_top, wakes_to))

    @property
    def longest(self) -> Ints | None:
        """A bound on the spots of one shot, for searches."""
        return self.program.shapes.bound(self.subtrees.longest, len(self.listed.anchor))

    def span(self, shot: Array) -> tuple[Array, Array]:
        """Where the spots of each shot start and stop."""
        return ragged.before(self.listed.ends, shot), ragged.gather(self.listed.ends, shot)

    def find(self, shot: Array, node: Array) -> Array:
        """The number of the first spot of each shot that is on `node` or after it."""
        span = loops.stored(self.span(shot))
        return ragged.count_below([self.listed.anchor], [node], *span, self.longest)

    def _along(self, above: Array, shot: Array, address: Array) -> Array:
        """The layers in which the path to an address has one of the anchors that `above` marks.

        One search is enough. Any anchor on the path is an ancestor of the last spot before the
        address, or of the first spot after it.
        """
        leaf = address | 1
        start, stop = self.span(shot)
        after = self.find(shot, leaf)
        layers = jnp.zeros_like(leaf)
        for spot, exists in ((after - 1, after > start), (after, after < stop)):
            anchor, marked = ragged.gather((self.listed.anchor, above), spot)
            layers |= bits.where_set(exists, marked & -bits.top_bit((anchor ^ leaf) | 1))
        return layers

    def is_unreliable(self, shot: Array, address: Array) -> Array:
        """Is each address below a spot that can harm it?"""
        return self._along(self.subtrees.harmed_above, shot, address) != 0

    def top_harmful_spot(self, shot: Array, address: Array) -> Array:
        """The first spot on the highest anchor that makes each address unreliable, if one does."""
        bit = bits.top_bit(self._along(self.subtrees.harmed_above, shot, address))
        return self.find(shot, loops.stored(node_of(address, bit)))

    def foreseen(self, address: Array, spot: Array, is_below: Array) -> Detours:
        """The detours that a spot will probably cause for each address that is below it."""
        *_, anchor, spots = self.listed
        wakes_to = self.subtrees.wakes_to
        cause = Rows.of((anchor, spots.step, spots.kind, wakes_to))[spot]
        layers, guess = detours.foreseen(self.program, address, *cause)
        return Detours(bits.where_set(is_below, layers), guess)

    def struck(self, turns: Array, inputs: LaneInputs, anchors: Array) -> Array:
        """See `SpotSource`."""
        return anchors & self._along(self.subtrees.struck_above, inputs.shot, turns)

    def on_anchor(self, shot: Array, anchor: Array) -> tuple[Array, Array]:
        """Spots are numbered by their slots in the list."""
        first, stop = self.find(shot, anchor + jnp.arange(2)[:, None])
        return first, stop - first

    def spots(self, shot: Array, anchor: Array, number: Array) -> Spots:
        """See `SpotSource`."""
        return ragged.gather(self.listed.spots, number)


def _on_idle_qudits(program: Program, listed: SpotList, guide: Array) -> tuple[Array, Array]:
    """Whether each spot can harm a branch, and the level that it would send an idle qudit to.

    Two sorts of spot are harmless. Off its own path the guide is idle, and a spot that draws the
    no-jump operator there is as good as none. With no guide, a spot may find its qudit idle in
    every branch and leave it so. Then it gives only a global phase.
    """
    operators = program.operators
    anchor = listed.anchor
    first = gate_errors.part_of(program, listed.spots, anchor, 0 * anchor)[0]
    operator = loops.stored(operators.draw(first.row, first.choice))
    is_off_path = node_of(guide, bits.lowest_bit(anchor)) != anchor
    is_idle = jnp.where(program.options.is_guided, is_off_path, drawing.finds_idle(program, first))
    is_harmless = is_idle & ragged.gather(operators.is_harmless, (first.row, operator))
    return ~is_harmless | first.site.is_gate, operators.target(first.row, operator)
