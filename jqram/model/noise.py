"""The noise model: which channels act, how strongly, and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jqram.model import checks, rates
from jqram.model.channels import BUILT_IN, Channel, KrausSet
from jqram.model.rates import QUDITS, Rate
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
    `channels` in order.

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
        channels = tuple(checks.instance("each of channels", one, Channel) for one in given)
        object.__setattr__(self, "channels", channels)

    def stages(self, layers: int, qudit: int, levels: int) -> list[Stage]:
        """The channels that act on one kind of qudit in some layer, in order."""
        listed = [(name, sets, getattr(self, name)) for name, sets in BUILT_IN.items()]
        listed += [(channel.name, channel.sets, channel.rate) for channel in self.channels]
        stages = []
        for name, sets, rate in listed:
            if rates.is_traced(rate):
                raise ValueError(f"{name} is traced by JAX; differentiate with jqram.response")
            per_layer = rates.table(name, rate, layers)[:, qudit]
            if not per_layer.any():
                continue
            if levels not in sets:
                raise ValueError(
                    f"channel {name!r} has no {levels} × {levels} Kraus set for the "
                    f"{QUDITS[qudit]} qudits; add one, or pass qudit={QUDITS[1 - qudit]!r}"
                )
            stages.append(Stage(name, sets[levels], per_layer))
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
