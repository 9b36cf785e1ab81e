"""Error filtration as controlled repetition, batched over shots.

One guide branch of the joint state decides each call's Kraus operators and its final tree. Call t
is then an operator K_t, and the kept state is (1/M)·Σ_t K_t ψ ⊗ (the other K's in order) φ. Two
M × M tables of overlaps give everything, so the joint state is never built.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jqram.estimators.noisy_query import NoisyQuery, Ranges, Record
from jqram.filtering.histories import Histories, Inputs
from jqram.model import checks
from jqram.model.state import State
from jqram.program.basis import ideal_query
from jqram.runtime.batches import Budget, batches
from jqram.runtime.streams import Stream
from jqram.runtime.tally import ROUNDING

_BYTES_PER_ENTRY, _BYTES_PER_LANE = 20, 200
_LANES_PER_CALL = 1 << 17  # enough to hide the last, part-filled blocks
_LARGEST_LOG = 300  # only a branch that cannot be reliable gets this far; it keeps 0·exp finite


class _Rows(NamedTuple):
    """The live entries of some histories that a call's spots reach."""

    entry: np.ndarray  # a flat index into the histories
    key: np.ndarray  # (shot, address, bus as the call sees it)
    is_odd: np.ndarray  # has this history had an odd number of calls before?


class Filtration:
    """Samples (1 − F₀, 1 − P, P·(1 − F_T)). A shot runs every given input once, and averages."""

    def __init__(
        self,
        query: NoisyQuery,
        states: Sequence[State],
        ancillas: Sequence[State],
        level: int,
        stream: Stream,
        budget: Budget,
        *,
        prune: bool,
    ) -> None:
        self.query, self.calls, self.prune = query, 1 << level, prune
        self.stream, spots = stream.child(level), query.model.hazards.spots_in_tree
        self.method = "pruned" if prune else "full"
        self.memory, self.ancilla = Inputs(query.qram, states), Inputs(query.qram, ancillas)
        self.scale = (spots > 0) / len(states)
        self.workers, self.repeats = query.launch.workers, len(states)
        self._qutrit = query.qram.routers == "qutrit"

        width = self.memory.width + self.ancilla.width
        checks.listable("the table of branches by calls", width * self.calls // 4, "lower `level`")
        lanes = 1 + width * (query.unreliable_share if prune else 1)
        tables = _BYTES_PER_ENTRY * self.calls * (width + self.calls + lanes)
        # A lane's (shot, address, bus) must fit one int64.
        room = 1 << 63 - query.qram.address_bits - query.qram.data_bits
        lists = _BYTES_PER_LANE * (lanes + spots)
        useful = _LANES_PER_CALL / (lanes * query.lane_work + spots)
        self._runs_at_once = min(budget.shots(tables + lists, useful), room)
        self.batch_size = max(1, self._runs_at_once // self.repeats)
        self.work = self.repeats * self.calls * (lanes * query.lane_work + spots / 2)

    def __call__(self, shots: range) -> np.ndarray:
        """The three quantities of each numbered shot, as [3, shots]."""
        parts = batches(shots.start * self.repeats, shots.stop * self.repeats, self._runs_at_once)
        values = np.concatenate([self._run(part) for part in parts], axis=1)
        return values.reshape(3, len(shots), self.repeats).mean(axis=2)

    def _run(self, runs: range) -> np.ndarray:
        which, calls = np.arange(runs.start, runs.stop) % self.repeats, self.calls
        memory, ancilla = (Histories(x, which, calls) for x in (self.memory, self.ancilla))
        uniforms = [self.stream.uniform(runs, draw) for draw in range(3)]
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
            record = self.query.draw(self.stream.child(t), runs, (address, bus))
            error = self._call(record, address, bus, [(memory, {t: 0}), (ancilla, ancilla_calls)])
            spare[1] = np.where(
                control == t, spare[1], ideal_query(self.query.qram, address, bus)[0] ^ error
            )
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
        qram, shots = self.query.qram, len(address)
        everything = Ranges(np.arange(shots), np.zeros(shots, int), np.full(shots, qram.size))
        ranges = self.query.unreliable(record) if self.prune else everything
        rows = [self._rows(histories, earlier, ranges) for histories, earlier in targets]
        # Most histories agree on a branch's bus, and so share one lane.
        keys = [self._key(np.arange(shots), address) | bus, *(mine.key for mine in rows)]
        distinct, lane = np.unique(np.concatenate(keys), return_inverse=True)
        guide, *lanes = np.split(lane, np.cumsum([len(part) for part in keys[:-1]]))
        place, bus = np.divmod(distinct, 1 << qram.data_bits)
        shot, address = np.divmod(place, qram.size)
        (error, tree, log), background = self.query.apply(
            record, shot, (address, bus), prune=self.prune
        )

        factor = np.where(tree == tree[guide][shot], np.exp(log), 0)
        # With qubit routers, the frame's signs on the old and the new bus cancel every other call.
        factors = np.stack([factor * ideal_query(qram, address, error)[1], factor])
        shared = np.where(background.tree == tree[guide], background.log_factor, -np.inf)
        for (histories, earlier), mine, lane in zip(targets, rows, lanes, strict=True):
            amplitude, errors = histories.amplitude.ravel(), histories.error.ravel()
            value = amplitude[mine.entry] * factors.ravel()[mine.is_odd * len(factor) + lane]
            self._pass_reliable(histories, earlier, shared)
            amplitude[mine.entry] = value
            errors[mine.entry] ^= error.astype(errors.dtype)[lane]
        return error[guide]

    def _key(self, shot: np.ndarray, address: np.ndarray) -> np.ndarray:
        qram = self.query.qram
        return (shot << qram.address_bits | address) << qram.data_bits

    def _rows(self, histories: Histories, earlier: dict[int, int], ranges: Ranges) -> _Rows:
        inputs = histories.inputs
        shot, branch = inputs.within(histories.which, ranges)
        source = histories.which[shot] * inputs.width + branch
        history, count = np.array(list(earlier.items()), int).reshape(-1, 2).T[:, :, None]
        entry = shot * self.calls * inputs.width + branch + history * inputs.width
        key = self._key(shot, inputs.address.take(source)) | inputs.bus.take(source)
        key = key ^ histories.error.take(entry)
        if self._qutrit:
            key ^= inputs.word.take(source) * (count & 1)
        live = histories.amplitude.take(entry) != 0
        return _Rows(entry[live], key[live], np.broadcast_to(count & 1, live.shape)[live])

    def _pass_reliable(
        self, histories: Histories, earlier: dict[int, int], shared: np.ndarray
    ) -> None:
        """Treat every branch as reliable; the caller then overwrites those that are not."""
        inputs, which = histories.inputs, histories.which
        is_plain = self.query.no_jump.is_trivial
        changed = np.flatnonzero(shared) if is_plain else np.arange(len(shared))
        for history, count in earlier.items():
            log = shared[changed, None]
            if not is_plain:
                bus = inputs.bus[which] ^ histories.error[:, history]
                bus ^= inputs.word[which] * (self._qutrit and count % 2)
                log = log + self.query.no_jump.log(inputs.address[which], bus)
            np.minimum(log.real, _LARGEST_LOG, out=log.real)
            histories.amplitude[changed, history] *= np.exp(log)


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
