"""A rule for drawing Kraus operators, as tables."""

import numpy as np

from jqram.arrays import host, logarithms
from jqram.engines.tree.noise.kraus import SiteKraus
from jqram.engines.tree.noise.rules import Rule
from jqram.engines.tree.operators import CHOICES, Operators

USUAL_ROWS = 64
_HARDWARE_ROWS = (256, 4096)
_WIDTHS = (128, 4096)
_MAX_ENTRIES = 1 << 20


def tables(kraus: SiteKraus, rule: Rule, *, is_hardware: bool) -> Operators:
    """What the device reads."""
    used = len(rule.odds)
    count = rule.odds.shape[-1]
    width = next(width for width in _WIDTHS if width >= count)
    rows = next(rows for rows in _HARDWARE_ROWS if rows >= used) if is_hardware else USUAL_ROWS
    if rows * width > _MAX_ENTRIES:
        raise ValueError(
            f"the channels multiply out to {count - 1:,} Kraus operators, and with so many "
            f"per_node rates the limit is {_WIDTHS[0] - 1}; use fewer channels or fewer rates"
        )

    def by_outcome(table: np.ndarray, dtype: type, fill: int = 0) -> np.ndarray:
        padded = host.padded(table, (rows, None, None, width), dtype, fill)
        return padded.reshape(-1, *table.shape[4:])

    cumulative = np.cumsum(rule.odds, axis=-1)
    total = cumulative[..., -1:]
    is_fatal = rule.log_factor.real == -np.inf
    share = np.divide(cumulative, total, out=np.ones_like(cumulative), where=total > 0)
    if kraus.is_unitary:  # an operator that leaves level 0 alone only gives it a phase
        is_harmless = (kraus.target[..., 0] == 0) & ~rule.is_forced[:, None]
    else:  # only the no-jump operator is, and it has a closed form unless the site is certain
        is_harmless = (np.arange(count) == 0) & (rule.chance[:, None] < 1)
    return Operators(
        thresholds=by_outcome(np.rint(share * CHOICES), np.uint32, CHOICES),
        log_factor=by_outcome(
            logarithms.to_digits(np.where(is_fatal, 0, rule.log_factor)), np.int32
        ),
        is_fatal=by_outcome(is_fatal, bool),
        targets=host.padded(kraus.target, (rows, width), np.int32),
        is_harmless=host.padded(is_harmless, (rows, width), bool),
    )
