"""Sorting the sites of a design into the kinds of `likelihood.py`, and listing their rates."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from jqram.circuits import chip, operations
from jqram.circuits.channels import QubitChannel, superoperator
from jqram.circuits.noise import SITES_WHILE, readout_channel
from jqram.circuits.operations import Disturb, Gate, Noisy, Stepless
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.pairs.program import PairProgram
from jqram.engines.circuit.methods.reweighting import spots
from jqram.engines.circuit.methods.reweighting.likelihood import Kinds, Stages
from jqram.model import rates, readout
from jqram.model.channels import BUILT_IN, Stage
from jqram.model.noise import Noise
from jqram.model.rates import Rate


class Place(NamedTuple):
    """One rate that may change: that of a channel on a register, or of the gates of some size.

    A readout error has one for each `level` that may be misread.
    """

    name: str
    key: str | int
    level: int = 0

    def rate_in(self, noise: Noise, design: Design) -> Rate:
        """It may be traced by JAX."""
        rate = getattr(noise, self.name)
        if self == _SCALE:
            return rate
        if isinstance(self.key, int):
            return rates.of_gate_size(rate, self.key)
        if self.name == readout.NAME:
            return readout.of_register(rate, self.key, design.own_layout.widths)[self.level]
        return rates.of_register(self.name, rate, self.key, design.own_layout.widths)


_SCALE = Place("scale", "the calibration")


def places_of(design: Design, noise: Noise) -> list[Place]:
    """All rates that would act on anything."""
    gates = [x for x in design.written if not isinstance(x, Stepless)]
    layout = design.own_layout
    used = {qubit for gate in gates for qubit in operations.qubits_of(gate)}
    registers = [x for x in layout.widths if noise.sites != "active" or used & set(layout(x))]
    sizes = {len(operations.qubits_of(x)) for x in gates if not operations.is_collapse(x)}
    channels = [Place(name, register) for register in registers for name in BUILT_IN]
    measurements = (x for x in gates if isinstance(x, Gate) and x.key is not None)
    measured = {layout.place(measurement.qubit)[0] for measurement in measurements}
    readouts = [Place(readout.NAME, name, level) for name in sorted(measured) for level in (0, 1)]
    scale = [] if noise.calibration is None else [_SCALE]
    return [*channels, *readouts, *(Place("gates", size) for size in sorted(sizes)), *scale]


class SortedSites:
    """The sites of a design's pairs.

    Attributes:
        kind: that of each site, or −1 for noise that is written into the circuit.
        is_mixed: for each site, whether other rates can change its R.
    """

    def __init__(
        self, design: Design, program: PairProgram, noise: Noise, places: list[Place]
    ) -> None:
        self._design = design
        self._noise = noise
        self._places = places
        first_site: dict[tuple, int] = {}
        keys = list(map(self._key_of, program.sites, program.noise.chances.tolist()))
        for index, key in enumerate(keys):
            if key is not None:
                first_site.setdefault(key, index)
        number = {key: kind for kind, key in enumerate(first_site)}
        self.kind = np.array([-1 if key is None else number[key] for key in keys], np.int32)
        examples = [program.sites[index] for index in first_site.values()]
        is_mixed = cache(spots.is_mixed)
        self.is_mixed = (self.kind >= 0) & [
            isinstance(x, Disturb)
            and x.origin.part != chip.PART
            and x.channel.own_units is not None
            and is_mixed(x.channel)
            for x in program.sites
        ]

        groups = list(dict.fromkeys(group for group, *_ in first_site))
        steps = np.array([x.origin.last - x.origin.first + 1 for x in examples], int)
        self.stages = self._stages(groups)
        self.kinds = Kinds(
            group=np.array([groups.index(group) for group, *_ in first_site], np.int32),
            steps=(steps >> np.arange(int(steps.max(initial=1)).bit_length())[:, None]) & 1 == 1,
            chance=program.noise.chances[list(first_site.values())],
            sites=np.bincount(self.kind[self.kind >= 0], minlength=len(examples)).astype(float),
        )

    def _key_of(self, site: Noisy, chance: float) -> tuple | None:
        """It begins with the site's group."""
        first, last, size, part, register, struck = site.origin
        if part is None:
            return None
        if part == chip.PART:
            return (_SCALE.key, part), 0, chance
        owner = size or register or self._design.own_layout.place((struck or site.qubits)[0])[0]
        return (owner, part), last - first, chance

    def _stages(self, groups: list[tuple[str | int, str]]) -> Stages:
        listed = [list(self._stages_of(*group)) for group in groups]
        shape = len(groups), max(map(len, listed), default=1) or 1
        found = Stages(
            rate=np.zeros((*shape, 2), np.int32),
            fixed=np.zeros((*shape, 4, 4), complex),
            jumps=np.zeros((*shape, 2, 4, 4), complex),
            leaving=np.zeros((*shape, 2)),
        )
        for group, (owner, part) in enumerate(groups):
            if part == chip.PART:  # each error is in proportion to the scale, so any such will do
                found.rate[group, 0, 0] = self._places.index(_SCALE)
                found.jumps[group, 0, 0] = -np.eye(4)
            for level in (0, 1) if part == readout.NAME else ():
                found.rate[group, 0, level] = self._places.index(Place(part, owner, level))
                found.jumps[group, 0, level] = readout_channel(1 - level, level).change
        for group, own in enumerate(listed):
            for index, (stage, place) in enumerate(own):
                if place is None:
                    found.fixed[group, index] = QubitChannel.of_stage(stage).change
                    continue
                found.rate[group, index, 0] = self._places.index(place)
                found.jumps[group, index, 0] = superoperator(stage.kraus.matrices(1.0)[1:])
                found.leaving[group, index] = -stage.kraus.slope[0]
        return found

    def _stages_of(self, owner: str | int, part: str) -> Iterator[tuple[Stage, Place | None]]:
        """A gate error of any size follows its rate as depolarizing noise on one qubit does."""
        if isinstance(owner, int):
            yield Stage("gates", BUILT_IN["depolarizing"][2], np.ones(1)), Place("gates", owner)
            return
        if part == chip.PART:
            return
        for stage, sites, is_built_in in self._noise._on_register(
            owner, self._design.own_layout.widths
        ):
            if sites in SITES_WHILE.get(part, ()):
                yield stage, Place(stage.name, owner) if is_built_in else None
