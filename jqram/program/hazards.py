"""How often spots fall, and where.

A site's *hazard* is −log(1 − chance). A site is a spot if a Poisson process of that mean puts at
least one point on it, so spots are drawn by counting points and never site by site. Sites of
chance 1 have no finite hazard, and are listed outright.
"""

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.schedule import Phase
from jqram.program.anchors import Classes
from jqram.program.kraus import SiteKraus
from jqram.program.places import Places
from jqram.program.rules import Rule
from jqram.program.tables import BITS, GATE_PARTS, KINDS

_CERTAIN = 38.0  # exp(−38) is below the resolution of a double
_LINEAR = 1e-12  # a loss is proportional to hazards below this


class Hazards:
    """The hazards and the mean numbers of spots, by class of anchor and by layer."""

    def __init__(
        self,
        qram: QRAM,
        places: Places,
        classes: Classes,
        kraus: SiteKraus,
        rule: Rule | None = None,
    ) -> None:
        """With a `rule`, its markers count as spots."""
        n, self.classes, self._phases = qram.address_bits, classes, places.phases
        steps = places.phases.sum(axis=1).T[places.layer, :, None]

        def by_site(row: np.ndarray, of_rows: np.ndarray, of_gates: np.ndarray) -> np.ndarray:
            return np.append(of_rows, of_gates[:, [1, 0, 0]])[row] * (row >= 0)

        def spots(rows: SiteKraus | Rule) -> tuple[np.ndarray, np.ndarray]:
            """The drawn and the certain ones on a node, as [place, phase, qudit]."""
            chance = by_site(rows.row, rows.chance, places.gates)
            return -np.log1p(-np.where(chance < 1, chance, 0)) * steps, (chance == 1) * steps

        def by_class(table: np.ndarray) -> np.ndarray:
            anchored = np.concatenate([table, 0 * table[:1]])[classes.places]
            return anchored.swapaxes(1, 2).reshape(-1, KINDS)

        drawn, certain = spots(rule or kraus)
        self.drawn, self.certain = by_class(drawn), by_class(certain)  # [class, kind]
        self.can_wake = by_class(by_site(kraus.row, kraus.can_wake, places.gates > 0)) > 0
        self.parts = GATE_PARTS if drawn[:, Phase.SWAP :].any() or places.gates.max() == 1 else 1
        self.on_anchor = (self.drawn + _CERTAIN * self.certain).sum(axis=1)  # [class]

        nodes = np.bincount(list(places.apart.values()) or [0], minlength=len(places)).astype(float)
        nodes[:n] = 2.0 ** np.arange(n) - np.bincount(places.layer[n:], nodes[n:], n)
        self._mean = (places.layer == np.arange(n)[:, None]) * nodes / 2.0**places.layer
        self._layer, self._steps = places.layer, np.maximum(steps[..., 0], 1)
        self._faults = np.add(*spots(kraus)).sum(axis=2)  # [place, phase]
        self._spots = [self._mean @ table.sum(axis=(1, 2)) for table in (drawn, certain)]
        qubit = qram.routers == "qubit"
        self._below = np.triu(np.ones((n, n), int)) if qubit else np.eye(n, dtype=int)
        self._anchor_share = np.where(qubit & (np.arange(n) > 0), 0.5, 1)

        sites = (steps * (drawn + certain > 0).any(axis=2, keepdims=True))[:n].sum()
        self.per_site = float((self._mean @ self._faults).sum() / max(2 * sites, 1))
        # The points of a layer's class fall on its special anchors too, and are then dropped.
        listed = np.append(classes.in_layer, classes.members[BITS:])
        self.spots_in_tree = float((self.drawn + self.certain).sum(axis=1) @ listed)
        self.in_tree = float(self.on_anchor @ classes.members)
        share = classes.members * 2.0 ** (classes.bit + 1 - n)
        self.on_path = float(np.minimum(self.on_anchor, _CERTAIN) @ share)
        worst = np.zeros(BITS)
        np.maximum.at(worst, classes.bit, self.on_anchor * (classes.members > 0))
        self.on_worst_path = float(worst.sum())

    def lane_size(self, view: int | None = None, *, listed: bool = True) -> float:
        """About how many paths and spots one branch is linked to, in a view of the top layers.

        A struck node on a path leads to one more path, as does a spot down a chain of left
        children now and then, and so on down. `listed` counts the rows that a lane's list of spots
        takes, and otherwise only drawn spots count.
        """
        in_time = self._faults
        if view is not None and view < len(self._mean):
            early = self._phases[:, : 3 * view + 1].sum(axis=1).T[self._layer]
            in_time = in_time * early / self._steps
        own = self._mean @ -np.expm1(-in_time.sum(axis=1))
        mean = -np.log1p(-np.minimum(own, 1 - 1e-9))
        linking = -np.expm1(-(mean + (self._below @ mean - mean) / 8)[:view])
        paths = np.cumprod(np.append(1, 1 + linking[:-1]))
        spots = self.parts * self._spots[0] + self._spots[1] if listed else self._spots[0]
        return float(paths[-1] + paths @ (self._below @ spots * self._anchor_share)[:view])

    def waking(self, layers: int) -> tuple[np.ndarray, np.ndarray, int]:
        """What post-selection on the layers in a mask must look for, away from a lane's paths.

        That is, for each class, the mean number of drawn points and whether a certain site can wake
        an idle qudit; and the layers of those points. The others have nothing that wakes one.
        """
        bit = self.classes.bit
        is_measured = layers >> bit & 1 == 1
        wakes = is_measured & (self.can_wake & (self.drawn > 0)).any(axis=1)
        listed = int(np.bitwise_or.reduce(wakes << bit))
        is_sure = is_measured & (self.can_wake & (self.certain > 0)).any(axis=1)
        return self.drawn.sum(axis=1) * (listed >> bit & 1), is_sure, listed

    @property
    def unit(self) -> float:
        """What to divide hazards by, so that the weakest noise stays within single precision."""
        return min(self.on_worst_path / _LINEAR, 1.0) or 1.0
