"""Noise channels, each defined once as a table of Kraus operators."""

from typing import Any, NamedTuple

import numpy as np

from jqram.model import checks, foreign, rates
from jqram.model.decomposition import canonical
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
    levels, total = jumps.target.shape[1], jumps.base.sum(axis=0)
    return KrausSet(
        np.vstack([np.arange(levels), jumps.target]),
        np.vstack([np.ones(levels), jumps.phase]),
        np.vstack([np.ones(levels), 0 * jumps.base]),
        np.vstack([-np.where(total > 1 - 1e-12, 1, total), jumps.base]),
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


def tabulate(matrices: np.ndarray, *, has_rate: bool) -> KrausSet:
    """A complete set of monomial operators, which acts at some rate or always."""
    table = from_matrices(matrices)
    table = table._replace(base=table.base / table.base.sum(axis=0))
    return _sometimes(table) if has_rate else _always(table)


def complete_matrices(kraus: Any) -> np.ndarray:
    """Check that `kraus` is a list of square matrices with Σ K†K = 1, or stands for one."""
    kraus = foreign.kraus(kraus)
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


def unitary_matrix(name: str, given: Any) -> np.ndarray:
    """Check that `given` is a unitary matrix, or a gate that has one."""
    try:
        (matrix,) = complete_matrices(given if foreign.is_channel(given) else [given])
    except ValueError:
        raise ValueError(f"{name} must be a unitary matrix") from None
    return matrix


def _users_set(kraus: Any) -> np.ndarray:
    matrices = complete_matrices(kraus)
    if matrices.shape[1] not in (2, 3):
        raise ValueError(f"Kraus operators must be 2 × 2 or 3 × 3, got {matrices.shape[1:]}")
    matrices[np.abs(matrices) < 1e-15] = 0
    return checks.frozen(matrices)


class Channel:
    """A channel of your own, for `Noise(channels=[...])`.

    It may be given in any Kraus form, as long as it has one in which each operator sends each level
    to at most one level, and no two levels to the same.

    Args:
        *kraus: the channel on qubits, on qutrits, or both. Each is a list of matrices, or a channel
            or gate of Qiskit, Aer, Cirq or QuTiP.
        rate: if given, the channel acts with this probability. It takes the forms of any rate.
        qudit: `"router"` or `"data"` to leave the other kind alone.
        name: what `Shot.faults` calls it.

    >>> Channel([[[1, 0], [0, 1j]]], rate=1e-3, qudit="data", name="s_gate")
    Channel('s_gate', rate={'router': 0.0, 'data': 0.001})
    """

    def __init__(
        self, *kraus: Any, rate: Rate = None, qudit: str | None = None, name: str = "custom"
    ) -> None:
        self._given = {matrices.shape[1]: matrices for matrices in map(_users_set, kraus)}
        if not kraus or len(self._given) < len(kraus):
            raise ValueError("give one Kraus set for qubits, one for qutrits, or one of each")
        self._operators = {levels: canonical(given) for levels, given in self._given.items()}
        self.name, self._has_rate = str(name), rate is not None
        self.rate = rates.checked(f"the rate of {name}", 1.0 if rate is None else rate)
        if qudit is not None:
            checks.one_of("qudit", qudit, QUDITS)
            only = self.rate[qudit] if isinstance(self.rate, dict) else self.rate
            self.rate = rates.checked(name, {qudit: only})

    def _table(self, levels: int, rate: np.ndarray, reweightable: bool) -> KrausSet | None:
        """The operators for qudits with so many levels, at the `rate` of each layer."""
        if levels not in self._given:
            return None
        operators, identity = self._operators[levels], np.eye(levels)
        if not self._has_rate:
            if reweightable:
                operators = canonical(self._given[levels], avoid_phases=True)
            return tabulate(operators, has_rate=False)
        if np.array_equal(operators[0], operators[0, 0, 0] * identity):
            return _sometimes(from_matrices(operators[1:]))
        if np.abs(operators[0] - identity).max() < 0.5 and not (reweightable or np.ptp(rate)):
            # A weak channel at a rate is weaker still. Its no-jump operator must not be a jump.
            mixed = [np.sqrt(1 - rate[0]) * identity, *np.sqrt(rate[0]) * operators]
            return tabulate(canonical(np.array(mixed)), has_rate=False)
        return tabulate(operators, has_rate=True)

    def _content(self) -> tuple:
        matrices = tuple(given.tobytes() for _, given in sorted(self._given.items()))
        return self.name, repr(self.rate), self._has_rate, matrices

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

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
