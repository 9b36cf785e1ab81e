"""The errand of holding every node of the top layers that has listed spots."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32

from jqram.kernels import bits, loops, ragged
from jqram.kernels.block import Block, Inputs
from jqram.kernels.tree_spots import Trees
from jqram.program.tables import BACKGROUND


class WholeLayers(NamedTuple):
    """See `Errands`."""

    trees: Trees
    layers: Int32[Array, ""]  # a mask of them
    is_for_all: Bool[Array, ""]  # or else only for the lanes of the background
    ends: Int32[Array, " spots"]  # prefix sums of the spots that are anchored in those layers
    nodes: Int32[Array, " spots"]  # their anchors

    @classmethod
    def of(cls, trees: Trees, layers: Array, *, is_for_all: bool) -> "WholeLayers":
        """For the layers in a mask."""
        node = trees.listed.node
        is_due = bits.lowest_bit(node) & layers != 0
        ends = ragged.running_count(is_due)
        nodes = ragged.scatter("set", jnp.zeros_like(node), ends - 1, node, is_due)
        return cls(trees, layers, jnp.bool_(is_for_all), ends, nodes)

    def _first_below(self, shot: Array, first: Array, count: Array) -> tuple[Array, Array]:
        """The first such spot in the subtree of some addresses, and whether there is one."""
        span = self.trees.find(shot, jnp.stack([first + 1, first + count]))
        start, stop = ragged.before(self.ends, span)
        return start, start < stop

    def watched(self, inputs: Inputs) -> Array:
        """See `Errands`."""
        return bits.where_set(self.is_for_all | (inputs.address[1] == BACKGROUND), self.layers)

    def wanted(self, block: Block, inputs: Inputs) -> Array:
        """See `Errands`."""

        def add_layer(index: Array, layers: Array) -> Array:
            bit = 1 << index
            has_spots = self._first_below(inputs.shot, (block.turns ^ bit) & -bit, bit)[1]
            return layers | bits.where_set(has_spots, bit)

        start, stop = bits.top_index(bits.lowest_bit(self.layers)), bits.top_index(self.layers)
        wanted = loops.repeat(start + 1, stop + 1, add_layer, 0 * block.turns)
        return bits.where_set(self.watched(inputs), wanted)

    def steer(self, inputs: Inputs, escape: Array, guess: Array) -> Array:
        """See `Errands`."""
        spot, exists = self._first_below(inputs.shot, guess & -escape, escape)
        node = ragged.gather(self.nodes, spot)
        return jnp.where(
            exists & (self.watched(inputs) != 0) & (escape != 0), node & node - 1, guess
        )
