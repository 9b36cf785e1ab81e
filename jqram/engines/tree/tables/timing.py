"""The schedule as tables. The device knows of no other timing."""

from functools import cache

import numpy as np

from jqram.arrays import host
from jqram.engines.tree import sites
from jqram.engines.tree.nodes import HEIGHTS
from jqram.engines.tree.noise.no_jump import GOING_IN, NOTHING, bits_held
from jqram.engines.tree.program import MAX_STEPS, GateMasks, Timing
from jqram.model.rates import DATA, ROUTER
from jqram.model.router_types import RouterType
from jqram.model.schedule import Activity, Schedule


@cache
def tables(schedule: Schedule, router: RouterType) -> Timing:
    """The tables that no rate has a say in."""
    bit = 1 << np.arange(schedule.layers)[::-1]  # of each layer
    due = sites.by_kind(schedule.activities.swapaxes(1, 2))  # [kind, step]
    held = bits_held(schedule, router)
    # An address bit is on its way in until it has rested in its router.
    address_bit = np.where(held < GOING_IN, 1 << (held % GOING_IN), 0)
    has_rested = np.bitwise_or.accumulate(address_bit[ROUTER].sum(axis=1))
    carried = address_bit[DATA] & ~has_rested[:, None]
    has_passed = np.bitwise_or.accumulate(np.roll(carried, -1, axis=1))
    rank, routed = _routing_order(schedule.activities[Activity.LEFT, :, ::-1])
    within = np.pad(schedule.first_use - 1, (0, HEIGHTS - len(bit)), constant_values=MAX_STEPS)
    return Timing(
        last_step=np.int32(schedule.last_step),
        gates=host.padded(
            np.stack(_gate_masks(schedule, router, bit)), (None, MAX_STEPS), np.uint32
        ),
        routing_rank=host.padded(rank, HEIGHTS, np.int32),
        routed=host.padded(routed, MAX_STEPS, np.int32),
        last_step_within=within.astype(np.int32),
        steps_of_kind=due.sum(axis=1, dtype=np.int32),
        step_of_kind=host.padded(np.argsort(~due, stable=True), (None, MAX_STEPS), np.uint8),
        is_empty=host.padded((held == NOTHING) @ bit, (None, MAX_STEPS), np.int32),
        carried=host.padded(carried[:, ::-1], (MAX_STEPS, HEIGHTS), np.int32),
        still_to_pass=host.padded(
            ((bit - 1) & ~has_passed)[:, ::-1], (MAX_STEPS, HEIGHTS), np.int32
        ),
    )


def _gate_masks(schedule: Schedule, router: RouterType, bit: np.ndarray) -> GateMasks:
    gates = list(zip(*schedule.steps, strict=True))  # each has its indices for every step
    inject, swap, routing = (np.array([bit[list(x)].sum() for x in gate]) for gate in gates[:3])
    bus_out, bus_in, fetch = ([sum(1 << j for j in x) for x in gate] for gate in gates[3:])
    # If routers wait, Internal-SWAP acts only on the nodes that their parents point to.
    linking = routing | (((swap << 1) & bit.sum()) * router.waits)
    return GateMasks(inject, swap, routing, bus_out, bus_in, fetch, linking)


def _routing_order(routes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Timing.routing_rank` and `Timing.routed`, from a Boolean table [step, height].

    Any order would be right. In this one, the range of a step has few layers that are not due.
    """
    together = np.linalg.matrix_power(routes.T @ routes, HEIGHTS)  # directly, or through others
    rank = np.argsort(np.argsort(together.argmax(axis=1), stable=True))
    stop = (routes * (rank + 1)).max(axis=1)
    return rank, np.stack([np.where(routes, rank, stop[:, None]).min(axis=1), stop], axis=1)
