"""Whole trajectories: the methods "full" and "pruned"."""

from itertools import pairwise

import numpy as np

from jqram.engine import arrays, pruning
from jqram.engine.basis import working_state
from jqram.engine.dice import Dice, Use
from jqram.engine.noisy_query import Effect, NoisyQuery, Record, ideal_amplitude
from jqram.engine.pruning import Ranges
from jqram.estimators.tally import ROUNDING
from jqram.model.state import State

_SHOT_SALT = np.uint64(0x9E3779B97F4A7C15)


class Trajectories:
    """Samples 1 − F shot by shot. With `prune`, only unreliable branches get lanes."""

    def __init__(self, query: NoisyQuery, state: State, dice: Dice, *, prune: bool) -> None:
        self.query, self.dice, self.prune = query, dice, prune
        self.method = "pruned" if prune else "full"
        self.state = working_state(query.qram, state)
        self.address, self.bus, self.amplitude = self.state.ranked(np.arange(len(self.state)))
        self.scale = float(query.spots_per_shot > 0)
        self.workers = query.budget.workers
        lanes = len(self.state) * (query.unreliable_share() if prune else 1) + query.is_guided
        self.batch_size = query.budget.shots(query.spots_per_shot, lanes)
        self.work = lanes + (1 + query.spots_per_shot) / 4

        # Reliable branches are ranges, so prefix sums give their overlap and their norm.
        weight = overlap = np.abs(self.amplitude) ** 2
        self._peak = 0.0
        if not query.program.quiet.is_trivial:
            quiet = query.quiet_log(self.address, self.bus)
            self._peak = quiet.real[weight > 0].max()
            factor = np.exp(np.where(weight > 0, quiet - self._peak, 0))
            overlap, weight = weight * factor, weight * np.abs(factor) ** 2
        self._overlap_below = np.append(0, np.cumsum(overlap))
        self._weight_below = np.append(0, np.cumsum(weight))

    def draw(self, shots: np.ndarray) -> Record:
        """The spots and guides of the numbered shots."""
        guides = np.zeros_like(shots), np.zeros_like(shots)
        if self.query.is_guided:
            guides = self.state.pick(self.dice.uniform(Use.BRANCH, shots))[:2]
        return self.query.record(self.query.sample_spots(self.dice, shots), *guides)

    def unreliable(self, record: Record) -> Ranges:
        """The branches that need lanes, as ranges of the sorted state."""
        shot, start, stop = self.query.ranges(record, self.prune)
        ranges = Ranges(shot, self.state.rank(start), self.state.rank(stop))
        return arrays.take(ranges, ranges.start < ranges.stop)

    def simulate(self, record: Record, ranges: Ranges) -> tuple[np.ndarray, np.ndarray, Effect]:
        """Run the branches in `ranges`. Returns the shot, the rank and the effect of each."""
        shot, rank = pruning.members(ranges)
        return shot, rank, self.query.simulate(record, shot, self.address[rank], self.bus[rank])

    def __call__(self, shots: np.ndarray) -> np.ndarray:
        """1 − F of each numbered shot, as [1, shots]."""
        record = self.draw(shots)
        # Under unitary noise the shots with no spot are all alike, so one stands for them.
        is_distinct = np.full(len(shots), self.query.is_guided or not self.prune)
        is_distinct[record.spots.shot] = True
        calm = is_distinct.argmin()
        like = np.where(is_distinct, np.arange(len(shots)), calm)
        is_distinct[calm] = True
        place = np.cumsum(is_distinct) - 1
        spots = record.spots._replace(shot=place[record.spots.shot])
        distinct = Record(spots, record.address[is_distinct], record.bus[is_distinct])
        return self._losses(distinct)[None, place[like]]

    def _losses(self, record: Record) -> np.ndarray:
        ranges, background = self.unreliable(record), self.query.background(record)
        loss = np.empty(len(record.address))
        # A batch is sized for the average shot; take unlucky ones a few at a time.
        lanes = np.cumsum(np.bincount(ranges.shot, ranges.stop - ranges.start, len(loss)))
        groups = np.flatnonzero(arrays.starts_of_runs(lanes // (2 * self.query.budget.lanes)))
        for start, stop in pairwise([*groups, len(loss)]):
            part = arrays.take(ranges, slice(*np.searchsorted(ranges.shot, [start, stop])))
            shot, rank, effect = self.simulate(record, part)
            loss[start:stop] = self.loss(
                part._replace(shot=part.shot - start),
                arrays.take(background, slice(start, stop)),
                *(shot - start, rank, effect),
            )
        return loss

    def loss(
        self, ranges: Ranges, background: Effect, shot: np.ndarray, rank: np.ndarray, effect: Effect
    ) -> np.ndarray:
        """1 − Σ_Q |⟨Ψ|φ_Q⟩|² / norm² for each shot, where Q runs over its final trees."""
        shots = len(background.tree)
        gaps = ranges.gaps(shots, len(self.state))
        overlap, norm = (
            arrays.sum_by(gaps.shot, below[gaps.stop] - below[gaps.start], shots)
            for below in (self._overlap_below, self._weight_below)
        )
        if self.query.is_guided:
            shared = np.exp(np.where(norm > 0, background.log_factor + self._peak, -np.inf))
            overlap, norm = overlap * shared, norm * np.abs(shared) ** 2

        before = self.amplitude[rank]
        after = before * np.exp(effect.log_factor)
        norm += arrays.sum_by(shot, after.real**2 + after.imag**2, shots)
        wrong = np.flatnonzero(effect.bus_error)
        branches = self.address[rank[wrong]], self.bus[rank[wrong]], effect.bus_error[wrong]
        before[wrong] = ideal_amplitude(self.query.qram, self.state.amplitude, *branches)
        term = before.conj() * after

        with_rest = effect.tree == background.tree[shot]
        overlap = overlap + arrays.sum_by(shot[with_rest], term[with_rest], shots)
        apart = np.flatnonzero(~with_rest & (term != 0))
        kept = np.abs(overlap) ** 2 + _incoherent(
            shot[apart], effect.tree[apart], term[apart], shots
        )
        loss = 1 - kept / norm
        return np.where(loss > ROUNDING, loss, 0)


def _incoherent(shot: np.ndarray, tree: np.ndarray, term: np.ndarray, shots: int) -> np.ndarray:
    """For each shot, Σ over its trees of |Σ of the terms with that tree|²."""
    _, group = np.unique(tree + shot.astype(np.uint64) * _SHOT_SALT, return_inverse=True)
    total = arrays.sum_by(group, term, 0)
    # |total|² = Σ Re(term·total*), which adds up in lane order whatever else is in the batch.
    return arrays.sum_by(shot, (term * total[group].conj()).real, shots)
