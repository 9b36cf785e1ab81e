"""Error filtration as controlled repetition, batched over shots.

One guide branch of the joint state decides each call's Kraus operators and its final tree. Call t
is then an operator K_t, and the kept state is (1/M)·Σ_t K_t ψ ⊗ (the other K's in order) φ. Two
M × M tables of overlaps give everything, so the joint state is never built.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jqram.engine import arrays
from jqram.engine.dice import Dice, Use
from jqram.engine.noisy_query import Effect, NoisyQuery, Record
from jqram.estimators.tally import ROUNDING
from jqram.filtering.histories import Histories, Inputs
from jqram.model import checks
from jqram.model.state import State

_BYTES_PER_ENTRY = 24
_LARGEST_LOG = 300  # only a branch that cannot be reliable gets this far; it keeps 0·exp finite


class _Rows(NamedTuple):
    """Entries of some histories that a call's spots reach, with their bus as the call sees it."""

    shot: np.ndarray
    history: np.ndarray
    branch: np.ndarray
    address: np.ndarray
    bus: np.ndarray


class Filtration:
    """Samples (1 − F₀, 1 − P, P·(1 − F_T)). A shot runs every given input once, and averages."""

    def __init__(
        self,
        query: NoisyQuery,
        states: Sequence[State],
        ancillas: Sequence[State],
        level: int,
        dice: Dice,
        *,
        prune: bool,
    ) -> None:
        self.query, self.calls, self.dice, self.prune = query, 1 << level, dice.child(level), prune
        self.method = "pruned" if prune else "full"
        self.memory, self.ancilla = Inputs(query.qram, states), Inputs(query.qram, ancillas)
        self.scale = (query.spots_per_shot > 0) / len(states)
        self.workers, self.repeats = query.budget.workers, len(states)
        self._qutrit = query.qram.routers == "qutrit"

        width = self.memory.width + self.ancilla.width
        checks.listable("the table of branches by calls", width * self.calls // 4, "lower `level`")
        lanes = 1 + width * (query.unreliable_share() if prune else 1)
        tables = _BYTES_PER_ENTRY * self.calls * (width + self.calls + lanes)
        # A lane's (shot, address, bus) must fit one int64.
        room = 1 << 63 - query.qram.address_bits - query.qram.data_bits
        self._runs_at_once = min(query.budget.shots(query.spots_per_shot, lanes, tables), room)
        self.batch_size = max(1, self._runs_at_once // self.repeats)
        self.work = self.repeats * self.calls * (lanes + query.spots_per_shot / 4)

    def __call__(self, shots: np.ndarray) -> np.ndarray:
        """The three quantities of each numbered shot, as [3, shots]."""
        runs = (shots[:, None] * self.repeats + np.arange(self.repeats)).ravel()
        parts = np.array_split(runs, -(-len(runs) // self._runs_at_once))
        values = np.concatenate([self._run(part) for part in parts], axis=1)
        return values.reshape(3, len(shots), self.repeats).mean(axis=2)

    def _run(self, runs: np.ndarray) -> np.ndarray:
        which, calls = runs % self.repeats, self.calls
        memory, ancilla = (Histories(x, which, calls) for x in (self.memory, self.ancilla))
        uniforms = self.dice.uniform(Use.BRANCH, runs, np.arange(3)[:, None])
        control = (uniforms[0] * calls).astype(int)
        own = np.stack(self.memory.pick(which, uniforms[1]))
        spare = np.stack(self.ancilla.pick(which, uniforms[2]))
        for t in range(calls):
            # Ancilla history t skips call t. History t + 1 stands for all that are yet to skip.
            ancilla_calls = dict.fromkeys(range(t), t - 1)
            if t + 1 < calls:
                ancilla.copy(t, t + 1)
                ancilla_calls[t + 1] = t
            address, bus = np.where(control == t, own, spare)
            spots = self.query.sample_spots(self.dice.child(t), runs)
            record = self.query.record(spots, address, bus)
            error = self._call(record, address, bus, [(memory, {t: 0}), (ancilla, ancilla_calls)])
            spare[1] = np.where(control == t, spare[1], self.query.ideal(address, bus)[0] ^ error)
        return _scores(*memory.overlaps(), ancilla.overlaps()[0])

    def _call(
        self,
        record: Record,
        address: np.ndarray,
        bus: np.ndarray,
        targets: list[tuple[Histories, dict[int, int]]],
    ) -> np.ndarray:
        """Apply one call to some histories, each with its count of earlier calls.

        The tree is found in the state that the guide (`address`, `bus`) leaves. Returns the
        guide's bus error.
        """
        shots, ranges = len(address), self.query.ranges(record, self.prune)
        rows = []
        for histories, earlier in targets:
            shot, branch = histories.inputs.within(histories.which, ranges)
            rows.append(self._rows(histories, earlier, shot, branch))
        zero = np.zeros_like(address)
        guides = _Rows(np.arange(shots), zero, zero, address, bus)
        effect = self._simulate_distinct(record, arrays.concatenate([guides, *rows]))
        tree, background = effect.tree[:shots], self.query.background(record)
        shared = np.where(background.tree == tree, background.log_factor, -np.inf)

        start = shots
        for (histories, earlier), mine in zip(targets, rows, strict=True):
            error, trees, log = arrays.take(effect, slice(start, start := start + len(mine.shot)))
            value = histories.amplitude[mine[:3]] * np.exp(log) * (trees == tree[mine.shot])
            if not self._qutrit:
                # The frame's sign on the old bus value and on the new one no longer cancel.
                is_odd = _parities(earlier, self.calls)[mine.history] == 0
                value *= self.query.ideal(mine.address, error * is_odd)[1]
            self._pass_reliable(histories, earlier, shared)
            histories.amplitude[mine[:3]] = value
            histories.error[mine[:3]] ^= error.astype(np.uint32)
        return effect.bus_error[:shots]

    def _rows(
        self, histories: Histories, earlier: dict[int, int], shot: np.ndarray, branch: np.ndarray
    ) -> _Rows:
        history = np.array(list(earlier), int)
        i, j = np.nonzero(histories.amplitude[shot[:, None], history, branch[:, None]])
        shot, history, branch = shot[i], history[j], branch[i]
        inputs, at = histories.inputs, (histories.which[shot], branch)
        bus = inputs.bus[at] ^ histories.error[shot, history, branch]
        if self._qutrit:
            bus ^= inputs.word[at] * _parities(earlier, self.calls)[history]
        return _Rows(shot, history, branch, inputs.address[at], bus)

    def _simulate_distinct(self, record: Record, rows: _Rows) -> Effect:
        """Most histories agree on a branch's bus, and so share one lane."""
        qram = self.query.qram
        keys = (rows.shot << qram.address_bits | rows.address) << qram.data_bits | rows.bus
        _, first, lane = np.unique(keys, return_index=True, return_inverse=True)
        distinct = rows.shot[first], rows.address[first], rows.bus[first]
        return arrays.take(self.query.simulate(record, *distinct), lane)

    def _pass_reliable(
        self, histories: Histories, earlier: dict[int, int], shared: np.ndarray
    ) -> None:
        """Treat every branch as reliable; the caller then overwrites those that are not."""
        inputs, which = histories.inputs, histories.which
        is_quiet = self.query.program.quiet.is_trivial
        changed = np.flatnonzero(shared) if is_quiet else np.arange(len(shared))
        for history, count in earlier.items():
            log = shared[changed, None]
            if not is_quiet:
                bus = inputs.bus[which] ^ histories.error[:, history]
                bus ^= inputs.word[which] * (self._qutrit and count % 2)
                log = log + self.query.quiet_log(inputs.address[which], bus)
            np.minimum(log.real, _LARGEST_LOG, out=log.real)
            histories.amplitude[changed, history] *= np.exp(log)


def _parities(earlier: dict[int, int], calls: int) -> np.ndarray:
    parity = np.zeros(calls, int)
    parity[list(earlier)] = [count % 2 for count in earlier.values()]
    return parity


def _scores(memory: np.ndarray, wanted: np.ndarray, ancilla: np.ndarray) -> np.ndarray:
    """From the two tables of overlaps, and the overlap of each K_t ψ with Ψ."""
    calls = wanted.shape[1]
    good = wanted.conj()[:, :, None] * wanted[:, None, :]
    kept, wrong = (memory * ancilla).real, ((memory - good) * ancilla).real
    norm = np.trace(kept, axis1=1, axis2=2)
    # The diagonal is the run in which the control is measured: one unfiltered query.
    base = np.trace(wrong, axis1=1, axis2=2) / norm
    success, error = (table.sum(axis=(1, 2)) / (calls * norm) for table in (kept, wrong))
    values = np.stack([base, 1 - success, error])
    return np.where(values > ROUNDING, values, 0)
