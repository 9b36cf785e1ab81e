"""Channels less the identity, as dense arrays. Never added to a 1, weak noise keeps its digits."""

import numpy as np

from jqram.arrays import rounding
from jqram.model.channels import Branching, Stage


def change_of_kraus(kraus: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    """A channel less that of a unitary, as [ket out, bra out, ket in, bra in].

    In Lindblad's form, that is made of the errors of the Kraus matrices alone.
    """
    identity = np.eye(len(ideal))
    errors = ideal.conj().T @ kraus
    share = np.trace(errors, axis1=1, axis2=2) / len(ideal)
    errors = errors - share[:, None, None] * identity
    turn = np.tensordot(share.conj(), errors, 1)
    drift = (turn - turn.conj().T - (errors.conj().mT @ errors).sum(axis=0)) / 2
    kets = ideal @ np.array([*errors, drift, identity])
    bras = ideal @ np.array([*errors, identity, drift])
    return np.einsum("kia,kjb->ijab", kets, bras.conj(), optimize=True)


def change_of_stages(stages: list[Stage], place: int, levels: int) -> np.ndarray:
    """Some stages in a row at one place, as a matrix from levels·ket + bra to the new one."""
    total = np.zeros((levels**2, levels**2), complex)
    for stage in stages:
        change = _change_of_stage(stage, stage.rate[place], levels).reshape(total.shape).T
        total += change + total @ change
    return total


def _log_no_jump(weight: np.ndarray) -> np.ndarray:
    """log |K₀(level)|², from weights [operator, level]."""
    jump = weight[1:].sum(axis=0)
    return np.where(jump < 0.5, np.log1p(-jump.clip(0, 0.5)), np.log(weight[0].clip(1e-300)))


def _change_of_stage(stage: Stage, rate: float, levels: int) -> np.ndarray:
    if isinstance(stage.kraus, Branching):
        return rate * change_of_kraus(stage.kraus.matrices, np.eye(levels))
    weight = stage.kraus.weight(rate).clip(0)
    jumps = stage.kraus.matrices(rate)[1:]
    level = np.arange(levels)
    change = np.einsum("kia,kjb->ijab", jumps, jumps.conj())
    log = _log_no_jump(weight) / 2 + 1j * np.angle(stage.kraus.phase[0])
    change[level[:, None], level, level[:, None], level] += np.expm1(log[:, None] + log.conj())
    # Phases that cancel leave rounding behind, which is tiny beside the jumps themselves.
    return np.where(np.abs(change) > rounding.DOUBLE * weight[1:].sum(axis=0).max(), change, 0)
