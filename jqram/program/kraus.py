"""All channels of a site composed into one Kraus set.

A *site* is one qudit after one step. With probability `chance` it is a *spot*, where an operator is
drawn according to the qudit's levels in a lane's two copies. Elsewhere operator 0 acts.
"""

from typing import NamedTuple

import numpy as np

from jqram.model.channels import from_matrices, pauli
from jqram.model.noise import Noise, Stage
from jqram.model.qram import QRAM

MAX_OPERATORS = 4095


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


class SiteKraus(NamedTuple):
    """The Kraus set of every site, indexed [layer, qudit, operator, level]."""

    target: np.ndarray
    phase: np.ndarray
    weight: np.ndarray  # |K(level)|²
    chance: np.ndarray  # [layer, qudit]

    @property
    def is_unitary(self) -> bool:
        """Is every operator a multiple of a unitary, so that no state has a say in the draw?"""
        return np.allclose(self.weight, self.weight[..., :1], rtol=1e-12, atol=0)


def log_no_jump(weight: np.ndarray) -> np.ndarray:
    """log |K₀(level)|², from weights [..., operator, level]. Weak jumps keep their digits."""
    jump = weight[..., 1:, :].sum(axis=-2)
    return np.where(
        jump < 0.5, np.log1p(-jump.clip(0, 0.5)), np.log(weight[..., 0, :].clip(1e-300))
    )


def composites(qram: QRAM, noise: Noise, reweightable: bool) -> list[Composite]:
    """The composite channel of the routers, and that of the data qubits."""
    return [
        compose(noise.stages(qram.address_bits, qudit, levels, reweightable=reweightable), levels)
        for qudit, levels in enumerate((qram.router_levels, 2))
    ]


def _blank(layers: int, operators: int) -> SiteKraus:
    shape = layers, 2, operators, 3
    target = np.broadcast_to(np.arange(3), shape).copy()
    return SiteKraus(target, np.ones(shape, complex), np.zeros(shape), np.zeros(shape[:2]))


def site_kraus(qram: QRAM, parts: list[Composite]) -> SiteKraus:
    """Tabulate the composites, with one operator of weight 0 to spare at the end."""
    layers = qram.address_bits
    sites = _blank(layers, max(len(part.target) for part in parts) + 1)
    for qudit, part in enumerate(parts):
        rate = np.reshape([stage.rate for stage in part.stages], (-1, layers)).T
        at = np.s_[:, qudit, : len(part.target)]
        sites.target[at], sites.phase[at] = part.target, part.phase
        sites.weight[at] = (part.base + part.slope * rate[..., None, None]).clip(0).prod(axis=1)
        for stage in part.stages:
            # Summing the jumps, not subtracting from 1, keeps tiny rates precise.
            jump = stage.kraus.weight(stage.rate)[:, 1:].sum(axis=1).max(axis=1)
            jump[jump > 1 - 1e-15] = 1
            sites.chance[:, qudit] += jump * (1 - sites.chance[:, qudit])
    return sites


def pauli_kraus(qram: QRAM) -> SiteKraus:
    """Every site is X^a·Z^b, as operator 3a + b, with equal odds: the table for replaying."""
    sites = _blank(qram.address_bits, 9)
    for qudit, d in enumerate((qram.router_levels, 2)):
        table = from_matrices(np.array([pauli(d, *divmod(i, 3)) for i in range(9)]))
        sites.target[:, qudit, :, :d], sites.phase[:, qudit, :, :d] = table.target, table.phase
    sites.weight[:], sites.chance[:] = 1 / 9, 1
    return sites
