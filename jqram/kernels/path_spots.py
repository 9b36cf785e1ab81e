"""Drawing only the spots that a pair can meet, given that one lies on its first two paths.

A node's spots depend on the shot and the node alone, and so not on when a lane comes to hold it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.kernels import bits, loops, ragged, random, spots
from jqram.kernels.bits import Wide
from jqram.kernels.block import Block, Inputs, below_fork
from jqram.kernels.elementary import expm1, log1p
from jqram.kernels.marks import Marks, class_of, draw_marks, node_of
from jqram.kernels.random import Use
from jqram.kernels.strike import draw_operator
from jqram.program.rules import CHOICES
from jqram.program.tables import Program

_BELOW_ONE = 1 - 2.0**-23
_LONGEST_WAIT = 32.0  # less than the hazard of a site of chance 1


def _scan(program: Program, address: Array, visit: Callable, carry: Any) -> tuple[Array, Any]:
    """Lay the nodes of a pair's first two paths in a row, each as long as its hazard.

    For each layer, call `visit(index, edges, carry)`, where the three edges lie around copy 0's
    node and copy 1's. Returns the length of the row too.
    """
    first = spots.anchors_along(program, address[0])
    second = spots.anchors_along(program, address[1]) & below_fork(*address)
    first, second = loops.stored((first, second))

    def add_layer(index: Array, state: tuple[Array, Any]) -> tuple[Array, Any]:
        start, carry = state
        own = class_of(program, node_of(address, 1 << index), index)
        hazard, bit = loops.stored((ragged.gather(program.sites.hazard, own), 1 << index))
        hazard = jnp.broadcast_to(hazard, address.shape)
        middle = start + bits.where_set(first & bit, hazard[0])
        end = middle + bits.where_set(second & bit, hazard[1])
        return end, visit(index, (start, middle, end), carry)

    layers = program.shapes.bound(program.layers, program.shapes.layers)
    return loops.repeat(0, layers, add_layer, (jnp.zeros(first.shape, jnp.float32), carry))


def hazard(program: Program, address: Array) -> Array:
    """The mean number of spots on each pair's first two paths, in `Program.unit`s."""
    return _scan(program, address, lambda *_: None, None)[0]


class PathSpots(NamedTuple):
    """A source of spots, for shots that are known by their keys."""

    program: Program

    def struck(self, block: Block, inputs: Inputs, anchors: Array) -> Array:
        """See `Source`."""
        return self.along(block.turns, inputs.address, inputs.shot, anchors)

    def along(self, turns: Array, pair: Array, key: Wide, anchors: Array, listed: Any = 0) -> Array:
        """Draw the first point along the row of `_scan`.

        Nodes before that point have no spot, the node under it has, and all others are free. In
        the `listed` layers of a path, points are drawn elsewhere, and only certain spots count.
        """
        program, total = self.program, hazard(self.program, pair)
        uniform = random.word(key, Use.FIRST_SPOT).astype(jnp.float32) * 2.0**-32
        wait = jnp.minimum(-log1p(uniform * expm1(-total)), total * _BELOW_ONE)
        wait = jnp.minimum(wait, _LONGEST_WAIT)
        shared = (~below_fork(turns, address) for address in pair)
        wait, on_first, on_second = loops.stored((wait, *shared))

        def visit(index: Array, edges: tuple[Array, ...], struck: Array) -> Array:
            own = class_of(program, node_of(turns, 1 << index), index)
            chance, bit = loops.stored((ragged.gather(program.sites.chance, own), 1 << index))
            if program.sites.hardware is not None:
                chance = bits.where_set(
                    (listed & bit == 0) | (chance == jnp.uint32(CHOICES)), chance
                )
            is_free = random.word(key, Use.STRUCK, node_of(turns, bit)) >> 1 < chance
            start = jnp.where(on_first & bit, edges[0], edges[1])
            stop = jnp.where(on_first & bit, edges[1], edges[2])
            is_fixed = ((on_first | on_second) & bit != 0) & (start <= wait)
            return struck | bits.where_set(jnp.where(is_fixed, wait < stop, is_free), bit)

        return anchors & _scan(program, pair, visit, jnp.zeros_like(anchors))[1]

    def is_in_vain(self, pair: Array, key: Wide, struck: Array) -> Array:
        """Has a pair only one spot, which leaves an empty qudit so? `struck` is along its paths."""
        program, second = self.program, struck[1] & below_fork(*pair)
        layers = struck[0] | second
        node = loops.stored(node_of(jnp.where(second, pair[1], pair[0]), bits.top_bit(layers)))
        drawn, certain = self.counts(key, node)
        is_alone = (lax.population_count(layers) == 1) & (struck[0] & second == 0) & (drawn == 1)
        spot = loops.stored(self.marks(key, node, 0 * node))
        operator = draw_operator(program.operators, spot.row, 0, spot.choice)
        stays = ragged.gather(program.operators.targets, (spot.row, operator)) & 3 == 0
        return is_alone & (certain == 0) & ~spot.is_gate & spot.finds_empty(program) & stays

    def on_node(self, shot: Wide, node: Array) -> tuple[Array, Array]:
        """Spots are numbered from 0 on each node."""
        drawn, certain = self.counts(shot, node)
        return jnp.zeros_like(drawn), drawn + certain

    def counts(self, shot: Wide, node: Array) -> tuple[Array, Any]:
        """The drawn spots of struck nodes, and the certain ones."""
        sites, own = self.program.sites, class_of(self.program, node)
        word = random.words(shot, Use.COUNT, node)
        drawn = random.outcome(self.program.shapes, sites.per_node, own, word)
        if sites.hardware is None:
            return drawn, 0
        return drawn, ragged.gather(sites.hardware.certain[:, -1], own)

    def marks(self, shot: Wide, node: Array, number: Array) -> Marks:
        """See `Source`."""
        return draw_marks(self.program, shot, node, number)
