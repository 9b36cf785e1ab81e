"""Discrete distributions as integer tables, so that every device draws the same outcomes."""

import numpy as np

from jqram.program.arrays import aligned
from jqram.program.shapes import rung
from jqram.program.tables import Distributions

_SIGMAS = 7.5  # Poisson tails beyond this, and beyond `_MARGIN` more outcomes, are below 1e-13
_MARGIN = 12


def tabulate(odds: np.ndarray, rows: int, width: int, least: np.ndarray | int = 0) -> Distributions:
    """From unnormalised `odds` [row, outcome], padded to [rows, width]."""
    cumulative = np.cumsum(odds, axis=1)
    total = cumulative[:, -1:]
    share = np.divide(cumulative, total, out=np.ones_like(cumulative), where=total > 0)
    high, low = aligned((2, rows, width), np.uint32, 0xFFFFFFFF)
    used, uncertain = np.s_[: len(odds), : odds.shape[1]], share < 1
    fraction, whole = np.modf(share[uncertain] * 2.0**32)
    high[used][uncertain], low[used][uncertain] = whole, fraction * 2.0**32
    offsets = np.zeros(rows, np.int32)
    offsets[: len(odds)] = least
    return Distributions(high, low, offsets, np.int32(uncertain.sum(axis=1).max() + 1))


def poisson(means: np.ndarray, rows: int, at_least: np.ndarray | int = 0) -> Distributions:
    """Poisson counts, given that they are `at_least` this."""
    spread = _SIGMAS * np.sqrt(means) + _MARGIN
    least = np.maximum(np.floor(means - spread), at_least)
    counts = least[:, None] + np.arange(1, int((means + spread - least).max()) + 1)
    with np.errstate(divide="ignore"):
        log_odds = np.pad(np.cumsum(np.log(means[:, None] / counts), axis=1), [(0, 0), (1, 0)])
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return tabulate(odds, rows, rung(odds.shape[1], 1 << 10), least)
