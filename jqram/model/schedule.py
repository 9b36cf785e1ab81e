"""When each gate runs. Every other timing in jqram is worked out from this one definition."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from jqram.model.qram import QRAM


class Step(NamedTuple):
    """The gates of one step, as indices. They commute, except that `bus_out` precedes `bus_in`."""

    inject: tuple[int, ...] = ()  # address bits, where bit 0 steers the root
    internal_swap: tuple[int, ...] = ()  # layers
    routing: tuple[int, ...] = ()  # layers
    bus_out: tuple[int, ...] = ()  # data bits, as are the next two
    bus_in: tuple[int, ...] = ()
    fetch: tuple[int, ...] = ()


class Activity(IntEnum):
    """What exposes a layer to noise at a step: channels in the first three, and then gates."""

    ACTIVE = 0  # between the layer's two Internal-SWAPs, while its routers hold the address
    IDLE = 1
    START = 2  # step 0
    SWAP = 3  # an Internal-SWAP
    LEFT = 4  # a Routing, as it concerns the left child
    RIGHT = 5


class Schedule:
    """The steps of one query, and what follows from them.

    Attributes:
        steps: from step 0, which is the start and has no gates.
        activities: a Boolean table [activity, step, layer].
        first_use: for each layer, the first step at which a gate touches one of its nodes.
        last_use: the last such step.
    """

    def __init__(self, layers: int, steps: Sequence[Step]) -> None:
        self.layers = layers
        self.steps = (Step(), *steps)
        self.last_step = len(steps)
        swap, routing, used, start = np.zeros((4, len(self.steps), layers), bool)
        for t, step in enumerate(self.steps):
            swap[t, list(step.internal_swap)] = routing[t, list(step.routing)] = True
            used[t, 0] |= bool(step.inject or step.bus_in or step.bus_out)
            used[t, -1] |= bool(step.fetch)
        used |= swap | routing | np.roll(routing, 1, axis=1)
        active = (swap.cumsum(axis=0) == 1) & ~swap
        start[0] = True
        self.activities = np.stack([active, ~active & ~start, start, swap, routing, routing])
        self.first_use = used.argmax(axis=0)
        self.last_use = self.last_step - used[::-1].argmax(axis=0)

    def is_noisy(self, sites: str, activity: int, layer: int) -> bool:
        """Does a channel on `sites` act on a layer during some activity?"""
        if activity == Activity.ACTIVE:
            return sites in ("active", "all") or (sites == "inner" and layer < self.layers - 1)
        return (activity, sites) in ((Activity.IDLE, "all"), (Activity.START, "start"))

    def noisy(self, sites: str) -> np.ndarray:
        """A Boolean table [step, layer]: does a channel on `sites` act after the step?"""
        acts = [[self.is_noisy(sites, a, layer) for layer in range(self.layers)] for a in Activity]
        return (self.activities & np.array(acts)[:, None]).any(axis=0)


def of(qram: QRAM) -> Schedule:
    """The schedule that a QRAM runs."""
    return of_paper(qram.address_bits, qram.data_bits)


@cache
def of_paper(n: int, k: int) -> Schedule:
    """The table of docs/model.md, for n address bits and k data bits."""
    end = 6 * n + 2 * k

    def routes(layer: int, t: int) -> bool:
        rests = 2 * n + 2 * k + layer + 1 <= t <= 4 * n - layer - 1
        return t in range(3 * layer + 4, end - 3 * layer - 3, 2) and not rests

    def step(t: int) -> Step:
        return Step(
            inject=tuple(i for i in range(n) if 2 * i + 1 in (t, end - t)),
            internal_swap=tuple(layer for layer in range(n) if 3 * layer + 2 in (t, end - t)),
            routing=tuple(layer for layer in range(n - 1) if routes(layer, t)),
            bus_out=tuple(j for j in range(k) if t == 4 * n + 2 * j + 1),
            bus_in=tuple(j for j in range(k) if t == 2 * n + 2 * j + 1),
            fetch=tuple(j for j in range(k) if t == 3 * n + 2 * j + 1),
        )

    return Schedule(n, [step(t) for t in range(1, end)])
