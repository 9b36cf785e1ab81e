"""How often spots fall, and where.

A site's *hazard* is −log(1 − chance). A site is a spot if a Poisson process of that mean puts at
least one point on it, so spots are drawn by counting points and never site by site. Sites of
chance 1 have no finite hazard, and are listed outright.
"""

from typing import Any

import numpy as np

from jqram.model.qram import QRAM
from jqram.program import distributions
from jqram.program.no_jump import NOTHING, address_bit_on_its_way_in, tokens
from jqram.program.rules import CHOICES
from jqram.program.tables import BITS, KINDS, MAX_STEPS, Certain, Sites

_CERTAIN = 38.0  # exp(−38) is below the resolution of a double
_LINEAR = 1e-12  # a loss is proportional to hazards below this


def reach(qram: QRAM, layer: Any, position: Any) -> tuple[Any, Any]:
    """The addresses that a fault on a node makes unreliable, as (first, count).

    With qutrit routers that is the node's subtree. With qubit routers it is the subtree of the
    node's *anchor*, found by climbing while the node is a left child.
    """
    first = position << (qram.address_bits - layer)
    if qram.routers == "qutrit":
        return first, qram.size >> layer
    return first, (first | qram.size) & -(first | qram.size)


class Hazards:
    """The hazards and the mean numbers of spots, by layer."""

    def __init__(self, qram: QRAM, chance: np.ndarray, noisy: np.ndarray) -> None:
        self._qram, self._noisy, n = qram, noisy, qram.address_bits
        qubit, steps = qram.routers == "qubit", noisy.sum(axis=0)[:, None]
        hazard = -np.log1p(-np.where(chance < 1, chance, 0)) * steps
        certain = (chance == 1) * steps
        self._below = below = np.triu(np.ones((n, n), int)) if qubit else np.eye(n, dtype=int)
        # Both are [anchor's layer, layer, qudit].
        self._drawn, self._certain = below[:, :, None] * hazard, below[:, :, None] * certain
        self._anchor_share = np.where(qubit & (np.arange(n) > 0), 0.5, 1)
        self._anchors = self._anchor_share * 2.0 ** np.arange(n)
        self._spots_on_node = (hazard + certain).sum(axis=1)
        self._spots_on_anchor = below @ self._spots_on_node
        self.per_site = float(self._spots_on_node.sum() / max(2 * steps.sum(), 1))
        self.spots_in_tree = float(self._spots_on_anchor @ self._anchors)

        self.on_anchor = (self._drawn + _CERTAIN * self._certain).sum(axis=(1, 2))
        self.in_tree = float(self.on_anchor @ self._anchors)
        self.on_path = float(self.on_anchor @ self._anchor_share)
        self.on_worst_path = float(self.on_anchor.sum())

    def lane_size(self, view: int | None = None) -> float:
        """About how many paths and spots one branch is linked to, in a view of the top layers.

        A struck node on a path leads to one more path, as does a spot down a chain of left
        children now and then, and so on down.
        """
        in_time = self._spots_on_node
        if view is not None and view < len(in_time):
            steps = self._noisy.sum(axis=0)
            in_time = in_time * self._noisy[: 3 * view].sum(axis=0) / np.maximum(steps, 1)
        linking = -np.expm1(-(in_time + (self._below @ in_time - in_time) / 8)[:view])
        paths = np.cumprod(np.append(1, 1 + linking[:-1]))
        return float(paths[-1] + paths @ (self._spots_on_anchor * self._anchor_share)[:view])

    @property
    def unit(self) -> float:
        """What to divide hazards by, so that the weakest noise stays within single precision."""
        return min(self.on_worst_path / _LINEAR, 1.0) or 1.0

    def tables(self, unit: float, *, whole_trees: bool) -> Sites:
        """The tables for drawing spots on paths, or in whole trees."""
        qram, n = self._qram, self._qram.address_bits

        def by_bit(table: np.ndarray, dtype: type, rows: int = BITS) -> np.ndarray:
            padded: np.ndarray = np.zeros(rows, dtype)
            padded[: table.size] = table[::-1].ravel()
            return padded

        def by_kind(table: np.ndarray) -> np.ndarray:
            return by_bit(np.stack([table, table], axis=1), np.int32, KINDS)

        empty = tokens(n, qram.data_bits, qram.routers) == NOTHING
        is_empty = np.zeros((2, MAX_STEPS), np.uint32)
        is_empty[:, 1 : empty.shape[1] + 1] = empty @ (qram.size >> 1 >> np.arange(n))
        carried = np.zeros((MAX_STEPS, BITS), np.int32)
        carried[1 : empty.shape[1] + 1, :n] = address_bit_on_its_way_in(qram)[:, ::-1]
        drawn, certain = self._drawn.sum(axis=(1, 2)), self._certain.sum(axis=(1, 2))
        in_layer = drawn * self._anchors * whole_trees
        on_node = drawn[::-1] * (not whole_trees)
        return Sites(
            hazard=by_bit(self.on_anchor / unit, np.float32),
            chance=by_bit(np.rint(-np.expm1(-self.on_anchor) * CHOICES), np.uint32),
            per_node=distributions.poisson(on_node, BITS, at_least=certain[::-1] == 0),
            per_tree=distributions.poisson(in_layer.sum(keepdims=True), 1),
            anchor=distributions.tabulate(in_layer[None], 1, BITS),
            kind=distributions.tabulate(self._drawn[::-1, ::-1].reshape(n, -1), BITS, KINDS),
            certain=self._certain_tables(whole_trees) if certain.any() else None,
            first_step=by_kind(self._noisy.argmax(axis=0) + 1),
            steps=by_kind(self._noisy.sum(axis=0)),
            is_empty=is_empty,
            carried=carried,
        )

    def _certain_tables(self, whole_trees: bool) -> Certain:
        n = self._qram.address_bits
        on_node, in_tree = np.zeros((BITS, KINDS), np.int32), np.zeros(BITS, np.int32)
        on_node[:n, : 2 * n] = self._certain[::-1, ::-1].reshape(n, -1)
        in_tree[:n] = self._certain.sum(axis=(1, 2)) * self._anchors * whole_trees
        return Certain(on_node.cumsum(axis=1, dtype=np.int32), in_tree.cumsum(dtype=np.int32))
