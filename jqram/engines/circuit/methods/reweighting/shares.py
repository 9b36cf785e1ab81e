"""What each site of a design's noise owes, from one run of pairs.

A shot has the score s and the loss L = 1 − Re s. A site has the chance p of a spot, which draws an
entry of R, as in `spots.py`. With ′ for ε·∂/∂ε, the site owes

    p′/(1 − p)·(⟨L·spot⟩/p − ⟨L⟩) − ⟨spot·Re(s·R′/R)⟩.

The bracket is (1 − p) times the mean loss of the shots with a spot there, less that of the others.
"""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from jqram.arrays import host
from jqram.circuits import chip, records
from jqram.circuits.operations import Disturb
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.pairs.program import PairLosses, PairProgram
from jqram.engines.circuit.methods.reweighting import spots
from jqram.engines.circuit.methods.reweighting.program import sums_by_site
from jqram.results.error_budget import GROUPS, ErrorBudget
from jqram.results.fidelity import FidelityResult
from jqram.results.sensitivity import Sensitivity
from jqram.runtime import workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Estimate, Tally


def error_budget(
    design: Design, program: PairProgram, stream: Stream, shots: int, memory_limit: MemoryLimit
) -> ErrorBudget:
    """What each register, each size of gate and each step owes."""
    sources = _Sources(design, program)
    source = PairLosses(program, stream, memory_limit)
    places = _Places(design, program)

    def gather(owed: np.ndarray) -> np.ndarray:
        return np.append(places.in_total(owed), sources.in_total(owed))

    total, (value, stderr) = _owed(program, source, shots, gather)
    first_step = len(places.wires) + sources.owners
    shares = map(Estimate, value[:first_step].tolist(), stderr[:first_step].tolist())
    by_place = sorted(zip(places.wires, shares, strict=False), key=lambda pair: -pair[1].value)
    return ErrorBudget(
        total=total,
        registers=dict(zip(sources.registers, shares, strict=False)),
        gates=dict(zip(sources.sizes, shares, strict=False)),
        readout=next(shares),
        steps=Estimate(value[first_step:], stderr[first_step:]),
        qubits={wires[0]: share for wires, share in by_place if len(wires) == 1},
        edges={wires: share for wires, share in by_place if len(wires) > 1},
        couplings=design.couplings,
    )


def sensitivity(
    design: Design, program: PairProgram, stream: Stream, shots: int, memory_limit: MemoryLimit
) -> Sensitivity:
    """What each register and each size of gate owes in each step."""
    sources = _Sources(design, program)
    source = PairLosses(program, stream, memory_limit)
    _, (value, stderr) = _owed(program, source, shots, sources.by_step)
    count = len(sources.registers)
    return Sensitivity(
        infidelity=value[1:, :count],
        stderr=stderr[1:, :count],
        start=value[0, :count],
        start_stderr=stderr[0, :count],
        gates=value[1:, count:-1],
        gates_stderr=stderr[1:, count:-1],
        registers=tuple(sources.registers),
        gate_sizes=tuple(sources.sizes),
        readout=value[1:, -1],
        readout_stderr=stderr[1:, -1],
    )


def _owed(
    program: PairProgram, source: PairLosses, shots: int, gather: Callable[[np.ndarray], np.ndarray]
) -> tuple[FidelityResult, Estimate]:
    """The infidelity, and `gather` of what the sites owe. Groups of shots give the error bars."""
    chance = program.noise.chances
    if (chance == 1).any():
        raise ValueError(
            "a channel strikes in nearly every shot, so it has no share; lower its rate"
        )
    slope_of_entry, slope_of_chance = _slopes(program)
    groups = min(GROUPS, shots)

    def of_group(group: int) -> tuple[Tally, np.ndarray]:
        own = range(shots * group // groups, shots * (group + 1) // groups)
        losses = []
        sums = np.zeros((len(chance), 2))
        while own:
            done, loss, by_site = source.launched(sums_by_site, own, slope_of_entry)
            losses.append(source.chance * loss[:done].astype(float))
            sums += source.chance * by_site[: len(chance)].astype(float)
            own = own[done:]
        tally = Tally.of(np.concatenate(losses)[None])
        by_chance = slope_of_chance * (sums[:, 0] - chance * tally.sums[0]) / (1 - chance)
        return tally, gather(by_chance - sums[:, 1])

    tallies, sums = zip(*workers.in_parallel(of_group, range(groups), source.workers), strict=True)
    means = [own / tally.shots for own, tally in zip(sums, tallies, strict=True)]
    spread = np.std(means, axis=0) / max(groups - 1, 1) ** 0.5
    one_unseen_shot = (gather(chance) > 0) * source.scale / shots
    total = FidelityResult.from_tally(sum(tallies[1:], tallies[0]), "pairs", source.scale)
    return total, Estimate(np.sum(sums, axis=0) / shots, np.maximum(spread, one_unseen_shot))


def _slopes(program: PairProgram) -> tuple[np.ndarray, np.ndarray]:
    """R′/R for each entry of `Sites.factors`, and p′/p for each site."""
    rows, outcomes = program.tables.sites.thresholds.shape
    of_entry = np.zeros((rows, outcomes + 1), np.complex64)
    of_channel = {}
    for channel, first in program.noise.first_rows.items():
        slope = spots.slope_of_entries(channel)
        of_entry[first : first + len(slope), : len(slope)] = slope
        of_channel[channel] = spots.slope_of_chance(channel)
    of_site = [of_channel[x.channel] if isinstance(x, Disturb) else 1.0 for x in program.sites]
    return of_entry.ravel(), np.array(of_site)


class _Places:
    """Where on a chip each site lies.

    Attributes:
        wires: each qubit or edge that has any. There are none unless the circuit was imported.
    """

    def __init__(self, design: Design, program: PairProgram) -> None:
        wire_of = chip.wires_of(design.written)
        number: dict[tuple[Hashable, ...], int] = {}
        self._sites = []
        self._places = []
        for index, site in enumerate(program.sites if wire_of else ()):
            struck = site.origin.qubits or site.qubits
            if wire_of.keys() >= set(struck):
                wires = tuple(sorted(wire_of[qubit] for qubit in struck))  # type: ignore[type-var]
                self._sites.append(index)
                self._places.append(number.setdefault(wires, len(number)))
        self.wires = list(number)

    def in_total(self, owed: np.ndarray) -> np.ndarray:
        """From what each site owes to what each place does."""
        return host.sum_by(np.array(self._places, int), owed[self._sites], len(self.wires))


class _Sources:
    """What each site belongs to. The *owners* are the registers, the sizes of gate, and readout.

    A channel on several qubits is shared evenly among them, and a site that stands for several
    steps evenly among those.
    """

    def __init__(self, design: Design, program: PairProgram) -> None:
        layout = design.layout
        origins = [site.origin for site in program.sites]
        self.registers = [name for name in layout.widths if name != records.HIDDEN]
        self.sizes = sorted({origin.gate_size for origin in origins} - {0})
        in_order = [*self.registers, *self.sizes, records.HIDDEN]
        self.owners = len(in_order)
        number = {name: index for index, name in enumerate(in_order)}
        parts = []
        for index, site in enumerate(program.sites):
            first, last, size, *_ = site.origin
            struck = site.origin.qubits or site.qubits
            registers = [layout.place(qubit)[0] for qubit in struck]
            owners = [size] if size else [records.HIDDEN] if site.origin.register else registers
            parts += [(index, number[owner], first, last, len(owners)) for owner in owners]
        columns = np.array(parts, int).reshape(-1, 5).T
        self._site, self._owner, self._first, self._last, sharers = columns
        self._share = 1 / (sharers * (self._last - self._first + 1))
        self._steps = design.steps + 1

    def by_step(self, owed: np.ndarray) -> np.ndarray:
        """From what each site owes to [step, owner]."""
        return np.where(self._has_sites, self._spread(owed[self._site] * self._share), 0)

    def in_total(self, owed: np.ndarray) -> np.ndarray:
        """From what each site owes to one vector, of the owners and then of the steps."""
        by_step = self.by_step(owed)
        return np.append(by_step.sum(axis=0), by_step.sum(axis=1))

    @cached_property
    def _has_sites(self) -> np.ndarray:
        return self._spread(np.ones(len(self._site))) > 0

    def _spread(self, each_step: np.ndarray) -> np.ndarray:
        size = (self._steps + 1) * self.owners
        starts = host.sum_by(self._first * self.owners + self._owner, each_step, size)
        stops = host.sum_by((self._last + 1) * self.owners + self._owner, each_step, size)
        return np.cumsum((starts - stops).reshape(-1, self.owners), axis=0)[:-1]
