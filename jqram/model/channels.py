"""Noise channels, each defined once as a table of Kraus operators."""

import copy
from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from jqram.aliases import KrausLike, RateLike
from jqram.arguments import annotated, checks, foreign
from jqram.model import rates
from jqram.model.decomposition import BranchingError, canonical
from jqram.model.rates import DATA, QUDITS, ROUTER, Rate
from jqram.names import RATES, SITES

_TOLERANCE = 1e-6  # admits Kraus sets computed in single precision
_JOINT_LEVELS = 4, 8  # of two and of three qubits


class KrausSet(NamedTuple):
    """Operators of the form K_i|s⟩ = phase[i, s]·√(base[i, s] + slope[i, s]·rate)·|target[i, s]⟩.

    Operator 0 is diagonal: it is what happens when nothing happens. A level that an operator
    annihilates has weight 0 and is its own target.
    """

    target: np.ndarray
    phase: np.ndarray
    base: np.ndarray
    slope: np.ndarray

    def weight(self, rate: float | np.ndarray) -> np.ndarray:
        """|K_i(s)|² as [..., i, s], for rates of any shape."""
        return self.base + self.slope * np.asarray(rate)[..., None, None]

    def matrices(self, rate: float) -> np.ndarray:
        """The operators as matrices."""
        is_target = self.target[:, None] == np.arange(self.target.shape[1])[:, None]
        return is_target * (self.phase * np.sqrt(self.weight(rate).clip(0)))[:, None]


class Branching(NamedTuple):
    """Operators that have no such form, and the reason. In a tree, they need `"exact"`."""

    matrices: np.ndarray
    reason: str


class Stage(NamedTuple):
    """One channel as it acts on one kind of qudit, with a rate for each layer."""

    name: str
    kraus: Any  # a `KrausSet`, or `Branching` operators that act with the probability `rate`
    rate: np.ndarray

    def check_sampled(self, advice: str = "") -> None:
        """Refuse a channel that cannot be sampled. `advice` comes before the usual one."""
        if isinstance(self.kraus, Branching):
            raise ValueError(
                f"channel {self.name!r} cannot be sampled: {self.kraus.reason}. Use {advice}"
                "channel.twirled(), which approximates it by Pauli errors"
            )


def pauli(levels: int, shift: int, phase: int) -> np.ndarray:
    """The matrix of X^shift·Z^phase."""
    clock = np.diag(np.exp(2j * np.pi * phase * np.arange(levels) / levels))
    return np.roll(clock, shift, axis=0)


def pauli_products(qubits: int) -> np.ndarray:
    """XᵃZᵇ on each of some qubits. Product Σ (aⱼ + 2bⱼ)·4ʲ has those powers on qubit j.

    Qubit j is bit j of a level, so the last one is the most significant.
    """
    single = [pauli(2, i & 1, i >> 1).real for i in range(4)]
    return np.array([reduce(np.kron, factors) for factors in product(single, repeat=qubits)])


def from_matrices(matrices: np.ndarray) -> KrausSet:
    """Tabulate matrices that have at most one entry in each column."""
    entry = matrices.sum(axis=1)
    target = np.where(entry != 0, np.abs(matrices).argmax(axis=1), np.arange(entry.shape[1]))
    weight = np.abs(entry) ** 2
    return KrausSet(target, np.exp(1j * np.angle(entry)), weight, np.zeros_like(weight))


def sometimes(matrices: np.ndarray) -> KrausSet:
    """Monomial jumps that act at some rate."""
    return _sometimes(from_matrices(matrices))


def _sometimes(jumps: KrausSet) -> KrausSet:
    """Scale jumps by √rate, and prepend the diagonal operator that completes them."""
    levels = jumps.target.shape[1]
    total = jumps.base.sum(axis=0)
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


def complete_matrices(kraus: object) -> np.ndarray:
    """Check that `kraus` is a list of square matrices with Σ K†K = 1, or stands for one."""
    kraus = annotated.bare("a Kraus set", foreign.kraus(kraus))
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


def unitary_matrix(name: str, given: object, *, needs_phase: bool = False) -> np.ndarray:
    """Check that `given` is a unitary matrix, or a gate that has one.

    A channel of one unitary will do as well, unless the caller `needs_phase`.
    """
    matrix = annotated.bare(name, foreign.gate_matrix(given))
    try:
        matrices = complete_matrices(given if matrix is None else [matrix])
        # A channel that was converted has further operators, which are only rounding.
        (unitary,) = matrices[np.abs(matrices).max(axis=(1, 2)) > 1e-7]
    except ValueError:
        raise ValueError(f"{name} must be a unitary matrix") from None
    if matrix is None and needs_phase:
        raise ValueError(
            f"{name} is a channel, which has no global phase, but under a control that phase "
            "matters; give the gate or its matrix"
        )
    return unitary


def _users_set(kraus: object) -> np.ndarray:
    matrices = complete_matrices(kraus)
    if matrices.shape[1] not in (2, 3, *_JOINT_LEVELS):
        raise ValueError(
            "Kraus operators must be 2 × 2 or 3 × 3, or 4 × 4 or 8 × 8 for several qubits of a "
            f"Circuit; got {matrices.shape[1:]}"
        )
    matrices[np.abs(matrices) < 1e-15] = 0
    return checks.frozen(matrices)


def _sampled_form(matrices: np.ndarray) -> np.ndarray | Branching:
    if matrices.shape[1] in _JOINT_LEVELS:
        return Branching(matrices, "it acts on several qubits")
    try:
        return canonical(matrices)
    except BranchingError as error:
        return Branching(matrices, str(error))


def _twirled(matrices: np.ndarray) -> np.ndarray:
    d = matrices.shape[1]
    paulis = np.array([pauli(d, *divmod(i, d)) for i in range(d * d)])
    paulis = pauli_products(d.bit_length() - 1) if d in _JOINT_LEVELS else paulis
    weight = (np.abs(np.einsum("pij,kij->pk", paulis.conj(), matrices) / d) ** 2).sum(axis=1)
    return (np.sqrt(weight / weight.sum())[:, None, None] * paulis)[weight > 1e-30]


class Channel:
    """A channel of your own, for `Noise(channels=[...])` or `Circuit.noise`.

    It may be given in any Kraus form. To sample a tree, or pairs of a circuit, it must have one in
    which each operator sends each level to at most one level, and no two levels to the same.

    Args:
        *kraus: the channel on qubits, on qutrits, or both. Each is a list of matrices, or a channel
            or gate of Qiskit, Aer, Cirq, PennyLane or QuTiP. For `Circuit.noise` it may instead act
            on two or three qubits at once, of which the first is the most significant.
        rate: if given, the channel acts with this probability. It takes the forms of any rate.
        qudit: `"router"` or `"data"` to leave the other kind alone.
        name: what `Shot.faults` calls it.
        sites: where it acts, in place of the sites of its `Noise`.

    Raises:
        ValueError: if a Kraus set does not preserve the trace, or its matrices have a size that no
            qudit has.

    Examples:
        >>> import jqram
        >>> jqram.Channel([[[1, 0], [0, 1j]]], rate=1e-3, qudit="data", name="s_gate")
        Channel('s_gate', rate={'router': 0.0, 'data': 0.001})
    """

    def __init__(
        self,
        *kraus: KrausLike,
        rate: RateLike | None = None,
        qudit: str | None = None,
        name: str = "custom",
        sites: str | None = None,
    ) -> None:
        self._given = {matrices.shape[1]: matrices for matrices in map(_users_set, kraus)}
        if not kraus or len(self._given) < len(kraus) or (self._qubits > 1 and kraus[1:]):
            raise ValueError("give one Kraus set for qubits, one for qutrits, or one of each")
        self._operators = {levels: _sampled_form(given) for levels, given in self._given.items()}
        self._place(name, sites)
        self._qudit = None if qudit is None else checks.one_of("qudit", qudit, QUDITS)
        self.rate = rate

    @property
    def rate(self) -> RateLike:
        """The probability with which the channel acts. A new one holds from the next call on."""
        return self._rate

    @rate.setter
    def rate(self, rate: RateLike | None) -> None:
        checked = rates.checked(f"the rate of {self.name}", 1.0 if rate is None else rate)
        if self._qudit is not None:
            only = rates.of_key(f"the rate of {self.name}", checked, self._qudit)
            checked = rates.checked(self.name, {self._qudit: only})
        self._rate = checked
        self._was_given_a_rate = rate is not None

    @property
    def _has_rate(self) -> bool:
        """Does it act only at times? A dict of rates may have been changed in place."""
        return self._was_given_a_rate or any(x not in (0, 1) for x in rates.parts(self._rate))

    def _snapshot(self) -> Self:
        """A copy that is checked again, and that no later change to this channel reaches."""
        other = copy.copy(self)
        other._place(self.name, self.sites)
        other._rate = rates.checked(f"the rate of {self.name}", self._rate)
        return other

    @property
    def _qubits(self) -> int:
        """How many it acts on at once."""
        return max(self._given, default=2).bit_length() - 1

    def _place(self, name: str, sites: str | None) -> None:
        self.name = str(name)
        self.sites = None if sites is None else checks.one_of("sites", sites, SITES)

    def twirled(self) -> Self:
        """Make the Pauli channel that this one becomes between random Pauli operators.

        Any method can sample it, but it is an approximation. Coherent errors that would have added
        up as amplitudes now add up as probabilities.

        Returns:
            The new channel.

        Examples:
            >>> import jqram
            >>> jqram.Channel([[[0.8, -0.6], [0.6, 0.8]]], name="drift").twirled()
            Channel('drift', rate=1.0)
        """
        other = self._snapshot()
        other._given = {levels: _twirled(given) for levels, given in self._given.items()}
        other._operators = {size: _sampled_form(given) for size, given in other._given.items()}
        return other

    def _rates(self) -> list[Rate]:
        return [self.rate]

    def _stages(
        self, qudit: int, levels: int, by_place: Callable, reweightable: bool
    ) -> list[Stage]:
        """What it does to one kind of qudit. `by_place(name, rate)` tabulates a rate for those."""
        if not (rate := by_place(self.name, self.rate)).any():
            return []
        if levels in self._given:
            return [Stage(self.name, self._table(levels, rate, reweightable), rate)]
        advice = "add one"
        if self._qubits > 1:
            advice = f"it acts on {self._qubits} qubits at once, so give it to Circuit.noise"
        elif qudit == ROUTER and levels == 3:
            advice += ', or spare the routers with jqram.Channel(..., qudit="data")'
        elif qudit == DATA:
            advice += ', or keep it to qutrit routers with qudit="router"'
        raise ValueError(
            f"channel {self.name!r} has no {levels} × {levels} Kraus set for the "
            f"{QUDITS[qudit]} qudits; {advice}"
        )

    def _table(self, levels: int, rate: np.ndarray, reweightable: bool) -> KrausSet | Branching:
        """The operators for qudits with so many levels, at the `rate` of each place."""
        operators = self._operators[levels]
        identity = np.eye(levels)
        if isinstance(operators, Branching):
            return operators
        if not self._has_rate:
            if reweightable:
                operators = canonical(self._given[levels], avoid_phases=True)
            return tabulate(operators, has_rate=False)
        if np.array_equal(operators[0], operators[0, 0, 0] * identity):
            return sometimes(operators[1:])
        if np.abs(operators[0] - identity).max() < 0.5 and not (reweightable or np.ptp(rate)):
            # A weak channel at a rate is weaker still. Its no-jump operator must not be a jump.
            mixed = [np.sqrt(1 - rate[0]) * identity, *np.sqrt(rate[0]) * operators]
            return tabulate(canonical(np.array(mixed)), has_rate=False)
        return tabulate(operators, has_rate=True)

    def _content(self) -> tuple:
        matrices = tuple(given.tobytes() for _, given in sorted(self._given.items()))
        return self.name, repr(self.rate), self._has_rate, self.sites, matrices

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def __repr__(self) -> str:
        sites = f", sites={self.sites!r}" if self.sites else ""
        return f"Channel({self.name!r}, rate={self.rate}{sites})"


def equal_mix(operators: list[np.ndarray]) -> np.ndarray:
    """Kraus operators for one of these, at random."""
    return np.array(operators) / np.sqrt(len(operators))


def _built_in_jumps(d: int) -> dict[str, np.ndarray]:
    ket = np.eye(d)
    return {
        "depolarizing": equal_mix([pauli(d, *divmod(i, d)) for i in range(1, d * d)]),
        "damping": np.array([np.outer(ket[0], ket[s]) for s in range(1, d)]),
        "heating": equal_mix([np.outer(ket[s], ket[0]) for s in range(1, d)]),
    }


# name → levels → operators, in the order in which the channels act
BUILT_IN = {name: {d: sometimes(_built_in_jumps(d)[name]) for d in (2, 3)} for name in RATES}
