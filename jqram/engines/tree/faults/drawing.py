"""Drawing where a spot falls: on which anchor, and on which of the sites anchored there."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.kinds import Flags, Ints
from jqram.arrays.random import Use
from jqram.engines.tree.hardware import certain_sites, node_rates
from jqram.engines.tree.program import MAX_STEPS, Program
from jqram.engines.tree.sites import KINDS, Spots


def count_in_tree(program: Program, key: Wide, at_least: Ints = 0) -> Array:
    """How many spots each shot lists for its whole tree. `at_least` is 0 or 1."""
    odds = program.odds
    word = random.words(key, Use.COUNT)
    return odds.in_tree.draw(at_least, word, program.shapes.skips) + odds.certain[-1]


def draw_anchor(program: Program, key: Wide, number: Array) -> tuple[Array, Flags, Flags]:
    """The anchor of one of those spots, whether the spot counts, and whether it was drawn."""
    n = program.layers
    high, low = random.words(key, np.array([[Use.ANCHOR], [Use.POSITION]]), 0, number)
    layer = program.odds.where.draw(0, (high[0], low[0]), program.shapes.skips)
    position = high[1].astype(jnp.int32)
    layer, position, is_drawn = certain_sites.first_in_tree(program, number, layer, position)
    if not program.router.waits:  # only right children are anchors
        position = 2 * position + 1
    bit = 1 << (n - 1 - layer)
    anchor = ((2 * bit * position) & ((1 << n) - 1)) | bit
    return *node_rates.with_specials(program, layer, anchor), is_drawn


def draw_spots(program: Program, key: Wide, anchor: Array, number: Array) -> Spots:
    """Put spot `number` of an anchor on one of its sites, in proportion to their hazards."""
    odds = program.odds
    timing = program.timing
    own = node_rates.class_of(program, anchor)
    high, low = random.words(key, np.array([[Use.SITE], [Use.CHOICE]]), anchor, number)
    kind = odds.kind.draw(own, (high[0], low[0]), program.shapes.skips)
    steps = ragged.gather(timing.steps_of_kind, kind).astype(jnp.uint32)
    which_step = bits.high_product(low[1], steps).astype(jnp.int32)
    kind, which_step = certain_sites.first_on_anchor(program, own, number, kind, which_step)
    step = ragged.gather(timing.step_of_kind.ravel(), kind * MAX_STEPS + which_step)
    row = ragged.gather(odds.row.ravel(), own * KINDS + kind)
    return Spots(step.astype(jnp.int32), kind, row, high[1] >> 1)


def finds_idle(program: Program, spots: Spots) -> Array:
    """Is the qudit of each spot idle at that step, in every faultless branch?"""
    layers = ragged.gather(program.timing.is_empty, (spots.site.qudit, spots.step))
    return ((layers >> spots.site.height) & 1) == 1
