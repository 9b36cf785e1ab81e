"""Hazards as the tables that spots are drawn from."""

import numpy as np

from jqram.arrays import distributions, host
from jqram.engines.tree.nodes import HEIGHTS
from jqram.engines.tree.noise.anchors import MAX_CLASSES
from jqram.engines.tree.noise.hazards import Hazards
from jqram.engines.tree.noise.kraus import NO_ROW
from jqram.engines.tree.operators import CHOICES
from jqram.engines.tree.program import SpotOdds
from jqram.engines.tree.sites import KINDS

_USUAL_CLASSES = 256
_USUAL_SPECIALS = 1 << 10


def tables(
    hazards: Hazards, row: np.ndarray, unit: float, listed: tuple | None, *, is_hardware: bool
) -> SpotOdds:
    """`row` is that of the rule. Trajectories list all spots of a tree, and have None for `listed`.

    Pairs draw their spots anchor by anchor. They list only some for the whole tree, and `listed`
    gives the drawn and the certain ones among those, on an anchor of each class.
    """
    classes = hazards.classes
    layers = hazards.schedule.layers
    count = host.next_capacity(len(classes.height), _USUAL_CLASSES, MAX_CLASSES // _USUAL_CLASSES)
    specials = host.next_capacity(len(classes.special), _USUAL_SPECIALS, 64)
    count, specials = (count, specials) if is_hardware else (HEIGHTS, 0)

    def by_layer_or_special(on_each: np.ndarray) -> np.ndarray:
        by_layer = (on_each[:HEIGHTS] * classes.in_layer)[layers - 1 :: -1]
        return np.append(host.padded(by_layer, HEIGHTS, float), on_each[classes.of_special])

    drawn = hazards.drawn.sum(axis=1)
    certain = hazards.certain.sum(axis=1)
    means, counts = map(by_layer_or_special, listed or (drawn, certain))
    return SpotOdds(
        hazard=host.padded(hazards.on_anchor / unit, count, np.float32),
        chance=host.padded(np.rint(-np.expm1(-hazards.on_anchor) * CHOICES), count, np.uint32),
        on_anchor=distributions.poisson(drawn * bool(listed), count, at_least=certain == 0),
        kind=distributions.tabulate(hazards.drawn, count, KINDS),
        row=host.padded(classes.by_kind(row, NO_ROW), count, np.int32),
        in_tree=distributions.poisson(np.full(2, means.sum()), 2, np.array([0, not counts.any()])),
        where=distributions.tabulate(means[None], 1, HEIGHTS + specials),
        certain=host.padded(counts, HEIGHTS + specials, np.int32).cumsum(dtype=np.int32),
    )
