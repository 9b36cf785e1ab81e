"""`error_budget`: how much of a design's infidelity each part of its noise is to blame for."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jqram.arguments import checks, seeds
from jqram.arrays import host
from jqram.circuits.circuit import Circuit
from jqram.circuits.methods.design import Design
from jqram.circuits.methods.pairs import NoPairsError, PairLosses, PairProgram
from jqram.circuits.operations import Noisy
from jqram.circuits.registers import Layout
from jqram.estimators.result import FidelityResult
from jqram.model.noise import Noise
from jqram.model.state import State
from jqram.runtime import devices, workers
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Estimate, Tally
from jqram.typing import Seed

_GROUPS = 64  # of shots, whose spread gives the error bars


@dataclass(frozen=True)
class ErrorBudget:
    """What `error_budget` returns. Each share is an `Estimate(value, stderr)`.

    A part *owes* its rate times the slope of the infidelity in that rate, so making it 1% better
    saves 1% of its share. Under weak noise the shares add up to the infidelity. Under strong noise
    they add up to less, since a query can fail only once.

    Attributes:
        total: the `FidelityResult` of the same shots.
        registers: for each register, what the channels on its qubits owe. A channel on several
            qubits is shared evenly among them.
        gates: for each number of qubits, what the errors of such gates owe.
        steps: arrays of what all noise of each step owes. Step 0 is the start.

    Examples:
        >>> import jqram
        >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
        >>> budget = jqram.error_budget(design, jqram.State.uniform(design), jqram.Noise(1e-4))
        >>> list(budget.registers)
        ['address', 'bus', 'work']
    """

    total: FidelityResult
    registers: dict[str, Estimate]
    gates: dict[int, Estimate]
    steps: Estimate

    def __str__(self) -> str:
        shares = self.registers | {f"{size}-qubit gates": x for size, x in self.gates.items()}
        width = max(map(len, shares))
        return "\n".join([str(self.total), *(f"{x:{width}}  {own}" for x, own in shares.items())])


def error_budget(
    design: Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = 200_000,
    seed: Seed = 0,
    *,
    memory_budget: float | None = None,
) -> ErrorBudget:
    """How much infidelity each register, each size of gate and each step of a design owes.

    All shares come from one run of pairs. `response` does the same for the tree of a `QRAM`.

    Args:
        design: a `Circuit` with the registers `address` and `bus`, which `method="pairs"` can take.
        state: the input on address and bus.
        noise: the noise model, besides any that is written into the circuit.
        shots: how many pairs to sample, from 64 up.
        seed: selects the random shots.
        memory_budget: bytes of working memory.

    Returns:
        An `ErrorBudget`. `plot.error_budget` draws it.

    Raises:
        ValueError: if the design post-selects, if it branches in the middle, or if a channel
            strikes in nearly every shot.

    Examples:
        >>> import jqram
        >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
        >>> noise = jqram.Noise({"work": 1e-4}, gates={2: 0, 3: 1e-3})
        >>> round(jqram.error_budget(design, jqram.State.uniform(design), noise).gates[3].value, 4)
        0.0035
    """
    shots, stream = (
        checks.integer("shots", shots, _GROUPS, checks.MAX_SHOTS),
        Stream(seeds.checked(seed)),
    )
    checked = Design(checks.instance("design", design, Circuit), state, noise or Noise())
    budget = Budget(memory_budget)
    program = _program(checked, budget)
    source = PairLosses(program, stream, budget)
    sources = _Sources(checked, program)

    def of_group(group: int) -> tuple[Tally, np.ndarray]:
        own = range(shots * group // _GROUPS, shots * (group + 1) // _GROUPS)
        tally, struck = source.by_site(own)
        chance, hazard = program.noise.chances, -np.log1p(-program.noise.chances)
        # The slope in a site's chance is the mean loss with a spot there, less that without one.
        owed = hazard * (struck / np.where(chance, chance, 1) - tally.sums[0])
        return tally, sources.shares(owed)

    tallies, sums = zip(*workers.in_parallel(of_group, range(_GROUPS), source.workers), strict=True)
    means = np.array(sums) / np.array([tally.shots for tally in tallies])[:, None]
    is_noisy = sources.shares(program.noise.chances) > 0
    stderr = np.maximum(means.std(axis=0, ddof=1) / _GROUPS**0.5, is_noisy * source.scale / shots)
    total = FidelityResult.from_tally(sum(tallies[1:], tallies[0]), "pairs", source.scale)
    return sources.budget(total, np.sum(sums, axis=0) / shots, stderr)


def _program(design: Design, budget: Budget) -> PairProgram:
    if design.is_selected:
        raise ValueError("a design that has a postselect has no error budget")
    try:
        program = PairProgram(design, devices.platform(), budget, keeps_sites=True)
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
        layout, sites = design.layout, program.sites
        self._first, self._last, size = np.array([x.origin for x in sites], int).reshape(-1, 3).T
        self._registers, self._sizes = list(layout.widths), np.unique(size[size > 0]).tolist()
        number = {name: i for i, name in enumerate([*self._registers, *self._sizes])}
        owners = [
            (site, number[owner], 1 / len(own))
            for site, own in enumerate(map(partial(_owners, layout), sites))
            for owner in own
        ]
        site, owner, self._share = np.array(owners).reshape(-1, 3).T
        self._site, self._owner, self._owners = site.astype(int), owner.astype(int), len(number)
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

    def budget(self, total: FidelityResult, value: np.ndarray, stderr: np.ndarray) -> ErrorBudget:
        """Give the parts of a vector their names."""
        owners = map(Estimate, value.tolist(), stderr.tolist())
        registers = dict(zip(self._registers, owners, strict=False))
        gates = dict(zip(self._sizes, owners, strict=False))
        steps = Estimate(value[self._owners :], stderr[self._owners :])
        return ErrorBudget(total, registers, gates, steps)


def _owners(layout: Layout, site: Noisy) -> list[Any]:
    return [site.origin[2]] if site.origin[2] else [layout.place(q)[0] for q in site.qubits]
