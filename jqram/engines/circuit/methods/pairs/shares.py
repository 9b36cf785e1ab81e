"""What each site of a design's noise owes, from one run of pairs."""

from functools import partial

import numpy as np

from jqram.arrays import host
from jqram.circuits.operations import Noisy
from jqram.circuits.registers import Layout
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.pairs.monomial import NoPairsError
from jqram.engines.circuit.methods.pairs.program import PairLosses, PairProgram
from jqram.results.error_budget import GROUPS, ErrorBudget
from jqram.results.fidelity import FidelityResult
from jqram.runtime import devices, workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Estimate, Tally


def error_budget(
    design: Design, stream: Stream, shots: int, memory_limit: MemoryLimit
) -> ErrorBudget:
    """A site with the chance p and the hazard h = −log(1 − p) owes h·∂(1 − F)/∂h.

    The slope in p is the mean loss L of the shots with a spot there, less that of the others. So
    the site owes h·(⟨L·spot⟩/p − ⟨L⟩).
    """
    program = _program(design, memory_limit)
    source = PairLosses(program, stream, memory_limit)
    sources = _Sources(design, program)
    chance = program.noise.chances
    hazard = -np.log1p(-chance)

    def of_group(group: int) -> tuple[Tally, np.ndarray]:
        own = range(shots * group // GROUPS, shots * (group + 1) // GROUPS)
        tally, loss_if_struck = source.by_site(own)
        owed = hazard * (loss_if_struck / np.where(chance, chance, 1) - tally.sums[0])
        return tally, sources.shares(owed)

    tallies, sums = zip(*workers.in_parallel(of_group, range(GROUPS), source.workers), strict=True)
    means = np.array(sums) / np.array([tally.shots for tally in tallies])[:, None]
    spread = means.std(axis=0, ddof=1) / GROUPS**0.5
    is_noisy = sources.shares(chance) > 0
    stderr = np.maximum(spread, is_noisy * source.scale / shots)
    total = FidelityResult.from_tally(sum(tallies[1:], tallies[0]), "pairs", source.scale)
    return sources.named(total, np.sum(sums, axis=0) / shots, stderr)


def _program(design: Design, memory_limit: MemoryLimit) -> PairProgram:
    if design.is_selected:
        raise ValueError("a design that has a postselect has no error budget")
    try:
        program = PairProgram(design, devices.platform(), memory_limit, keeps_sites=True)
    except NoPairsError as error:
        raise ValueError(f"an error budget needs pairs, but {error.cause}") from None
    if (program.noise.chances == 1).any():
        raise ValueError(
            "a channel strikes in nearly every shot, so it has no share; lower its rate"
        )
    return program


class _Sources:
    """What each site belongs to. Shares are one vector: registers, sizes of gates, and steps."""

    def __init__(self, design: Design, program: PairProgram) -> None:
        layout = design.layout
        sites = program.sites
        self._first, self._last, size = np.array([x.origin for x in sites], int).reshape(-1, 3).T
        self._registers = list(layout.widths)
        self._sizes = np.unique(size[size > 0]).tolist()
        number = {name: i for i, name in enumerate([*self._registers, *self._sizes])}
        owners = [
            (site, number[owner], 1 / len(own))
            for site, own in enumerate(map(partial(_owners, layout), sites))
            for owner in own
        ]
        site, owner, self._share = np.array(owners).reshape(-1, 3).T
        self._site = site.astype(int)
        self._owner = owner.astype(int)
        self._owners = len(number)
        self._steps = design.steps + 1

    def shares(self, owed: np.ndarray) -> np.ndarray:
        """From what each site owes. One that stands for several steps is shared evenly."""
        by_owner = host.sum_by(self._owner, owed[self._site] * self._share, self._owners)
        each = owed / (self._last - self._first + 1)
        starts, ends = (
            host.sum_by(x, each, self._steps + 1) for x in (self._first, self._last + 1)
        )
        lying = np.cumsum(np.bincount(self._first, minlength=self._steps + 1))
        lying -= np.cumsum(np.bincount(self._last + 1, minlength=self._steps + 1))
        return np.append(by_owner, np.where(lying, np.cumsum(starts - ends), 0)[:-1])

    def named(self, total: FidelityResult, value: np.ndarray, stderr: np.ndarray) -> ErrorBudget:
        """Give the parts of a vector their names."""
        owners = map(Estimate, value.tolist(), stderr.tolist())
        registers = dict(zip(self._registers, owners, strict=False))
        gates = dict(zip(self._sizes, owners, strict=False))
        steps = Estimate(value[self._owners :], stderr[self._owners :])
        return ErrorBudget(total, registers, gates, steps)


def _owners(layout: Layout, site: Noisy) -> list[int | str]:
    return [site.origin[2]] if site.origin[2] else [layout.place(q)[0] for q in site.qubits]
