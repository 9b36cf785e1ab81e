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
    """The meetings of a spot with a path that owns its node."""

    path: np.ndarray
    spot: np.ndarray


def meet(qram: QRAM, forest: Forest, shot: np.ndarray, spots: Spots) -> tuple[Events, np.ndarray]:
    """Join paths, whose shots are `shot`, with spots.

    Returns the events, and each path's `touchy` layers. Those matter for qubit routers, which
    link to the left when idle: such a link is harmless only if no spot lies down that way.
    """
    keys = path_key(shot, forest.turns)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    first, count = reach(qram, spots.layer, spots.position)
    start = path_key(spots.shot, first)
    spot, rank = arrays.spread(np.searchsorted(keys, start), np.searchsorted(keys, start + count))
    path = order[rank]
    bit = (qram.size >> 1 >> spots.layer)[spot]
    owns, touchy = forest.owned[path] & bit != 0, ~forest.turns
    if qram.routers == "qubit":
        strays = (forest.turns[path] ^ first[spot]) & -(2 * bit)
        aside = np.flatnonzero(strays)
        np.bitwise_or.at(touchy, path[aside], 1 << arrays.top_bit_index(strays[aside]))
        owns[aside] = False
    return Events(path[owns], spot[owns]), touchy


def detours(
    qram: QRAM, forest: Forest, escaped: np.ndarray, calm: np.ndarray, address: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A new path for each escape: its key, and the layer of its top node.

    The way down is a guess, which costs only a rerun if wrong: left until the layers whose
    address bits had not yet passed the stray router, and by the address from there.
    """
    n, paths = qram.address_bits, len(forest.lane)
    flat, bit = arrays.set_bits(np.concatenate([escaped[0] & ~escaped[1], escaped[1]]))
    copy, path = np.divmod(flat, paths)
    layer, lane = n - 1 - arrays.top_bit_index(bit), forest.lane[path]
    steered_from = np.clip((calm[copy, path] - layer) // 2, layer + 1, n)
    below = np.maximum(address[copy, lane], 0) & ((qram.size >> steered_from) - 1)
    return path_key(lane, (forest.turns[path] ^ bit) & -bit | below), layer + 1
