"""Making lanes hold every listed spot of the top layers, for post-selection or for whole trees."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int32

from jqram.arrays import bits, loops, ragged
from jqram.arrays.kinds import Flags, Ints
from jqram.engines.tree.faults.tree_spots import TreeSpots
from jqram.engines.tree.lanes.block import LaneInputs
from jqram.engines.tree.nodes import BACKGROUND, first_address


class WholeLayers(NamedTuple):
    """See `ExtraPaths`."""

    trees: TreeSpots
    layers: Int32[Array, ""]  # a mask of them
    is_for_all: bool  # or else only for the lanes of the background
    ends: Int32[Array, " spots"]  # prefix sums of the spots that are anchored in those layers
    anchors: Int32[Array, " spots"]  # of those spots
    longest: Ints | None  # a bound on how many of them one shot has, for searches

    @classmethod
    def of(
        cls, trees: TreeSpots, layers: Array, among: Flags = True, *, is_for_all: bool
    ) -> "WholeLayers":
        """For the layers in a mask. Lanes need not hold the spots for which `among` is false."""
        anchor = trees.listed.anchor
        is_due = ((bits.lowest_bit(anchor) & layers) != 0) & among
        ends = ragged.running_count(is_due)
        anchors = ragged.scatter("set", jnp.zeros_like(anchor), ends - 1, anchor, is_due)
        first, stop = (
            ragged.before(ends, x) for x in trees.span(ragged.slots(len(trees.listed.ends)))
        )
        longest = trees.program.shapes.bound((stop - first).max(), len(anchor))
        return cls(trees, layers, is_for_all, ends, anchors, longest)

    def _span(self, shot: Array) -> tuple[Array, ...]:
        """Where the spots of each shot start and stop in `anchors`."""
        return loops.stored(tuple(ragged.before(self.ends, x) for x in self.trees.span(shot)))

    def _first_below(
        self, span: tuple[Array, ...], first: Array, count: Array
    ) -> tuple[Array, Array]:
        """The first such spot in the subtree of some addresses, and whether there is one."""
        start = ragged.count_below([self.anchors], [first + 1], span[0], span[1], self.longest)
        return start, (start < span[1]) & (ragged.gather(self.anchors, start) < first + count)

    def watched(self, inputs: LaneInputs) -> Array:
        """See `ExtraPaths`."""
        return bits.where_set(self.is_for_all | (inputs.address[1] == BACKGROUND), self.layers)

    def wanted(self, turns: Array, inputs: LaneInputs) -> Array:
        """See `ExtraPaths`."""
        span = self._span(inputs.shot)

        def add_layer(height: Array, layers: Array) -> Array:
            bit = 1 << height
            has_spots = self._first_below(span, (turns ^ bit) & -bit, bit)[1]
            return layers | bits.where_set(has_spots, bit)

        start = bits.top_index(bits.lowest_bit(self.layers))
        stop = bits.top_index(self.layers)
        wanted = loops.repeat(start + 1, stop + 1, add_layer, 0 * turns)
        return bits.where_set(self.watched(inputs), wanted)

    def steer(self, inputs: LaneInputs, escape: Array, guess: Array) -> Array:
        """See `ExtraPaths`."""
        spot, exists = self._first_below(self._span(inputs.shot), guess & -escape, escape)
        is_steered = exists & (self.watched(inputs) != 0) & (escape != 0)
        return jnp.where(is_steered, first_address(ragged.gather(self.anchors, spot)), guess)
