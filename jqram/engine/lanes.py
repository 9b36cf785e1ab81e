"""Running lanes until each holds every node that it is ever linked to.

A *lane* is two classical inputs, copy 0 and copy 1, sent through the same spots on the same few
paths. Off those paths the two trees are equal and cancel, so they are never simulated.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jqram.engine import arrays, blocks
from jqram.engine.detours import detours, foresee
from jqram.engine.forest import ADDRESS_MASK, Events, Forest, meet, path_key, plant
from jqram.engine.kernel import MAX_STEPS
from jqram.engine.program import Program
from jqram.engine.spots import Spots
from jqram.model.checks import MAX_ADDRESS_BITS

BACKGROUND = -1  # as an address: the tree left alone with its faults, and never queried
_WIDE, _FORESIGHT = 24, 6  # paths in a lane, and steps past its first escape

# Draws the spots of newly held nodes: (shot, address, layer of the top node) → spots.
Explore = Callable[[np.ndarray, np.ndarray, np.ndarray], Spots]


class Lanes(NamedTuple):
    """The inputs of lanes. `address` and `bus` are [copy, lane]."""

    shot: np.ndarray
    address: np.ndarray
    bus: np.ndarray


class Attempt(NamedTuple):
    """One kernel run of some lanes, which is final for those that are `settled`."""

    shots: np.ndarray  # of each lane that ran
    forest: Forest
    spots: Spots
    events: Events
    site: np.ndarray  # of each event
    final: Any  # a `Final` of host arrays
    settled: np.ndarray  # for each of `lanes`

    @property
    def lanes(self) -> np.ndarray:
        """The lanes that ran."""
        return self.forest.lane[self.forest.first]


def _attempt(program: Program, lanes: Lanes, keys: np.ndarray, all_spots: Spots) -> Attempt:
    qram = program.qram
    forest = plant(qram, keys)
    shot = lanes.shot[forest.lane]
    present = np.zeros(shot.max() + 2, bool)
    present[shot] = True
    relevant = np.flatnonzero(present.take(all_spots.shot, mode="clip"))
    spots = arrays.take(all_spots, relevant)
    events, touchy = meet(qram, forest, shot, spots)

    address = lanes.address.take(forest.lane, axis=1)
    root = (address != BACKGROUND) * (forest.owned & (qram.size >> 1))
    inputs = address, root, lanes.bus.take(forest.lane, axis=1)
    site = (2 * (qram.address_bits - 1 - spots.layer) + spots.qudit)[events.spot]
    step, die = spots.step[events.spot], spots.die[events.spot]
    final = blocks.run(program, blocks.Work(forest, touchy, inputs, events.path, step, site, die))
    events = events._replace(spot=relevant[events.spot])
    settled = np.bitwise_or.reduceat(final.escaped[0] | final.escaped[1], forest.first) == 0
    return Attempt(shot[forest.first], forest, all_spots, events, site, final, settled)


def settle(
    program: Program,
    lanes: Lanes,
    spots: Spots,
    max_paths: int,
    *,
    also: np.ndarray | None = None,
    explore: Explore | None = None,
    drop_dead: bool = False,
) -> Iterator[Attempt]:
    """Run each lane on the paths of its addresses, and rerun it wider for as long as it escapes.

    `also` lists further path keys to hold from the start. With `explore`, spots are drawn as
    paths are added. With `drop_dead`, annihilated lanes are not followed to their end.
    At most `max_paths` paths run at once, unless a single lane needs more.
    """
    every = np.arange(len(lanes.shot))
    keys = np.concatenate([path_key(every, row)[row != BACKGROUND] for row in lanes.address])
    if also is None and explore is None:
        also = foresee(program, lanes.shot, keys, spots)
    keys = np.sort(keys if also is None else np.concatenate([keys, also]))
    waiting, reruns = keys[arrays.starts_of_runs(keys)], keys[:0]
    while len(reruns) or len(waiting):
        # Reruns ride along with fresh lanes, so that only the last few blocks are part-filled.
        keys, reruns = _whole_lanes(reruns, max_paths)
        if not len(reruns) and len(keys) < max_paths:
            fresh, waiting = _whole_lanes(waiting, max_paths - len(keys))
            keys = np.concatenate([keys, fresh])
        attempt = _attempt(program, lanes, keys, spots)
        if drop_dead:
            _settle_the_dead(program, attempt)
        yield attempt
        if attempt.settled.all():
            continue
        forest, final = attempt.forest, attempt.final
        again = np.repeat(~attempt.settled, np.diff(forest.first, append=len(keys)))
        urgent = again & _escapes_early(attempt) if drop_dead else again
        new, head = detours(program.qram, forest, final.escaped * urgent, final.calm, lanes.address)
        if explore is not None:
            found = explore(lanes.shot[new >> MAX_ADDRESS_BITS], new & ADDRESS_MASK, head)
            spots = arrays.concatenate([spots, found])
        reruns = np.concatenate([np.sort(np.concatenate([keys[again], new])), reruns])


def _settle_the_dead(program: Program, attempt: Attempt) -> None:
    """A lane that was annihilated before its first escape needs no rerun."""
    final, first, events = attempt.final, attempt.forest.first, attempt.events
    fatal = np.flatnonzero(program.is_fatal[attempt.site, final.drawn])
    calm = np.minimum.reduceat(np.minimum(*final.calm), first)
    lane = np.repeat(np.arange(len(first)), np.diff(first, append=len(attempt.forest.lane)))
    lane = lane[events.path[fatal]]
    attempt.settled[lane[attempt.spots.step[events.spot[fatal]] <= calm[lane]]] = True


def _escapes_early(attempt: Attempt) -> Any:
    """The paths to follow now. A wide lane will probably die before its later escapes matter."""
    first, calm = attempt.forest.first, np.minimum(*attempt.final.calm)
    width = np.diff(first, append=len(calm))
    if width.max() <= _WIDE:
        return True
    horizon = np.minimum.reduceat(calm, first) + np.where(width > _WIDE, _FORESIGHT, MAX_STEPS)
    return calm <= np.repeat(horizon, width)


def _whole_lanes(keys: np.ndarray, count: int) -> list[np.ndarray]:
    """Split sorted keys between two lanes: after at most `count` keys, or after the first lane."""
    if count >= len(keys):
        return [keys, keys[:0]]
    lane = max(keys[count] >> MAX_ADDRESS_BITS, (keys[0] >> MAX_ADDRESS_BITS) + 1)
    return np.split(keys, [np.searchsorted(keys, lane << MAX_ADDRESS_BITS)])


class Outcome(NamedTuple):
    """How lanes ended."""

    bus: np.ndarray  # [copy, lane]
    tree: np.ndarray  # a 64-bit name for the tree of copy 1, which is 0 if it equals copy 0's
    log_factor: np.ndarray  # of the amplitude that copy 1 gained, over that of copy 0

    @classmethod
    def empty(cls, lanes: int) -> "Outcome":
        """Room for `record` to fill."""
        return cls(np.zeros((2, lanes), int), np.zeros(lanes, np.uint64), np.zeros(lanes, complex))

    def record(self, program: Program, attempt: Attempt) -> None:
        """Write down an attempt. A later one overwrites the lanes that had not settled."""
        final, first, lanes = attempt.final, attempt.forest.first, attempt.lanes
        paths = len(attempt.forest.lane)
        gained = program.log_factor[attempt.site, final.drawn]
        log = arrays.sum_by(attempt.events.path, gained, paths)
        log.imag += np.pi * (final.sign[0] ^ final.sign[1])
        for count, cost in zip(final.metered, program.meter_logs, strict=True):
            log += cost * count
        self.log_factor[lanes] = np.add.reduceat(log, first)
        high, low = np.add.reduceat(final.fingerprint, first, axis=1, dtype=np.uint32)
        self.tree[lanes] = high.astype(np.uint64) << 32 | low
        for copy in range(2):
            self.bus[copy][lanes] = final.bus[copy][first]


def evolve(program: Program, lanes: Lanes, spots: Spots, max_paths: int) -> Outcome:
    """Run lanes to their end."""
    outcome = Outcome.empty(len(lanes.shot))
    for attempt in settle(program, lanes, spots, max_paths):
        outcome.record(program, attempt)
    return outcome
