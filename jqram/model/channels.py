"""Noise channels, each defined once as a table of Kraus operators."""

from typing import Any, NamedTuple

import numpy as np

from jqram.model import checks, rates
from jqram.model.rates import QUDITS, Rate
from jqram.names import RATES

_TOLERANCE = 1e-6  # admits Kraus sets computed in single precision


class KrausSet(NamedTuple):
    """Operators of the form K_i|s⟩ = phase[i, s]·√(base[i, s] + slope[i, s]·rate)·|target[i, s]⟩.

    Operator 0 is diagonal: it is what happens when nothing happens. A level that an operator
    annihilates has weight 0 and is its own target.
    """

    target: np.ndarray
    phase: np.ndarray
    base: np.ndarray
    slope: np.ndarray

    def weight(self, rate: Any) -> np.ndarray:
        """|K_i(s)|² as [..., i, s], for rates of any shape."""
        return self.base + self.slope * np.asarray(rate)[..., None, None]

    def matrices(self, rate: float) -> np.ndarray:
        """The operators as matrices."""
        is_target = self.target[:, None] == np.arange(self.target.shape[1])[:, None]
        return is_target * (self.phase * np.sqrt(self.weight(rate).clip(0)))[:, None]


def pauli(levels: int, shift: int, phase: int) -> np.ndarray:
    """The matrix of X^shift·Z^phase."""
    clock = np.diag(np.exp(2j * np.pi * phase * np.arange(levels) / levels))
    return np.roll(clock, shift, axis=0)


def from_matrices(matrices: np.ndarray) -> KrausSet:
    """Tabulate matrices that have at most one entry in each column."""
    entry = matrices.sum(axis=1)
    target = np.where(entry != 0, np.abs(matrices).argmax(axis=1), np.arange(entry.shape[1]))
    weight = np.abs(entry) ** 2
    return KrausSet(target, np.exp(1j * np.angle(entry)), weight, np.zeros_like(weight))


def _sometimes(jumps: KrausSet) -> KrausSet:
    """Scale jumps by √rate, and prepend the diagonal operator that completes them."""
    levels = jumps.target.shape[1]
    return KrausSet(
        np.vstack([np.arange(levels), jumps.target]),
        np.vstack([np.ones(levels), jumps.phase]),
        np.vstack([np.ones(levels), 0 * jumps.base]),
        np.vstack([-jumps.base.sum(axis=0).round(12), jumps.base]),
    )


def _always(kraus: KrausSet) -> KrausSet:
    """Move the likeliest diagonal operator to the front, or a zero one if there is none."""
    diagonal = (kraus.target == np.arange(kraus.target.shape[1])).all(axis=1)
    if not diagonal.any():
        padded = _sometimes(kraus)
        return padded._replace(base=padded.weight(1.0), slope=0 * padded.slope)
    first = np.where(diagonal, kraus.base.min(axis=1), -1).argmax()
    order = np.argsort(np.arange(len(diagonal)) != first, kind="stable")
    return KrausSet(*(field[order] for field in kraus))


def complete_matrices(kraus: Any) -> np.ndarray:
    """Check that `kraus` is a list of square matrices with Σ K†K = 1."""
    try:
        matrices = np.array(kraus, complex)
    except (TypeError, ValueError):
        raise ValueError("a Kraus set must be a list of square matrices of one size") from None
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
        raise ValueError(f"a Kraus set must be a list of square matrices, got {matrices.shape}")
    if not np.isfinite(matrices).all():
        raise ValueError("a Kraus operator holds NaN or infinity")
    total = np.einsum("kji,kjl->il", matrices.conj(), matrices)
    error = np.abs(total - np.eye(len(total))).max()
    if error > _TOLERANCE:
        raise ValueError(f"the Kraus set does not preserve the trace: Σ K†K is off by {error:.2g}")
    return matrices


def _users_set(kraus: Any) -> KrausSet:
    matrices = complete_matrices(kraus)
    if matrices.shape[1] not in (2, 3):
        raise ValueError(f"Kraus operators must be 2 × 2 or 3 × 3, got {matrices.shape[1:]}")
    matrices[np.abs(matrices) < 1e-15] = 0
    for axis, reason in (
        (1, "sends level {} to a superposition of levels"),
        (2, "sends two levels to level {}"),
    ):
        crowded = np.argwhere(np.count_nonzero(matrices, axis=axis) > 1)
        if len(crowded):
            raise ValueError(
                f"Kraus operator {crowded[0, 0]} {reason.format(crowded[0, 1])}; "
                "each row and each column may hold at most one nonzero entry"
            )
    table = from_matrices(matrices)
    return table._replace(base=table.base / table.base.sum(axis=0))


class Channel:
    """A channel of your own, for `Noise(channels=[...])`.

    Each Kraus operator must send each level to at most one level, and no two levels to the same.

    Args:
        *kraus: a list of 2 × 2 matrices for qubits, a list of 3 × 3 ones for qutrits, or both.
        rate: if given, the channel acts with this probability. It takes the forms of any rate.
        qudit: `"router"` or `"data"` to leave the other kind alone.
        name: what `Shot.faults` calls it.

    >>> Channel([[[1, 0], [0, 1j]]], rate=1e-3, qudit="data", name="s_gate")
    Channel('s_gate', rate={'router': 0.0, 'data': 0.001})
    """

    def __init__(
        self, *kraus: Any, rate: Rate = None, qudit: str | None = None, name: str = "custom"
    ) -> None:
        sets = [_users_set(matrices) for matrices in kraus]
        complete = _always if rate is None else _sometimes
        self.sets = {table.target.shape[1]: complete(table) for table in sets}
        if not sets or len(self.sets) < len(sets):
            raise ValueError("give one Kraus set for qubits, one for qutrits, or one of each")
        self.name = str(name)
        self.rate = rates.checked(f"the rate of {name}", 1.0 if rate is None else rate)
        if qudit is not None:
            checks.one_of("qudit", qudit, QUDITS)
            only = self.rate[qudit] if isinstance(self.rate, dict) else self.rate
            self.rate = rates.checked(name, {qudit: only})

    def __repr__(self) -> str:
        return f"Channel({self.name!r}, rate={self.rate})"


def _equal_mix(operators: list[np.ndarray]) -> np.ndarray:
    return np.array(operators) / np.sqrt(len(operators))


def bit_flip(rate: Rate) -> Channel:
    """X with probability `rate`; on a qutrit, X or X² with half of it each."""
    sets = [_equal_mix([pauli(d, shift, 0) for shift in range(1, d)]) for d in (2, 3)]
    return Channel(*sets, rate=rate, name="bit_flip")


def dephasing(rate: Rate) -> Channel:
    """Z with probability `rate`; on a qutrit, Z or Z² with half of it each."""
    sets = [_equal_mix([pauli(d, 0, phase) for phase in range(1, d)]) for d in (2, 3)]
    return Channel(*sets, rate=rate, name="dephasing")


def _built_in_jumps(d: int) -> dict[str, np.ndarray]:
    ket = np.eye(d)
    return {
        "depolarizing": _equal_mix([pauli(d, *divmod(i, d)) for i in range(1, d * d)]),
        "damping": np.array([np.outer(ket[0], ket[s]) for s in range(1, d)]),
        "heating": _equal_mix([np.outer(ket[s], ket[0]) for s in range(1, d)]),
    }


# name → levels → operators, in the order in which the channels act
BUILT_IN = {
    name: {d: _sometimes(from_matrices(_built_in_jumps(d)[name])) for d in (2, 3)} for name in RATES
}
