"""The noise model: which channels act, how strongly, and where."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jqram.arguments import checks, foreign
from jqram.model import rates
from jqram.model.channels import BUILT_IN, Channel, Stage
from jqram.model.rates import DATA, QUDITS, Node, Rate
from jqram.names import GATES, SITES

_LEAVES = *BUILT_IN, "gates"


class Placed(NamedTuple):
    """A stage with its sites. If it is built in, the `Noise` has a rate of its name."""

    stage: Stage
    sites: str
    is_built_in: bool


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Noise:
    """After each step, every noisy qudit is depolarized, damped, heated, then sent through
    `channels` in order. Each of those is a `Channel`, or a channel of Qiskit, Aer, Cirq,
    PennyLane or QuTiP.

    A rate is a number in [0, 1], a list with one for each layer (root first), a `per_node`, or a
    dict `{"router": ..., "data": ...}` of those, in which a missing key means 0. A pandas series
    or table is read by its labels.

    `sites` is `"active"` (a layer is noisy while it is in use), `"inner"` (the same, with a
    noiseless last layer), `"all"` (every layer after every step) or `"start"` (once, before the
    first step). A channel may have sites of its own.

    `gates` is the probability of a correlated Pauli error after each Routing and Internal-SWAP: one
    rate, or a dict `{"routing": ..., "internal_swap": ...}`.

    For a `Circuit`, a rate is a number or a dict by register, in which `"*"` stands for all other
    registers. `sites` is not `"inner"`, and `gates` is a number for all gates on two or more
    qubits, or a dict by the number of qubits.

    >>> Noise(depolarizing=1e-4, damping={"data": [1e-3, 2e-3]}).damping
    {'router': 0.0, 'data': (0.001, 0.002)}
    """

    depolarizing: Rate = 0.0
    damping: Rate = 0.0
    heating: Rate = 0.0
    sites: str = "active"
    channels: Sequence[Channel] = ()
    gates: Rate = None

    def __post_init__(self) -> None:
        checks.one_of("sites", self.sites, SITES)
        for name in BUILT_IN:
            object.__setattr__(self, name, rates.checked(name, getattr(self, name)))
        if self.gates is not None:
            object.__setattr__(self, "gates", rates.checked("gates", self.gates, GATES))
        given = self.channels if isinstance(self.channels, list | tuple) else [self.channels]
        wrapped = (Channel(one) if foreign.is_channel(one) else one for one in given)
        channels = tuple(checks.instance("each of channels", one, Channel) for one in wrapped)
        object.__setattr__(self, "channels", channels)

    def stages(
        self, layers: int, qudit: int, levels: int, *, reweightable: bool = False
    ) -> list[Stage]:
        """The channels that act on one kind of qudit in some layer, in order.

        `reweightable` asks for operators whose likelihood `response` can follow to other rates.
        """
        return [x.stage for x in self.placed(layers, qudit, levels, reweightable=reweightable)]

    def placed(
        self,
        layers: int,
        qudit: int,
        levels: int,
        nodes: Sequence[Node] = (),
        *,
        reweightable: bool = False,
    ) -> list[Placed]:
        """The same with their sites, and with a rate for each of `nodes` after the layers' ones."""

        def by_place(name: str, rate: Rate, missing: float = 0.0) -> np.ndarray:
            return rates.column(name, _untraced(name, rate), QUDITS[qudit], layers, nodes)

        return self._placed(by_place, qudit, levels, reweightable)

    def _on_register(self, register: str, registers: Collection[str]) -> list[Placed]:
        """The stages on the qubits of one of a circuit's `registers`, each with a single rate."""

        def by_place(name: str, rate: Rate, missing: float = 0.0) -> np.ndarray:
            rate = _untraced(name, rate)
            return np.array([rates.of_register(name, rate, register, registers, missing)])

        return self._placed(by_place, DATA, 2, False)

    def _placed(
        self, by_place: Callable, qudit: int, levels: int, reweightable: bool
    ) -> list[Placed]:
        placed = [
            Placed(Stage(name, sets[levels], rate), self.sites, True)
            for name, sets in BUILT_IN.items()
            if (rate := by_place(name, getattr(self, name))).any()
        ]
        return placed + [
            Placed(stage, channel.sites or self.sites, False)
            for channel in self.channels
            for stage in channel._stages(qudit, levels, by_place, reweightable)
        ]

    def gate_rates(self, gate: str, layers: int, nodes: Sequence[Node] = ()) -> np.ndarray:
        """The error rate of one gate, in each layer and then at each of `nodes`."""
        rate = 0.0 if self.gates is None else _untraced("gates", self.gates)
        return rates.column("gates", rate, gate, layers, nodes)

    def _gate_error(self, qubits: int) -> float:
        """The error rate of a circuit's gates on so many qubits."""
        rate = 0.0 if self.gates is None else _untraced("gates", self.gates)
        if isinstance(rate, float):
            return rate if qubits > 1 else 0.0
        if isinstance(rate, dict) and not set(rate) & set(GATES):
            return rate.get(qubits, 0.0)
        if not any(jax.tree.leaves(rate)) and not self.nodes():
            return 0.0
        raise ValueError(
            "for a Circuit, gates must be a number, or a dict by the number of qubits such as "
            f"{{2: 1e-3, 3: 5e-3}}; got {rate}"
        )

    def nodes(self) -> list[Node]:
        """The nodes that any rate singles out, in order."""
        own = (rate for channel in self.channels for rate in channel._rates())
        return rates.singled_out([*self.tree_flatten()[0], *own])

    def tree_flatten(self) -> tuple[list[Rate], tuple[str, Sequence[Channel]]]:
        """To JAX, the three built-in rates are the leaves, and those of the gates if given."""
        names = _LEAVES[:-1] if self.gates is None else _LEAVES
        return [getattr(self, name) for name in names], (self.sites, self.channels)

    @classmethod
    def tree_unflatten(cls, static: tuple[str, Sequence[Channel]], leaves: Any) -> Self:
        """Rebuild without checks, since a gradient has this shape but is no rate."""
        noise = object.__new__(cls)
        noise.__dict__.update(sites=static[0], channels=static[1], gates=None)
        noise.__dict__.update(zip(_LEAVES, leaves, strict=False))
        return noise


def _untraced(name: str, rate: Rate) -> Rate:
    if rates.is_traced(rate):
        raise ValueError(f"{name} is traced by JAX; differentiate with jqram.response")
    return rate
