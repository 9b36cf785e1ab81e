"""Anchors, and sorting them into classes whose spots have the same odds.

The *anchor* of a node is the top of the subtree that a fault on the node can harm. The first
`HEIGHTS` classes are those of the layers, by height. An anchor is *special*, and in a further
class, if `per_node` sets a node apart that is anchored on it.
"""

from typing import Any

import numpy as np

from jqram.engines.tree.nodes import HEIGHTS
from jqram.engines.tree.noise.places import Places
from jqram.engines.tree.sites import EVERY_SITE
from jqram.model.qram import QRAM
from jqram.model.router_types import ROUTER_TYPES

MAX_CLASSES = 1 << 12
_NO_PLACE = -1


def reach(qram: QRAM, layer: Any, position: Any) -> tuple[Any, Any]:
    """The addresses below the anchor of a node, as (first, count).

    If idle routers wait, a node is its own anchor. If they point left, a fault can climb from a
    left child to its parent. The anchor is then the first node on the way up that is no left child.
    """
    first = position << (qram.address_bits - layer)
    if ROUTER_TYPES[qram.routers].waits:
        return first, qram.size >> layer
    return first, (first | qram.size) & -(first | qram.size)


def anchor_of(qram: QRAM, layer: Any, position: Any) -> Any:
    """The anchor of a node, named as in `nodes`."""
    first, count = reach(qram, layer, position)
    return first + count // 2


class Classes:
    """The classes of one QRAM's anchors.

    Attributes:
        special: the special anchors in order, and `of_special` their classes.
        places: [class, height], those of the nodes that are anchored on one anchor.
        height: of each class's anchors.
        members: how many anchors each class has.
        in_layer: how many anchors there are at each height, special or not.
    """

    def __init__(self, qram: QRAM, places: Places) -> None:
        n = qram.address_bits
        has_chains = not ROUTER_TYPES[qram.routers].waits
        anchor, height = np.ogrid[:HEIGHTS, :HEIGHTS]
        is_anchored = (anchor < n) & ((height <= anchor) if has_chains else (height == anchor))
        usual = np.where(is_anchored, n - 1 - height, _NO_PLACE)
        self.special = np.zeros(0, int)
        self.of_special = np.zeros(0, int)
        chains = usual[:0]
        if places.apart:
            layer, position = np.array(list(places.apart)).T
            self.special, which = np.unique(anchor_of(qram, layer, position), return_inverse=True)
            chains = usual[np.bitwise_count((self.special & -self.special) - 1)]
            chains[which, n - 1 - layer] = list(places.apart.values())
            chains, inverse = np.unique(chains, axis=0, return_inverse=True)
            self.of_special = HEIGHTS + inverse.ravel()
        if HEIGHTS + len(chains) > MAX_CLASSES:
            raise ValueError(
                f"the nodes of per_node lie in {len(chains):,} different ways along chains of left "
                f"children, past the limit of {MAX_CLASSES - HEIGHTS:,}; single out fewer nodes"
            )

        self.places = np.vstack([usual, chains])
        self.height = ((self.places != _NO_PLACE) * height).max(axis=1)
        layer = n - 1 - np.arange(HEIGHTS)
        self.in_layer = (layer >= 0) * 2.0 ** np.maximum(layer - has_chains, 0)
        self.members = np.bincount(self.of_special, minlength=len(self.places)).astype(float)
        self.members[:HEIGHTS] = self.in_layer - np.bincount(self.height, self.members, HEIGHTS)

    def by_kind(self, table: np.ndarray, elsewhere: int = 0) -> np.ndarray:
        """A table [place, activity, qudit] as [class, kind], for the nodes on each anchor."""
        activity, height, qudit = EVERY_SITE
        place = np.ascontiguousarray(self.places[:, height])
        return np.where(place == _NO_PLACE, elsewhere, table[place, activity, qudit])

    def along(self, address: np.ndarray, height: int) -> np.ndarray:
        """The class of each path's node at a height where some anchor is special."""
        node = ((address >> height) | 1) << height
        at = np.minimum(np.searchsorted(self.special, node), len(self.special) - 1)
        return np.where(self.special[at] == node, self.of_special[at], height)
