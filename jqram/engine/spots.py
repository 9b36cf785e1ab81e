"""Sampling where noise strikes, by the gaps between spots and never site by site.

Sites are laid end to end on a line, each as long as its hazard −log(1 − chance). A site is a spot
if a unit-rate Poisson process puts a point on it.
"""

from typing import Any, NamedTuple

import numpy as np

from jqram.engine import arrays
from jqram.engine.dice import Dice, Use
from jqram.model.qram import QRAM

_CERTAIN = 38.0  # exp(−38) is below the resolution of a double


class Spots(NamedTuple):
    """Spots of a batch. `shot` counts from the batch's start, and `die` will pick the operator."""

    shot: np.ndarray
    step: np.ndarray
    layer: np.ndarray
    position: np.ndarray
    qudit: np.ndarray
    die: np.ndarray


def reach(qram: QRAM, layer: Any, position: Any) -> tuple[Any, Any]:
    """The addresses that a fault on a node makes unreliable, as (first, count).

    With qutrit routers that is the node's subtree. With qubit routers it is the subtree of the
    node's *anchor*, found by climbing while the node is a left child.
    """
    first = position << (qram.address_bits - layer)
    if qram.routers == "qutrit":
        return first, qram.size >> layer
    return first, (first | qram.size) & -(first | qram.size)


class SiteLine:
    """Segments of like sites: segment i holds every noisy step of `nodes[i]` qudits of a layer."""

    def __init__(
        self,
        chance: np.ndarray,
        noisy: np.ndarray,
        layer: np.ndarray,
        qudit: np.ndarray,
        nodes: Any = 1,
    ) -> None:
        with np.errstate(divide="ignore"):
            self.hazard = np.minimum(-np.log1p(-chance[layer, qudit]), _CERTAIN)
        self.layer, self.qudit = layer, qudit
        self.steps = noisy.sum(axis=0)[layer]
        self.first_step = noisy.argmax(axis=0)[layer] + 1
        self.sites = self.steps * nodes
        self.edges = np.concatenate([[0], np.cumsum(self.hazard * self.sites)])
        self.length = float(self.edges[-1])

    def scatter(
        self, dice: Dice, shot: np.ndarray, stream: np.ndarray, first: np.ndarray
    ) -> tuple[Spots, np.ndarray]:
        """Walk each row from its `first` point to the end of the line.

        Returns spots whose `shot` is the row and whose `position` counts the segment's nodes,
        and the segment of each.
        """
        row = np.flatnonzero(first < self.length)
        last, drawn = first[row], 1
        found = [(row, last, np.zeros_like(row))]
        while len(row):
            expected = self.length - last.min()
            draw = drawn + np.arange(int(expected + np.sqrt(expected)) + 1)
            walk = gaps(dice, shot[row, None], draw, stream[row, None])
            walk[:, 0] += last
            np.cumsum(walk, axis=1, out=walk)
            i, j = np.nonzero(walk < self.length)
            found.append((row[i], walk[i, j], draw[j]))
            going = walk[:, -1] < self.length
            row, last, drawn = row[going], walk[going, -1], drawn + len(draw)
        row, point, draw = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(row, kind="stable")
        row, point, draw = row[order], point[order], draw[order]

        segment = np.searchsorted(self.edges, point, side="right") - 1
        site = ((point - self.edges[segment]) / self.hazard[segment]).astype(np.int64)
        site = np.minimum(site, self.sites[segment] - 1)
        new = arrays.starts_of_runs(row) | arrays.starts_of_runs(site << 12 | segment)
        row, segment, site, draw = row[new], segment[new], site[new], draw[new]
        node, wait = np.divmod(site, self.steps[segment])
        die = dice.words(Use.OPERATOR, shot[row], draw, stream[row])[0] >> 1
        step = self.first_step[segment] + wait
        return Spots(row, step, self.layer[segment], node, self.qudit[segment], die), segment


def gaps(dice: Dice, shot: np.ndarray, draw: Any, stream: Any) -> np.ndarray:
    """Exponential waiting times."""
    return -np.log1p(-dice.uniform(Use.GAP, shot, draw, stream))


class TreeSampler:
    """Draws the spots of whole trees."""

    def __init__(self, chance: np.ndarray, noisy: np.ndarray) -> None:
        layer, qudit = np.divmod(np.arange(chance.size), 2)
        self.line = SiteLine(chance, noisy, layer, qudit, nodes=1 << layer)

    def __call__(self, dice: Dice, shot: np.ndarray) -> Spots:
        """The spots of the numbered shots, sorted by shot."""
        return self.line.scatter(dice, shot, np.zeros_like(shot), gaps(dice, shot, 0, 0))[0]


class PathSampler:
    """Draws only the spots that are anchored on given paths."""

    def __init__(self, qram: QRAM, chance: np.ndarray, noisy: np.ndarray) -> None:
        n = self._n = qram.address_bits
        self._qubit = qram.routers == "qubit"
        anchor, layer = np.triu_indices(n) if self._qubit else np.diag_indices(n)
        self.anchor = np.repeat(anchor, 2)
        self.line = SiteLine(chance, noisy, np.repeat(layer, 2), np.tile([0, 1], len(layer)))
        # Where on the line the sites anchored in each layer begin, with the end as layer n.
        self.offset = self.line.edges[np.searchsorted(self.anchor, np.arange(n + 1))]

    def is_anchor(self, address: Any, layer: Any) -> Any:
        """Does the node of `address` in `layer` have sites anchored on it?"""
        is_right_child = (address >> (self._n - layer)) & 1 == 1
        return is_right_child | (layer == 0) | (not self._qubit)

    def __call__(
        self,
        dice: Dice,
        shot: np.ndarray,
        address: np.ndarray,
        head: np.ndarray,
        wait: np.ndarray | None = None,
    ) -> Spots:
        """Spots anchored on each path from layer `head` down.

        Where `wait` is given and not NaN, it is the hazard that passes before the first point.
        """
        stream = (address | 1 << self._n) >> (self._n - head)  # numbers the head node
        wait = np.full(len(shot), np.nan) if wait is None else wait.copy()
        free = np.flatnonzero(np.isnan(wait))
        wait[free] = gaps(dice, shot[free], 0, stream[free])
        spots, segment = self.line.scatter(dice, shot, stream, self.offset[head] + wait)
        anchor, address = self.anchor[segment], address[spots.shot]
        position = address >> (self._n - anchor) << (spots.layer - anchor)
        spots = spots._replace(position=position)
        return arrays.take(spots, self.is_anchor(address, anchor)) if self._qubit else spots
