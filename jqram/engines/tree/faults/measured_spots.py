"""The spots of a pair, together with all those in the measured layers that could wake a node.

Post-selection sees such a node however far it is from the pair. A shot therefore has a short list
of spots in those layers. The list is never stored, but drawn again wherever it is needed.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, loops
from jqram.engines.tree.faults import drawing
from jqram.engines.tree.faults.pair_spots import PairSpots
from jqram.engines.tree.lanes.block import LaneInputs
from jqram.engines.tree.nodes import below_fork, first_address, leaves_at, node_of
from jqram.engines.tree.program import Program
from jqram.engines.tree.sites import Spots


class MeasuredShot(NamedTuple):
    """What fixes the spots of a lane. Lanes with other copies may share them."""

    key: bits.Wide
    pair: tuple[Array, Array]  # two addresses
    # Either the paths to those have a spot, or else they have none and the list is not empty.
    is_unstruck: Array
    listed: Array  # how many spots the list has
    needs_second: Array  # the second path has a spot in the measured layers

    def on_pair(self, turns: Array) -> Array:
        """The layers in which a path runs along one of the pair's."""
        return ~(below_fork(turns, self.pair[0]) & below_fork(turns, self.pair[1]))


class MeasuredSpots(NamedTuple):
    """A `SpotSource`, and the `ExtraPaths` that lead to the listed spots."""

    program: Program

    def _fold(self, shot: MeasuredShot, visit: Callable, start: Array) -> Array:
        """Fold `visit(anchor, is_drawn, value)` over the list.

        The pair's own paths draw their spots themselves, so listed spots that fall there are void.
        """

        def add_spot(number: Array, value: Array) -> Array:
            number = jnp.full_like(value, number)
            anchor, counts, is_drawn = drawing.draw_anchor(self.program, shot.key, number)
            counts &= (number < shot.listed) & (
                (shot.on_pair(anchor) & bits.lowest_bit(anchor)) == 0
            )
            anchor, counts = loops.stored((anchor, counts))
            return jnp.where(counts, visit(anchor, is_drawn, value), value)

        return loops.repeat(0, shot.listed.max(), add_spot, start)

    def struck(self, turns: Array, inputs: LaneInputs, anchors: Array) -> Array:
        """See `SpotSource`."""
        shot = inputs.shot
        on_pair = inputs.shot.on_pair(turns)
        listed = self.program.postselection.listed & ~on_pair
        struck = PairSpots(self.program).along(turns, jnp.stack(shot.pair), shot.key, listed)

        def visit(anchor: Array, is_drawn: Array, struck: Array) -> Array:
            bit = bits.lowest_bit(anchor)
            return struck | bits.where_set(is_drawn & (node_of(turns, bit) == anchor), bit)

        struck &= ~bits.where_set(shot.is_unstruck, on_pair)
        return anchors & self._fold(shot, visit, struck)

    def on_anchor(self, shot: MeasuredShot, anchor: Array) -> tuple[Array, Array]:
        """See `SpotSource`."""
        drawn, certain = PairSpots(self.program).counts(shot.key, anchor)
        listed = self.program.postselection.listed & ~shot.on_pair(anchor)
        zero = 0 * anchor
        found = self._fold(shot, lambda at, is_drawn, n: n + (is_drawn & (at == anchor)), zero)
        return zero, jnp.where(listed & bits.lowest_bit(anchor), found, drawn) + certain

    def spots(self, shot: MeasuredShot, anchor: Array, number: Array) -> Spots:
        """See `SpotSource`."""
        return drawing.draw_spots(self.program, shot.key, anchor, number)

    def watched(self, inputs: LaneInputs) -> Array:
        """See `ExtraPaths`."""
        return self.program.postselection.measured

    def _fold_wanted(self, shot: MeasuredShot, visit: Callable, start: Array) -> Array:
        """Fold `visit(node, value)` over the nodes that a lane must hold.

        Those are the listed anchors, and the measured part of the pair's second path. A lane that
        runs the first branch against itself would not hold that path otherwise.
        """
        lowest = node_of(shot.pair[1], bits.lowest_bit(self.program.postselection.measured))
        start = jnp.where(shot.needs_second, visit(lowest, start), start)
        return self._fold(shot, lambda node, _, value: visit(node, value), start)

    def wanted(self, turns: Array, inputs: LaneInputs) -> Array:
        """See `ExtraPaths`."""

        def visit(node: Array, layers: Array) -> Array:
            return layers | leaves_at(turns, node, bits.lowest_bit(node))

        return self._fold_wanted(inputs.shot, visit, jnp.zeros_like(turns))

    def steer(self, inputs: LaneInputs, escape: Array, guess: Array) -> Array:
        """See `ExtraPaths`."""

        def visit(node: Array, turns: Array) -> Array:
            is_below = (((node ^ guess) & -escape) == 0) & (bits.lowest_bit(node) < escape)
            return jnp.where(is_below, first_address(node), turns)

        return self._fold_wanted(inputs.shot, visit, guess)
