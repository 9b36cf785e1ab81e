"""The spots of a pair, together with all those in the top layers that could wake a node.

Post-selection sees such a node however far it is from the pair. A shot therefore has a short list
of points in those layers, which is drawn again wherever it is needed and never stored.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, loops, marks
from jqram.kernels.bits import Wide
from jqram.kernels.block import Block, Inputs, below_fork
from jqram.kernels.detours import leaves_at
from jqram.kernels.marks import Marks, node_of
from jqram.kernels.path_spots import PathSpots
from jqram.program.tables import Program


class Shot(NamedTuple):
    """What fixes the spots of a lane. Lanes with other copies may share them."""

    key: Wide
    pair: tuple[Array, Array]  # two addresses
    is_spared: Array  # then their paths have no spot and the list has some; else the paths have
    points: Array  # in the list
    needs_second: Array  # the second path has a spot in the measured layers

    def on_pair(self, turns: Array) -> Array:
        """The layers in which a path runs along one of the pair's."""
        return ~(below_fork(turns, self.pair[0]) & below_fork(turns, self.pair[1]))


class TopSpots(NamedTuple):
    """A source of spots, and the errand of holding the listed nodes."""

    program: Program

    def _fold(self, shot: Shot, visit: Callable, start: Array) -> Array:
        """Call `visit(node, is_drawn, value)` for each point. Those on the pair's are void."""

        def add_point(number: Array, value: Array) -> Array:
            node, counts, is_drawn = marks.draw_anchor(self.program, shot.key, number + 0 * value)
            counts &= (number < shot.points) & (shot.on_pair(node) & bits.lowest_bit(node) == 0)
            node, counts = loops.stored((node, counts))
            return jnp.where(counts, visit(node, is_drawn, value), value)

        return loops.repeat(0, shot.points.max(), add_point, start)

    def struck(self, block: Block, inputs: Inputs, anchors: Array) -> Array:
        """See `Source`."""
        shot: Shot = inputs.shot
        on_pair, pair = shot.on_pair(block.turns), jnp.stack(shot.pair)
        listed = self.program.sites.hardware.listed & ~on_pair
        struck = PathSpots(self.program).along(block.turns, pair, shot.key, anchors, listed)

        def visit(node: Array, is_drawn: Array, struck: Array) -> Array:
            bit = bits.lowest_bit(node)
            return struck | bits.where_set(is_drawn & (node_of(block.turns, bit) == node), bit)

        return anchors & self._fold(shot, visit, struck & ~bits.where_set(shot.is_spared, on_pair))

    def on_node(self, shot: Shot, node: Array) -> tuple[Array, Array]:
        """See `Source`."""
        drawn, certain = PathSpots(self.program).counts(shot.key, node)
        listed = self.program.sites.hardware.listed & ~shot.on_pair(node)
        zero = jnp.zeros_like(node)
        found = self._fold(shot, lambda at, is_drawn, n: n + (is_drawn & (at == node)), zero)
        return zero, jnp.where(listed & bits.lowest_bit(node), found, drawn) + certain

    def marks(self, shot: Shot, node: Array, number: Array) -> Marks:
        """See `Source`."""
        return marks.draw_marks(self.program, shot.key, node, number)

    def watched(self, inputs: Inputs) -> Array:
        """See `Errands`."""
        return self.program.sites.hardware.measured

    def _fold_wanted(self, shot: Shot, visit: Callable, start: Array) -> Array:
        """The same for the nodes to hold. The pair's second path need not be one of the lane's."""
        lowest = node_of(shot.pair[1], bits.lowest_bit(self.program.sites.hardware.measured))
        start = jnp.where(shot.needs_second, visit(lowest, start), start)
        return self._fold(shot, lambda node, _, value: visit(node, value), start)

    def wanted(self, block: Block, inputs: Inputs) -> Array:
        """See `Errands`."""

        def visit(node: Array, layers: Array) -> Array:
            return layers | leaves_at(block.turns, node, bits.lowest_bit(node))

        return self._fold_wanted(inputs.shot, visit, jnp.zeros_like(block.turns))

    def steer(self, inputs: Inputs, escape: Array, guess: Array) -> Array:
        """See `Errands`."""

        def visit(node: Array, turns: Array) -> Array:
            is_below = ((node ^ guess) & -escape == 0) & (bits.lowest_bit(node) < escape)
            return jnp.where(is_below, node & node - 1, turns)

        return self._fold_wanted(inputs.shot, visit, guess)
