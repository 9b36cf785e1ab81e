"""Hazards as the tables that spots are drawn from."""

from functools import cache

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.schedule import Phase, phases
from jqram.program import arrays, distributions
from jqram.program.anchors import MAX_CLASSES, Classes
from jqram.program.hazards import Hazards
from jqram.program.no_jump import NOTHING, address_bit_on_its_way_in, tokens
from jqram.program.rules import CHOICES
from jqram.program.shapes import rung
from jqram.program.tables import BITS, KINDS, MAX_STEPS, QUDIT_KINDS, Anchors, Hardware, Sites

_USUAL_CLASSES, _USUAL_SPECIALS = 256, 1 << 10


def tables(
    qram: QRAM,
    hazards: Hazards,
    row: np.ndarray,
    unit: float,
    measured: int,
    *,
    whole_trees: bool,
    is_hardware: bool,
) -> Sites:
    """For drawing spots on paths, or in whole trees. `row` is that of `SiteKraus`, and `measured`
    a mask of the layers that post-selection looks at."""
    classes, n = hazards.classes, qram.address_bits
    count = rung(len(classes.bit), _USUAL_CLASSES, MAX_CLASSES // _USUAL_CLASSES)
    specials = rung(len(classes.special), _USUAL_SPECIALS, 64)
    count, specials = (count, specials) if is_hardware else (BITS, 0)

    def by_class(table: np.ndarray, dtype: type) -> np.ndarray:
        return arrays.padded(table, count, dtype)

    drawn, certain = hazards.drawn.sum(axis=1), hazards.certain.sum(axis=1)
    *points, listed = (drawn, certain, 0) if whole_trees else hazards.waking(measured)
    hardware = None
    if is_hardware:
        mean, sure = (x[:BITS] @ classes.in_layer + x[classes.of_special].sum() for x in points)
        hardware = Hardware(
            certain=by_class(hazards.certain.cumsum(axis=1), np.int32),
            single=by_class(hazards.certain[:, : Phase.SWAP * QUDIT_KINDS].sum(axis=1), np.int32),
            special=arrays.padded(classes.special, specials, np.int32),
            of_special=arrays.padded(classes.of_special, specials, np.int32),
            specials=np.int32(len(classes.special)),
            special_layers=np.int32(np.bitwise_or.reduce(classes.special & -classes.special)),
            parts=np.int32(hazards.parts),
            measured=np.int32(measured),
            listed=np.int32(listed),
            waking=np.float32(1 if sure else -np.expm1(-mean)),
        )
    return Sites(
        hazard=by_class(hazards.on_anchor / unit, np.float32),
        chance=by_class(np.rint(-np.expm1(-hazards.on_anchor) * CHOICES), np.uint32),
        per_node=distributions.poisson(drawn * (not whole_trees), count, at_least=certain == 0),
        kind=distributions.tabulate(hazards.drawn, count, KINDS),
        row=by_class(row[classes.places].swapaxes(1, 2).reshape(-1, KINDS), np.int32),
        anchors=_anchors(classes, n, points[0], points[1], specials),
        hardware=hardware,
        **_by_step(n, qram.data_bits, qram.routers),
    )


def _anchors(
    classes: Classes, layers: int, drawn: np.ndarray, certain: np.ndarray, specials: int
) -> Anchors:
    def by_outcome(on_each: np.ndarray) -> np.ndarray:
        by_layer = np.zeros(BITS)
        by_layer[:layers] = (on_each[:BITS] * classes.in_layer)[layers - 1 :: -1]
        return np.append(by_layer, on_each[classes.of_special])

    means, ends = by_outcome(drawn), by_outcome(certain).cumsum()
    return Anchors(
        drawn=distributions.poisson(np.full(2, means.sum()), 2, np.array([0, not ends[-1]])),
        which=distributions.tabulate(means[None], 1, BITS + specials),
        certain=np.pad(ends, (0, BITS + specials - len(ends)), "edge").astype(np.int32),
    )


@cache
def _by_step(n: int, k: int, routers: str) -> dict[str, np.ndarray]:
    """The tables that no rate has a say in."""
    due = phases(n, k)[..., ::-1].swapaxes(1, 2)  # [phase, bit, step]
    steps = np.zeros((len(Phase), BITS), np.int32)
    step_of = arrays.aligned((len(Phase), BITS, MAX_STEPS), np.uint8)
    steps[:, :n] = due.sum(axis=2)
    step_of[:, :n, : due.shape[2]] = np.argsort(~due, axis=2, kind="stable")

    empty = tokens(n, k, routers) == NOTHING
    is_empty = np.full((2, MAX_STEPS), (1 << n) - 1, np.uint32)
    is_empty[:, 1 : empty.shape[1] + 1] = empty @ (1 << n - 1 >> np.arange(n))
    carried = np.zeros((MAX_STEPS, BITS), np.int32)
    carried[1 : empty.shape[1] + 1, :n] = address_bit_on_its_way_in(n, k, routers)[:, ::-1]
    return {
        "steps": steps.ravel(),
        "step_of": step_of.ravel(),
        "is_empty": is_empty,
        "carried": carried,
    }
