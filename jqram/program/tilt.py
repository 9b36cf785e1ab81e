"""Drawing the branches of a pair more often where their paths are likelier to be struck.

Otherwise a defect in layer l would be met by one pair in 2ˡ⁻¹, however much of the loss it caused.
"""

from typing import NamedTuple

import numpy as np

from jqram.program import arrays, distributions
from jqram.program.branches import Input
from jqram.program.hazards import Hazards
from jqram.program.tables import BITS, Tilt

_UNTILTED = 0.25  # this share of the draws ignores the noise, so no weight is above its inverse


class Tilted(NamedTuple):
    """The tables, and what they mean for a sample."""

    tables: Tilt
    scale: float  # about the most that it can lose
    spots: float  # the mean number on the special anchors of its tilted path


def tilted(hazards: Hazards, given: Input, specials: int) -> Tilted:
    """Cut the addresses where the subtrees of special anchors end. There is room for so many."""
    classes = hazards.classes
    bit = classes.special & -classes.special
    edges = np.unique(np.concatenate([[0], classes.special - bit, classes.special + bit]))
    start = given.words_below(edges)
    length = np.diff(start, append=np.iinfo(np.uint64).max)
    edges, start, length = (column[length > 0] for column in (edges, start, length))

    usual = hazards.on_anchor[:BITS] * (classes.members[:BITS] > 0)
    is_plain = ~np.isin(1 << np.arange(BITS), bit)
    hazard, spots = np.full(len(edges), usual @ is_plain), np.zeros(len(edges))
    on_special = (hazards.parts * hazards.drawn + hazards.certain).sum(axis=1)
    for layer in np.flatnonzero(~is_plain).tolist():
        own = classes.along(edges, layer)
        hazard += np.where(own < BITS, usual[layer], hazards.on_anchor[own])
        spots += on_special[own] * (own >= BITS)

    weight, struck = length / 2.0**64, -np.expm1(-hazard)
    mean = weight @ struck
    ratio = _UNTILTED + (1 - _UNTILTED) * (struck / mean if mean else np.ones_like(struck))
    rows = 2 * specials + 1

    def wide(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        high, low = (arrays.padded(x, rows, np.uint32) for x in np.divmod(column, 1 << 32))
        return high, low

    tables = Tilt(
        pieces=np.int32(len(edges)),
        address=arrays.padded(edges, rows, np.int32),
        start=wide(start),
        length=wide(length),
        ratio=arrays.padded(ratio, rows, np.float32),
        which=distributions.tabulate((weight * ratio)[None], 1, rows),
    )
    # The most is lost where the other path is the least struck, or else as much as this one.
    least = hazard.argmin()
    one_sided = -np.expm1(-hazard - hazard[least]) * 2 / (ratio + ratio[least])
    scale = np.maximum(one_sided, -np.expm1(-2 * hazard) / ratio).max()
    return Tilted(tables, float(scale), float(weight * ratio @ spots))
