"""Post-selection on the top layers being idle.

It sees every node of those layers, however far from a lane's paths. But away from the paths a node
can only end up busy if some spot *wakes* it, by taking it out of level 0.
"""

from typing import NamedTuple

import numpy as np

from jqram.arrays.kinds import Table
from jqram.engines.tree.nodes import HEIGHTS
from jqram.engines.tree.noise.hazards import Hazards


class Postselection(NamedTuple):
    """Which layers are measured. The last two fields are for pairs."""

    measured: Table
    listed: Table  # those of them whose spots can wake a node, and so are drawn for the whole layer
    waking: Table  # the chance that they have any spot


def waking_spots(hazards: Hazards, measured: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The spots that pairs must look for in the `measured` layers, away from their paths.

    Returns, for each class, the mean number of drawn spots on an anchor, and whether a certain site
    can wake one of its nodes. The third result is the layers of the drawn spots.
    """
    height = hazards.classes.height
    is_measured = ((measured >> height) & 1) == 1
    wakes = is_measured & (hazards.can_wake & (hazards.drawn > 0)).any(axis=1)
    listed = int(np.bitwise_or.reduce(wakes << height))
    is_sure = is_measured & (hazards.can_wake & (hazards.certain > 0)).any(axis=1)
    return hazards.drawn.sum(axis=1) * ((listed >> height) & 1), is_sure, listed


def tables(hazards: Hazards, measured: int) -> Postselection:
    """For the layers in a mask, which may be empty."""
    *on_anchor, listed = waking_spots(hazards, measured)
    classes = hazards.classes
    mean, sure = (x[:HEIGHTS] @ classes.in_layer + x[classes.of_special].sum() for x in on_anchor)
    waking = 1 if sure else -np.expm1(-mean)
    return Postselection(np.int32(measured), np.int32(listed), np.float32(waking))
