"""Products of small unitaries and channels. A compiled circuit needs few of them, and very often.

Throughout, qubit j of a matrix is bit j of its index, and `places` says which qubits of a larger
matrix those of a smaller one are.
"""

from functools import cache

import numpy as np

from jqram.arrays import rounding
from jqram.circuits import matrices, operations
from jqram.circuits.channels import QubitChannel, WideChannel
from jqram.circuits.operations import Gate, Swap
from jqram.engines.circuit.packed.tables import MAX_TABLE_QUBITS
from jqram.model.channels import pauli_products

Places = tuple[int, ...]

_DIGITS = 10  # two matrices that agree in so many places are one


class Unitary:
    """A matrix up to a global phase. Equal ones are one object, so they can be keys."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        self.qubits = len(matrix).bit_length() - 1
        self.is_monomial = np.count_nonzero(matrix) == len(matrix)
        self.is_identity = self.is_monomial and bool((matrix.diagonal() == 1).all())


class Algebra:
    """It remembers all that it has worked out, for as long as one circuit is being read."""

    def __init__(self) -> None:
        self._unitaries: dict[bytes, Unitary] = {}
        self.identity = cache(self._identity)
        self.of_gate = cache(self._of_gate)
        self.product = cache(self._product)
        self.before = cache(self._before)
        self.joined = cache(self._joined)
        self._paulis = cache(_paulis_seen_from)

    def unitary(self, matrix: np.ndarray) -> Unitary:
        """Its phase is fixed so that its first entry which is not small is positive."""
        sizes = np.abs(matrix)
        first = matrix.flat[np.argmax(sizes > 0.1 / len(matrix))]
        matrix = np.where(sizes > rounding.COMPILED, matrix * (abs(first) / first), 0)
        if np.count_nonzero(matrix) == len(matrix):
            matrix[matrix != 0] = _exact_phases(matrix[matrix != 0])
        key = (matrix.round(_DIGITS) + 0).tobytes()
        if key not in self._unitaries:
            self._unitaries[key] = Unitary(matrix)
        return self._unitaries[key]

    def _identity(self, qubits: int) -> Unitary:
        return self.unitary(np.eye(1 << qubits, dtype=complex))

    def _of_gate(self, target: operations.Matrix | None, values: tuple[int, ...]) -> Unitary:
        """That of a gate on one qubit, or of a swap for None, under controls with these values."""
        own = matrices.SWAP if target is None else np.reshape(target, (2, 2))
        return self.unitary(matrices.controlled(own, values))

    def unitary_of(self, gate: Gate | Swap) -> Unitary:
        """Its qubits are in the order of `qubits_of`."""
        target = gate.matrices[0] if isinstance(gate, Gate) else None
        return self.of_gate(target, tuple([value for _, value in gate.controls]))

    def _product(self, first: Unitary, second: Unitary, places: Places) -> Unitary:
        """second·first, where `first` is on the lowest qubits."""
        qubits = max(first.qubits, max(places) + 1)
        earlier = matrices.widened(first.matrix, range(first.qubits), qubits)
        return self.unitary(matrices.widened(second.matrix, places, qubits) @ earlier)

    def _before(self, channel: QubitChannel, places: Places, gate: Unitary) -> QubitChannel:
        """U†·E·U, which does before the gate U what the channel E does after it."""
        qubits = max(gate.qubits, max(places) + 1)
        matrix = matrices.widened(gate.matrix, range(gate.qubits), qubits)
        if qubits <= MAX_TABLE_QUBITS:
            return channel.widened(places, qubits).turned(matrix.conj().T)
        # Any basis of its own qubits would do. In this one, most Paulis branch least.
        basis = np.eye(1)
        for place in places:
            basis = np.kron(likeliest_basis(matrix, place), basis)
        rest = self.unitary(matrices.widened(basis, places, qubits).conj().T @ matrix)
        return WideChannel(channel.turned(basis.conj().T), self._paulis(rest, places))

    def _joined(self, first: QubitChannel, second: QubitChannel, places: Places) -> QubitChannel:
        """One channel and then another, where `first` is on the lowest qubits."""
        qubits = max(first.qubits, max(places) + 1)
        return first.widened(range(first.qubits), qubits).then(second.widened(places, qubits))


def _exact_phases(phases: np.ndarray) -> np.ndarray:
    """Numbers of size 1. Those that are 1, i, −1 or −i but for rounding become just that."""
    phases = phases / np.abs(phases)
    nearest = phases.round()
    return np.where(np.abs(phases - nearest) < rounding.COMPILED, nearest, phases)


def _paulis_seen_from(frame: Unitary, places: Places) -> np.ndarray:
    """G†·P·G for each product P of Paulis on some qubits."""
    own = [matrices.widened(pauli, places, frame.qubits) for pauli in pauli_products(len(places))]
    found = frame.matrix.conj().T @ np.array(own) @ frame.matrix
    return np.where(np.abs(found) > rounding.COMPILED, found, 0)


def by_level_of(matrix: np.ndarray, place: int) -> np.ndarray:
    """A matrix as [the level of one qubit of its rows, the rest of its row, column]."""
    split = matrix.reshape(-1, 2, 1 << place, matrix.shape[1])
    return split.swapaxes(0, 1).reshape(2, -1, matrix.shape[1])


def likeliest_basis(matrix: np.ndarray, place: int) -> np.ndarray:
    """A unitary on one qubit, whose first column is that qubit's state in the first column of a
    matrix, or as near to it as any."""
    halves = by_level_of(matrix, place)[:, :, 0]
    _, vectors = np.linalg.eigh(halves @ halves.conj().T)
    state = vectors[:, 1]
    zero, one = state * np.exp(-1j * np.angle(state[np.argmax(np.abs(state) > 0.5)]))
    return np.array([[zero, -one.conjugate()], [one, zero.conjugate()]], complex)
