"""When each gate runs and when each layer is noisy. Every method reads this one definition."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np


class Step(NamedTuple):
    """The gates of one step, as indices. They commute, except that `bus_out` precedes `bus_in`."""

    inject: tuple[int, ...]  # address bits
    internal_swap: tuple[int, ...]  # layers
    routing: tuple[int, ...]  # layers
    bus_out: tuple[int, ...]  # data bits, as are the next two
    bus_in: tuple[int, ...]
    fetch: tuple[int, ...]


def last_step(n: int, k: int) -> int:
    """S − 1, the number of steps in a query with n address bits and k data bits."""
    return 6 * n + 2 * k - 1


@cache
def schedule(n: int, k: int) -> tuple[Step, ...]:
    """Steps 1 … S − 1 of one query."""
    end = last_step(n, k) + 1

    def routes(layer: int, t: int) -> bool:
        idle = 2 * n + 2 * k + layer + 1 <= t <= 4 * n - layer - 1
        return t in range(3 * layer + 4, end - 3 * layer - 3, 2) and not idle

    return tuple(
        Step(
            inject=tuple(i for i in range(n) if 2 * i + 1 in (t, end - t)),
            internal_swap=tuple(layer for layer in range(n) if 3 * layer + 2 in (t, end - t)),
            routing=tuple(layer for layer in range(n - 1) if routes(layer, t)),
            bus_out=tuple(j for j in range(k) if t == 4 * n + 2 * j + 1),
            bus_in=tuple(j for j in range(k) if t == 2 * n + 2 * j + 1),
            fetch=tuple(j for j in range(k) if t == 3 * n + 2 * j + 1),
        )
        for t in range(1, end)
    )


class Phase(IntEnum):
    """What a layer does at a step. Channels act in the first three, gate errors in the rest."""

    ACTIVE = 0
    IDLE = 1
    START = 2  # step 0, which has no gates
    SWAP = 3  # an Internal-SWAP
    LEFT = 4  # a Routing, as it concerns the left child
    RIGHT = 5


@cache
def phases(n: int, k: int) -> np.ndarray:
    """A Boolean table [phase, step, layer], from step 0."""
    end = last_step(n, k) + 1
    t, layer = np.ogrid[:end, :n]
    table = np.zeros((len(Phase), end, n), bool)
    table[Phase.ACTIVE] = (3 * layer + 3 <= t) & (t <= end - 3 * layer - 3)
    table[Phase.IDLE, 1:], table[Phase.START, 0] = ~table[Phase.ACTIVE, 1:], True
    for index, step in enumerate(schedule(n, k), start=1):
        table[Phase.SWAP, index, list(step.internal_swap)] = True
        table[Phase.LEFT :, index, list(step.routing)] = True
    table.flags.writeable = False
    return table


def is_noisy(sites: str, phase: Phase, layer: int, layers: int) -> bool:
    """Does a channel on `sites` act on a layer in some phase?"""
    if phase == Phase.ACTIVE:
        return sites in ("active", "all") or (sites == "inner" and layer <= layers - 2)
    return (phase, sites) in ((Phase.IDLE, "all"), (Phase.START, "start"))


def noisy(n: int, k: int, sites: str) -> np.ndarray:
    """A Boolean table [step, layer], from step 0: does a channel on `sites` act after the step?"""
    acts = [[is_noisy(sites, phase, layer, n) for layer in range(n)] for phase in Phase]
    return (phases(n, k) & np.array(acts)[:, None]).any(axis=0)
