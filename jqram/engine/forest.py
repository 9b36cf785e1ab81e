"""The part of the tree that each lane holds, as paths, and the spots that fall on it."""

from typing import NamedTuple

import numpy as np

from jqram.engine import arrays
from jqram.engine.spots import Spots, reach
from jqram.model.checks import MAX_ADDRESS_BITS
from jqram.model.qram import QRAM

ADDRESS_MASK = (1 << MAX_ADDRESS_BITS) - 1


def path_key(owner: np.ndarray, address: np.ndarray) -> np.ndarray:
    """Name the path of a lane or shot to an address. Sibling addresses share their last node."""
    return owner << MAX_ADDRESS_BITS | address & ~1


class Forest(NamedTuple):
    """Paths sorted by (lane, turns). A node belongs to the first path of its lane through it."""

    lane: np.ndarray
    turns: np.ndarray
    owned: np.ndarray
    parent: np.ndarray
    unheld: np.ndarray
    first: np.ndarray  # per lane, not per path: the one that owns the root


def plant(qram: QRAM, keys: np.ndarray) -> Forest:
    """Build the forest of sorted, distinct path keys."""
    lane, turns = keys >> MAX_ADDRESS_BITS, keys & ADDRESS_MASK
    is_first = arrays.starts_of_runs(lane)
    child = np.flatnonzero(~is_first)
    fork = 1 << arrays.top_bit_index(turns[child] ^ turns[child - 1])
    owned, parent = np.full(len(keys), qram.size - 1), np.arange(len(keys))
    owned[child] = fork - 1
    parent[child] = np.searchsorted(keys, keys[child] & -(2 * fork))
    unheld = owned & ~1
    np.subtract.at(unheld, parent[child], fork)
    return Forest(lane, turns, owned, parent, unheld, np.flatnonzero(is_first))


class Events(NamedTuple):
    """Meetings of a path with a spot."""

    path: np.ndarray
    spot: np.ndarray


def within_reach(
    qram: QRAM, shot: np.ndarray, turns: np.ndarray, spots: Spots
) -> tuple[Events, np.ndarray]:
    """Pair each spot with the paths of its shot that it makes unreliable.

    Also returns the leftmost address below each spot.
    """
    keys = path_key(shot, turns)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    first, count = reach(qram, spots.layer, spots.position)
    start = path_key(spots.shot, first)
    spot, rank = arrays.spread(np.searchsorted(keys, start), np.searchsorted(keys, start + count))
    return Events(order[rank], spot), first


def meet(qram: QRAM, forest: Forest, shot: np.ndarray, spots: Spots) -> tuple[Events, np.ndarray]:
    """Join paths, whose shots are `shot`, with spots.

    Returns the events, and each path's `touchy` layers. Those matter for qubit routers, which
    link to the left when idle: such a link is harmless only if no spot lies down that way.
    """
    (path, spot), first = within_reach(qram, shot, forest.turns, spots)
    bit = (qram.size >> 1 >> spots.layer)[spot]
    owns, touchy = forest.owned[path] & bit != 0, ~forest.turns
    if qram.routers == "qubit":
        strays = (forest.turns[path] ^ first[spot]) & -(2 * bit)
        aside = np.flatnonzero(strays)
        np.bitwise_or.at(touchy, path[aside], 1 << arrays.top_bit_index(strays[aside]))
        owns[aside] = False
    return Events(path[owns], spot[owns]), touchy
