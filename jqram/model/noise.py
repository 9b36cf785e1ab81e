"""The noise model: which channels act, how strongly, and where."""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple, Self

import jax
import numpy as np

from jqram.aliases import RateLike
from jqram.arguments import checks, foreign
from jqram.model import rates
from jqram.model import readout as readouts
from jqram.model.calibration import Calibration
from jqram.model.channels import BUILT_IN, Channel, Stage
from jqram.model.per_node import Node, PerNode
from jqram.model.rates import DATA, QUDITS, Rate
from jqram.names import GATES, SITES

_LEAVES = *BUILT_IN, "gates", "readout", "scale"


class Placed(NamedTuple):
    """A stage with its sites. If it is built in, the `Noise` has a rate of its name."""

    stage: Stage
    sites: str
    is_built_in: bool


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, repr=False)
class Noise:
    """A noise model: which channels act, how strongly, and where.

    After each step, every noisy qudit is depolarized, damped and heated, and then goes through the
    `channels` in order. Each argument is also an attribute. If you change a dict of rates or a
    channel in place, that holds from the next call on. To JAX, a `Noise` is a pytree of its rates.

    For a `QRAM`, a rate is a number in [0, 1], a list with one for each layer from the root down,
    or a `per_node`. A dict `{"router": ..., "data": ...}` of those sets the two qudits of a node
    apart, and a missing key means 0. A pandas series or table is read by its labels.

    For a `Circuit`, a rate is a number or a dict by register, in which `"*"` stands for all other
    registers.

    Args:
        depolarizing: the probability of a random Pauli error, for each noisy qudit and step.
        damping: the probability that an excited qudit decays to level 0.
        heating: the probability that a qudit at level 0 is excited.
        sites: when a layer is noisy. `"active"` means while it is in use, and `"inner"` is the same
            with a noiseless last layer. `"all"` means after every step, and `"start"` only before
            the first. A circuit has no `"inner"`.
        channels: further channels. Each is a `Channel`, or a channel of Qiskit, Aer, Cirq,
            PennyLane or QuTiP.
        gates: the probability of a correlated Pauli error after each gate. For a `QRAM` it is one
            rate, or a dict `{"routing": ..., "internal_swap": ...}`. For a `Circuit` it is a number
            for all gates on two or more qubits, or a dict by the number of qubits.
        readout: for a `Circuit`, the probability that a `measure` records the wrong bit. The qubit
            stays as it was found. It is a number, the pair `[p(read 1 | 0), p(read 0 | 1)]`, or a
            dict of those by register.
        calibration: the errors of a chip, which `as_noise` puts here. They act besides all others.
        scale: from 0 to 1, the share of the calibration's errors that act. It is 1 by default.

    Raises:
        ValueError: if a rate is outside [0, 1], or `sites` is none of those four. A rate that does
            not suit the QRAM or the circuit is refused when the noise is used.

    Examples:
        >>> import jqram
        >>> jqram.Noise(depolarizing=1e-4, damping={"data": [1e-3, 2e-3]}).damping
        {'router': 0.0, 'data': (0.001, 0.002)}
    """

    depolarizing: RateLike = 0.0
    damping: RateLike = 0.0
    heating: RateLike = 0.0
    sites: str = "active"
    channels: Sequence[Channel] = ()
    gates: RateLike | None = None
    readout: RateLike | None = field(default=None, repr=False)
    calibration: Calibration | None = field(default=None, repr=False)
    scale: RateLike | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checks.one_of("sites", self.sites, SITES)
        for name in BUILT_IN:
            object.__setattr__(self, name, rates.checked(name, getattr(self, name)))
        if self.gates is not None:
            object.__setattr__(self, "gates", rates.checked("gates", self.gates, GATES))
        if self.readout is not None:
            object.__setattr__(self, "readout", readouts.checked(self.readout))
        if self.calibration is not None:
            checks.instance("calibration", self.calibration, Calibration)
            scale = 1.0 if self.scale is None else self.scale
            scale = scale if rates.is_traced(scale) else checks.real("scale", scale, 0, 1)
            object.__setattr__(self, "scale", scale)
        elif self.scale is not None:
            raise ValueError("scale needs the calibration of a chip, from as_noise or from a file")
        given = self.channels if isinstance(self.channels, list | tuple) else [self.channels]
        wrapped = (Channel(one) if foreign.is_channel(one) else one for one in given)
        channels = tuple(checks.instance("each of channels", one, Channel) for one in wrapped)
        object.__setattr__(self, "channels", channels)

    def __repr__(self) -> str:
        """Readout errors and a calibration are shown only if there are any."""
        shown = (x.name for x in fields(self) if x.repr or getattr(self, x.name) is not None)
        return f"Noise({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def _snapshot(self) -> Self:
        """A copy that is checked again, and that no later change to this noise reaches.

        A user may change a dict of rates, or a channel, in place. Whatever keeps a noise beyond
        one call, such as the key of a cache, must therefore keep such a copy.
        """
        return replace(self, channels=[channel._snapshot() for channel in self.channels])

    def _content(self) -> Hashable:
        """All that it says, in a form that has a hash, which a dict of rates lacks."""
        for name in _LEAVES:
            _untraced(name, getattr(self, name))
        values, structure = jax.tree.flatten(self)
        return tuple(values), structure

    def _described(self) -> dict[str, object]:
        """Its rates, its sites and the names of its channels, for the `to_dict` of a result."""

        def plain(rate: Rate) -> object:
            if isinstance(rate, dict):
                return {key: plain(part) for key, part in rate.items()}
            return repr(rate) if isinstance(rate, PerNode) else rate

        own = {name: plain(getattr(self, name)) for name in _LEAVES}
        own["calibration"] = self.calibration and self.calibration.name
        return own | {"sites": self.sites, "channels": list(map(repr, self.channels))}

    def _is_silent(self) -> bool:
        """Has it no channel, and no rate above 0?"""
        own_rates = [getattr(self, name) for name in _LEAVES]
        channel_rates = [channel.rate for channel in self.channels]
        return not any(jax.tree.leaves([own_rates, channel_rates]))

    def stages(
        self, layers: int, qudit: int, levels: int, *, reweightable: bool = False
    ) -> list[Stage]:
        """List the channels that act on one kind of qudit, as the engine reads them.

        Args:
            layers: the number of layers in the tree.
            qudit: 0 for routers, or 1 for data qubits.
            levels: how many levels that qudit has.
            reweightable: ask for operators whose likelihood `response` can follow to other rates.

        Returns:
            For each channel in order, its `name`, its `kraus` operators and its `rate` in each
            layer.

        Examples:
            >>> import jqram
            >>> [x.name for x in jqram.Noise(1e-3, 1e-4).stages(layers=2, qudit=0, levels=3)]
            ['depolarizing', 'damping']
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
        """List the same channels as `stages`, each with its sites.

        Args:
            layers: the number of layers in the tree.
            qudit: 0 for routers, or 1 for data qubits.
            levels: how many levels that qudit has.
            nodes: pairs (layer, position). Their rates are listed after those of the layers.
            reweightable: as in `stages`.

        Returns:
            For each channel in order, its `stage`, its `sites`, and whether it `is_built_in`.

        Examples:
            >>> import jqram
            >>> jqram.Noise(1e-3, sites="all").placed(layers=2, qudit=0, levels=3)[0].sites
            'all'
        """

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
        """List the error rates of one of the tree's gates.

        Args:
            gate: `"routing"` or `"internal_swap"`.
            layers: the number of layers in the tree.
            nodes: pairs (layer, position).

        Returns:
            The rate in each layer, and then at each of the `nodes`.

        Examples:
            >>> import jqram
            >>> jqram.Noise(gates={"routing": 0.01}).gate_rates("routing", layers=2)
            array([0.01, 0.01])
        """
        rate = 0.0 if self.gates is None else _untraced("gates", self.gates)
        return rates.column("gates", rate, gate, layers, nodes)

    def _gate_error(self, qubits: int) -> float:
        """The error rate of a circuit's gates on so many qubits."""
        return rates.of_gate_size(_untraced("gates", self.gates), qubits)

    def _readout_of(self, register: str, registers: Collection[str]) -> tuple[float, float]:
        """p(read 1 | 0) and p(read 0 | 1), for one of a circuit's `registers`."""
        return readouts.of_register(_untraced("readout", self.readout), register, registers)

    def _has_readout_errors(self) -> bool:
        return any(jax.tree.leaves(_untraced("readout", self.readout)))

    def nodes(self) -> list[Node]:
        """List the nodes that any `per_node` rate singles out.

        Returns:
            Their pairs (layer, position), in order.

        Examples:
            >>> import jqram
            >>> jqram.Noise(damping=jqram.per_node({(2, 1): 0.5})).nodes()
            [(2, 1)]
        """
        own = (rate for channel in self.channels for rate in channel._rates())
        return rates.singled_out([*(getattr(self, name) for name in _LEAVES), *own])

    def tree_flatten(self) -> tuple[list[RateLike], tuple]:
        """Take the noise apart for JAX, which calls this itself.

        Returns:
            A list of the three built-in rates, and of `gates`, `readout` and `scale` as far as
            those are given. Then the sites, the channels and any calibration.

        Examples:
            >>> import jqram
            >>> jqram.Noise(damping=0.1).tree_flatten()
            ([0.0, 0.1, 0.0], ('active', ()))
        """
        leaves = [getattr(self, name) for name in _LEAVES]
        while len(leaves) > len(BUILT_IN) and leaves[-1] is None:
            leaves.pop()
        # JAX keeps the channels in the keys of its own caches.
        channels = tuple(channel._snapshot() for channel in self.channels)
        calibration = [] if self.calibration is None else [self.calibration]
        return leaves, (self.sites, channels, *calibration)

    @classmethod
    def tree_unflatten(cls, static: tuple, leaves: Iterable[RateLike]) -> Self:
        """Put the noise together for JAX. Nothing is checked, since a gradient has this shape but
        is no rate.

        Args:
            static: the sites, the channels and any calibration.
            leaves: the rates.

        Returns:
            The `Noise`.

        Examples:
            >>> import jqram
            >>> jqram.Noise.tree_unflatten(("all", ()), [0.0, 0.1, 0.0]).damping
            0.1
        """
        noise = object.__new__(cls)
        noise.__dict__.update(dict.fromkeys(field.name for field in fields(cls)))
        noise.__dict__.update(zip(("sites", "channels", "calibration"), static, strict=False))
        noise.__dict__.update(zip(_LEAVES, leaves, strict=False))
        return noise


def _untraced(name: str, rate: Rate) -> Rate:
    if rates.is_traced(rate):
        raise ValueError(f"{name} is traced by JAX; differentiate with jqram.response")
    return rate
