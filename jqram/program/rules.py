"""How a spot chooses its Kraus operator, from the levels of its qudit in a lane's two copies."""

from typing import Any, NamedTuple

import numpy as np

from jqram.program.kraus import SiteKraus

CHOICES = 1 << 31  # so that a uint32 threshold can mean "never"


class Rule(NamedTuple):
    """How a spot draws its operator, and what that does to the amplitude of copy 1 over copy 0.

    Logarithms are complex. The first two are [layer, qudit, level 0, level 1, operator].
    """

    odds: np.ndarray  # the probability of being a spot that draws this operator
    log_factor: np.ndarray  # on top of `log_no_jump`, which is charged at spots too
    log_no_jump: np.ndarray  # [layer, qudit, level]: operator 0, relative to level 0
    target: np.ndarray


def _rule(sites: SiteKraus, odds: np.ndarray, log_entry: np.ndarray) -> Rule:
    """Finish a rule whose jumps have `odds`, by giving operator 0 the rest of `chance`."""
    chance = sites.chance[:, :, None, None]
    rest = chance - odds[..., 1:].sum(axis=-1)
    odds[..., 0] = np.where(rest > 1e-12 * chance, rest, 0)
    with np.errstate(invalid="ignore"):
        no_jump = log_entry[:, :, 0] - log_entry[:, :, 0, :1]
        no_jump[sites.chance == 1] = 0  # every site is a spot there, and the ratio may not exist
        extra = (log_entry - no_jump[:, :, None]).swapaxes(2, 3)
        log_factor = extra[:, :, None] - extra[:, :, :, None]
    return Rule(odds, np.where(odds > 0, log_factor, 0), no_jump, sites.target)


def guided_rule(sites: SiteKraus) -> Rule:
    """Copy 0 decides: operator K has probability |K(level 0)|²."""
    odds = np.repeat(sites.weight.swapaxes(2, 3)[:, :, :, None], 3, axis=3)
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
    if merge:
        for qudit in range(2):
            _merge_jumps(odds[:, qudit], rule.log_factor[:, qudit], sites.target[0, qudit])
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
