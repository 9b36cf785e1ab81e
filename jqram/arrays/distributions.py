"""Discrete distributions as integer tables, so that every device draws the same outcomes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged
from jqram.arrays.bits import Wide
from jqram.arrays.host import aligned, next_capacity, padded
from jqram.arrays.kinds import Ints, Table

# A Poisson count passes its mean by so many standard deviations, and then by so many more outcomes,
# with a chance below 1e-13.
TAIL_SIGMAS = 7.5
TAIL_MARGIN = 12


class Distributions(NamedTuple):
    """Rows of cumulative probabilities, as 64-bit integers, over outcomes from `least` up."""

    high: Table  # [row, outcome]
    low: Table
    least: Table  # [row]
    length: Table  # how many outcomes the longest row has

    def draw(self, row: Ints, word: Wide, skips: bool) -> Array:
        """Turn random words into draws from some rows. See `loops` for `skips`."""
        width = self.high.shape[1]
        keys = (self.high.ravel(), self.low.ravel())
        start = row * width
        needle = word[0], word[1] | 1  # never 0, so that an outcome of probability 0 is never drawn
        longest = self.length if skips else width
        found = ragged.count_below(keys, needle, start, start + self.length, longest)
        return found - start + ragged.gather(self.least, jnp.int32(row))


def tabulate(odds: np.ndarray, rows: int, width: int, least: np.ndarray | int = 0) -> Distributions:
    """From unnormalised `odds` [row, outcome], padded to [rows, width]."""
    cumulative = np.cumsum(odds, axis=1)
    total = cumulative[:, -1:]
    share = np.divide(cumulative, total, out=np.ones_like(cumulative), where=total > 0)
    high, low = aligned((2, rows, width), np.uint32, 0xFFFFFFFF)
    used = np.s_[: len(odds), : odds.shape[1]]
    uncertain = share < 1
    fraction, whole = np.modf(share[uncertain] * 2.0**32)
    high[used][uncertain] = whole
    low[used][uncertain] = fraction * 2.0**32
    offsets = np.zeros(rows, np.int32)
    offsets[: len(odds)] = least
    return Distributions(high, low, offsets, np.int32(uncertain.sum(axis=1).max() + 1))


def poisson(means: np.ndarray, rows: int, at_least: np.ndarray | int = 0) -> Distributions:
    """Poisson counts, given that they are `at_least` this."""
    spread = TAIL_SIGMAS * np.sqrt(means) + TAIL_MARGIN
    least = np.maximum(np.floor(means - spread), at_least)
    counts = least[:, None] + np.arange(1, int((means + spread - least).max()) + 1)
    with np.errstate(divide="ignore"):
        log_odds = np.pad(np.cumsum(np.log(means[:, None] / counts), axis=1), [(0, 0), (1, 0)])
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return tabulate(odds, rows, next_capacity(odds.shape[1], 1 << 10), least)


class Aliases(NamedTuple):
    """One distribution over very many outcomes, which takes a single look-up to draw from.

    This is Walker's method: the outcomes are cut into equally likely cells, at most two to a cell.
    """

    cells: Table  # [cell, share of the first outcome out of 2³² or that outcome or the other]
    count: Table

    def draw(self, word: Wide) -> Array:
        """Turn random words into outcomes."""
        cell, rest = loops.stored(bits.scaled(word, self.count))
        share, own, other = loops.stored(ragged.gather(self.cells, cell.astype(jnp.int32))).T
        return jnp.where(rest < share, own, other).astype(jnp.int32)


def aliases(odds: np.ndarray, outcomes: np.ndarray, cells: int) -> Aliases:
    """From the unnormalised `odds` of some `outcomes`, padded to so many cells.

    Likely outcomes fill up the cells of unlikely ones, one after another. One that has given too
    much has its own cell filled up by the next.
    """
    share = odds / odds.mean() if odds.any() else np.ones(len(odds))
    is_small = share < min(1, share.max(initial=0))
    (small,) = is_small.nonzero()
    (large,) = (~is_small).nonzero()
    other = np.arange(len(odds))
    taken = np.append(0, np.cumsum(1 - share[small]))
    given = np.cumsum(share[large] - 1)
    other[small] = large[np.minimum(np.searchsorted(given, taken[:-1], "right"), len(large) - 1)]
    other[large[:-1]] = large[1:]
    share[large] = 1 + given - taken[np.minimum(np.searchsorted(taken, given), len(small))]
    columns = np.rint(share * 2.0**32).clip(0, 0xFFFFFFFF), outcomes, outcomes[other]
    return Aliases(padded(np.stack(columns, axis=1), cells, np.uint32), np.uint32(len(odds)))
