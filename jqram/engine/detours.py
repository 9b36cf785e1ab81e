"""Guessing which further paths a lane needs. A wrong guess costs time, never exactness."""

import numpy as np

from jqram.engine import arrays
from jqram.engine.forest import ADDRESS_MASK, Forest, path_key, within_reach
from jqram.engine.program import Program
from jqram.engine.quiet import address_bit_on_its_way_in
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
    turns, address = forest.turns[path], np.maximum(address[copy, lane], 0)
    # Straying left again from a detour means that the address bits never came, and 0s did.
    is_starved = (turns != address & ~1) & (turns & bit != 0)
    below = address & _way_down(qram, layer, calm[copy, path]) * ~is_starved
    return path_key(lane, (turns ^ bit) & -bit | below), layer + 1


def foresee(program: Program, shot: np.ndarray, keys: np.ndarray, spots: Spots) -> np.ndarray:
    """The keys of paths that lanes, whose shots are `shot`, will probably escape to.

    Those lie across a router that a spot shifts, or that it will set wrongly by flipping an
    address bit. Below a shifted router, the layers whose bits were diverted turn left. Idle qubit
    routers link to the left, so there the way left from a spot is needed too, and from the right
    child of the router that it turns.
    """
    qram, lane, turns = program.qram, keys >> MAX_ADDRESS_BITS, keys & ADDRESS_MASK
    shifts = program.target[spots.layer, spots.qudit, program.idle_draw(spots), 0] != 0
    on_router, own = spots.qudit == ROUTER, qram.size >> 1 >> spots.layer
    carried = address_bit_on_its_way_in(qram)[spots.step - 1, spots.layer]
    flipped = np.where(on_router, own, carried) * shifts & ~1
    diverted = _way_down(qram, spots.layer, spots.step) * on_router
    kept = np.where(on_router, diverted | -own, -1)
    chosen = np.flatnonzero(flipped) if qram.routers == "qutrit" else np.arange(len(own))

    (path, spot), first = within_reach(qram, shot[lane], turns, arrays.take(spots, chosen))
    lane, turns, first, spot = lane[path], turns[path], first[spot], chosen[spot]
    across = path_key(lane, (turns ^ flipped[spot]) & kept[spot])
    starved = path_key(lane, turns & ~diverted[spot])
    if qram.routers == "qutrit":
        return np.concatenate([across, starved[diverted[spot] > 1]])
    on_path, is_shifted = (turns ^ first) & -(2 * own[spot]) == 0, flipped[spot] != 0
    strays = on_path & is_shifted
    rightward = path_key(lane, first | flipped[spot])[is_shifted]
    leftward = path_key(lane, first)[~on_path | shifts[spot] & ~on_router[spot]]
    return np.concatenate([across[strays], starved[strays & on_router[spot]], leftward, rightward])
