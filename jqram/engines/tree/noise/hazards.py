"""How often spots fall, and where.

The *hazard* of a site is −log(1 − its chance of being a spot). Throw a Poisson number of points
with that mean at the site, and it is a spot just if at least one lands. Hazards add up, so the
spots of a whole tree come from one count of points, and are never drawn site by site. A site of
chance 1 has no finite hazard. It is *certain*, and is listed outright.
"""

import numpy as np

from jqram.engines.tree.nodes import HEIGHTS
from jqram.engines.tree.noise.anchors import Classes
from jqram.engines.tree.noise.kraus import SiteKraus
from jqram.engines.tree.noise.places import Places
from jqram.engines.tree.noise.rules import Rule
from jqram.model.router_types import RouterType
from jqram.model.schedule import Activity

GATE_PARTS = 3  # a gate error strikes so many qudits at most
_CERTAIN = 38.0  # stands in for an infinite hazard: exp(−38) is below the resolution of a double
_LINEAR = 1e-12  # a loss is proportional to hazards below this


class Hazards:
    """The mean numbers of spots. With a `rule`, they include those that it forces.

    Attributes:
        drawn: [class, kind], the hazard on one anchor; and `certain`, its number of certain sites.
        can_wake: [class, kind], whether such a spot can take a qudit out of level 0.
        parts: the most qudits that one spot strikes.
        on_anchor: the whole hazard of an anchor of each class.
        on_path, on_worst_path, in_tree: that of a mean path, of the worst one and of all anchors.
        spots_in_tree: how many rows a tree's list of spots takes.
        per_site: the mean chance of a fault on a noisy site.
    """

    def __init__(
        self,
        router: RouterType,
        places: Places,
        classes: Classes,
        kraus: SiteKraus,
        rule: Rule | None = None,
    ) -> None:
        n = places.layers
        self.classes = classes
        self.schedule = places.schedule
        steps = self.schedule.activities.sum(axis=1).T[places.layer, :, None]

        def by_site(row: np.ndarray, of_rows: np.ndarray, of_gates: np.ndarray) -> np.ndarray:
            routing, swap = of_gates.T
            return np.append(of_rows, np.stack([swap, routing, routing], 1))[row] * (row >= 0)

        def spots(rows: SiteKraus | Rule) -> tuple[np.ndarray, np.ndarray]:
            """The drawn and the certain ones on a node, as [place, activity, qudit]."""
            chance = by_site(rows.row, rows.chance, places.gates)
            return -np.log1p(-np.where(chance < 1, chance, 0)) * steps, (chance == 1) * steps

        drawn, certain = spots(rule or kraus)
        self.drawn = classes.by_kind(drawn)
        self.certain = classes.by_kind(certain)
        self.can_wake = classes.by_kind(by_site(kraus.row, kraus.can_wake, places.gates > 0)) > 0
        self.parts = GATE_PARTS if drawn[:, Activity.SWAP :].any() or places.gates.max() == 1 else 1
        self.on_anchor = (self.drawn + _CERTAIN * self.certain).sum(axis=1)
        # The points of a layer's class fall on its special anchors too, and are then dropped.
        listed = np.append(classes.in_layer, classes.members[HEIGHTS:])
        self.spots_in_tree = float((self.drawn + self.certain).sum(axis=1) @ listed)
        self.in_tree = float(self.on_anchor @ classes.members)
        share = classes.members * 2.0 ** (classes.height + 1 - n)
        self.on_path = float(np.minimum(self.on_anchor, _CERTAIN) @ share)
        worst = np.zeros(HEIGHTS)
        np.maximum.at(worst, classes.height, self.on_anchor * (classes.members > 0))
        self.on_worst_path = float(worst.sum())

        # The rest is for `lane_size`. `_mean` turns a table by place into a mean for each layer.
        nodes = np.bincount(list(places.apart.values()) or [0], minlength=len(places)).astype(float)
        nodes[:n] = 2.0 ** np.arange(n) - np.bincount(places.layer[n:], nodes[n:], n)
        self._mean = (places.layer == np.arange(n)[:, None]) * nodes / 2.0**places.layer
        self._layer = places.layer
        self._steps = np.maximum(steps[..., 0], 1)
        self._faults = np.add(*spots(kraus)).sum(axis=2)  # [place, activity]
        self._spots = [self._mean @ table.sum(axis=(1, 2)) for table in (drawn, certain)]
        self._anchored = np.eye(n, dtype=int) if router.waits else np.triu(np.ones((n, n), int))
        self._anchor_share = np.where(router.waits | (np.arange(n) == 0), 1, 0.5)
        sites = (steps * (drawn + certain > 0).any(axis=2, keepdims=True))[:n].sum()
        self.per_site = float((self._mean @ self._faults).sum() / max(2 * sites, 1))

    def lane_size(self, depth: int | None = None, *, listed: bool = True) -> float:
        """About how many paths and spots one branch is linked to, within the top `depth` layers.

        A fault on a path leads to one more path, which may have faults of its own, and so on down.
        Now and then a fault on a chain of left children does so too. `listed` counts every row that
        the spots take in a block, and otherwise only the drawn spots count.
        """
        in_time = self._faults
        if depth is not None and depth < self.schedule.layers:
            early = self.schedule.activities[:, : self.schedule.first_use[depth]]
            in_time = in_time * early.sum(axis=1).T[self._layer] / self._steps
        own = self._mean @ -np.expm1(-in_time.sum(axis=1))
        mean = -np.log1p(-np.minimum(own, 1 - 1e-9))
        linking = -np.expm1(-(mean + (self._anchored @ mean - mean) / 8)[:depth])
        paths = np.cumprod(np.append(1, 1 + linking[:-1]))
        spots = self.parts * self._spots[0] + self._spots[1] if listed else self._spots[0]
        return float(paths[-1] + paths @ (self._anchored @ spots * self._anchor_share)[:depth])

    @property
    def rows_on_anchor(self) -> np.ndarray:
        """For each class, the mean number of rows that an anchor's spots take in a block."""
        return (self.parts * self.drawn + self.certain).sum(axis=1)

    @property
    def unit(self) -> float:
        """What to divide hazards by, so that the weakest noise stays within single precision."""
        return min(self.on_worst_path / _LINEAR, 1.0) or 1.0
