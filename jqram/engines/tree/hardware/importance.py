"""Importance sampling: drawing pairs more often where their paths are likelier to be struck.

Otherwise a defect in layer l would be met by one pair in 2ˡ⁻¹, however much of the loss it caused.
The subtrees of the special anchors cut the addresses into ranges. One branch of each pair is drawn
from those with changed odds, and the pair is then weighted to make up for it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, distributions, host, loops, ragged, random
from jqram.arrays.kinds import Table
from jqram.arrays.random import Use
from jqram.engines.shared import branches
from jqram.engines.shared.states import ListedState
from jqram.engines.tree.nodes import HEIGHTS
from jqram.engines.tree.noise.hazards import Hazards
from jqram.engines.tree.program import Program

_UNCHANGED = 0.25  # this share of the draws ignores the noise, so no weight is above its inverse


class Importance(NamedTuple):
    """Ranges of addresses in order, each with the range of the random words that draw from it."""

    count: Table  # how many there are
    address: Table  # [range]: its first
    start: tuple[Table, Table]  # [range]: of its words, as 64-bit numbers
    length: tuple[Table, Table]
    ratio: Table  # [range]: how often the changed odds draw from it, over its weight in the state
    which: distributions.Distributions  # those odds


def tables(hazards: Hazards, state: ListedState, specials: int) -> tuple[Importance, float, float]:
    """With room for so many special anchors.

    Also returns about the most that a weighted pair can lose, and the mean number of spots on the
    special anchors of a path that is drawn with the changed odds.
    """
    classes = hazards.classes
    bit = classes.special & -classes.special
    edges = np.unique(np.concatenate([[0], classes.special - bit, classes.special + bit]))
    start = state.words_below(edges)
    length = np.diff(start, append=np.iinfo(np.uint64).max)
    edges, start, length = (column[length > 0] for column in (edges, start, length))

    usual = hazards.on_anchor[:HEIGHTS] * (classes.members[:HEIGHTS] > 0)
    is_plain = ~np.isin(1 << np.arange(HEIGHTS), bit)
    hazard = np.full(len(edges), usual @ is_plain)
    spots = np.zeros(len(edges))
    for height in np.flatnonzero(~is_plain).tolist():
        own = classes.along(edges, height)
        hazard += np.where(own < HEIGHTS, usual[height], hazards.on_anchor[own])
        spots += hazards.rows_on_anchor[own] * (own >= HEIGHTS)

    weight = length / 2.0**64
    struck = -np.expm1(-hazard)
    mean = weight @ struck
    ratio = _UNCHANGED + (1 - _UNCHANGED) * (struck / mean if mean else np.ones_like(struck))
    rows = 2 * specials + 1

    def wide(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        high, low = (host.padded(x, rows, np.uint32) for x in np.divmod(column, 1 << 32))
        return high, low

    found = Importance(
        count=np.int32(len(edges)),
        address=host.padded(edges, rows, np.int32),
        start=wide(start),
        length=wide(length),
        ratio=host.padded(ratio, rows, np.float32),
        which=distributions.tabulate((weight * ratio)[None], 1, rows),
    )
    # A pair loses most if its other path is the least struck, or else in the same range.
    least = hazard.argmin()
    one_sided = -np.expm1(-hazard - hazard[least]) * 2 / (ratio + ratio[least])
    scale = np.maximum(one_sided, -np.expm1(-2 * hazard) / ratio).max()
    return found, float(scale), float(weight * ratio @ spots)


def draw_pair(program: Program, key: bits.Wide) -> tuple[Array, Array]:
    """The addresses and the buses of each shot's two copies, in the working basis."""
    copy = jnp.arange(2)[:, None]
    word = random.words(key, Use.BRANCH, copy)
    if (table := program.importance) is not None:
        choice = random.words(key, Use.RANGE)
        which = table.which.draw(0, choice, program.shapes.skips)
        start, length = loops.stored(ragged.gather((table.start, table.length), which))
        high, low = bits.wide_sum(start, bits.wide_fraction(word, length))
        # The draw ignores the last bit of the choice, so that bit is free to pick the copy.
        is_changed = (choice[1] & 1).astype(jnp.int32) == copy
        word = jnp.where(is_changed, high, word[0]), jnp.where(is_changed, low, word[1])
    return branches.draw_working(program, loops.stored(word), key, copy)


def weight(program: Program, address: Array) -> Array | float:
    """The chance of each pair by |α|² alone, over that with which it is drawn. Its mean is 1."""
    if (table := program.importance) is None:
        return 1.0
    longest = program.shapes.bound(table.count, len(table.address))
    after = ragged.count_below([table.address], [address + 1], 0, table.count, longest)
    ratio = ragged.gather(table.ratio, after - 1)
    return 2 / (ratio[0] + ratio[1])
