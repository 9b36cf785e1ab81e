"""From what the sparse kernel drew in a shot to its list of faults."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jqram.circuits import operations
from jqram.circuits.channels import QubitChannel
from jqram.circuits.operations import Disturb, Instruction, Noisy
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.states.places import Places
from jqram.engines.circuit.sparse.batch import FinishedBatch
from jqram.model.channels import pauli_products
from jqram.model.faults import AnyFault, QubitFault, QubitJump, ReadoutFault

_ALIKE = 1e-9  # how far the overlap of two operators may be from 1, if they are the same


class FaultList(list[AnyFault]):
    """The faults of a shot. For `replay`, it remembers all else that was random in that shot.

    Attributes:
        outcomes: that of each measure and each reset, in order.
        records, success: as in the `FinishedBatch` of that shot alone.
    """

    def __init__(
        self,
        faults: Sequence[AnyFault],
        outcomes: list[int],
        records: dict[str, np.ndarray],
        success: float,
    ) -> None:
        super().__init__(faults)
        self._as_drawn = tuple(faults)
        self.outcomes = outcomes
        self.records = records
        self.success = success

    @property
    def is_as_drawn(self) -> bool:
        """Has nothing been added or removed? Other faults may not allow the same outcomes."""
        return tuple(self) == self._as_drawn


class _Site(NamedTuple):
    noise: Noisy
    numbers: list[int]  # for each of its qubits, how many sites on that qubit come before it


class FaultReader:
    """It knows every instruction of a circuit that draws anything, in the kernel's order."""

    def __init__(self, design: Design, circuit: Sequence[Instruction]) -> None:
        if design.has_noisy_queries:
            raise ValueError("a design that queries another QRAM with noise cannot list its faults")
        self._layout = design.own_layout
        self._places = Places(design.written, design.own_layout)
        self._sites: list[_Site | None] = []  # None stands for a measure or a reset
        self._collapses = []  # their numbers, but for those of records, which follow from the rest
        misread = iter(x for x in design.written if isinstance(x, Disturb) and x.record)
        seen: Counter[int] = Counter()
        for step in circuit:
            if isinstance(step, Noisy) and design.is_record(step.qubits[0]):
                step = next(misread)
            if isinstance(step, Noisy):
                self._sites.append(_Site(step, [seen[qubit] for qubit in step.qubits]))
                seen.update(step.qubits)
            elif operations.is_random([step]):
                if not design.is_record(operations.qubits_of(step)[0]):
                    self._collapses.append(len(self._sites))
                self._sites.append(None)

    def faults(self, final: FinishedBatch, shot: int, chance: np.random.Generator) -> FaultList:
        """Those of one shot. `chance` places each within the steps that its site stands for."""
        assert final.log is not None
        drawn = final.log.of_shot(shot)
        outcomes = {}
        found: list[QubitFault | QubitJump | ReadoutFault] = []
        for number, outcome, is_packed in zip(*(x.tolist() for x in drawn), strict=True):
            if (site := self._sites[number]) is None:
                outcomes[number] = outcome
            if site is None or outcome < 0:
                continue
            origin = site.noise.origin
            step = int(chance.integers(origin.first, origin.last + 1))
            found += self._at(site, step, outcome, is_packed)
        found.sort(key=lambda fault: fault.step)
        records = {key: values[[shot]] for key, values in final.measurements.items()}
        own_outcomes = [outcomes[number] for number in self._collapses]
        return FaultList(found, own_outcomes, records, float(final.weight[shot]))

    def _at(
        self, site: _Site, step: int, outcome: int, is_packed: bool
    ) -> Iterator[QubitFault | QubitJump | ReadoutFault]:
        noise = site.noise
        what: int | np.ndarray = outcome
        if isinstance(noise, Disturb):
            what = _meaning(noise.channel, outcome, is_packed)
        for place, (qubit, number) in enumerate(zip(noise.qubits, site.numbers, strict=True)):
            own_step, after = self._places.of_site(qubit, number, step)
            register, index = self._layout.place(qubit)
            if isinstance(noise, Disturb) and noise.record is not None:
                flips = not what.diagonal().any() if isinstance(what, np.ndarray) else what & 1
                yield from [ReadoutFault(own_step, register, index, after)] * bool(flips)
            elif isinstance(what, np.ndarray) and isinstance(noise, Disturb):
                operator = tuple(map(tuple, what.tolist()))
                yield QubitJump(own_step, register, index, noise.channel.name, operator)
            elif powers := int(what >> (2 * place)) & 3:
                yield QubitFault(own_step, register, index, powers & 1, powers >> 1, after)


@lru_cache(maxsize=4096)
def _meaning(channel: QubitChannel, outcome: int, is_packed: bool) -> int | np.ndarray:
    """The number of one of the `pauli_products`, where 0 means no fault; or else an operator."""
    if is_packed and channel.pauli_odds is not None:
        return outcome
    if is_packed:  # as in `outcomes.for_trajectories`
        factors = channel.operators_that_flip(bool(outcome & 1))[outcome >> 1]
        operator = np.roll(np.diag(factors), outcome & 1, axis=0)
        return _scaled(operator) if outcome else 0
    operator = channel.kraus[outcome]
    overlaps = np.abs(np.einsum("pij,ij->p", pauli_products(channel.qubits), operator)) ** 2
    if overlaps.max() > (1 - _ALIKE) * overlaps.sum():
        return int(overlaps.argmax())
    traces = np.abs(np.trace(channel.kraus, axis1=1, axis2=2))
    return 0 if outcome == traces.argmax() and traces.any() else _scaled(operator)


def _scaled(operator: np.ndarray) -> np.ndarray:
    """With 1 as its largest entry."""
    return (operator / operator.flat[np.abs(operator).argmax()]).round(12) + 0
