"""All channels of a site composed into one Kraus set.

With probability `chance` a site is a spot, where an operator is drawn. Everywhere else operator 0,
the no-jump operator, acts. Sites with the same Kraus set share a row of the tables.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from jqram.arrays import rounding
from jqram.arrays.kinds import Table
from jqram.engines.tree.noise.places import Places
from jqram.engines.tree.operators import CHOICES
from jqram.model.channels import KrausSet, Stage, from_matrices, pauli
from jqram.model.router_types import MAX_LEVELS, RouterType
from jqram.model.schedule import Activity

MAX_OPERATORS = 4095
# The first rows are always the same. Row 0 has every Pauli error of a router and row 1 those of a
# data qubit, for gate errors and for replaying. The next two are for sites without noise.
PAULI_ROWS = 2
QUIET_ROW = 2
FORCED_ROW = 3
FIXED_ROWS = 4
NO_ROW = -1
PAULIS = list(product(range(MAX_LEVELS), repeat=2))  # X^shift·Z^phase, as operators of those rows


def pauli_choice(shift: Table, phase: Table) -> Table:
    """The random choice that makes a spot in one of the `PAULI_ROWS` draw X^shift·Z^phase."""
    return (2 * (MAX_LEVELS * shift + phase) + 1) * (CHOICES // (2 * len(PAULIS)))


class Products(NamedTuple):
    """The products of one operator from each of some channels, which are called stages.

    On level s, product i has the weight Π_c (base[c, i, s] + slope[c, i, s]·rate[c]).
    """

    stages: list[Stage]
    factors: np.ndarray  # [stage, operator]: which operator of the stage
    target: np.ndarray  # [operator, level]
    phase: np.ndarray
    base: np.ndarray  # [stage, operator, level]
    slope: np.ndarray


def compose(stages: list[Stage], levels: int) -> Products:
    """Multiply out the stages, dropping the products that vanish at every rate."""
    factors = np.zeros((0, 1), int)
    target = np.arange(levels)[None]
    phase = np.ones((1, levels), complex)
    base = slope = np.zeros((0, 1, levels))
    for _, kraus, _ in stages:
        before, now = (i.ravel() for i in np.indices((len(target), len(kraus.target))))
        at = now[:, None], target[before]
        factors = np.vstack([factors[:, before], now])
        base = np.concatenate([base[:, before], kraus.base[at][None]])
        slope = np.concatenate([slope[:, before], kraus.slope[at][None]])
        target = kraus.target[at]
        phase = phase[before] * kraus.phase[at]
        keep = ((base != 0) | (slope != 0)).all(axis=0).any(axis=1)
        keep[0] = True
        factors = factors[:, keep]
        base = base[:, keep]
        slope = slope[:, keep]
        target = target[keep]
        phase = phase[keep]
        if len(target) > MAX_OPERATORS:
            raise ValueError(f"the channels multiply out to over {MAX_OPERATORS} Kraus operators")
    padded = np.minimum(np.arange(MAX_LEVELS), levels - 1)
    return Products(stages, factors, *(x[..., padded] for x in (target, phase, base, slope)))


class RowGroup(NamedTuple):
    """Consecutive rows, one for each of some places, that have the same stages."""

    products: Products
    qudit: int
    stages: tuple[int, ...]  # their numbers in `Places.stages`
    places: np.ndarray
    rows: slice


class SiteKraus(NamedTuple):
    """The Kraus set of every site, as [row, operator, level]. The last operator has weight 0."""

    target: np.ndarray
    phase: np.ndarray
    weight: np.ndarray  # |K(level)|²
    chance: np.ndarray  # [row]
    usual: np.ndarray  # [row]: the row of the usual nodes of the layer
    # [place, activity, qudit]. Gate errors count as the router's, and come after the last row.
    row: np.ndarray
    groups: list[RowGroup]

    @property
    def is_unitary(self) -> bool:
        """Is every operator a multiple of a unitary, so that no state has a say in the draw?"""
        return np.allclose(self.weight, self.weight[..., :1], rtol=rounding.DOUBLE_CHANCE, atol=0)

    @property
    def can_wake(self) -> np.ndarray:
        """For each row, can a qudit leave level 0?"""
        return ((self.target[..., 0] != 0) & (self.weight[..., 0] > 0)).any(axis=1)


def _row_groups(router: RouterType, places: Places) -> tuple[list[RowGroup], np.ndarray]:
    row = np.full((len(places), len(Activity), 2), NO_ROW)
    row[:, : Activity.SWAP] = QUIET_ROW
    groups = []
    rows = FIXED_ROWS
    for qudit, levels in enumerate(router.qudit_levels):
        where: dict[tuple[int, ...], np.ndarray] = {}  # for some stages, [place, activity]
        is_last = places.layer == places.layers - 1  # "inner" sites treat only this one apart
        for activity, at in product(list(Activity)[: Activity.SWAP], (~is_last, is_last)):
            if at.any() and (stages := places.acting(qudit, activity, places.layer[at][0])):
                where.setdefault(stages, np.zeros(row.shape[:2], bool))[at, activity] = True
        for stages, is_due in where.items():
            used = np.flatnonzero(is_due.any(axis=1))
            place, activity_due = is_due.nonzero()
            row[place, activity_due, qudit] = rows + np.searchsorted(used, place)
            products = compose([places.stages[qudit][i].stage for i in stages], levels)
            groups.append(RowGroup(products, qudit, stages, used, slice(rows, rows + len(used))))
            rows += len(used)
    of_gates = row[:, Activity.SWAP :, 0]
    of_gates[:] = rows + np.arange(of_gates.size).reshape(of_gates.shape)
    return groups, row


def site_kraus(router: RouterType, places: Places) -> SiteKraus:
    """Multiply out the stages that act together, and tabulate them at the rates of each place."""
    groups, row = _row_groups(router, places)
    rows = row[0, Activity.SWAP, 0]
    paulis = len(PAULIS)
    shape = rows, max([paulis, *(len(group.products.target) for group in groups)]) + 1, MAX_LEVELS
    target = np.broadcast_to(np.arange(MAX_LEVELS), shape).copy()
    phase = np.ones(shape, complex)
    weight = np.zeros(shape)
    chance = np.zeros(rows)
    for qudit, d in enumerate(router.qudit_levels):
        target[qudit, :paulis, :d], phase[qudit, :paulis, :d] = _pauli_errors(d)[:2]
    weight[:PAULI_ROWS, :paulis] = 1 / paulis
    chance[:PAULI_ROWS] = 1
    weight[PAULI_ROWS:FIXED_ROWS, 0] = 1
    for part, _, _, used, own in groups:
        rate = np.array([stage.rate[used] for stage in part.stages]).T
        at = own, slice(len(part.target))
        target[at] = part.target
        phase[at] = part.phase
        weight[at] = (part.base + part.slope * rate[..., None, None]).clip(0).prod(axis=1)
        for stage in part.stages:
            # Summing the jumps, not subtracting from 1, keeps tiny rates precise.
            jump = stage.kraus.weight(stage.rate[used])[:, 1:].sum(axis=1).max(axis=1)
            is_certain = jump > 1 - rounding.DOUBLE
            chance[own] = np.where(is_certain, 1, chance[own] + jump * (1 - chance[own]))
    usual = np.arange(rows)
    usual[row[:, : Activity.START]] = row[places.layer, : Activity.START]
    return SiteKraus(target, phase, weight, chance, usual, row, groups)


@cache
def _pauli_errors(levels: int) -> KrausSet:
    return from_matrices(np.array([pauli(levels, *powers) for powers in PAULIS]))
