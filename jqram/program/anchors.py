"""Sorting anchors into classes, whose spots have the same odds.

Classes 0 … 31 are those of the layers, by the numbers of their bits. An anchor is *special*, and in
a further class, if a node that is set apart is anchored on it.
"""

from typing import Any

import numpy as np

from jqram.model.qram import QRAM
from jqram.program.places import Places
from jqram.program.tables import BITS

MAX_CLASSES = 1 << 12
NO_PLACE = -1


def reach(qram: QRAM, layer: Any, position: Any) -> tuple[Any, Any]:
    """The addresses that a fault on a node makes unreliable, as (first, count).

    With qutrit routers that is the node's subtree. With qubit routers it is the subtree of the
    node's *anchor*, found by climbing while the node is a left child.
    """
    first = position << (qram.address_bits - layer)
    if qram.routers == "qutrit":
        return first, qram.size >> layer
    return first, (first | qram.size) & -(first | qram.size)


class Classes:
    """Arrays with an element for each class, and the special anchors in order."""

    def __init__(self, qram: QRAM, places: Places) -> None:
        n, qubit = qram.address_bits, qram.routers == "qubit"
        anchor, bit = np.ogrid[:BITS, :BITS]
        is_anchored = (anchor < n) & ((bit <= anchor) if qubit else (bit == anchor))
        usual = np.where(is_anchored, n - 1 - bit, NO_PLACE)
        self.special, self.of_special, chains = np.zeros(0, int), np.zeros(0, int), usual[:0]
        if places.apart:
            layer, position = np.array(list(places.apart)).T
            first, count = reach(qram, layer, position)
            self.special, which = np.unique(first + count // 2, return_inverse=True)
            chains = usual[np.bitwise_count((self.special & -self.special) - 1)]
            chains[which, n - 1 - layer] = list(places.apart.values())
            chains, inverse = np.unique(chains, axis=0, return_inverse=True)
            self.of_special = BITS + inverse.ravel()
        if BITS + len(chains) > MAX_CLASSES:
            raise ValueError(
                f"the nodes of per_node lie in {len(chains):,} different ways along chains of left "
                f"children, past the limit of {MAX_CLASSES - BITS:,}; single out fewer nodes"
            )

        self.places = np.vstack([usual, chains])  # [class, bit]: of the nodes anchored on one
        self.bit = np.maximum((self.places != NO_PLACE) @ np.ones(BITS, int) - 1, 0)
        if not qubit:
            self.bit = (self.places != NO_PLACE).argmax(axis=1)
        layer = n - 1 - np.arange(BITS)
        self.in_layer = (layer >= 0) * 2.0 ** np.maximum(layer - qubit, 0)  # [bit]: all anchors
        self.members = np.bincount(self.of_special, minlength=len(self.places)).astype(float)
        self.members[:BITS] = self.in_layer - np.bincount(self.bit, self.members, BITS)

    def along(self, address: np.ndarray, bit: int) -> np.ndarray:
        """The class of each path's node in the layer of a bit that some special anchor has."""
        node = (address >> bit | 1) << bit
        at = np.minimum(np.searchsorted(self.special, node), len(self.special) - 1)
        return np.where(self.special[at] == node, self.of_special[at], bit)
