"""The shots of a circuit, and the averages that can be taken over them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from jqram.aliases import Json, Qubits, Vector
from jqram.arguments import checks
from jqram.arguments.json_types import as_json
from jqram.arrays import host
from jqram.circuits import operations, records, registers
from jqram.circuits.operations import Operation
from jqram.circuits.registers import Register
from jqram.circuits.sparse_state import SparseState
from jqram.engines.circuit.sparse import reduced
from jqram.engines.circuit.sparse.batch import FinishedBatch, run_batch
from jqram.engines.circuit.sparse.capacity import BatchSizes
from jqram.engines.circuit.sparse.plan import Plan
from jqram.model.state import dense_vector
from jqram.runtime import workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Estimate, ratio_of

_ENTRIES_AT_ONCE = 1 << 22
_KEPT_SHARE = 1 / 16  # of the memory budget


class Run:
    """The shots of a circuit, as `Circuit.run` returns them.

    Averages are over the shots that post-selection keeps. Only the final states of the first shots
    are stored. Each question simulates the other shots again, so that memory stays bounded.

    Attributes:
        shots: how many shots there are.

    Examples:
        >>> import jqram
        >>> run = jqram.Circuit(a=1).h("a").run()
        >>> run.probabilities("a").value.round(4)
        array([0.5, 0.5])
    """

    def __init__(
        self,
        circuit: Sequence[Operation],
        start: SparseState,
        shots: int,
        stream: Stream,
        max_branches: int,
        memory_limit: MemoryLimit,
    ) -> None:
        self.shots = shots
        self._layout = start.layout
        circuit, layout = records.lowered(circuit, start.layout)
        keys = np.pad(start.keys, [(0, layout.words - start.layout.words), (0, 0)])
        start = SparseState.from_keys(layout, keys, start.amplitudes)
        sizes = BatchSizes.first(circuit, start, shots, max_branches, memory_limit)
        self._plan = Plan(circuit, start.layout.words)
        self._start = start
        self._stream = stream
        self._capacity = Capacity(sizes, memory_limit, "branch fewer qubits at a time")
        self._is_random = operations.is_random(circuit)
        self._is_reordered = any(map(operations.can_reorder, operations.simple(circuit, once=True)))
        self._kept: list[FinishedBatch] = []
        room = memory_limit.total * _KEPT_SHARE
        for final in self._simulate(0):
            self._kept.append(final)
            if (room := room - final.keys.nbytes - final.amplitudes.nbytes) < 0:
                break

    def _simulate(self, done: int) -> Iterator[FinishedBatch]:
        """The shots from number `done` on."""

        def run(shots: range) -> FinishedBatch:
            work = partial(run_batch, self._plan, self._start, self._stream, shots)
            final = self._capacity.attempt(work)
            return final._replace(keys=final.keys[: self._layout.words])  # the rest are all 0

        while done < self.shots:
            size = self._capacity.sizes.shots
            jobs = (range(i, min(i + size, self.shots)) for i in range(done, self.shots, size))
            for final in workers.in_parallel(run, jobs, self._capacity.workers):
                done += len(final.weight)
                yield final
                if len(final.weight) < size:  # the batches have shrunk, so later jobs leave gaps
                    break

    def _finals(self) -> Iterator[FinishedBatch]:
        yield from self._kept
        yield from self._simulate(sum(len(final.weight) for final in self._kept))

    @cached_property
    def measurements(self) -> dict[str, np.ndarray]:
        """The last record of each key of `Circuit.measure` in every shot, as a dict by key.

        After post-selection, an average of your own over them must use `weights`.
        """
        parts = [final.measurements for final in self._finals()]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    @cached_property
    def weights(self) -> np.ndarray:
        """The probability that post-selection keeps each shot: its weight in any average."""
        return np.concatenate([final.weight for final in self._finals()])

    def states(self) -> Iterator[SparseState]:
        """Go through the final state of each shot.

        Returns:
            An iterator of `SparseState` objects. One is empty if post-selection left nothing of its
            shot.

        Examples:
            >>> import jqram
            >>> list(jqram.Circuit(a=2).h("a").run().states())
            [<SparseState of 4 basis states on {'a': 2}>]
        """
        for final in self._finals():
            for keys, amplitudes in zip(final.keys.swapaxes(0, 1), final.amplitudes, strict=True):
                (live,) = amplitudes.nonzero()
                live = live[np.lexsort(keys[:, live])] if self._is_reordered else live
                yield SparseState.from_keys(self._layout, keys[:, live], amplitudes[live] + 0j)

    def success(self) -> Estimate:
        """Find the probability of passing every post-selection.

        Returns:
            An `Estimate`.

        Examples:
            >>> import jqram
            >>> round(jqram.Circuit(a=1).h("a").postselect("a").run().success().value, 4)
            0.5
        """
        return self._mean((np.ones(len(final.weight)), final.weight) for final in self._finals())

    def probabilities(self, qubits: Qubits) -> Estimate:
        """Find the distribution of a register's value.

        Args:
            qubits: the register, of up to 20 qubits.

        Returns:
            An `Estimate` with one probability for each value.

        Raises:
            ValueError: if the register is too wide, or post-selection kept no shot.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=2).h(0).run().probabilities("a").value.round(4)
            array([0.5, 0.5, 0. , 0. ])
        """
        register = self._observed(qubits, 20)

        def of(keys: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
            shots = len(amplitudes)
            values = 1 << len(register)
            cell = np.arange(shots)[:, None] * values + registers.read(keys, register)
            weight = np.abs(amplitudes.ravel()) ** 2
            return host.sum_by(cell.ravel(), weight, shots * values).reshape(shots, values)

        return self._average(of, lambda _: 1 << len(register))

    def density_matrix(self, qubits: Qubits) -> Estimate:
        """Find the density matrix of a register, with all other qubits traced out.

        Args:
            qubits: the register, of up to 10 qubits.

        Returns:
            An `Estimate` with a complex matrix, whose rows and columns are the register's values.

        Raises:
            ValueError: if the register is too wide, or post-selection kept no shot.

        Examples:
            >>> import jqram
            >>> bell = jqram.Circuit(a=1, b=1).h("a").cnot("a", "b")
            >>> bell.run().density_matrix("a").value.real.round(4)
            array([[0.5, 0. ],
                   [0. , 0.5]])
        """
        register = self._observed(qubits, 10)
        values = 1 << len(register)
        of = partial(reduced.density_matrices, register)
        return self._average(of, lambda slots: values * max(values, slots))

    def fidelity(self, qubits: Qubits, vector: Vector) -> Estimate:
        """Find ⟨vector|ρ|vector⟩, where ρ is the density matrix of a register.

        Args:
            qubits: the register, of up to 24 qubits.
            vector: one amplitude for each of its values. It need not be normalised.

        Returns:
            An `Estimate`.

        Raises:
            ValueError: if the vector has the wrong length, the register is too wide, or
                post-selection kept no shot.

        Examples:
            >>> import jqram
            >>> round(jqram.Circuit(a=1).h("a").run().fidelity("a", [1, 1]).value, 4)
            1.0
        """
        register = self._observed(qubits, 24)
        wanted = dense_vector(vector)
        if len(wanted) != (1 << len(register)):
            raise ValueError(f"{len(register)} qubits need 2**{len(register)} amplitudes")

        def of(keys: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
            shot, slot, rest = self._environments(keys, amplitudes, register)
            term = wanted[registers.read(keys[:, shot, slot], register)].conj()
            cell = shot * amplitudes.shape[1] + rest
            term = term * amplitudes[shot, slot]
            overlap = host.sum_by(cell, term, amplitudes.size).reshape(amplitudes.shape)
            return (np.abs(overlap) ** 2).sum(axis=1)

        return self._average(of, lambda slots: slots)

    def to_dict(self) -> Json:
        """Write what the shots recorded in JSON's types.

        Returns:
            A dict with the `shots`, their `measurements` and their `weights`.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).x("a").measure("a").run(2).to_dict()["measurements"]
            {'a': [1, 1]}
        """
        return as_json({name: getattr(self, name) for name in ("shots", "measurements", "weights")})

    def _observed(self, qubits: Qubits, limit: int) -> Register:
        register = self._layout(qubits)
        checks.integer("the number of observed qubits", len(register), 1, limit)
        return register

    def _environments(
        self, keys: np.ndarray, amplitudes: np.ndarray, register: Register
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each live (shot, slot), and a number, within its shot, for the other qubits' state."""
        shot, slot = np.nonzero(amplitudes)
        rest = keys[:, shot, slot] & ~registers.mask(register, len(keys))[:, None]
        order = np.lexsort((*rest, shot))
        new = np.any([host.starts_of_runs(row[order]) for row in (*rest, shot)], axis=0)
        number = np.cumsum(new)
        return shot, slot[order], number - number[np.searchsorted(shot, shot)]

    def _average(
        self, of: Callable[[np.ndarray, np.ndarray], np.ndarray], entries: Callable[[int], int]
    ) -> Estimate:
        """Average `of(keys, amplitudes)`, which builds `entries(slots)` numbers for each shot."""

        def parts() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for keys, amplitudes, weight, *_ in self._finals():
                size = max(1, _ENTRIES_AT_ONCE // entries(amplitudes.shape[1]))
                for part in (slice(i, i + size) for i in range(0, len(weight), size)):
                    yield weight[part], of(keys[:, part], amplitudes[part].astype(complex))

        return self._mean(parts())

    def _mean(self, parts: Iterator[tuple[np.ndarray, np.ndarray]]) -> Estimate:
        """Σ weight·value / Σ weight, with the error bar of a ratio."""
        sums = [np.zeros(())] * 5
        for weight, value in parts:
            pairs = (weight, value), (weight**2, value), (weight**2, np.abs(value) ** 2)
            new = [weight.sum(), (weight**2).sum(), *(np.tensordot(w, v, 1) for w, v in pairs)]
            sums = [old + more for old, more in zip(sums, new, strict=True)]
        if sums[0] == 0:
            raise ValueError("post-selection kept no shot")
        mean, stderr = ratio_of(sums, scale=1.0)
        return Estimate(mean, stderr * self._is_random)

    def __repr__(self) -> str:
        return f"<Run of {self.shots:,} shots on {self._layout.widths}>"
