"""The noise of one QRAM, place by place.

A *place* is a set of nodes in one layer that have the same rates. Places 0 … n − 1 are the layers,
less any nodes that `per_node` sets apart.
"""

import numpy as np

from jqram.arguments import checks
from jqram.model import rates, schedule
from jqram.model.channels import Stage
from jqram.model.noise import Noise, Placed
from jqram.model.qram import QRAM
from jqram.model.router_types import ROUTER_TYPES
from jqram.names import GATES

MAX_PLACES = 512  # besides the layers


class Places:
    """The places of one QRAM.

    Attributes:
        layer: of each place.
        apart: the place of each node that `per_node` sets apart.
        stages: for each qudit, its channels in order, with their rates in each place.
    """

    def __init__(self, qram: QRAM, noise: Noise, reweightable: bool) -> None:
        n = qram.address_bits
        nodes = noise.nodes()
        checks.integer("the number of nodes that per_node names", len(nodes), 0, rates.MAX_NODES)
        for node in nodes[-1:]:
            rates.checked_node(node, n)
        placed = [
            noise.placed(n, qudit, levels, nodes, reweightable=reweightable)
            for qudit, levels in enumerate(ROUTER_TYPES[qram.routers].qudit_levels)
        ]
        gates = [noise.gate_rates(gate, n, nodes) for gate in GATES]
        layer = np.array([*range(n), *(layer for layer, _ in nodes)])
        columns = layer, *gates, *(one.stage.rate for stages in placed for one in stages)
        first, place = _distinct(np.stack(columns, axis=1), n)
        if len(first) - n > MAX_PLACES:
            raise ValueError(
                f"per_node gives {len(first) - n:,} different sets of rates, counting each layer "
                f"apart, past the limit of {MAX_PLACES}; round the rates to fewer values"
            )

        self.layer = layer[first]
        self.layers = n
        self.schedule = schedule.of(qram)
        self.examples = [nodes[index - n] for index in first[n:]]  # a node of each further place
        self.apart = {node: int(p) for node, p in zip(nodes, place[n:], strict=True) if p >= n}
        self.gates = np.stack(gates, axis=1)[first]  # [place, gate]
        self.stages: list[list[Placed]] = [
            [x._replace(stage=x.stage._replace(rate=x.stage.rate[first])) for x in stages]
            for stages in placed
        ]

    def __len__(self) -> int:
        return len(self.layer)

    def acting(self, qudit: int, activity: int, layer: int) -> tuple[int, ...]:
        """The numbers, in `stages`, of the channels that act on a qudit."""
        stages = enumerate(self.stages[qudit])
        return tuple(i for i, one in stages if self.schedule.is_noisy(one.sites, activity, layer))

    def every_stage(self) -> list[Stage]:
        """Those of both qudits."""
        return [one.stage for stages in self.stages for one in stages]


def _distinct(rows: np.ndarray, layers: int) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, in order, and the set of each row."""
    if len(rows) == layers:
        return np.arange(layers), np.arange(layers)
    _, first, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[which.ravel()]
