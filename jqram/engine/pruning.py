"""Subtree masks: which addresses the spots of each shot make unreliable."""

from typing import NamedTuple

import numpy as np

from jqram.engine import arrays
from jqram.engine.spots import Spots, reach
from jqram.model.qram import QRAM

_SHOT_SHIFT = 31  # one bit more than an address, so that a range may end at 2ⁿ
_OFFSET = (1 << _SHOT_SHIFT) - 1


class Ranges(NamedTuple):
    """Disjoint ranges [start, stop), sorted by (shot, start)."""

    shot: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def cover(self, shot: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Does a range of each given shot hold the given value?"""
        edges = (self.shot << _SHOT_SHIFT | np.stack([self.start, self.stop])).T.ravel()
        return np.searchsorted(edges, shot << _SHOT_SHIFT | value, side="right") & 1 == 1

    def gaps(self, shots: int, end: int) -> "Ranges":
        """What the ranges leave of [0, end) in each shot. Some gaps are empty."""
        every, mine = np.arange(shots) << _SHOT_SHIFT, self.shot << _SHOT_SHIFT
        start = np.sort(np.concatenate([every, mine | self.stop]), kind="stable")
        stop = np.sort(np.concatenate([mine | self.start, every | end]), kind="stable")
        return Ranges(start >> _SHOT_SHIFT, start & _OFFSET, stop & _OFFSET)


def unreliable(qram: QRAM, spots: Spots) -> Ranges:
    """The union of the spots' subtrees."""
    first, count = reach(qram, spots.layer, spots.position)
    start = spots.shot << _SHOT_SHIFT | first
    # Sorting the starts and the stops of intervals apart leaves their union as it is.
    start, stop = np.sort(start), np.sort(start + count)
    opens = np.flatnonzero(np.append(True, start[1:] > stop[:-1])[: len(start)])
    start, stop = start[opens], stop[np.append(opens[1:], len(stop))[: len(opens)] - 1]
    return Ranges(start >> _SHOT_SHIFT, start & _OFFSET, stop & _OFFSET)


def everything(qram: QRAM, shots: int) -> Ranges:
    """Every address of every shot: no pruning."""
    return Ranges(np.arange(shots), np.zeros(shots, int), np.full(shots, qram.size))


def members(ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
    """Every (shot, value) in the ranges."""
    which, value = arrays.spread(ranges.start, ranges.stop)
    return ranges.shot[which], value
