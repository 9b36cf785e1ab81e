"""Choosing capacities from the rates, and refusing noise that is too strong to simulate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jqram.model.checks import USE_PAIRS
from jqram.model.qram import QRAM
from jqram.model.schedule import last_step
from jqram.program.arrays import next_power_of_two
from jqram.program.branches import capacity
from jqram.program.hazards import Hazards
from jqram.program.shapes import MAX_PATHS, Shapes, rung

MAX_SPOTS = 1 << 24
MAX_PAIR_WORK = 1 << 16  # paths and spots, times the layers: a wide lane runs about once for each
MAX_WAKING = 1 << 9
MAX_SHOT_SIZE = 1 << 32
MAX_CHANGES = 1 << 26
_CPU_PATHS, _ACCELERATOR_PATHS = 1 << 11, 1 << 17  # to fit a cache, and to fill a device
_HEADROOM = 16  # the widest of many lanes, over the mean
_NARROW = 32  # paths and spots: a lane of this size need not be explored a layer at a time
_PACKED_LAYERS = 20


class Size(NamedTuple):
    """See `Compiled` and `Options`."""

    shapes: Shapes
    least: Shapes
    work: float
    first_view: int
    stride: int = 0


def _outputs(platform: str) -> int:
    return 1 << (16 if platform == "cpu" else 20)


def _block(qram: QRAM, platform: str, lane: float, useful: float) -> tuple[Shapes, Shapes]:
    """The shapes for lanes of a mean size, of which only so many paths are `useful` at once."""
    n, k = qram.address_bits, qram.data_bits
    needed = min(_HEADROOM * lane, MAX_PATHS)
    shapes = Shapes(_CPU_PATHS, half_words=max(n, k) <= 16 and platform != "tpu")
    if platform != "cpu":
        paths = next_power_of_two(int(np.clip(useful, _CPU_PATHS, _ACCELERATOR_PATHS)))
        shapes = replace(shapes, paths=paths, steps=last_step(n, k), layers=n)
    least = replace(shapes, paths=next_power_of_two(int(needed)))
    return replace(shapes, paths=min(rung(needed, shapes.paths), MAX_PATHS)), least


def pairs(qram: QRAM, hazards: Hazards, same_path: float, platform: str, shots: int | None) -> Size:
    """Under strong noise most pairs are annihilated early, so they look at the top layers first.

    That does not help the share `same_path` of them.
    """
    n, whole = qram.address_bits, 2 * hazards.lane_size(listed=False)
    view, lane = n, whole
    if whole > 2 * _NARROW and same_path < 0.5:
        view = min(n, 3)
        lane = _size_at_death(qram, hazards, same_path)
    if lane * n > MAX_PAIR_WORK:
        raise ValueError(
            f"the noise is so strong that it would link a pair of branches to about {lane:.2g} "
            f"paths and faults, past the limit of {MAX_PAIR_WORK // n:,} for its depth; lower the "
            "rates or address_bits"
        )
    lane *= 2 * hazards.lane_size() / whole
    # Few lanes outlive a small view, so the host waits to see one. A `sampler` cannot.
    room = min(lane, _CPU_PATHS / 2) if view < n and shots is None else lane
    shapes, least = _block(qram, platform, room, np.inf if shots is None else shots)
    return Size(
        replace(shapes, outputs=shots or _outputs(platform)),
        least,
        room * (1 + np.log2(room / 2)),
        view,
    )


def _waking(hazards: Hazards, measured: int) -> float:
    """The mean number of nodes that post-selection on the layers in a mask has to follow."""
    drawn, is_sure, _ = hazards.waking(measured)
    return float((drawn + is_sure) @ hazards.classes.members)


def postselected_pairs(qram: QRAM, hazards: Hazards, platform: str, measured: int) -> Size:
    """A sample has up to three lanes, each with a path to every such node."""
    size, nodes = pairs(qram, hazards, 1.0, platform, None), _waking(hazards, measured)
    if nodes > MAX_WAKING:
        raise ValueError(
            f"about {nodes:.2g} faults a shot would fall in the layers that postselect measures, "
            f"past the limit of {MAX_WAKING} for pairs, so hardly any shot would be kept; lower "
            "postselect or the rates"
        )
    lane = (2 + nodes) * hazards.lane_size()
    shapes, least = _block(qram, platform, lane / 4, np.inf)
    shapes = replace(shapes, outputs=_outputs(platform) // 8)
    return size._replace(shapes=shapes, least=least, work=lane * (1 + np.log2(lane / 2)))


def _size_at_death(qram: QRAM, hazards: Hazards, same_path: float) -> float:
    """The mean size that a pair grows to before a spot tells its copies apart.

    The first address bit that differs enters at twice its index, and from then on one more qudit
    differs every other step. Qubit routers let stray bits into the idle tree, so there more do.
    """
    view, fork = np.arange(qram.address_bits + 1), np.arange(qram.address_bits)[:, None]
    rate = hazards.per_site * (1 if qram.routers == "qutrit" else 2)
    apart = np.maximum(3 * view - 2 * fork - 3, 0)
    alive = (0.5 ** (fork + 1) * np.exp(-rate * apart**2 / 4)).sum(axis=0)
    alive = np.append(1, np.maximum(alive[1:-1], same_path))
    sizes = [2 * hazards.lane_size(layers + 2, listed=False) for layers in view[1:]]
    return float(-np.diff(alive, append=0) @ sizes)


def trajectories(
    qram: QRAM,
    hazards: Hazards,
    branches: int,
    platform: str,
    shots: int | None,
    prune: bool,
    measured: int = 0,
) -> Size:
    """All lanes of a shot are held at once, to group them by their final trees."""
    lanes = branches * (-np.expm1(-hazards.on_path) if prune else 1)
    lane = hazards.lane_size()
    if lanes * lane > MAX_SHOT_SIZE:
        raise ValueError(
            f"the noise is so strong that a shot would run about {lanes * lane:.2g} paths and "
            'faults, past the limit of 2**32; give fewer branches, or try method="pairs"'
        )
    size = _whole_trees(qram, hazards, platform, np.inf if shots is None else shots * (1 + lanes))
    whole_shot = capacity(branches) + 1  # the last lane is for the background
    # With post-selection, that lane holds every spot in the measured layers.
    is_measured = measured >> hazards.classes.bit & 1
    held = hazards.parts * (hazards.drawn + hazards.certain).sum(axis=1) * is_measured
    held = float(held @ hazards.classes.members) + lane * bool(measured)
    return size._replace(
        shapes=replace(
            size.shapes,
            paths=rung(2 * held, size.shapes.paths),
            lanes=max(size.shapes.lanes, whole_shot),
            outputs=shots or _outputs(platform),
        ),
        least=replace(size.least, lanes=whole_shot),
        work=(lanes + 1 / 4) * size.work + hazards.spots_in_tree / 2 + 4 * held,
        stride=min(size.stride, (1 << 30) // (branches + 1)),  # so that lanes can be numbered
    )


def filtered_pairs(qram: QRAM, hazards: Hazards, platform: str, level: int) -> Size:
    """A sample has about five lanes, and one more for each other call that is struck."""
    size = pairs(qram, hazards, 1.0, platform, None)
    lanes = 5 - np.expm1(-hazards.on_path) * (1 << level)
    samples = _outputs(platform) // 8
    shapes = replace(size.shapes, outputs=samples, lanes=4 * samples)
    return size._replace(shapes=shapes, work=lanes * size.work)


def filtered_trajectories(
    qram: QRAM,
    hazards: Hazards,
    platform: str,
    level: int,
    branches: int,
    siblings: int,
    prune: bool,
) -> Size:
    """What all calls of a run change in the memory's branches is held at once, to be summed."""
    calls, harmed = 1 << level, branches * -np.expm1(-hazards.on_path)
    if max(branches, siblings) * calls > MAX_CHANGES:
        raise ValueError(
            f"{max(branches, siblings):,} branches times {calls} calls are past the limit of "
            '2**26; lower the level, or use method="pairs"'
        )
    size = trajectories(qram, hazards, branches, platform, None, prune)
    unit = size.shapes.shots // 16
    one_run = int(1.5 * calls * harmed) + 2 * branches
    histories = calls * next_power_of_two(siblings)
    shapes = replace(
        size.shapes,
        outputs=0,
        shots=8 * unit,
        lanes=8 * unit,
        histories=rung(histories, 16 * unit),
        changes=rung(max(one_run, min(128 * calls * harmed, 256 * unit)), 32 * unit),
    )
    return size._replace(
        shapes=shapes,
        least=replace(size.least, lanes=0, histories=histories, changes=next_power_of_two(one_run)),
        work=calls * (size.work + histories / 16),
    )


def operator(qram: QRAM, hazards: Hazards, platform: str, held_spots: float) -> Size:
    """For lanes that the host lists, some of which hold a whole tree with so many spots."""
    size = _whole_trees(qram, hazards, platform, np.inf, int(held_spots))
    paths = rung(1.25 * hazards.parts * held_spots, size.shapes.paths)
    shots = size.shapes.shots // 8
    shapes = replace(size.shapes, paths=paths, shots=shots)
    return size._replace(shapes=shapes, stride=min(size.stride, shots))


def _whole_trees(
    qram: QRAM,
    hazards: Hazards,
    platform: str,
    useful: float,
    listed_spots: int = 0,
) -> Size:
    mean, lane = hazards.spots_in_tree, hazards.lane_size()
    if mean > MAX_SPOTS:
        raise ValueError(
            f"a shot would draw about {mean:.2g} faults, past the limit of 2**24; "
            f"lower the rates or address_bits or, {USE_PAIRS}"
        )
    if lane > MAX_PATHS / 2:
        raise ValueError(
            f"the noise is so strong that it would link a branch to about {lane:.2g} paths and "
            "faults, past the limit of 2**19; lower the rates or address_bits"
        )
    shapes, least = _block(qram, platform, lane, useful)
    unit = _CPU_PATHS if platform == "cpu" else min(shapes.paths, _ACCELERATOR_PATHS)
    one_shot = max(int(mean + 8 * np.sqrt(mean)) + 32, listed_spots + 1)
    spots = rung(min(64 * mean, 1 << 16), 4 * unit)
    spots = max(spots, next_power_of_two(one_shot))
    shots = 16 * unit
    packs = qram.address_bits <= _PACKED_LAYERS
    stride = min(shots, (1 << 32 - qram.address_bits) - 1) if packs else shots
    return Size(
        shapes=replace(shapes, lanes=16 * unit, shots=shots, spots=spots, packs_nodes=packs),
        least=replace(least, spots=next_power_of_two(one_shot)),
        work=lane * (1.5 + np.log2(lane)),
        first_view=qram.address_bits,
        stride=stride,
    )
