"""Taking a unitary on a few qubits apart."""

from typing import NamedTuple

import numpy as np

from jqram.arrays import rounding
from jqram.circuits import matrices
from jqram.engines.circuit.methods.frames.algebra import Places, by_level_of, likeliest_basis


class Factors(NamedTuple):
    """G = (⊗ `frames`)·`monomial`. At most one of the frames is on several qubits.

    Attributes:
        frames: each by the places of its qubits.
        unsettled: the places of the qubits that some column of G has in a superposition, whichever
            basis is taken for that qubit. Only a gate on one of those can disentangle the frame.
    """

    frames: dict[Places, np.ndarray]
    monomial: np.ndarray
    unsettled: Places


def factorised(matrix: np.ndarray) -> Factors:
    """Release one qubit after another from a frame, for as long as any can be."""
    qubits = len(matrix).bit_length() - 1
    left = list(range(qubits))
    frames: dict[Places, np.ndarray] = {}
    monomial = np.eye(len(matrix), dtype=complex)
    while len(left) > 1:
        tries = ((index, _released(matrix, index)) for index in range(len(left)))
        index, found = next(((i, own) for i, own in tries if own is not None), (0, None))
        if found is None:
            break
        frame, matrix, step = found
        monomial = matrices.widened(step, left, qubits) @ monomial
        frames[left.pop(index),] = frame
    frames[tuple(left)] = matrix
    unsettled = tuple(own for i, own in enumerate(left) if _levels_of(matrix, i) is None)
    return Factors(frames, monomial, unsettled if len(left) > 1 else ())


def _levels_of(matrix: np.ndarray, place: int) -> tuple[np.ndarray, np.ndarray] | None:
    """A basis of one qubit in which each column has it at one level, and `by_level_of` in that."""
    basis = likeliest_basis(matrix, place)
    halves = np.tensordot(basis.conj().T, by_level_of(matrix, place), 1)
    smaller_half = np.linalg.norm(halves, axis=1).min(axis=0)
    return (basis, halves) if smaller_half.max() < rounding.COMPILED else None


def _released(matrix: np.ndarray, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """F, G′ and a monomial M with G = (F ⊗ G′)·M, where F is on one qubit; or None.

    The columns that have the qubit at 0 give G′. Those that have it at 1 must be the same columns,
    but for their order and their phases.
    """
    if (found := _levels_of(matrix, place)) is None:
        return None
    frame, halves = found
    is_one = np.linalg.norm(halves[1], axis=0) > 0.5
    rest = halves[0][:, ~is_one]
    overlaps = rest.conj().T @ halves
    overlaps = np.where(np.abs(overlaps) > rounding.COMPILED, overlaps, 0)
    if np.count_nonzero(overlaps) != len(matrix):
        return None
    # The frame takes the phase of the qubit's own level 1, so that a Toffoli comes out with none.
    phase = overlaps[1, 0].sum()
    overlaps[1] /= phase
    by_row = overlaps.reshape(2, -1, 1 << place, len(matrix)).swapaxes(0, 1)
    return frame * [1, phase], rest, by_row.reshape(matrix.shape)


def local_parts(matrix: np.ndarray) -> tuple[bool, list[np.ndarray]] | None:
    """If a unitary on two qubits is a gate on each, and then perhaps a swap: whether it swaps, and
    those two gates."""
    for swaps in False, True:
        plain = matrices.SWAP @ matrix if swaps else matrix
        by_qubit = plain.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)
        high, sizes, low = np.linalg.svd(by_qubit)
        if sizes[1] < rounding.COMPILED:
            return swaps, [2**0.5 * part.reshape(2, 2) for part in (low[0], high[:, 0])]
    return None
