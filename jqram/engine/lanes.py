"""Running lanes until each holds every node that it is ever linked to.

A *lane* is two classical inputs, copy 0 and copy 1, sent through the same spots on the same few
paths. Off those paths the two trees are equal and cancel, so they are never simulated.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jqram.engine import arrays, blocks
from jqram.engine.forest import ADDRESS_MASK, Events, Forest, detours, meet, path_key, plant
from jqram.engine.gates import Paths
from jqram.engine.program import Program
from jqram.engine.spots import Spots
from jqram.model.checks import MAX_ADDRESS_BITS

BACKGROUND = -1  # as an address: the tree left alone with its faults, and never queried

# Draws the spots of newly held nodes: (shot, address, layer of the top node) → spots.
Explore = Callable[[np.ndarray, np.ndarray, np.ndarray], Spots]


class Lanes(NamedTuple):
    """The inputs of lanes. `address` and `bus` are [copy, lane]."""

    shot: np.ndarray
    address: np.ndarray
    bus: np.ndarray


class Attempt(NamedTuple):
    """One kernel run of some lanes, which is final for those that are `settled`."""

    forest: Forest
    spots: Spots
    events: Events
    site: np.ndarray  # of each event
    final: Any  # a `Final` of host arrays
    fingerprint: np.ndarray
    settled: np.ndarray  # for each of `lanes`

    @property
    def lanes(self) -> np.ndarray:
        """The lanes that ran."""
        return self.forest.lane[self.forest.first]


def _attempt(program: Program, lanes: Lanes, keys: np.ndarray, spots: Spots) -> Attempt:
    qram = program.qram
    forest = plant(qram, keys)
    shot = lanes.shot[forest.lane]
    present = np.zeros(lanes.shot.max() + 2, bool)
    present[shot] = True
    relevant = np.flatnonzero(present.take(spots.shot, mode="clip"))
    events, touchy = meet(qram, forest, shot, arrays.take(spots, relevant))
    events = events._replace(spot=relevant[events.spot])

    address = lanes.address.take(forest.lane, axis=1)
    root = (address != BACKGROUND) * (forest.owned & (qram.size >> 1))
    memory = qram.lookup(np.stack([forest.turns, forest.turns + 1]))
    columns: Any = forest.turns, forest.owned, forest.parent, forest.unheld, touchy, memory
    site = 2 * (qram.address_bits - 1 - spots.layer[events.spot]) + spots.qudit[events.spot]
    final, fingerprint = blocks.run(
        program,
        forest.first,
        Paths(*columns, address, root),
        lanes.bus.take(forest.lane, axis=1),
        *(events.path, spots.step[events.spot], site, spots.die[events.spot]),
    )
    settled = np.bitwise_or.reduceat(final.escaped[0] | final.escaped[1], forest.first) == 0
    return Attempt(forest, spots, events, site, final, fingerprint, settled)


def settle(
    program: Program,
    lanes: Lanes,
    spots: Spots,
    max_paths: int,
    *,
    also: np.ndarray | None = None,
    explore: Explore | None = None,
) -> Iterator[Attempt]:
    """Run each lane on the paths of its addresses, and rerun it wider for as long as it escapes.

    `also` lists further path keys to hold from the start. At most `max_paths` paths run at once,
    unless a single lane needs more.
    """
    keys = path_key(np.arange(len(lanes.shot)), lanes.address)[lanes.address != BACKGROUND]
    keys = np.sort(keys if also is None else np.concatenate([keys, also]), kind="stable")
    pending = [keys[arrays.starts_of_runs(keys)]]
    while pending:
        keys = pending.pop()
        if not len(keys):
            continue
        low, high = keys[[0, -1]] >> MAX_ADDRESS_BITS
        if len(keys) > max_paths and low < high:
            middle = np.searchsorted(keys, (low + high + 1) // 2 << MAX_ADDRESS_BITS)
            pending += [keys[middle:], keys[:middle]]
            continue
        attempt = _attempt(program, lanes, keys, spots)
        yield attempt
        if attempt.settled.all():
            continue
        forest, final = attempt.forest, attempt.final
        new, head = detours(program.qram, forest, final.escaped, final.calm, lanes.address)
        if explore is not None:
            found = explore(lanes.shot[new >> MAX_ADDRESS_BITS], new & ADDRESS_MASK, head)
            spots = arrays.concatenate([spots, found])
        kept = keys[np.repeat(~attempt.settled, np.diff(forest.first, append=len(keys)))]
        pending.append(np.sort(np.concatenate([kept, new])))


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
        high, low = np.add.reduceat(attempt.fingerprint, first, axis=1, dtype=np.uint32)
        self.tree[lanes] = high.astype(np.uint64) << 32 | low
        self.bus[:, lanes] = final.bus[:, first]


def evolve(program: Program, lanes: Lanes, spots: Spots, max_paths: int) -> Outcome:
    """Run lanes to their end."""
    outcome = Outcome.empty(len(lanes.shot))
    for attempt in settle(program, lanes, spots, max_paths):
        outcome.record(program, attempt)
    return outcome
