"""All channels of a site composed into one Kraus set.

A *site* is one qudit after one step. With probability `chance` it is a *spot*, where an operator is
drawn according to the qudit's levels in a lane's two copies. Elsewhere operator 0 acts.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from jqram.model.channels import Stage, from_matrices, pauli
from jqram.model.qram import QRAM
from jqram.model.schedule import Phase
from jqram.program.places import Places

MAX_OPERATORS = 4095
# Row 0 is for a router and row 1 for a data qubit. They are X^a·Z^b, as operator 3a + b, with equal
# odds, and serve for gate errors and for replaying. The next two are for sites without noise.
PAULI_ROWS, QUIET_ROW, MARKER_ROW, FIXED_ROWS = 2, 2, 3, 4
NO_ROW = -1


class Composite(NamedTuple):
    """The products of one operator from each stage, for one kind of qudit.

    Levels are padded to 3. Product i has weight Π_c (base[c, i, s] + slope[c, i, s]·rate[c]).
    """

    stages: list[Stage]
    factors: np.ndarray  # [stage, operator]: which operator of the stage
    target: np.ndarray  # [operator, level]
    phase: np.ndarray
    base: np.ndarray  # [stage, operator, level]
    slope: np.ndarray


def compose(stages: list[Stage], levels: int) -> Composite:
    """Multiply out the stages, dropping the products that vanish at every rate."""
    factors = np.zeros((0, 1), int)
    target, phase = np.arange(levels)[None], np.ones((1, levels), complex)
    base = slope = np.zeros((0, 1, levels))
    for _, kraus, _ in stages:
        before, now = (i.ravel() for i in np.indices((len(target), len(kraus.target))))
        at = now[:, None], target[before]
        factors = np.vstack([factors[:, before], now])
        base = np.concatenate([base[:, before], kraus.base[at][None]])
        slope = np.concatenate([slope[:, before], kraus.slope[at][None]])
        target, phase = kraus.target[at], phase[before] * kraus.phase[at]
        keep = ((base != 0) | (slope != 0)).all(axis=0).any(axis=1)
        keep[0] = True
        factors, base, slope = factors[:, keep], base[:, keep], slope[:, keep]
        target, phase = target[keep], phase[keep]
        if len(target) > MAX_OPERATORS:
            raise ValueError(f"the channels multiply out to over {MAX_OPERATORS} Kraus operators")
    padded = np.minimum(np.arange(3), levels - 1)
    return Composite(stages, factors, *(x[..., padded] for x in (target, phase, base, slope)))


class Family(NamedTuple):
    """Consecutive rows, one for each of some places, that have the same stages."""

    composite: Composite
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
    usual: np.ndarray  # [row]: that of the other nodes of the layer
    # [place, phase, qudit]. Gate errors count as the router's, and get numbers past the last row.
    row: np.ndarray
    families: list[Family]

    @property
    def is_unitary(self) -> bool:
        """Is every operator a multiple of a unitary, so that no state has a say in the draw?"""
        return np.allclose(self.weight, self.weight[..., :1], rtol=1e-12, atol=0)

    @property
    def can_wake(self) -> np.ndarray:
        """For each row, can a qudit leave level 0?"""
        return ((self.target[..., 0] != 0) & (self.weight[..., 0] > 0)).any(axis=1)


def _families(qram: QRAM, places: Places) -> tuple[list[Family], np.ndarray]:
    row = np.full((len(places), len(Phase), 2), NO_ROW)
    row[:, : Phase.SWAP], families, rows = QUIET_ROW, [], FIXED_ROWS
    for qudit, levels in enumerate((qram.router_levels, 2)):
        where: dict[tuple[int, ...], np.ndarray] = {}  # [place, phase]
        is_last = places.layer == places.layers - 1  # no sites tell the other layers apart
        for phase, at in product(list(Phase)[: Phase.SWAP], (~is_last, is_last)):
            if at.any() and (stages := places.acting(qudit, phase, places.layer[at][0])):
                where.setdefault(stages, np.zeros(row.shape[:2], bool))[at, phase] = True
        for stages, is_due in where.items():
            used, (place, phase_due) = np.flatnonzero(is_due.any(axis=1)), is_due.nonzero()
            row[place, phase_due, qudit] = rows + np.searchsorted(used, place)
            composite = compose([places.stages[qudit][i].stage for i in stages], levels)
            families.append(Family(composite, qudit, stages, used, slice(rows, rows + len(used))))
            rows += len(used)
    row[:, Phase.SWAP :, 0] = rows + np.arange(row[:, Phase.SWAP :, 0].size).reshape(len(row), -1)
    return families, row


def site_kraus(qram: QRAM, places: Places) -> SiteKraus:
    """Multiply out the stages that act together, and tabulate them at the rates of each place."""
    families, row = _families(qram, places)
    rows = row[0, Phase.SWAP, 0]
    shape = rows, max([9, *(len(family.composite.target) for family in families)]) + 1, 3
    target = np.broadcast_to(np.arange(3), shape).copy()
    phase, weight, chance = np.ones(shape, complex), np.zeros(shape), np.zeros(rows)
    for qudit, d in enumerate((qram.router_levels, 2)):
        target[qudit, :9, :d], phase[qudit, :9, :d] = _PAULIS[d][:2]
    weight[:PAULI_ROWS, :9], chance[:PAULI_ROWS] = 1 / 9, 1
    weight[PAULI_ROWS:FIXED_ROWS, 0] = 1
    for part, _, _, used, own in families:
        rate = np.array([stage.rate[used] for stage in part.stages]).T
        at = own, slice(len(part.target))
        target[at], phase[at] = part.target, part.phase
        weight[at] = (part.base + part.slope * rate[..., None, None]).clip(0).prod(axis=1)
        for stage in part.stages:
            # Summing the jumps, not subtracting from 1, keeps tiny rates precise.
            jump = stage.kraus.weight(stage.rate[used])[:, 1:].sum(axis=1).max(axis=1)
            chance[own] = np.where(jump > 1 - 1e-15, 1, chance[own] + jump * (1 - chance[own]))
    usual = np.arange(rows)
    usual[row[:, : Phase.START]] = row[places.layer, : Phase.START]
    return SiteKraus(target, phase, weight, chance, usual, row, families)


_PAULIS = {d: from_matrices(np.array([pauli(d, *divmod(i, 3)) for i in range(9)])) for d in (2, 3)}
