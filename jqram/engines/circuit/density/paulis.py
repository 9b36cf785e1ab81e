"""Operators and channels in the basis of Pauli products, where both are real.

A density matrix is the tensor r[P₁, …, P_N] = Tr(ρ·P₁ ⊗ … ⊗ P_N), with P = 1, X, Y, Z. A channel E
is the *transfer matrix* R[P, Q] = Tr(P·E(Q)) / 2^N. Tracing a qubit out keeps its entry for P = 1.
The first axis belongs to the most significant qubit.
"""

from functools import cache, reduce

import numpy as np

from jqram.arrays import rounding

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ZERO_STATE = np.array([1.0, 0, 0, 1])  # |0⟩⟨0| = (1 + Z)/2
TRACE = np.array([1.0, 0, 0, 0])

_ENTRIES = PAULIS.reshape(4, 4).T  # [ket and bra, Pauli]


@cache
def products(qubits: int) -> np.ndarray:
    """All Pauli products on some qubits, as [ket and bra, product]."""
    matrices = reduce(np.kron, [PAULIS] * qubits)
    return matrices.reshape(len(matrices), -1).T


def transfer_matrix(superoperator: np.ndarray) -> np.ndarray:
    """That of a map which acts on a density matrix that is read row by row.

    It is real if the map keeps Hermitian matrices Hermitian.
    """
    qubits = len(superoperator).bit_length() >> 1
    basis = products(qubits)
    matrix = basis.conj().T @ superoperator @ basis / (1 << qubits)
    is_rounding = np.abs(matrix) < 4 * rounding.DOUBLE * np.abs(superoperator).max()
    return np.where(is_rounding, 0, matrix)


def coefficients(matrix: np.ndarray) -> np.ndarray:
    """The tensor r of a Hermitian matrix."""
    qubits = len(matrix).bit_length() - 1
    ket_beside_bra = [axis for ket in range(qubits) for axis in (ket, qubits + ket)]
    by_qubit = matrix.reshape((2,) * (2 * qubits)).transpose(ket_beside_bra)
    return _on_each_axis(_ENTRIES.conj().T, by_qubit, qubits).real.reshape((4,) * qubits)


def density_matrix(tensor: np.ndarray) -> np.ndarray:
    """The way back: ρ = Σ r[P]·P / 2^N."""
    qubits = tensor.ndim
    by_qubit = _on_each_axis(_ENTRIES / 2, tensor, qubits).reshape((2,) * (2 * qubits))
    kets_then_bras = [*range(0, 2 * qubits, 2), *range(1, 2 * qubits, 2)]
    return by_qubit.transpose(kets_then_bras).reshape(1 << qubits, 1 << qubits)


def _on_each_axis(matrix: np.ndarray, tensor: np.ndarray, axes: int) -> np.ndarray:
    """Each turn transforms the first axis and moves it to the end."""
    for _ in range(axes):
        tensor = tensor.reshape(4, -1).T @ matrix.T
    return tensor
