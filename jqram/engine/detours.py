"""Guessing which further paths a lane needs. A wrong guess costs time, never exactness."""

import numpy as np

from jqram.engine import arrays
from jqram.engine.forest import ADDRESS_MASK, Forest, path_key, within_reach
from jqram.engine.program import Program
from jqram.engine.spots import Spots
from jqram.model.checks import MAX_ADDRESS_BITS
from jqram.model.qram import QRAM
from jqram.model.rates import ROUTER


def _way_down(qram: QRAM, layer: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """The address bits that steer below a router of `layer` that strayed after `calm` steps.

    The bits that had passed it by then went elsewhere, and their layers turn left.
    """
    return (qram.size >> np.clip((calm - layer) // 2, layer + 1, qram.address_bits)) - 1


def detours(
    qram: QRAM, forest: Forest, escaped: np.ndarray, calm: np.ndarray, address: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A new path for each escape: its key, and the layer of its top node."""
    flat, bit = arrays.set_bits(np.concatenate([escaped[0] & ~escaped[1], escaped[1]]))
    copy, path = np.divmod(flat, len(forest.lane))
    layer, lane = qram.address_bits - 1 - arrays.top_bit_index(bit), forest.lane[path]
    below = np.maximum(address[copy, lane], 0) & _way_down(qram, layer, calm[copy, path])
    return path_key(lane, (forest.turns[path] ^ bit) & -bit | below), layer + 1


def foresee(program: Program, shot: np.ndarray, keys: np.ndarray, spots: Spots) -> np.ndarray:
    """The keys of paths that lanes, whose shots are `shot`, will probably escape to.

    Those lie across a router that a spot shifts and, for qubit routers, down to a spot on a chain
    of idle routers.
    """
    qram, lane, turns = program.qram, keys >> MAX_ADDRESS_BITS, keys & ADDRESS_MASK
    if qram.routers == "qutrit":
        spots = arrays.take(spots, np.flatnonzero(spots.qudit == ROUTER))
    moves = program.target[spots.layer, ROUTER, program.idle_draw(spots), 0] != 0
    shifts = moves & (spots.qudit == ROUTER)
    (path, spot), first = within_reach(qram, shot[lane], turns, spots)
    bit, turns = (qram.size >> 1 >> spots.layer)[spot], turns[path]
    aside = (turns ^ first[spot]) & -(2 * bit) != 0
    across = (turns ^ bit) & (_way_down(qram, spots.layer, spots.step)[spot] | -bit)
    return path_key(lane[path], np.where(aside, first[spot], across))[aside | shifts[spot]]
