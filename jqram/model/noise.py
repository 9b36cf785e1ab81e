"""The noise model: which channels act, how strongly, and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jqram.model import checks, foreign, rates
from jqram.model.channels import BUILT_IN, Channel, KrausSet
from jqram.model.rates import DATA, QUDITS, ROUTER, Rate
from jqram.names import SITES


class Stage(NamedTuple):
    """One channel as it acts on one kind of qudit, with a rate for each layer."""

    name: str
    kraus: KrausSet
    rate: np.ndarray


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Noise:
    """After each step, every noisy qudit is depolarized, damped, heated, then sent through
    `channels` in order. Each of those is a `Channel`, or a channel of Qiskit, Aer, Cirq or QuTiP.

    A rate is a number in [0, 1], a list with one for each layer (root first), or a dict
    `{"router": ..., "data": ...}` of those, in which a missing key means 0.

    `sites` is `"active"` (a layer is noisy while it is in use), `"inner"` (the same, with a
    noiseless last layer) or `"all"` (every layer after every step).

    >>> Noise(depolarizing=1e-4, damping={"data": [1e-3, 2e-3]}).damping
    {'router': 0.0, 'data': (0.001, 0.002)}
    """

    depolarizing: Rate = 0.0
    damping: Rate = 0.0
    heating: Rate = 0.0
    sites: str = "active"
    channels: Sequence[Channel] = ()

    def __post_init__(self) -> None:
        checks.one_of("sites", self.sites, SITES)
        for name in BUILT_IN:
            object.__setattr__(self, name, rates.checked(name, getattr(self, name)))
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

        def by_layer(name: str, rate: Rate) -> np.ndarray:
            if rates.is_traced(rate):
                raise ValueError(f"{name} is traced by JAX; differentiate with jqram.response")
            return rates.table(name, rate, layers)[:, qudit]

        stages = [
            Stage(name, sets[levels], rate)
            for name, sets in BUILT_IN.items()
            if (rate := by_layer(name, getattr(self, name))).any()
        ]
        for channel in self.channels:
            if not (rate := by_layer(channel.name, channel.rate)).any():
                continue
            if (table := channel._table(levels, rate, reweightable)) is None:
                advice = "add one"
                if qudit == ROUTER and levels == 3:
                    advice += ', or spare the routers with jqram.Channel(..., qudit="data")'
                elif qudit == DATA:
                    advice += ', or keep it to qutrit routers with qudit="router"'
                raise ValueError(
                    f"channel {channel.name!r} has no {levels} × {levels} Kraus set for the "
                    f"{QUDITS[qudit]} qudits; {advice}"
                )
            stages.append(Stage(channel.name, table, rate))
        return stages

    def tree_flatten(self) -> tuple[list[Rate], tuple[str, Sequence[Channel]]]:
        """To JAX, the three built-in rates are the leaves."""
        return [getattr(self, name) for name in BUILT_IN], (self.sites, self.channels)

    @classmethod
    def tree_unflatten(cls, static: tuple[str, Sequence[Channel]], leaves: Any) -> Self:
        """Rebuild without checks, since a gradient has this shape but is no rate."""
        noise = object.__new__(cls)
        noise.__dict__.update(zip(BUILT_IN, leaves, strict=True))
        noise.__dict__.update(sites=static[0], channels=static[1])
        return noise
