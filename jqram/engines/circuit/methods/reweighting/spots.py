"""The tables of a spot, for pairs that are to be weighted to other rates.

A spot of a channel with the change C and the chance p multiplies a pair by an entry of R = 1 + C/p.
Other rates give another C′, and any p′ will do with it. Here p′ = p·Tr C′/Tr C.

If C′ is always a multiple of C, then R stays as it is, and only the chance of a spot changes. Any
other channel is *mixed*. Its pairs must also draw the entries of R that are now 0, but need not
stay so.
"""

from functools import lru_cache
from typing import cast

import numpy as np

from jqram.arrays import rounding
from jqram.circuits.channels import QubitChannel, WideChannel
from jqram.engines.circuit.packed import outcomes
from jqram.engines.circuit.packed.outcomes import Outcomes
from jqram.model import readout

_MORE_SPOTS = 1.25  # so that a spot may always leave a pair as it is
_LEAST_ODDS = 0.12  # in all, for a row of a turned channel, where the parts of an entry can cancel
_LEAST_ENTRY = 1e-9  # stands in for 0 in a divisor


def is_mixed(channel: QubitChannel) -> bool:
    """Has it several rates, or does it change its shape with its rate?"""
    change = channel.change
    if not change.any():
        return False
    unlike = channel.slope - change * (np.trace(channel.slope) / np.trace(change))
    changes_shape = np.abs(unlike).max() > rounding.DOUBLE_SUM * np.abs(change).max()
    return bool(changes_shape or " and " in channel.name or channel.name == readout.NAME)


def entries_of(channel: QubitChannel, chance: float) -> np.ndarray:
    """R of a mixed channel, as [levels, outcome], with no entry that is 0."""
    entries = outcomes.given_a_spot(channel, chance)
    return np.where(np.abs(entries) > _LEAST_ENTRY, entries, _LEAST_ENTRY)


@lru_cache(maxsize=256)
def outcomes_of(channel: QubitChannel) -> Outcomes:
    """As `outcomes.for_pairs`, but with odds above 0 for all that other rates can do."""
    usual = outcomes.for_pairs(channel)
    if not is_mixed(channel) or usual.chance == 1:
        return usual
    chance = min(_MORE_SPOTS * usual.chance, (usual.chance + 1) / 2)
    entries = entries_of(channel, chance)
    drawn_among = entries.size if isinstance(channel, WideChannel) else len(entries)
    least = 0 if channel.units is None else _LEAST_ODDS / drawn_among
    return outcomes.drawn_by_size(channel, chance, entries, np.maximum(np.abs(entries), least))


def coefficients_of(channel: QubitChannel) -> np.ndarray:
    """How its table follows from the 16 entries of the change on one qubit that it began as.

    The result is [row, outcome, entry]. Entry (k′, b′, k, b) multiplies ρ by |k′⟩⟨k| and |b⟩⟨b′|.
    """
    units = cast(np.ndarray, channel.own_units).reshape(2, 2, channel.levels, channel.levels)
    images = np.einsum("ikwy,jlxz->ijklwxyz", units, units.conj())
    images = images.reshape(16, *channel.change.shape)
    return np.stack([outcomes.in_rows(channel, image) for image in images], axis=-1)


def slope_of_chance(channel: QubitChannel) -> float:
    """ε·∂p/∂ε, over p."""
    return float((np.trace(channel.slope) / (np.trace(channel.change) or 1)).real)


def slope_of_entries(channel: QubitChannel) -> np.ndarray:
    """ε·∂R/∂ε, over R, as [levels, outcome]."""
    if not is_mixed(channel):
        return np.zeros(channel.change.shape)
    chance = outcomes_of(channel).chance
    slope = outcomes.in_rows(channel, channel.slope - channel.change * slope_of_chance(channel))
    return slope / chance / entries_of(channel, chance)
