"""A rule for drawing Kraus operators, as tables."""

import numpy as np

from jqram.program.arrays import aligned
from jqram.program.kraus import SiteKraus
from jqram.program.rules import CHOICES, Rule, thresholds
from jqram.program.tables import LIMB_UNITS, SIXTHS, Operators

USUAL_ROWS = 64
_HARDWARE_ROWS, _WIDTHS = (256, 4096), (128, 4096)
_MAX_ENTRIES = 1 << 20


def tables(kraus: SiteKraus, rule: Rule, *, is_hardware: bool) -> Operators:
    """What the kernels read."""
    used, count = len(rule.odds), rule.odds.shape[-1]
    width = next(width for width in _WIDTHS if width >= count)
    rows = next(rows for rows in _HARDWARE_ROWS if rows >= used) if is_hardware else USUAL_ROWS
    if rows * width > _MAX_ENTRIES:
        raise ValueError(
            f"the channels multiply out to {count - 1:,} Kraus operators, and with so many "
            f"per_node rates the limit is {_WIDTHS[0] - 1}; use fewer channels or fewer rates"
        )

    def padded(table: np.ndarray, dtype: type, fill: int = 0) -> np.ndarray:
        array = aligned((rows, *table.shape[1:-1], width), dtype, fill)
        array[:used, ..., :count] = table
        return array

    is_fatal = rule.log_factor.real == -np.inf
    log_factor = aligned((rows, 3, 3, width, 2, len(LIMB_UNITS)), np.int32)
    log_factor[:used, ..., :count, :, :] = as_limbs(np.where(is_fatal, 0, rule.log_factor))
    if kraus.is_unitary:
        is_harmless = (kraus.target[..., 0] == 0) & ~rule.is_marker[:, None]
    else:
        is_harmless = (np.arange(count) == 0) & (rule.chance[:, None] < 1)
    return Operators(
        thresholds=padded(thresholds(rule), np.uint32, CHOICES).ravel(),
        log_factor=log_factor.reshape(-1, *log_factor.shape[-2:]),
        is_fatal=padded(is_fatal, bool).ravel(),
        targets=padded(kraus.target @ [1, 4, 16], np.uint32),
        is_harmless=padded(is_harmless, bool),
    )


def as_limbs(log: np.ndarray) -> np.ndarray:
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
