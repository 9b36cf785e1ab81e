"""The method "pairs": sample two branches, and only the noise that can reach them.

F is a double sum over branches. A sample is one lane, whose copies are the ket and the bra of
|i⟩⟨j|. Its cost depends on neither 2ⁿ nor the number of branches.
"""

from collections.abc import Callable

import numpy as np

from jqram.engine import arrays, lanes
from jqram.engine.batching import Budget
from jqram.engine.dice import Dice, Use
from jqram.engine.kraus import site_kraus
from jqram.engine.lanes import Attempt, Lanes, Outcome
from jqram.engine.noisy_query import ideal_amplitude, ideal_query
from jqram.engine.program import Program
from jqram.engine.rules import pair_rule
from jqram.engine.spots import PathSampler, Spots
from jqram.estimators.branch_draws import branch_draws
from jqram.estimators.tally import ROUNDING
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.schedule import noisy
from jqram.model.state import State

_MAX_EXPLORED = 1 << 21


class TooWideError(ValueError):
    """Faults have linked the lanes of a batch to more of the tree than fits in memory."""


class Pairs:
    """Samples an unbiased estimate of 1 − F, given that a spot lies on one of the two paths."""

    method = "pairs"

    def __init__(
        self,
        qram: QRAM,
        state: State,
        noise: Noise,
        dice: Dice,
        budget: Budget,
        *,
        reweightable: bool = False,
    ) -> None:
        """`reweightable` forgoes two shortcuts that would hide a sample's likelihood."""
        self.qram, self.dice, self._shortcuts = qram, dice, not reweightable
        self.noisy = noisy(qram.address_bits, qram.data_bits, noise.sites)
        self.kraus = site_kraus(qram, noise)
        self.program = Program(qram, pair_rule(self.kraus, merge=self._shortcuts), self.noisy)
        self.paths = PathSampler(qram, self.kraus.chance, self.noisy)
        self.branches = branch_draws(qram, state)
        spots = self.paths.line.length
        self.scale = float(-np.expm1(-2 * spots))
        self.work = 4 + 2 * spots
        self.workers = budget.workers
        self.max_paths = budget.paths(1 + spots)
        self.batch_size = budget.shots(2 * spots + 1, 2)

    def __call__(self, shots: np.ndarray) -> np.ndarray:
        """An estimate of 1 − F from each numbered sample, as [1, shots]."""
        try:
            chance, struck, spared = self.losses(shots)
        except TooWideError:
            if len(shots) == 1:
                raise
        else:
            return (chance * struck + (1 - chance) * spared)[None]
        return np.hstack([self(part) for part in np.array_split(shots, min(len(shots), 8))])

    def losses(
        self, shots: np.ndarray, watch: Callable[[Attempt], None] | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each pair: the chance of a spot, the loss with one, and the loss with none.

        `watch` is shown each kernel run.
        """
        address, bus, amplitude, probability = self.branches.draw(self.dice, shots)
        # The score without noise. Its mean is 1, so its excess over the true score estimates 1 − F.
        perfect = np.prod((amplitude.real**2 + amplitude.imag**2) / probability, axis=0)
        spared = np.zeros(len(shots))
        if not self.program.quiet.is_trivial:
            bra, ket = self.program.quiet.log(address, bus).imag
            spared = perfect * 2 * np.sin((ket - bra) / 2) ** 2

        chance, spots = self._first_spots(shots, address)
        hit = np.flatnonzero(np.bincount(spots.shot, minlength=len(shots)))
        inputs = Lanes(hit, address.take(hit, axis=1), bus.take(hit, axis=1))

        explored = 0.0

        def explore(shot: np.ndarray, address: np.ndarray, head: np.ndarray) -> Spots:
            nonlocal explored
            explored += np.sum(1 + self.paths.line.length - self.paths.offset[head])
            if explored > _MAX_EXPLORED:
                raise TooWideError(
                    "the noise is so strong that it links the paths to over 2**21 faults, which "
                    "is past the limit; lower the rates or address_bits"
                )
            found = self.paths(self.dice, shots[shot], address, head)
            return found._replace(shot=shot[found.shot])

        outcome = Outcome.empty(len(hit))
        for attempt in lanes.settle(
            self.program, inputs, spots, self.max_paths, explore=explore, drop_dead=self._shortcuts
        ):
            outcome.record(self.program, attempt)
            if watch:
                watch(attempt)

        alike = np.flatnonzero((outcome.tree == 0) & (outcome.log_factor.real == 0))
        pair = hit[alike]
        address, bus, amplitude, probability = (
            column.take(pair, axis=1) for column in (address, bus, amplitude, probability)
        )
        right, sign = ideal_query(self.qram, address, bus)
        error, wanted = outcome.bus.take(alike, axis=1) ^ right, amplitude.copy()
        wrong = np.nonzero(error)
        wanted[wrong] = ideal_amplitude(
            self.qram, self.branches.amplitude, address[wrong], bus[wrong], error[wrong]
        )
        bra, ket = amplitude * wanted.conj() * (sign / probability)
        struck = spared.copy()
        struck[hit] = perfect[hit]
        struck[pair] -= (bra.conj() * ket * np.exp(outcome.log_factor[alike])).real
        return chance, np.where(np.abs(struck) > ROUNDING, struck, 0), spared

    def fork(self, address: np.ndarray) -> np.ndarray:
        """The first layer in which the two paths have different nodes, or n."""
        return np.minimum(
            self.qram.address_bits - arrays.top_bit_index(address[0] ^ address[1]),
            self.qram.address_bits,
        )

    def _first_spots(self, shots: np.ndarray, address: np.ndarray) -> tuple[np.ndarray, Spots]:
        """The chance of a spot on the two paths, and the spots given that there is one."""
        length, fork = self.paths.line.length, self.fork(address)
        chance = -np.expm1(self.paths.offset[fork] - 2 * length)
        wait = -np.log1p(-chance * self.dice.uniform(Use.FIRST_SPOT, shots))
        # The second path continues the line of the first; past a spot, it starts afresh.
        first = self.paths(self.dice, shots, address[0], np.zeros_like(fork), wait)
        second_wait = np.where(wait < length, np.nan, wait - length)
        second = self.paths(self.dice, shots, address[1], fork, second_wait)
        return chance, arrays.concatenate([first, second])
