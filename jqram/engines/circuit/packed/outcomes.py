"""What a spot of one channel does.

A channel is written as: do nothing with probability 1 − `chance`, and otherwise draw an *outcome*.
An outcome has two bits for each qubit. For a whole trajectory they are the powers of X and of Z.
For a pair they flip its two copies, and the odds depend on the levels that those are at.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jqram.arrays import rounding
from jqram.circuits.channels import QubitChannel, WideChannel, by_paulis

_NEARLY_CERTAIN = 0.9  # past this, a site would draw several spots in most shots


class Outcomes(NamedTuple):
    """What one channel does."""

    chance: float
    odds: np.ndarray  # [levels, outcome]; what a row lacks of 1 annihilates a pair
    factors: np.ndarray  # [levels, outcome]: what it multiplies the amplitude by
    no_jump: complex = 1  # what a trajectory's level 1 is multiplied by afterwards, struck or not

    @property
    def square_of_weight(self) -> float:
        """Its mean in one spot, if all levels are equally likely."""
        return float((self.odds * np.abs(self.factors) ** 2).sum(axis=1).mean())


@lru_cache(maxsize=4096)
def for_trajectories(channel: QubitChannel) -> Outcomes:
    """A mixture of Paulis, or a channel on one qubit that does not branch.

    The odds go by the level of the shot's guide, and the factors by that of each basis state.
    """
    if (odds := channel.pauli_odds) is not None:
        chance = _raised(odds.sum())
        odds = np.tile(np.append(max(chance - odds.sum(), 0), odds) / (chance or 1), (2, 1))
        return Outcomes(chance, odds, np.ones(odds.shape))
    # Two operators keep the level, and two flip it. They take the places of 1, X, Z and XZ.
    (stays, turns), (first, second) = (channel.operators_that_flip(x) for x in (False, True))
    operators = np.stack([stays, first, turns, second], axis=1)
    odds = np.abs(operators) ** 2
    chance = _raised(odds[:, 1:].sum(axis=1).max())
    odds[:, 0] = np.maximum(chance - odds[:, 1:].sum(axis=1), 0)
    later = stays if chance < 1 else np.ones(2)
    factors = operators / later[[[0, 1, 0, 1], [1, 0, 1, 0]]] * [[1, 1, 1, 1], [1, 1, -1, -1]]
    factors /= np.abs(factors).max(axis=0).clip(rounding.TINY)
    return Outcomes(chance, odds / (chance or 1), factors, later[1] / later[0])


def _by_outcome(superoperator: np.ndarray) -> np.ndarray:
    """Its entries as [..., the levels of a pair, outcome]. Each qubit has a bit for each copy."""
    code = np.arange(superoperator.shape[-1])
    qubits = len(code).bit_length() >> 1
    ket, bra = (
        sum(((code >> (2 * j + copy)) & 1) << j for j in range(qubits)) for copy in range(2)
    )
    entry = np.asarray((ket << qubits) + bra)
    return superoperator[..., entry[code[:, None] ^ code], entry[:, None]]


def in_rows(channel: QubitChannel, superoperator: np.ndarray) -> np.ndarray:
    """A superoperator on the qubits of a channel, laid out as that channel's table is."""
    is_wide = isinstance(channel, WideChannel)
    return by_paulis(superoperator) if is_wide else _by_outcome(superoperator)


def given_a_spot(channel: QubitChannel, chance: float) -> np.ndarray:
    """R = 1 + C/p, for the change C and the chance p of a spot, laid out as its table is."""
    return in_rows(channel, np.eye(len(channel.change)) + channel.change / (chance or 1))


def drawn_by_size(
    channel: QubitChannel, chance: float, entries: np.ndarray, sizes: np.ndarray
) -> Outcomes:
    """Entries of R with odds in proportion to some sizes, and the factors that make up for those.

    The rows of a wide channel are not given by the levels. One more row draws which it is.
    """
    phases = entries / np.where(sizes > 0, sizes, 1)
    by_row = sizes.sum(axis=1, keepdims=True)
    if not isinstance(channel, WideChannel):
        excess = np.maximum(by_row, 1)
        return Outcomes(chance, sizes / excess, excess * phases)
    total = by_row.sum()
    odds = np.vstack([sizes / np.where(by_row > 0, by_row, 1), by_row.T / total])
    return Outcomes(chance, odds, total * np.vstack([phases, np.ones(len(sizes))]))


def for_pairs(channel: QubitChannel) -> Outcomes:
    """Any channel, by the entries of its superoperator.

    Unless the channel branches, the sizes in a row add up to at most 1, and the rest annihilates
    the pair. If they add up to more, the pair carries the excess as a weight.
    """
    if isinstance(channel, WideChannel):
        sizes = np.abs(by_paulis(channel.change))
        chance = _raised(max(sizes[0, 0], sizes.sum() - sizes[0, 0]))
        entries = given_a_spot(channel, chance)
        return drawn_by_size(channel, chance, entries, np.abs(entries))
    change = _by_outcome(channel.change)
    lost = -change[:, 0]
    moved = np.abs(change[:, 1:]).sum(axis=1)
    chance = max(np.abs(lost).max(), moved.max())
    if not channel.branches and (is_turned := np.abs(lost.imag) > 1e-9 * chance).any():
        # A phase needs a larger chance for the sizes to fit: |chance − lost| ≤ chance − moved.
        needed = np.abs(lost) ** 2 - moved**2
        room = 2 * (lost.real - moved)
        chance = max(chance, (needed / np.maximum(room, needed + 1e-300))[is_turned].max())
    chance = _raised(chance)
    entries = given_a_spot(channel, chance)
    return drawn_by_size(channel, chance, entries, np.abs(entries))


def _raised(chance: float) -> float:
    return 1.0 if chance > _NEARLY_CERTAIN else float(chance)
