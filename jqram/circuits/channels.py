"""Channels on one to three qubits, which can be joined into one."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Self

import numpy as np

from jqram.arrays import rounding
from jqram.circuits import matrices
from jqram.model.channels import Branching, KrausSet, Stage, pauli_products
from jqram.model.decomposition import BranchingError, canonical

_NOT_PAULI = 1e-9  # the share of a channel's strength that tells it from a mixture of Paulis


class QubitChannel:
    """What a channel adds to a density matrix: ρ → ρ + `change` @ ρ, with ρ read row by row.

    Leaving the identity out keeps all digits of a weak channel.

    Attributes:
        slope: ε·∂change/∂ε, summed over its rates ε. A channel that has no rate is taken to act
            with the probability ε = 1.
        units: if it is a channel on one qubit that has been `turned` or `widened`, what each
            operator |i⟩⟨j| on that qubit has become, as [2i + j, row, column].
    """

    def __init__(
        self,
        change: np.ndarray,
        name: str,
        kraus: np.ndarray | None = None,
        slope: np.ndarray | None = None,
        units: np.ndarray | None = None,
    ) -> None:
        self.change = change
        self.slope = change if slope is None else slope
        self.units = units
        self.name = name
        self._given = kraus
        self.qubits = len(change).bit_length() >> 1
        self.levels = 1 << self.qubits

    @classmethod
    def of_kraus(cls, kraus: np.ndarray, name: str, rate: float = 1.0) -> Self:
        """The channel that applies a complete set of operators with the probability `rate`."""
        size, vectors = np.linalg.eigh(np.einsum("kji,kjl->il", kraus.conj(), kraus))
        if np.abs(size - 1).max() > rounding.DOUBLE_SUM:  # it was computed in single precision
            kraus = kraus @ (vectors / np.sqrt(size)) @ vectors.conj().T
        change = superoperator(kraus) - np.eye(len(size) ** 2)
        return cls(rate * _without_rounding(change, 1), name)

    @classmethod
    def of_stage(cls, stage: Stage) -> Self:
        """One of the channels of a `Noise`."""
        if isinstance(stage.kraus, Branching):
            return cls.of_kraus(stage.kraus.matrices, stage.name, stage.rate[0])
        kraus = stage.kraus.matrices(stage.rate[0])
        # Operator 0 is diagonal, and has the weight that the jumps leave.
        leaving = np.minimum(stage.kraus.weight(stage.rate[0])[1:].sum(axis=0), 1)
        with np.errstate(divide="ignore"):
            size = np.log1p(-leaving) / 2
            phase = np.angle(stage.kraus.phase[0])
        size = np.add.outer(size, size)
        phase = np.subtract.outer(phase, phase)
        staying = np.expm1(size) + np.exp(size) * np.expm1(1j * phase)
        change = superoperator(kraus[1:]) + np.diag(staying.ravel())
        change = _without_rounding(change, np.abs(change).max())
        return cls(change, stage.name, kraus, _slope_of(stage.kraus, stage.rate[0]))

    def then(self, later: "QubitChannel") -> "QubitChannel":
        """This channel, followed by another."""
        change = self.change + later.change + later.change @ self.change
        names = dict.fromkeys(f"{self.name} and {later.name}".split(" and "))
        slope = self.slope + later.slope + later.slope @ self.change + later.change @ self.slope
        return QubitChannel(change, " and ".join(names), slope=slope)

    def times(self, count: int) -> "QubitChannel":
        """This channel, at least once in a row."""
        if count == 1:
            return self
        twice = self.then(self).times(count >> 1)
        return twice.then(self) if count & 1 else twice

    def turned(self, unitary: np.ndarray) -> "QubitChannel":
        """The channel that has this one's effect, if it acts after a gate and not before it."""
        both_sides = superoperator(unitary[None])
        change, slope = (both_sides @ x @ both_sides.conj().T for x in (self.change, self.slope))
        change = _without_rounding(change, np.abs(change).max())
        units = self.own_units
        units = None if units is None else unitary @ units @ unitary.conj().T
        return QubitChannel(change, self.name, slope=slope, units=units)

    def widened(self, places: Sequence[int], qubits: int) -> "QubitChannel":
        """The same channel on so many qubits, with its qubit j at `places[j]`."""
        if list(places) == list(range(qubits)):
            return self
        both_sides = [*places, *(qubits + place for place in places)]
        change, slope = (
            matrices.widened(part, both_sides, 2 * qubits) for part in (self.change, self.slope)
        )
        if (units := self.own_units) is not None:
            units = np.array([matrices.widened(unit, places, qubits) for unit in units])
        return QubitChannel(change, self.name, slope=slope, units=units)

    def controlled(self, level: int) -> "QubitChannel":
        """With one more qubit on top, which is classical and must be at this level."""
        wider = self.widened(range(self.qubits), self.qubits + 1)
        is_met = np.outer(*[np.arange(wider.levels) // self.levels == level] * 2).reshape(-1, 1)
        return QubitChannel(wider.change * is_met, self.name, slope=wider.slope * is_met)

    @property
    def own_units(self) -> np.ndarray | None:
        """Its `units`, also if it is still on its one qubit as it was given."""
        if self.units is None and self.qubits == 1:
            return np.eye(4).reshape(4, 2, 2)
        return self.units

    @cached_property
    def _choi(self) -> np.ndarray:
        """The change to Σ vec(K)·vec(K)†."""
        return self.change.reshape((self.levels,) * 4).swapaxes(1, 2).reshape(self.change.shape)

    @cached_property
    def pauli_odds(self) -> np.ndarray | None:
        """The chance of each of `pauli_products` but the first, if it is a mixture of those."""
        weights = by_paulis(self.change)
        odds = weights.diagonal().real
        strength = np.abs(weights).max()
        if np.abs(weights - np.diag(odds)).max() > _NOT_PAULI * strength:
            return None
        return np.where(odds > rounding.DOUBLE_SUM * strength, odds, 0)[1:]

    @cached_property
    def kraus(self) -> np.ndarray:
        """Operators for it, which for one qubit do not branch if that can be avoided."""
        if self._given is not None:
            return self._given
        if (odds := self.pauli_odds) is not None:
            odds = np.append(max(1 - odds.sum(), 0), odds)
            return (np.sqrt(odds)[:, None, None] * pauli_products(self.qubits))[odds > 0]
        identity = np.eye(self.levels).ravel()
        weight, vectors = np.linalg.eigh(self._choi + np.outer(identity, identity))
        is_real = weight > rounding.DOUBLE * self.levels
        kraus = (vectors[:, is_real] * np.sqrt(weight[is_real])).T
        kraus = kraus.reshape(-1, self.levels, self.levels)
        try:
            return canonical(kraus) if self.qubits == 1 else kraus
        except BranchingError:
            return kraus

    def operators_that_flip(self, flips: bool) -> np.ndarray:
        """On one qubit, the two that flip its level, or the two that keep it: the heavier first.

        Each is given as its factor for each level. They are all, unless the channel branches.
        """
        entries = [2, 1] if flips else [0, 3]
        weight, vectors = np.linalg.eigh(self._choi[np.ix_(entries, entries)] + (not flips))
        weight = np.where(weight > rounding.DOUBLE * weight.max(), weight, 0)
        return (vectors * np.sqrt(weight)).T[::-1]

    @cached_property
    def branches(self) -> bool:
        """Can it turn a basis state into a superposition, or a superposition into populations?"""
        is_population = np.eye(self.levels, dtype=bool).ravel()
        sizes = np.abs(self.change + np.eye(len(self.change))).sum(axis=0)
        mixes = self.change[is_population[:, None] != is_population].any()
        return bool(mixes or sizes.max() > 1 + _NOT_PAULI * np.abs(self.change).max() + 1e-14)


class WideChannel(QubitChannel):
    """A channel on a few qubits, as it looks from a basis that entangles those with others.

    That is ρ → ρ + Σ χ[P, Q]·P̃ρQ̃†, where χ is its `change` in terms of the products of Paulis.

    Attributes:
        paulis: each P̃, as a matrix on all of the qubits.
    """

    def __init__(self, channel: QubitChannel, paulis: np.ndarray) -> None:
        super().__init__(channel.change, channel.name, slope=channel.slope, units=channel.units)
        self.paulis = paulis
        self.branches = True


def by_paulis(change: np.ndarray) -> np.ndarray:
    """χ of a superoperator that takes ρ to Σ χ[P, Q]·PρQ†, with P and Q in `pauli_products`."""
    qubits = len(change).bit_length() >> 1
    choi = change.reshape((1 << qubits,) * 4).swapaxes(1, 2).reshape(change.shape)
    paulis = pauli_products(qubits).reshape(len(change), -1)
    return paulis @ choi @ paulis.T / len(change)


def depolarizing_on(qubits: int, rate: float) -> QubitChannel:
    """With the probability `rate`, any product of Paulis but the identity."""
    size = 4**qubits
    trace = np.eye(1 << qubits, dtype=complex).ravel()
    change = np.outer(trace, trace) / (1 << qubits) - np.eye(size)
    return QubitChannel(rate * size / (size - 1) * change, "gate error")


def superoperator(kraus: np.ndarray) -> np.ndarray:
    """Σ K ⊗ K*, which acts on a density matrix that is read row by row."""
    size = kraus.shape[1] ** 2
    return np.einsum("kia,kjb->ijab", kraus, kraus.conj()).reshape(size, size).astype(complex)


def _slope_of(kraus: KrausSet, rate: float) -> np.ndarray | None:
    """Σ (K′ ⊗ K* + K ⊗ K′*), where an entry √w of K has the slope √w·w′/(2w)."""
    if not kraus.slope.any():
        return None
    weight = kraus.weight(rate)
    operators = kraus.matrices(rate)
    slopes = operators * (kraus.slope * rate / np.where(weight > 0, 2 * weight, np.inf))[:, None]
    one_side = np.einsum("kia,kjb->ijab", slopes, operators.conj())
    return (one_side + one_side.transpose(1, 0, 3, 2).conj()).reshape(4, 4)


def joined(channels: list[QubitChannel | None]) -> QubitChannel | None:
    """Some channels in a row, leaving out each None. It is None if nothing is left."""
    present = [channel for channel in channels if channel is not None]
    return reduce(QubitChannel.then, present) if present else None


def _without_rounding(change: np.ndarray, scale: float) -> np.ndarray:
    real, imaginary = (
        np.where(np.abs(part) > 4 * rounding.DOUBLE * scale, part, 0)
        for part in (change.real, change.imag)
    )
    return real + 1j * imaginary
