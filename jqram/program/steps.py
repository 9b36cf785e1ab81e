"""The schedule as tables."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from jqram.model.schedule import Step, schedule
from jqram.program.tables import MAX_STEPS, Steps, junction_rank


@cache
def tables(n: int, k: int, routers: str) -> tuple[np.ndarray, np.ndarray]:
    """`Program.schedule` and `Program.routed`."""
    steps = schedule(n, k)

    def linking(step: Step) -> set[int]:
        swaps_below = {layer - 1 for layer in step.internal_swap if layer}
        return {*step.routing, *(swaps_below if routers == "qutrit" else ())}

    def words(rows: Iterable[Iterable[int]], *, layers: bool) -> np.ndarray:
        table = np.zeros(MAX_STEPS, np.uint32)
        for t, row in enumerate(rows, start=1):
            table[t] = sum(1 << (n - 1 - int(i) if layers else i) for i in row)
        return table

    routed = np.zeros((MAX_STEPS, 2), np.int32)
    for t, step in enumerate(steps, start=1):
        if step.routing:
            ranks = junction_rank(n - 1 - np.array(step.routing))
            routed[t] = ranks.min(), ranks.max() + 1
    columns = Steps(
        inject=words((step.inject for step in steps), layers=True),
        internal_swap=words((step.internal_swap for step in steps), layers=True),
        routing=words((step.routing for step in steps), layers=True),
        linking=words(map(linking, steps), layers=True),
        bus_out=words((step.bus_out for step in steps), layers=False),
        bus_in=words((step.bus_in for step in steps), layers=False),
        fetch=words((step.fetch for step in steps), layers=False),
    )
    return np.stack(columns, axis=1), routed
