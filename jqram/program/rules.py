"""How a spot chooses its Kraus operator, from the levels of its qudit in a lane's two copies."""

from typing import Any, NamedTuple

import numpy as np

from jqram.model.rates import ROUTER
from jqram.model.schedule import Phase
from jqram.program.kraus import MARKER_ROW, QUIET_ROW, SiteKraus

CHOICES = 1 << 31  # so that a uint32 threshold can mean "never"
_ROUNDING = 1e-15  # of a logarithm


class Rule(NamedTuple):
    """How a spot draws its operator, and what that does to the amplitude of copy 1 over copy 0.

    Logarithms are complex. The first two are [row, level 0, level 1, operator].
    """

    odds: np.ndarray  # the probability of being a spot that draws this operator
    log_factor: np.ndarray  # on top of the next two, which are charged at spots too
    log_no_jump: np.ndarray  # [row, level]: operator 0 relative to level 0, as it is in the layer
    log_apart: np.ndarray  # what the row adds to that
    chance: np.ndarray  # [row]: of being a spot
    row: np.ndarray  # as in `SiteKraus`
    is_marker: np.ndarray  # [row]


def _rule(sites: SiteKraus, odds: np.ndarray, log_entry: np.ndarray) -> Rule:
    """Finish a rule whose jumps have `odds`, by giving operator 0 the rest of the chance.

    The closed form of the no-jump factor knows only layers. A node that differs from its layer
    gets a *marker*, a certain spot at the start, so that every branch through it runs in a lane.
    """
    is_certain = sites.chance[:, None] == 1  # every site is a spot, and the ratio may not exist
    with np.errstate(invalid="ignore"):
        own = np.where(is_certain, 0, log_entry[:, 0] - log_entry[:, 0, :1])
        usual = own[sites.usual]
        apart = np.where(is_certain | (np.abs(own - usual) < _ROUNDING), 0, own - usual)
        extra = (log_entry - (usual + apart)[:, None]).swapaxes(1, 2)
        log_factor = extra[:, None] - extra[:, :, None]
    row, is_marker = sites.row.copy(), np.zeros(len(own), bool)
    start = row[:, Phase.START, ROUTER]
    is_marked = apart[row[:, : Phase.START]].any(axis=(1, 2, 3))
    start[is_marked & (start == QUIET_ROW)] = MARKER_ROW
    is_marker[start[is_marked]] = True
    chance = np.where(is_marker, 1, sites.chance)
    rest = chance[:, None, None] - odds[..., 1:].sum(axis=-1)
    odds[..., 0] = np.where(rest > 1e-12 * chance[:, None, None], rest, 0)
    return Rule(odds, np.where(odds > 0, log_factor, 0), usual, apart, chance, row, is_marker)


def guided_rule(sites: SiteKraus) -> Rule:
    """Copy 0 decides: operator K has probability |K(level 0)|²."""
    odds = np.repeat(sites.weight.swapaxes(1, 2)[:, :, None], 3, axis=2)
    with np.errstate(divide="ignore"):
        size = 0.0 if sites.is_unitary else np.log(sites.weight) / 2
    return _rule(sites, odds, size + 1j * np.angle(sites.phase))


def pair_odds(weight: Any, xp: Any = np) -> tuple[Any, Any]:
    """|K(s)|·|K(s′)| as [..., s, s′, operator], and the shortfall of its sum from 1."""
    alive = weight > 0
    size = xp.where(alive, xp.sqrt(xp.where(alive, weight, 1)), 0).swapaxes(-1, -2)
    first, second = size[..., :, None, :], size[..., None, :, :]
    return first * second, ((first - second) ** 2).sum(axis=-1) / 2


def pair_rule(sites: SiteKraus, *, merge: bool = True) -> Rule:
    """Both copies decide. The spare last operator stands for the sample scoring 0.

    With `merge`, jumps that move the levels alike are summed first. Phases that would have
    cancelled on average then cancel at once, which lowers the variance.
    """
    odds, shortfall = pair_odds(sites.weight)
    odds[..., -1] = shortfall
    rule = _rule(sites, odds, 1j * np.angle(sites.phase))
    for *_, rows in sites.families if merge else ():
        _merge_jumps(odds[rows], rule.log_factor[rows], sites.target[rows.start])
    rule.log_factor[..., -1] = -np.inf
    return rule


def _merge_jumps(odds: np.ndarray, log_factor: np.ndarray, target: np.ndarray) -> None:
    jumps = np.s_[..., 1:-1]
    _, first, kind = np.unique(target[1:-1], axis=0, return_index=True, return_inverse=True)
    total = np.zeros(odds[jumps].shape, complex)
    np.add.at(total.T, first[kind.ravel()], (odds[jumps] * np.exp(log_factor[jumps])).T)
    before = odds[jumps].sum(axis=-1)
    odds[jumps], log_factor[jumps] = np.abs(total), 1j * np.angle(total)
    odds[..., -1] += np.maximum(before - odds[jumps].sum(axis=-1), 0)


def thresholds(rule: Rule) -> np.ndarray:
    """A choice below CHOICES draws the first operator whose threshold exceeds it."""
    cumulative = np.cumsum(rule.odds, axis=-1)
    total = cumulative[..., -1:]
    share = np.divide(cumulative, total, out=np.ones_like(cumulative), where=total > 0)
    return np.rint(share * CHOICES).astype(np.uint32)
