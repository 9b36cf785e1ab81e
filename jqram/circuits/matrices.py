"""The matrices of the gates that have names."""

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
