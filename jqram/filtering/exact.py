"""Error filtration with no sampling, for any small channel."""

import numpy as np

MAX_DIMENSION = 32


def exact_scores(
    channel: np.ndarray, state: np.ndarray, ancilla: np.ndarray, wanted: np.ndarray, level: int
) -> np.ndarray:
    """(1 − F₀, 1 − P, P·(1 − F_T)) for a channel [ket out, bra out, ket in, bra in].

    The kept state sums, over all pairs of control values, the run in which the ket is swapped at
    one call and the bra at the other. The sum needs only three running totals: the runs in which
    neither side has been swapped yet, the ket alone, and both.
    """

    def call(operator: np.ndarray, ket: bool = False, bra: bool = False) -> np.ndarray:
        """One call on an operator [memory, ancilla, memory′, ancilla′], with sides swapped."""
        axes = (0 if ket else 1, 2 if bra else 3)
        return np.moveaxis(np.tensordot(channel, operator, ((2, 3), axes)), (0, 1), axes)

    joint = np.outer(state, ancilla)
    neither = np.multiply.outer(joint, joint.conj())
    ket_only = both = np.zeros_like(neither)
    for _ in range(1 << level):
        closing = call(ket_only, bra=True)
        both = (
            call(both) + call(neither, True, True) + closing + closing.transpose(2, 3, 0, 1).conj()
        )
        ket_only = call(ket_only) + call(neither, ket=True)
        neither = call(neither)
    kept = np.einsum("iaja->ij", both) / 4**level
    unfiltered = np.einsum("ijkl,k,l->ij", channel, state, state.conj())
    success = np.trace(kept).real
    base, good = ((wanted.conj() @ rho @ wanted).real for rho in (unfiltered, kept))
    scores = np.array([1 - base, 1 - success, success - good])
    return np.where(scores > 1e-14, scores, 0)
