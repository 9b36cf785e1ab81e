"""The matrices of the gates that have names."""

from collections.abc import Sequence

import numpy as np

X = np.array([[0.0, 1.0], [1.0, 0.0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.array([[1.0, 0.0], [0.0, -1.0]])
HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
SWAP = np.eye(4)[[0, 2, 1, 3]]


def phase(angle: float) -> np.ndarray:
    """diag(1, exp(i·angle))."""
    return np.diag([1, np.exp(1j * angle)])


def rotation(axis: np.ndarray, angle: float) -> np.ndarray:
    """exp(−i·angle·axis/2), for a Pauli matrix or a product of them."""
    return np.cos(angle / 2) * np.eye(len(axis)) - 1j * np.sin(angle / 2) * axis


AXES = {"x": X, "y": Y, "z": Z}
NAMED = AXES | {"h": HADAMARD, "s": np.diag([1, 1j]), "t": phase(np.pi / 4)}


def widened(matrix: np.ndarray, places: Sequence[int], qubits: int) -> np.ndarray:
    """The same operator on so many qubits, with its qubit j at `places[j]`.

    Qubit j of a matrix is bit j of its index.
    """
    order = [*places, *(qubit for qubit in range(qubits) if qubit not in places)]
    level = np.arange(1 << qubits)
    index = np.sum([((level >> qubit) & 1) << j for j, qubit in enumerate(order)], axis=0)
    inner = index % len(matrix)
    outer = index // len(matrix)
    return np.where(outer[:, None] == outer, matrix[np.ix_(inner, inner)], 0)


def controlled(matrix: np.ndarray, values: Sequence[int]) -> np.ndarray:
    """The same gate where some further qubits, above its own, have these values."""
    whole = np.eye(len(matrix) << len(values), dtype=complex)
    start = len(matrix) * sum(value << place for place, value in enumerate(values))
    whole[start : start + len(matrix), start : start + len(matrix)] = matrix
    return whole
