"""A rule for drawing Kraus operators, as tables."""

import numpy as np

from jqram.program.arrays import aligned
from jqram.program.kraus import SiteKraus
from jqram.program.rules import CHOICES, Rule, thresholds
from jqram.program.tables import BITS, KINDS, LIMB_UNITS, SIXTHS, Operators

_WIDTHS = 128, 4096


def tables(kraus: SiteKraus, rule: Rule) -> Operators:
    """What the kernels read."""
    layers, count = len(rule.odds), rule.odds.shape[-1]
    width = next(width for width in _WIDTHS if width >= count)

    def by_bit(table: np.ndarray, dtype: type, fill: int = 0) -> np.ndarray:
        padded: np.ndarray = np.full((BITS, *table.shape[1:-1], width), fill, dtype)
        padded[:layers, ..., :count] = table[::-1]
        return padded

    is_fatal = rule.log_factor.real == -np.inf
    log_factor = aligned((BITS, 2, 3, 3, width, 2, len(LIMB_UNITS)), np.int32)
    log_factor[:layers, ..., :count, :, :] = _limbs(np.where(is_fatal, 0, rule.log_factor))[::-1]
    if kraus.is_unitary:
        is_harmless = rule.target[..., 0] == 0
    else:
        is_harmless = (np.arange(count) == 0) & (kraus.chance[:, :, None] < 1)
    return Operators(
        thresholds=by_bit(thresholds(rule), np.uint32, CHOICES).ravel(),
        log_factor=log_factor.reshape(-1, *log_factor.shape[-2:]),
        is_fatal=by_bit(is_fatal, bool).ravel(),
        targets=by_bit(rule.target @ [1, 4, 16], np.uint32).reshape(KINDS, width),
        is_harmless=by_bit(is_harmless, bool).reshape(KINDS, width),
    )


def _limbs(log: np.ndarray) -> np.ndarray:
    """Complex logarithms as integers [..., size or phase, limb], whose sums are exact."""
    rest, limbs = np.stack([log.real, log.imag * SIXTHS / (2 * np.pi)], axis=-1), []
    for unit in LIMB_UNITS:
        limbs.append(np.rint(rest / unit))
        rest -= limbs[-1] * unit
    return np.stack(limbs, axis=-1)


def from_limbs(limbs: np.ndarray) -> np.ndarray:
    """The complex logarithms that `Operators.log_factor`, or sums of its rows, stand for."""
    size, sixths = np.moveaxis(np.vecdot(limbs, LIMB_UNITS), -1, 0)
    return size + 2j * np.pi * (sixths % SIXTHS) / SIXTHS
