"""Between the users' lists of faults and the engine's arrays of spots."""

import numpy as np

from jqram.engines.tree.methods.inspection import DrawnSpots
from jqram.engines.tree.noise.anchors import anchor_of
from jqram.engines.tree.noise.kraus import PAULI_ROWS, PAULIS, RowGroup, pauli_choice
from jqram.engines.tree.sites import Site, Spots
from jqram.model.channels import KrausSet
from jqram.model.faults import Fault, Jump
from jqram.model.qram import QRAM
from jqram.model.rates import QUDITS
from jqram.model.schedule import Activity


def spots_of(qram: QRAM, faults: list[Fault]) -> tuple[np.ndarray, Spots, complex]:
    """One spot for each struck site, whose choice draws the product of the site's faults.

    Returns their anchors in order, the spots, and the phase that reordering the products costs.
    """
    products: dict[tuple[int, ...], tuple[int, int]] = {}
    turns = 0.0
    for fault in faults:
        if not isinstance(fault, Fault):
            raise ValueError(f"only a jqram.Fault can be replayed, got {fault!r}")
        fault.check_fits(qram)
        levels = qram.router_levels if fault.qudit == "router" else 2
        site = fault.step, fault.layer, fault.position, QUDITS.index(fault.qudit)
        shift, phase = products.get(site, (0, 0))
        turns += fault.phase * shift / levels  # Z·X = ω·X·Z
        products[site] = (shift + fault.shift) % levels, (phase + fault.phase) % levels
    rows = [(*site, pauli_choice(*powers)) for site, powers in products.items()]
    step, layer, position, qudit, choice = np.array(rows, np.int32).reshape(-1, 5).T
    kind = Site(int(Activity.ACTIVE), qram.address_bits - 1 - layer, qudit).kind
    order = np.argsort(anchor := anchor_of(qram, layer, position))
    spots = Spots._make(x[order] for x in (step, kind, qudit, choice.astype(np.uint32)))
    return anchor[order], spots, np.exp(2j * np.pi * turns)


def faults_of(groups: list[RowGroup], spots: DrawnSpots) -> list[Fault | Jump]:
    """Name the operators that were drawn at the spots, leaving out those that do nothing."""
    faults: list[Fault | Jump] = []
    for step, _, layer, position, qudit, row, drawn in sorted(np.stack(spots[1:], 1).tolist()):
        where = step, layer, position, QUDITS[qudit]
        if row < PAULI_ROWS:
            faults += [Fault(*where, *PAULIS[drawn])] if drawn else []
            continue
        part = next(group.products for group in groups if row < group.rows.stop)
        for stage, index in zip(part.stages, part.factors[:, drawn], strict=True):
            if index == 0:
                continue
            if powers := _as_pauli(stage.kraus, index):
                faults.append(Fault(*where, *powers))
                continue
            alive = stage.kraus.weight(1.0)[index] > 0
            targets = np.where(alive, stage.kraus.target[index].astype(object), np.array(None))
            faults.append(Jump(*where, stage.name, tuple(targets)))
    return faults


def _as_pauli(kraus: KrausSet, index: int) -> tuple[int, int] | None:
    """(shift, phase) if the operator is a multiple of X^shift·Z^phase."""
    target = kraus.target[index]
    entry = kraus.phase[index] * np.sqrt(kraus.weight(1.0)[index])
    d = len(target)
    level = np.arange(len(target))
    shift = int(target[0])
    phase = round(np.angle(entry[1] * entry[0].conj()) * d / (2 * np.pi)) % d
    expected = entry[0] * np.exp(2j * np.pi * phase * level / d)
    is_pauli = (target == (level + shift) % d).all() and np.allclose(entry, expected, atol=0)
    return (shift, phase) if is_pauli else None
