"""The shots of a circuit, and the averages that can be taken over them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jqram.circuits import registers
from jqram.circuits.batch import Batch, BatchTooLargeError
from jqram.circuits.registers import Qubits, Register
from jqram.circuits.sparse_state import SparseState
from jqram.estimators.result import with_error
from jqram.model import checks
from jqram.model.state import normalised
from jqram.program import arrays
from jqram.runtime import devices, workers
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream

_BYTES_PER_TERM = 200
_MAX_BATCH = 1024
_ENTRIES_AT_ONCE = 1 << 22

Operation = Callable[[Batch], Any]


class Estimate(NamedTuple):
    """A mean over shots and its standard error: two numbers, or two arrays of one shape."""

    value: Any
    stderr: Any

    def __str__(self) -> str:
        return repr(self) if np.ndim(self.value) else with_error(self.value, self.stderr)


class _Final(NamedTuple):
    """A finished batch on the host."""

    keys: np.ndarray
    amplitudes: np.ndarray
    weight: np.ndarray
    measurements: dict[str, np.ndarray]


class Run:
    """What `Circuit.run` returns. Averages are over the shots that post-selection keeps.

    Final states are kept if they fit the memory budget. If not, each question runs the same
    shots again, so memory stays bounded.
    """

    def __init__(
        self,
        operations: Sequence[Operation],
        start: SparseState,
        shots: int,
        stream: Stream,
        max_branches: int,
        budget: Budget,
    ) -> None:
        self.shots, self._layout = shots, start.layout
        self._operations, self._start, self._stream = tuple(operations), start, stream
        self._max_branches = max_branches
        self._max_terms = int(budget.total / _BYTES_PER_TERM)
        self._size = budget.batch_size or min(arrays.next_power_of_two(shots), _MAX_BATCH)
        self._is_random = False
        self._kept: list[_Final] | None = []
        room = budget.total / 2
        for final in self._simulate():
            self._kept.append(final)
            room -= final.keys.nbytes + final.amplitudes.nbytes
            if room < 0:
                self._kept = None
                break

    def _simulate(self) -> Iterator[_Final]:
        done = 0
        while done < self.shots:
            shots = range(done, done + self._size)  # always a full batch, for fixed shapes
            try:
                yield workers.on_a_worker(partial(self._run_batch, shots))
            except Exception as error:
                is_full = isinstance(error, BatchTooLargeError) or devices.is_out_of_memory(error)
                if not is_full or self._size == 1:
                    raise
                self._size = max(1, self._size // 4)
                continue
            done = shots.stop

    def _run_batch(self, shots: range) -> _Final:
        batch = Batch(self._start, shots, self._stream, self._max_branches, self._max_terms)
        for operation in self._operations:
            workers.check_wanted()
            operation(batch)
        self._is_random, used = batch.draws > 0, slice(self.shots - shots.start)
        keys, amplitudes = map(np.asarray, jax.block_until_ready(batch.terms))
        measurements = {key: values[used] for key, values in batch.measurements.items()}
        return _Final(keys[:, used], amplitudes[used], batch.weight[used], measurements)

    def _finals(self) -> Iterator[_Final]:
        return self._simulate() if self._kept is None else iter(self._kept)

    @cached_property
    def measurements(self) -> dict[str, np.ndarray]:
        """The value of each `measure`, by key, in every shot. See `weights`."""
        parts = [final.measurements for final in self._finals()]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    @cached_property
    def weights(self) -> np.ndarray:
        """The probability that post-selection keeps each shot: its weight in any average."""
        return np.concatenate([final.weight for final in self._finals()])

    def states(self) -> Iterator[SparseState]:
        """The final state of each shot. It is empty if post-selection left nothing."""
        for final in self._finals():
            for keys, amplitudes in zip(final.keys.swapaxes(0, 1), final.amplitudes, strict=True):
                live = amplitudes != 0
                yield SparseState.from_keys(self._layout, keys[:, live], amplitudes[live] + 0j)

    def success(self) -> Estimate:
        """The probability of passing every post-selection."""
        return self._mean((np.ones(len(final.weight)), final.weight) for final in self._finals())

    def probabilities(self, qubits: Qubits) -> Estimate:
        """The distribution of a register's value."""
        register = self._observed(qubits, 20)

        def of(keys: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
            shots, values = len(amplitudes), 1 << len(register)
            cell = np.arange(shots)[:, None] * values + registers.read(keys, register)
            weight = np.abs(amplitudes.ravel()) ** 2
            return arrays.sum_by(cell.ravel(), weight, shots * values).reshape(shots, values)

        return self._average(of, lambda _: 1 << len(register))

    def density_matrix(self, qubits: Qubits) -> Estimate:
        """The reduced density matrix of a register, indexed by its value."""
        register = self._observed(qubits, 10)
        values = 1 << len(register)

        def of(keys: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
            shot, slot, rest = self._environments(keys, amplitudes, register)
            rows = np.zeros((len(amplitudes), rest.max(initial=0) + 1, values), complex)
            rows[shot, rest, registers.read(keys[:, shot, slot], register)] = amplitudes[shot, slot]
            return rows.mT @ rows.conj()

        return self._average(of, lambda slots: values * max(values, slots))

    def fidelity(self, qubits: Qubits, vector: Any) -> Estimate:
        """⟨vector|ρ|vector⟩ for the reduced state ρ of a register."""
        register, wanted = self._observed(qubits, 24), normalised(vector)
        if len(wanted) != 1 << len(register):
            raise ValueError(f"{len(register)} qubits need 2**{len(register)} amplitudes")

        def of(keys: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
            shot, slot, rest = self._environments(keys, amplitudes, register)
            term = wanted[registers.read(keys[:, shot, slot], register)].conj()
            cell, term = shot * amplitudes.shape[1] + rest, term * amplitudes[shot, slot]
            overlap = arrays.sum_by(cell, term, amplitudes.size).reshape(amplitudes.shape)
            return (np.abs(overlap) ** 2).sum(axis=1)

        return self._average(of, lambda slots: slots)

    def _observed(self, qubits: Qubits, limit: int) -> Register:
        register = self._layout(qubits)
        checks.integer("the number of observed qubits", len(register), 1, limit)
        return register

    def _environments(
        self, keys: np.ndarray, amplitudes: np.ndarray, register: Register
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each live (shot, slot), and a number, within its shot, for the other qubits' state."""
        shot, slot = np.nonzero(amplitudes)
        rest = keys[:, shot, slot] & ~self._layout.mask(register)[:, None]
        order = np.lexsort((*rest, shot))
        new = np.any([arrays.starts_of_runs(row[order]) for row in (*rest, shot)], axis=0)
        number = np.cumsum(new)
        return shot, slot[order], number - number[np.searchsorted(shot, shot)]

    def _average(
        self, of: Callable[[np.ndarray, np.ndarray], np.ndarray], entries: Callable[[int], int]
    ) -> Estimate:
        """Average `of(keys, amplitudes)`, which builds `entries(slots)` numbers for each shot."""

        def parts() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for keys, amplitudes, weight, _ in self._finals():
                size = max(1, _ENTRIES_AT_ONCE // entries(amplitudes.shape[1]))
                for part in (slice(i, i + size) for i in range(0, len(weight), size)):
                    yield weight[part], of(keys[:, part], amplitudes[part].astype(complex))

        return self._mean(parts())

    def _mean(self, parts: Iterator[tuple[np.ndarray, np.ndarray]]) -> Estimate:
        """Σ weight·value / Σ weight, with the error bar of a ratio."""
        sums: list[Any] = [0] * 5
        for weight, value in parts:
            pairs = (weight, value), (weight**2, value), (weight**2, np.abs(value) ** 2)
            new = [weight.sum(), (weight**2).sum(), *(np.tensordot(w, v, 1) for w, v in pairs)]
            sums = [old + more for old, more in zip(sums, new, strict=True)]
        total, squares, first, cross, second = sums
        if total == 0:
            raise ValueError("post-selection kept no shot")
        mean = first / total
        spread = second - 2 * (mean.conj() * cross).real + np.abs(mean) ** 2 * squares
        unseen = squares / total**2  # what one more, unlike shot would change
        stderr = np.maximum(np.sqrt(np.maximum(spread, 0)) / total, unseen) * self._is_random
        return Estimate(mean, stderr) if mean.ndim else Estimate(float(mean), float(stderr))

    def __repr__(self) -> str:
        return f"<Run of {self.shots:,} shots on {self._layout.widths}>"
