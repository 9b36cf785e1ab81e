"""A QRAM and its noise, compiled to the tables that the kernel reads."""

from typing import Any

import numpy as np

from jqram.engine import arrays, devices
from jqram.engine.kernel import MAX_STEPS, Tables
from jqram.engine.quiet import QuietFactor
from jqram.engine.rules import DIE_FACES, Rule, thresholds
from jqram.engine.spots import Spots
from jqram.model.qram import QRAM
from jqram.model.rates import DATA, ROUTER
from jqram.model.schedule import Step, schedule

RANKS = 32
_OPERATOR_WIDTHS = (16, 128, 4096)


class Program:
    """Everything about a noisy query that does not change from shot to shot."""

    def __init__(self, qram: QRAM, rule: Rule, noisy: np.ndarray) -> None:
        self.qram = qram
        self.quiet = QuietFactor(qram, rule.log_quiet, noisy)
        self.block_size = devices.block_size()  # shrinks if a device runs out of memory
        n, steps = qram.address_bits, schedule(qram.address_bits, qram.data_bits)

        self.word = devices.word_type(max(n, qram.data_bits))
        self.operators = next(w for w in _OPERATOR_WIDTHS if w >= rule.odds.shape[-1])

        def by_bit(table: np.ndarray, fill: int) -> np.ndarray:
            """Index layers by their bit, and pad to the kernel's fixed shape."""
            padded = np.full((32, *table.shape[1:-1], self.operators), fill, table.dtype)
            padded[:n, ..., : table.shape[-1]] = table[::-1]
            return padded

        def linking(step: Step) -> set[int]:
            swaps_below = {layer - 1 for layer in step.internal_swap if layer}
            return {*step.routing, *(swaps_below if qram.routers == "qutrit" else ())}

        def per_step(indices: list, layers: bool) -> np.ndarray:
            words = np.zeros(MAX_STEPS, np.uint32)
            for t, row in enumerate(indices, start=1):
                words[t] = sum(1 << (n - 1 - int(i) if layers else i) for i in row)
            return words

        self.log_factor = by_bit(rule.log_factor, 0).reshape(64, -1)
        self.is_fatal = self.log_factor.real == -np.inf
        self.target, bounds = rule.target, thresholds(rule)
        rows = np.arange(2 * n).reshape(n, 2, 1) * DIE_FACES
        self._idle_bounds = (rows + bounds[:, :, 0, 0]).ravel()
        meters, self.meter_logs = _meters(qram, rule.log_quiet)
        tables: dict[str, Any] = dict(
            layers=np.int32(n),
            last_step=np.uint32(len(steps)),
            inject=per_step([step.inject for step in steps], True),
            internal_swap=per_step([step.internal_swap for step in steps], True),
            routing=per_step([step.routing for step in steps], True),
            linking=per_step([linking(step) for step in steps], True),
            bus_out=per_step([step.bus_out for step in steps], False),
            bus_in=per_step([step.bus_in for step in steps], False),
            fetch=per_step([step.fetch for step in steps], False),
            noisy=per_step([np.flatnonzero(row) for row in noisy], True),
            thresholds=by_bit(bounds, DIE_FACES),
            targets=by_bit((rule.target @ [1, 4, 16]).astype(np.uint32), 0),
            meters=meters,
        )
        self.tables = devices.replicate(Tables(**tables))
        # The layers routed in one step share a parity, so they are one run of junction ranks.
        self.routed_ranks = np.zeros((2, MAX_STEPS), int)
        for t, step in enumerate(steps, start=1):
            if step.routing:
                ranks = junction_rank(n - 1 - np.array(step.routing))
                self.routed_ranks[:, t] = ranks.min(), ranks.max() + 1

    def idle_draw(self, spots: Spots) -> np.ndarray:
        """The operator that each spot draws if it finds both copies at level 0."""
        row = 2 * spots.layer + spots.qudit
        rank = np.searchsorted(self._idle_bounds, row * DIE_FACES + spots.die, side="right")
        return rank - row * self.target.shape[2]


def junction_rank(bit_index: np.ndarray) -> np.ndarray:
    """Order layers by parity, then by bit. Ranks are below RANKS."""
    return (bit_index & 1) << 4 | bit_index >> 1


def _meters(qram: QRAM, log_quiet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One meter for each distinct no-jump factor, and the logarithm of that factor."""
    router, data = log_quiet[:, ROUTER], log_quiet[:, DATA, 1]
    left = router[:, 1] if qram.routers == "qutrit" else 0 * data
    logs = np.stack([left, router[:, qram.router_levels - 1], data])[:, ::-1]
    distinct = np.unique(logs[logs != 0])
    if len(distinct):
        distinct = np.pad(distinct, (0, arrays.next_power_of_two(len(distinct)) - len(distinct)))
    masks = (logs == distinct[:, None, None]) @ (1 << np.arange(qram.address_bits))
    return masks.astype(np.uint32), distinct
