"""Error filtration with no sampling, for any small channel."""

from typing import NamedTuple

import numpy as np

from jqram.arrays import rounding
from jqram.engines.shared.superoperators import change_of_kraus

MAX_DIMENSION = 32


class Operation(NamedTuple):
    """A noisy operation. Keeping the noise apart keeps its digits, however weak it is."""

    ideal: np.ndarray  # a unitary
    change: np.ndarray  # the channel less that unitary's, as [ket out, bra out, ket in, bra in]
    error: float = 0.0  # what the precision of the input may have added to the change

    @classmethod
    def of(cls, kraus: np.ndarray, ideal: np.ndarray) -> "Operation":
        """From Kraus matrices."""
        return cls(ideal, change_of_kraus(kraus, ideal), rounding.DOUBLE_SUM**2)


def exact_scores(
    operation: Operation, state: np.ndarray, ancilla: np.ndarray, level: int
) -> np.ndarray:
    """(1 − F₀, 1 − P, P·(1 − F_T)).

    The kept state sums, over all pairs of control values, the run in which the ket is swapped at
    one call and the bra at the other. The sum needs only three running totals: the runs in which
    neither side has been swapped yet, the ket alone, and both.
    """
    ideal, change, error = operation

    def call(operator: np.ndarray, ket: bool = False, bra: bool = False) -> np.ndarray:
        """One call on [faultless or change, memory, ancilla, memory′, ancilla′], with swaps."""
        axes = (1 if ket else 2, 3 if bra else 4)
        operator = np.moveaxis(operator, axes, (3, 4))
        after = ideal @ operator @ ideal.conj().T
        after[1] += np.tensordot(operator.sum(axis=0), change, ((2, 3), (2, 3)))
        return np.moveaxis(after, (3, 4), axes)

    joint = np.outer(state, ancilla)
    neither = np.multiply.outer([1, 0], np.multiply.outer(joint, joint.conj()))
    ket_only = both = np.zeros_like(neither)
    for _ in range(1 << level):
        closing = call(ket_only, bra=True)
        closing = closing + closing.transpose(0, 3, 4, 1, 2).conj()
        both = call(both) + call(neither, True, True) + closing
        ket_only = call(ket_only) + call(neither, ket=True)
        neither = call(neither)
    kept = np.einsum("iaja->ij", both[1]) / 4**level
    wanted = ideal @ state
    unfiltered = np.einsum("ijkl,k,l->ij", change, state, state.conj())
    base, good = ((wanted.conj() @ rho @ wanted).real for rho in (unfiltered, kept))
    scores = np.array([-base, -np.trace(kept).real, np.trace(kept).real - good])
    return np.where(scores > rounding.DOUBLE_SUM * np.abs(change).max() + error, scores, 0)
