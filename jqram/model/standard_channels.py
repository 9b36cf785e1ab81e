"""The standard channels, each of which may have its own sites, and T1 and T2."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from jqram.aliases import RateLike, TimeLike
from jqram.model import lifetimes, rates
from jqram.model.channels import BUILT_IN, Channel, Stage, equal_mix, pauli, sometimes
from jqram.model.rates import Rate

_BIT_FLIPS = {d: equal_mix([pauli(d, shift, 0) for shift in range(1, d)]) for d in (2, 3)}
_PHASE_FLIPS = {d: equal_mix([pauli(d, 0, phase) for phase in range(1, d)]) for d in (2, 3)}
_SHIFTS = {d: equal_mix([pauli(d, *divmod(i, d)) for i in range(d, d * d)]) for d in (2, 3)}


def bit_flip(rate: RateLike, sites: str | None = None) -> Channel:
    """Make the channel that applies X with some probability. A qutrit gets X or X², with half of it
    each.

    Args:
        rate: the probability for each noisy qudit and step, in any form that `Noise` takes.
        sites: where the channel acts, in place of the sites of its `Noise`.

    Returns:
        A `Channel`, for `Noise(channels=[...])` or `Circuit.noise`.

    Raises:
        ValueError: if a rate is outside [0, 1], or the sites are unknown.

    Examples:
        >>> import jqram
        >>> jqram.Noise(channels=[jqram.bit_flip(1e-3)]).channels
        (Channel('bit_flip', rate=0.001),)
    """
    return Channel(*_BIT_FLIPS.values(), rate=rate, name="bit_flip", sites=sites)


def dephasing(rate: RateLike, sites: str | None = None) -> Channel:
    """Make the channel that applies Z with some probability. A qutrit gets Z or Z², with half of it
    each.

    Args:
        rate: the probability for each noisy qudit and step, in any form that `Noise` takes.
        sites: where the channel acts, in place of the sites of its `Noise`.

    Returns:
        A `Channel`, for `Noise(channels=[...])` or `Circuit.noise`.

    Raises:
        ValueError: if a rate is outside [0, 1], or the sites are unknown.

    Examples:
        >>> import jqram
        >>> jqram.dephasing(1e-3, sites="all")
        Channel('dephasing', rate=0.001, sites='all')
    """
    return Channel(*_PHASE_FLIPS.values(), rate=rate, name="dephasing", sites=sites)


def depolarizing(rate: RateLike, sites: str | None = None) -> Channel:
    """Make the depolarizing channel of `Noise`, so that it can have sites or a place of its own.

    Args:
        rate: the probability for each noisy qudit and step, in any form that `Noise` takes.
        sites: where the channel acts, in place of the sites of its `Noise`.

    Returns:
        A `Channel`, for `Noise(channels=[...])` or `Circuit.noise`.

    Raises:
        ValueError: if a rate is outside [0, 1], or the sites are unknown.

    Examples:
        >>> import jqram
        >>> jqram.depolarizing(1e-3, sites="all")
        depolarizing(rate=0.001, sites='all')
    """
    return StandardChannel("depolarizing", sites, rate=rates.checked("depolarizing", rate))


def damping(rate: RateLike, sites: str | None = None) -> Channel:
    """Make the damping channel of `Noise`. At rate 1 on `"all"` sites, it describes a dead qudit.

    Args:
        rate: the probability for each noisy qudit and step, in any form that `Noise` takes.
        sites: where the channel acts, in place of the sites of its `Noise`.

    Returns:
        A `Channel`, for `Noise(channels=[...])` or `Circuit.noise`.

    Raises:
        ValueError: if a rate is outside [0, 1], or the sites are unknown.

    Examples:
        >>> import jqram
        >>> jqram.damping(1e-3, sites="all")
        damping(rate=0.001, sites='all')
    """
    return StandardChannel("damping", sites, rate=rates.checked("damping", rate))


def heating(rate: RateLike, sites: str | None = None) -> Channel:
    """Make the heating channel of `Noise`. On `"start"` sites, it describes an initialisation
    error.

    Args:
        rate: the probability for each noisy qudit and step, in any form that `Noise` takes.
        sites: where the channel acts, in place of the sites of its `Noise`.

    Returns:
        A `Channel`, for `Noise(channels=[...])` or `Circuit.noise`.

    Raises:
        ValueError: if a rate is outside [0, 1], or the sites are unknown.

    Examples:
        >>> import jqram
        >>> jqram.heating(1e-3, sites="start")
        heating(rate=0.001, sites='start')
    """
    return StandardChannel("heating", sites, rate=rates.checked("heating", rate))


def thermal_relaxation(
    t1: TimeLike,
    t2: TimeLike | None = None,
    time: TimeLike | None = None,
    sites: str | None = None,
    *,
    cap_t2: bool = False,
) -> Channel:
    """The decay and the dephasing during one step, as a channel.

    The three times take the forms of a rate. They are bare numbers in any one unit, or else all
    have units: those of Pint, unyt or Astropy, a `timedelta` or a `cirq.Duration`.

    Args:
        t1: the lifetime of the excited levels. It is infinite for whatever a dict leaves out.
        t2: the coherence time, at most 2·t1. Where it is None, infinite or left out, there is no
            dephasing but that of the decay, so it is 2·t1.
        time: the length of one step.
        sites: where the channel acts, in place of the sites of its `Noise`.
        cap_t2: use 2·t1 wherever t2 is longer, as it can be in a calibration. Otherwise that is an
            error, which says how many nodes it affects.

    Returns:
        A `Channel`, for `Noise(channels=[...])`.

    Raises:
        ValueError: if `time` is missing, only some of the times have units, or t2 exceeds 2·t1
            without `cap_t2`.

    Examples:
        >>> import jqram
        >>> jqram.thermal_relaxation(t1=65, t2=33, time=0.1, sites="all")
        thermal_relaxation(t1=65.0, t2=33.0, time=0.1, sites='all')
    """
    t1, t2, time = lifetimes.checked(t1, t2, time, cap_t2)
    return StandardChannel("thermal_relaxation", sites, t1=t1, t2=t2, time=time)


class StandardChannel(Channel):
    """A channel whose operators follow from some `settings`, each in the form of a rate."""

    def __init__(self, name: str, sites: str | None, **settings: Rate) -> None:
        self._place(name, sites)
        self._given = {}
        self.settings = settings
        self.is_twirled = False

    @property
    def rate(self) -> RateLike:
        """See `Channel.rate`. Thermal relaxation always acts, so its rate is 1."""
        return self.settings.get("rate", 1.0)

    @rate.setter
    def rate(self, rate: RateLike | None) -> None:
        if "rate" not in self.settings:
            raise ValueError(f"{self.name} has no rate to set; make a new one with other times")
        self.settings = {"rate": rates.checked(self.name, rate)}

    def _snapshot(self) -> Self:
        other = copy.copy(self)
        other._place(self.name, self.sites)
        if "rate" in self.settings:
            other.rate = self.rate
        else:
            other.settings = {key: copy.copy(time) for key, time in self.settings.items()}
        return other

    def twirled(self) -> Self:
        """See `Channel.twirled`."""
        other = self._snapshot()
        other.is_twirled = True
        return other

    def _rates(self) -> list[Rate]:
        return list(self.settings.values())

    def _stages(
        self, qudit: int, levels: int, by_place: Callable, reweightable: bool
    ) -> list[Stage]:
        values = [
            by_place(f"the {key} of {self.name}", value, np.inf if key in ("t1", "t2") else 0.0)
            for key, value in self.settings.items()
        ]
        name = self.name
        rate = values[0]
        dephased = np.zeros_like(values[0])
        if name == "thermal_relaxation":
            t1, t2, time = values
            name = "damping"
            rate = -np.expm1(-time / t1)
            # The minimum caps t2 at 2·t1.
            dephased = -np.expm1(np.minimum(time / (2 * t1) - time / t2, 0)) * (1 - 1 / levels)
        phase_flips = sometimes(_PHASE_FLIPS[levels])
        stages = [(name, BUILT_IN[name][levels], rate)]
        if self.is_twirled and name != "depolarizing":
            # A jump becomes a shift with any phase, and the no-jump operator some dephasing.
            shifted = rate * (levels - 1 if name == "damping" else 1) / levels
            turned = (levels - 1) * (rate / (1 + np.sqrt(1 - rate)) / levels) ** 2 / (1 - shifted)
            stages = [(name, sometimes(_SHIFTS[levels]), shifted), (name, phase_flips, turned)]
        stages.append(("dephasing", phase_flips, dephased))
        return [Stage(*stage) for stage in stages if stage[2].any()]

    def _content(self) -> tuple:
        return (repr(self),)

    def __repr__(self) -> str:
        given = self.settings | ({"sites": self.sites} if self.sites else {})
        arguments = ", ".join(f"{key}={value!r}" for key, value in given.items())
        return f"{self.name}({arguments})" + ".twirled()" * self.is_twirled
