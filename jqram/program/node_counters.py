"""Counters for the nodes whose no-jump factor is not that of their layer."""

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.rates import DATA, ROUTER
from jqram.model.schedule import Phase
from jqram.program.operators import as_limbs
from jqram.program.places import Places
from jqram.program.rules import Rule
from jqram.program.shapes import Shapes, rung
from jqram.program.tables import MAX_STEPS, QUDIT_KINDS, NodeCounters

_USUAL_COUNTERS = 24


def tables(qram: QRAM, places: Places, rule: Rule, shapes: Shapes, rows: int) -> NodeCounters:
    """One for each level of a qudit, in each layer and phase in which some node differs."""
    n, found = qram.address_bits, []
    levels = [(ROUTER, 1), (ROUTER, qram.router_levels - 1), (DATA, 1)]  # left, right and data
    for layer in np.unique(places.layer[n:]):
        for word, (qudit, level) in list(enumerate(levels))[qram.routers == "qubit" :]:
            active, idle = rule.row[places.layer == layer, : Phase.START, qudit].T
            steps = places.phases[: Phase.START, :, layer]
            phases = [steps.any(axis=0)] if np.array_equal(active, idle) else list(steps)
            for phase, (due, used) in enumerate(zip(phases, (active, idle), strict=False)):
                if rule.log_apart[used, level].any():
                    bit = n - 1 - layer
                    found.append((phase * QUDIT_KINDS + 2 * bit + qudit, level, word, due << bit))

    size = rung(len(found), _USUAL_COUNTERS) if shapes.skips else max(len(found), 1)
    counted, site = np.zeros((size, MAX_STEPS, 3), np.uint32), np.zeros((size, 2), np.int32)
    for counter, (kind, level, word, masks) in enumerate(found):
        site[counter], counted[counter, : len(masks), word] = (kind, level), masks
    limbs = as_limbs(np.pad(rule.log_apart, [(0, rows - len(rule.log_apart)), (0, 0)]))
    limbs = limbs.reshape(-1, *limbs.shape[2:]).astype(np.int32)
    return NodeCounters(np.int32(len(found)), counted, site, limbs)
