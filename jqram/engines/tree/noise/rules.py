"""How a spot chooses its Kraus operator, from the levels of its qudit in a lane's two copies."""

from typing import Any, NamedTuple

import numpy as np

from jqram.arrays import rounding
from jqram.engines.tree.noise.kraus import FORCED_ROW, QUIET_ROW, SiteKraus
from jqram.model.rates import ROUTER
from jqram.model.router_types import MAX_LEVELS
from jqram.model.schedule import Activity


class Rule(NamedTuple):
    """How a spot draws its operator, and what that does to the amplitude of copy 1 over copy 0.

    Logarithms are complex. The first two are [row, level 0, level 1, operator].
    """

    odds: np.ndarray  # the probability of being a spot that draws this operator
    log_factor: np.ndarray  # comes on top of the next two, which apply at every site
    log_no_jump: np.ndarray  # [row, level]: of operator 0, over level 0, on the layer's usual nodes
    log_apart: np.ndarray  # what the row's own nodes add to that
    chance: np.ndarray  # [row]: of being a spot
    row: np.ndarray  # as in `SiteKraus`
    is_forced: np.ndarray  # [row]: always a spot, although no jump is certain


def _rule(sites: SiteKraus, odds: np.ndarray, log_entry: np.ndarray) -> Rule:
    """Finish a rule whose jumps have `odds`, by giving operator 0 the rest of the chance.

    The closed form of the no-jump factor assumes that all nodes of a layer are alike. A node that
    differs is therefore forced to have a spot at the start. That spot does nothing, except that
    every branch through the node then runs in a lane, which counts the node's own factor.
    """
    is_certain = sites.chance[:, None] == 1  # every site is a spot, and the ratio may not exist
    with np.errstate(invalid="ignore"):
        own = np.where(is_certain, 0, log_entry[:, 0] - log_entry[:, 0, :1])
        usual = own[sites.usual]
        apart = np.where(is_certain | (np.abs(own - usual) < rounding.DOUBLE), 0, own - usual)
        extra = (log_entry - (usual + apart)[:, None]).swapaxes(1, 2)
        log_factor = extra[:, None] - extra[:, :, None]
    row = sites.row.copy()
    is_forced = np.zeros(len(own), bool)
    start = row[:, Activity.START, ROUTER]
    differs = apart[row[:, : Activity.START]].any(axis=(1, 2, 3))
    start[differs & (start == QUIET_ROW)] = FORCED_ROW
    is_forced[start[differs]] = True
    chance = np.where(is_forced, 1, sites.chance)
    rest = chance[:, None, None] - odds[..., 1:].sum(axis=-1)
    odds[..., 0] = np.where(rest > rounding.DOUBLE_CHANCE * chance[:, None, None], rest, 0)
    return Rule(odds, np.where(odds > 0, log_factor, 0), usual, apart, chance, row, is_forced)


def guided_rule(sites: SiteKraus) -> Rule:
    """Copy 0 decides: operator K has probability |K(level 0)|²."""
    odds = np.repeat(sites.weight.swapaxes(1, 2)[:, :, None], MAX_LEVELS, axis=2)
    with np.errstate(divide="ignore"):
        size = 0.0 if sites.is_unitary else np.log(sites.weight) / 2
    return _rule(sites, odds, size + 1j * np.angle(sites.phase))


def pair_odds(weight: Any, xp: Any = np) -> tuple[Any, Any]:
    """|K(s)|·|K(s′)| as [..., s, s′, operator], and the shortfall of its sum from 1."""
    alive = weight > 0
    size = xp.where(alive, xp.sqrt(xp.where(alive, weight, 1)), 0).swapaxes(-1, -2)
    first = size[..., :, None, :]
    second = size[..., None, :, :]
    return first * second, ((first - second) ** 2).sum(axis=-1) / 2


def pair_rule(sites: SiteKraus, *, merge: bool = True) -> Rule:
    """Both copies decide. The last operator is otherwise unused, and annihilates the pair.

    With `merge`, jumps that move the levels alike are summed first. Phases that would have
    cancelled on average then cancel at once, which lowers the variance.
    """
    odds, shortfall = pair_odds(sites.weight)
    odds[..., -1] = shortfall
    rule = _rule(sites, odds, 1j * np.angle(sites.phase))
    for *_, rows in sites.groups if merge else ():
        _merge_jumps(odds[rows], rule.log_factor[rows], sites.target[rows.start])
    rule.log_factor[..., -1] = -np.inf
    return rule


def _merge_jumps(odds: np.ndarray, log_factor: np.ndarray, target: np.ndarray) -> None:
    jumps = np.s_[..., 1:-1]
    _, first, kind = np.unique(target[1:-1], axis=0, return_index=True, return_inverse=True)
    total = np.zeros(odds[jumps].shape, complex)
    np.add.at(total.T, first[kind.ravel()], (odds[jumps] * np.exp(log_factor[jumps])).T)
    before = odds[jumps].sum(axis=-1)
    odds[jumps] = np.abs(total)
    log_factor[jumps] = 1j * np.angle(total)
    odds[..., -1] += np.maximum(before - odds[jumps].sum(axis=-1), 0)
