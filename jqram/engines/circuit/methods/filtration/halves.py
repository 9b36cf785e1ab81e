"""A channel on a pair, cut into what happens to its ket and what then happens to its bra.

Let R[k′, b′, k, b] take |k⟩⟨b| to |k′⟩⟨b′|, given a spot. The ket runs first, and draws k′ with
some odds q(k′ | k). The bra later runs backwards, so it knows k, k′ and b′. It draws b by the size
of R/q, and takes the whole weight. Any q that is above 0 wherever R is gives the right mean.

An outcome has two bits for each qubit, as in `packed/outcomes.py`. The lower one flips the qubit.
"""

from functools import lru_cache

import numpy as np

from jqram.circuits.channels import QubitChannel
from jqram.engines.circuit.packed.outcomes import Outcomes, for_pairs

# So much of q is what the channel does to populations. With that alone, a bra that equals its ket
# would keep the weight 1. The rest makes room for all that it does to coherences.
_BY_POPULATIONS = 0.75


def _spread(value: np.ndarray, qubits: int, base: int) -> np.ndarray:
    """The number that has the bits of a value as its digits in some base."""
    return np.sum([((value >> qubit) & 1) * base**qubit for qubit in range(qubits)], axis=0)


def _given_a_spot(channel: QubitChannel, chance: float) -> np.ndarray:
    """R, as [k′, b′, k, b]."""
    identity = np.eye(len(channel.change))
    return (identity + channel.change / (chance or 1)).reshape((channel.levels,) * 4)


def _odds_of_ket(entries: np.ndarray) -> np.ndarray:
    """q, as [k′, k]."""
    populations = np.abs(np.einsum("iijj->ij", entries))
    largest = np.abs(entries).max(axis=(1, 3))
    odds = _BY_POPULATIONS * populations / populations.sum(axis=0)
    return odds + (1 - _BY_POPULATIONS) * largest / largest.sum(axis=0)


@lru_cache(maxsize=256)
def for_kets(channel: QubitChannel) -> Outcomes:
    """Its rows go by k, with a digit in base 4 for each qubit."""
    chance = for_pairs(channel).chance
    odds_of_ket = _odds_of_ket(_given_a_spot(channel, chance))
    new, old = np.ix_(*map(range, odds_of_ket.shape))
    odds = np.zeros((4**channel.qubits,) * 2)
    odds[_spread(old, channel.qubits, 4), _spread(old ^ new, channel.qubits, 4)] = odds_of_ket
    return Outcomes(chance, odds, np.ones(odds.shape))


@lru_cache(maxsize=256)
def for_bras(channel: QubitChannel) -> Outcomes:
    """Its rows have a digit in base 8 for each qubit, which is k + 2·(k ⊕ k′) + 4·b′."""
    chance = for_pairs(channel).chance
    entries = _given_a_spot(channel, chance)
    odds_of_ket = _odds_of_ket(entries)[:, None, :, None]
    new_ket, new_bra, ket, bra = np.ix_(*map(range, entries.shape))
    digits = [_spread(x, channel.qubits, 8) for x in (ket, ket ^ new_ket, new_bra)]
    row = digits[0] + 2 * digits[1] + 4 * digits[2]
    weights = np.zeros((8**channel.qubits, 4**channel.qubits), complex)
    outcome = _spread(bra ^ new_bra, channel.qubits, 4)
    weights[row, outcome] = entries / np.where(odds_of_ket > 0, odds_of_ket, 1)
    excess = np.maximum(np.abs(weights).sum(axis=1, keepdims=True), 1)
    return Outcomes(chance, np.abs(weights) / excess, excess * np.exp(1j * np.angle(weights)))
