"""A batch of shots on its way through a circuit."""

from typing import Any

import jax
import numpy as np

from jqram.circuits import kernels, registers
from jqram.circuits.kernels import Control, Terms
from jqram.circuits.registers import Register
from jqram.circuits.sparse_state import SparseState
from jqram.estimators.noisy_query import NoisyQuery
from jqram.program import arrays
from jqram.program.basis import ideal_query
from jqram.runtime.streams import Stream

_LEAST_SLOTS = 8


class CapacityError(ValueError):
    """A shot needs more basis states than `max_branches` allows."""


class BatchTooLargeError(Exception):
    """The shots outgrew the memory budget together, and must be run again, fewer at a time."""


class Batch:
    """Normalised states, with the probability that each shot has survived post-selection."""

    def __init__(
        self, start: SparseState, shots: range, stream: Stream, max_branches: int, max_terms: int
    ) -> None:
        self.layout, self.shots, self.stream = start.layout, shots, stream
        self.max_branches, self.max_terms = max_branches, max_terms
        self.weight = np.ones(len(shots))
        self.measurements: dict[str, np.ndarray] = {}
        self.draws = 0
        slots = self._slots(len(start))
        keys = np.zeros((self.layout.words, len(shots), slots), np.uint32)
        amplitudes = np.zeros(keys.shape[1:], np.complex64)
        keys[..., : len(start)], amplitudes[:, : len(start)] = start.keys[:, None], start.amplitudes
        self.terms: Any = Terms._make((keys, amplitudes))

    def _slots(self, branches: int) -> int:
        if branches > self.max_branches:
            raise CapacityError(
                f"a shot grew to {branches:,} basis states, past max_branches = "
                f"{self.max_branches:,}; raise it, or branch fewer qubits at a time"
            )
        slots = max(arrays.next_power_of_two(branches), _LEAST_SLOTS)
        if len(self.shots) > 1 and len(self.shots) * slots > self.max_terms:
            raise BatchTooLargeError(slots)
        return slots

    def _uniform(self) -> np.ndarray:
        self.draws += 1
        return self.stream.uniform(self.shots, self.draws)

    def _control(self, controls: dict[int, int]) -> Control:
        ones = (qubit for qubit, bit in controls.items() if bit)
        return Control._make((self.layout.mask(controls), self.layout.mask(ones)))

    def _permute(self, matrices: np.ndarray, qubit: int, controls: dict[int, int]) -> None:
        """Apply, to each shot, a matrix with at most one entry in each row and column."""
        matrices = np.broadcast_to(matrices, (len(self.shots), 2, 2))
        flips = np.stack([matrices[:, 1, 0], matrices[:, 0, 1]]) != 0
        factors = matrices.sum(axis=1).T.astype(np.complex64)
        mask, control = self.layout.mask([qubit]), self._control(controls)
        self.terms = kernels.permute(self.terms, mask, control, flips, factors)

    def gate(self, matrix: np.ndarray, qubit: int, controls: dict[int, int]) -> None:
        """Apply a controlled one-qubit unitary."""
        if np.count_nonzero(matrix) == 2:
            return self._permute(matrix, qubit, controls)
        mask, control = self.layout.mask([qubit]), self._control(controls)
        terms, used = kernels.branch(self.terms, mask, control, matrix.astype(np.complex64))
        self.terms = arrays.take(terms, slice(self._slots(int(used))))
        return None

    def _odds(self, kraus: np.ndarray, qubit: int) -> np.ndarray:
        """The squared norm that each operator would leave, as [shot, operator]."""
        levels = np.asarray(kernels.populations(self.terms, self.layout.mask([qubit])), float)
        return levels.T @ (np.abs(kraus) ** 2).sum(axis=1).T

    def _collapse(self, matrices: np.ndarray, odds: np.ndarray, qubit: int) -> None:
        self._permute(matrices / np.sqrt(np.where(odds > 0, odds, 1))[:, None, None], qubit, {})

    def channel(self, kraus: np.ndarray, qubit: int) -> np.ndarray:
        """Draw one of the non-branching `kraus` for each shot, apply it, and return which."""
        odds = self._odds(kraus, qubit)
        drawn = _pick(odds, self._uniform())
        self._collapse(kraus[drawn], odds[np.arange(len(drawn)), drawn], qubit)
        return drawn

    def postselect(self, qubit: int, bit: int) -> None:
        """Keep one outcome, and weight each shot by its probability."""
        odds = self._odds(PROJECTORS, qubit)
        self.weight *= odds[:, bit] / np.maximum(odds.sum(axis=1), np.finfo(float).tiny)
        self._collapse(PROJECTORS[bit], odds[:, bit], qubit)

    def measure(self, qubits: Register, key: str) -> None:
        """Measure a register, and record its value under `key`."""
        bits = [self.channel(PROJECTORS, qubit) for qubit in qubits]
        kind = np.int64 if len(qubits) < 64 else object
        self.measurements[key] = np.sum([b.astype(kind) << i for i, b in enumerate(bits)], axis=0)

    def query(self, query: NoisyQuery, address_qubits: Register, bus_qubits: Register) -> None:
        """A noisy query in its working basis. Measuring the used tree is how it is traced out."""
        jax.block_until_ready(self.terms)  # which raises if the device ran out of memory
        keys, amplitudes = np.array(self.terms.keys), np.array(self.terms.amplitudes, complex)
        address, bus = registers.read(keys, address_qubits), registers.read(keys, bus_qubits)
        guide = np.arange(len(self.shots)), _pick(np.abs(amplitudes) ** 2, self._uniform())
        record = query.draw(self.stream.child(self.draws), self.shots, (address[guide], bus[guide]))

        live = np.nonzero(amplitudes)
        effect, _ = query.apply(record, live[0], (address[live], bus[live]), prune=True)
        right, sign = ideal_query(query.qram, address[live], bus[live])
        tree, change = np.zeros(bus.shape, np.uint64), np.zeros_like(bus)
        tree[live], change[live] = effect.tree, bus[live] ^ right ^ effect.bus_error
        amplitudes[live] *= sign * np.exp(effect.log_factor)
        amplitudes[tree != tree[guide][:, None]] = 0
        registers.flip(keys, bus_qubits, change)
        norm = np.linalg.norm(amplitudes, axis=1, keepdims=True)
        amplitudes /= np.where(norm > 0, norm, 1)
        self.terms = Terms._make((keys, amplitudes.astype(np.complex64)))


PROJECTORS = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])


def _pick(odds: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A column of each row, in proportion to `odds`; 0 for a row of zeros."""
    cumulative = np.cumsum(odds, axis=1)
    return (cumulative > uniform[:, None] * cumulative[:, -1:]).argmax(axis=1)
