"""Drawing only the spots that a pair can meet, given that one lies on its first two paths.

An anchor's spots depend on the shot and the anchor alone. So they are the same whenever a lane
comes to hold it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged, random, rounding
from jqram.arrays.bits import Wide
from jqram.arrays.elementary import expm1, log1p
from jqram.arrays.kinds import Carry, Ints
from jqram.arrays.random import Use
from jqram.engines.tree.faults.drawing import draw_spots, finds_idle
from jqram.engines.tree.hardware import certain_sites
from jqram.engines.tree.hardware.node_rates import class_of
from jqram.engines.tree.lanes.block import LaneInputs
from jqram.engines.tree.nodes import below_fork, node_of
from jqram.engines.tree.operators import CHOICES
from jqram.engines.tree.program import Program
from jqram.engines.tree.sites import Spots

_LONGEST_WAIT = 32.0  # less than the hazard that stands for a certain site, which is never passed


def _scan(program: Program, pair: Array, visit: Callable, carry: Carry) -> tuple[Array, Carry]:
    """Lay the anchors of a pair's first two paths along a line, each as long as its hazard.

    For each layer, call `visit(height, edges, carry)`, where the three edges lie around copy 0's
    anchor and copy 1's. Returns the length of the line, and the last carry.
    """
    second = program.anchors_along(pair[1]) & below_fork(*pair)
    first, second = loops.stored((program.anchors_along(pair[0]), second))

    def add_layer(height: Array, state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        start, carry = state
        own = class_of(program, node_of(pair, 1 << height), height)
        hazard, bit = loops.stored((ragged.gather(program.odds.hazard, own), 1 << height))
        hazard = jnp.broadcast_to(hazard, pair.shape)
        middle = start + bits.where_set(first & bit, hazard[0])
        end = middle + bits.where_set(second & bit, hazard[1])
        return end, visit(height, (start, middle, end), carry)

    return program.over_layers(add_layer, (jnp.zeros(first.shape, jnp.float32), carry))


def hazard(program: Program, pair: Array) -> Array:
    """The mean number of spots on the paths to each pair of addresses, in `Program.unit`s."""
    return _scan(program, pair, lambda *_: None, None)[0]


class PairSpots(NamedTuple):
    """A `SpotSource` for shots that are known by their keys."""

    program: Program

    def struck(self, turns: Array, inputs: LaneInputs, anchors: Array) -> Array:
        """See `SpotSource`."""
        return anchors & self.along(turns, inputs.address, inputs.shot)

    def along(self, turns: Array, pair: Array, key: Wide, listed: Array | None = None) -> Array:
        """The layers in which a path would have a struck anchor.

        The first Poisson point on the line of `_scan` is drawn given that there is one. Anchors
        before it have no spot, the one under it has, and all others draw for themselves. In the
        `listed` layers, spots come from elsewhere, and only certain ones count here.
        """
        program = self.program
        total = hazard(self.program, pair)
        uniform = random.word(key, Use.FIRST_SPOT).astype(jnp.float32) * 2.0**-32
        wait = jnp.minimum(-log1p(uniform * expm1(-total)), total * rounding.BELOW_ONE)
        shared = (~below_fork(turns, address) for address in pair)
        wait, on_first, on_second = loops.stored((jnp.minimum(wait, _LONGEST_WAIT), *shared))

        def visit(height: Array, edges: tuple[Array, ...], struck: Array) -> Array:
            own = class_of(program, node_of(turns, 1 << height), height)
            chance, bit = loops.stored((ragged.gather(program.odds.chance, own), 1 << height))
            if listed is not None:
                chance *= ((listed & bit) == 0) | (chance == jnp.uint32(CHOICES))
            is_drawn = (random.word(key, Use.STRUCK, node_of(turns, bit)) >> 1) < chance
            start = jnp.where(on_first & bit, edges[0], edges[1])
            stop = jnp.where(on_first & bit, edges[1], edges[2])
            is_decided = (((on_first | on_second) & bit) != 0) & (start <= wait)
            return struck | bits.where_set(jnp.where(is_decided, wait < stop, is_drawn), bit)

        return _scan(program, pair, visit, jnp.zeros_like(turns))[1]

    def is_harmless(self, pair: Array, key: Wide, struck: Array) -> Array:
        """Is a pair's only spot one that leaves an idle qudit idle? `struck` is along its paths."""
        program = self.program
        second = struck[1] & below_fork(*pair)
        layers = struck[0] | second
        anchor = loops.stored(node_of(jnp.where(second, pair[1], pair[0]), bits.top_bit(layers)))
        drawn, certain = self.counts(key, anchor)
        is_alone = (lax.population_count(layers) == 1) & ((struck[0] & second) == 0) & (drawn == 1)
        spot = loops.stored(self.spots(key, anchor, 0 * anchor))
        operators = program.operators
        stays = operators.target(spot.row, operators.draw(spot.row, spot.choice)) == 0
        return is_alone & (certain == 0) & ~spot.site.is_gate & finds_idle(program, spot) & stays

    def on_anchor(self, shot: Wide, anchor: Array) -> tuple[Array, Array]:
        """Spots are numbered from 0 on each anchor."""
        drawn, certain = self.counts(shot, anchor)
        return jnp.zeros_like(drawn), drawn + certain

    def counts(self, shot: Wide, anchor: Array) -> tuple[Array, Ints]:
        """How many drawn spots each struck anchor has, and how many certain ones."""
        program = self.program
        own = class_of(self.program, anchor)
        word = random.words(shot, Use.COUNT, anchor)
        drawn = program.odds.on_anchor.draw(own, word, program.shapes.skips)
        return drawn, certain_sites.count(program, own)

    def spots(self, shot: Wide, anchor: Array, number: Array) -> Spots:
        """See `SpotSource`."""
        return draw_spots(self.program, shot, anchor, number)
