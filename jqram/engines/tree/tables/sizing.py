"""Choosing capacities from the rates, and refusing noise that is too strong to simulate.

These are estimates. One that is too small costs a second attempt, and never changes an answer.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jqram.arguments.checks import USE_PAIRS
from jqram.arrays.host import next_capacity, next_power_of_two
from jqram.engines.shared.states import capacity
from jqram.engines.tree.hardware.postselection import waking_spots
from jqram.engines.tree.noise.hazards import Hazards
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.shapes import MAX_PATHS, Shapes

MAX_SPOTS = 1 << 24
MAX_PAIR_WORK = 1 << 16  # paths and spots, times the layers: a wide lane runs about once for each
MAX_WAKING = 1 << 9
MAX_SHOT_SIZE = 1 << 32
_CPU_PATHS = 1 << 11  # to fit a cache
_ACCELERATOR_PATHS = 1 << 17  # to fill a device
_LONG_RUN = 1 << 23  # paths in all, from which an accelerator gains by the largest block
_HEADROOM = 16  # the widest of many lanes, over the mean
_NARROW = 32  # paths and spots: a lane of this size need not be explored a layer at a time
_PACKED_LAYERS = 20


class Size(NamedTuple):
    """The shapes of a program, and the `Options` that go with them."""

    shapes: Shapes
    work: float  # about how many paths a shot runs, on any machine
    first_depth: int
    shots_per_list: int = 0

    def with_shapes(self, least: dict[str, int] | None = None, **capacities: Any) -> "Size":
        """With some other capacities, and the `least` that a shot needs of them."""
        return self._replace(shapes=replace(self.shapes, **capacities).needing(**least or {}))

    def for_branches(self, branches: int) -> "Size":
        """With room for all lanes of a shot at once, which are grouped by their final trees."""
        whole_shot = capacity(branches) + 1  # the last lane is for the background
        per_list = min(self.shots_per_list, (1 << 30) // (branches + 1))  # lanes are int32
        return self._replace(shots_per_list=per_list).with_shapes(
            {"lanes": whole_shot}, lanes=max(self.shapes.lanes, whole_shot)
        )


def outputs(platform: str) -> int:
    """The most shots in one call."""
    return 1 << (16 if platform == "cpu" else 20)


def block(noisy_tree: NoisyTree, platform: str, lane: float, useful: float = np.inf) -> Shapes:
    """The shapes for lanes of a mean size, of which only so many paths are `useful` at once."""
    n = noisy_tree.qram.address_bits
    k = noisy_tree.qram.data_bits
    needed = min(_HEADROOM * lane, MAX_PATHS)
    shapes = Shapes(_CPU_PATHS, half_words=max(n, k) <= 16 and platform != "tpu")
    if platform != "cpu":
        # A larger block launches no more kernels in a turn, but its last turns are emptier.
        best = _ACCELERATOR_PATHS if useful == np.inf else np.sqrt(useful * 2 * _ACCELERATOR_PATHS)
        paths = next_power_of_two(int(np.clip(min(useful, best), _CPU_PATHS, MAX_PATHS)))
        shapes = replace(shapes, paths=paths, steps=noisy_tree.schedule.last_step, layers=n)
    shapes = replace(shapes, paths=min(next_capacity(needed, shapes.paths), MAX_PATHS))
    return shapes.needing(paths=next_power_of_two(int(needed)))


def for_run(shapes: Shapes, paths: float) -> Shapes:
    """The shapes for a run of about so many paths in all.

    On an accelerator a long run takes the largest block, and more shots in a call to keep it full.
    `Capacity` then shrinks both until they fit the budget, which is a share of the device's memory.
    """
    if shapes.skips or paths < _LONG_RUN:
        return shapes
    growth = max(MAX_PATHS // shapes.paths, 1)
    return replace(shapes, paths=growth * shapes.paths, outputs=growth * shapes.outputs)


def for_pairs(
    noisy_tree: NoisyTree,
    hazards: Hazards,
    platform: str,
    same_path: float = 1.0,
    shots: int | None = None,
) -> Size:
    """Under strong noise most pairs are annihilated early, so they simulate the top layers first.

    That does not help pairs whose branches have the same path, which are the share `same_path`.
    """
    n = noisy_tree.qram.address_bits
    whole = 2 * hazards.lane_size(listed=False)
    depth = n
    lane = whole
    if whole > 2 * _NARROW and same_path < 0.5:
        depth = min(n, 3)
        lane = _size_when_annihilated(noisy_tree, hazards, same_path)
    if lane * n > MAX_PAIR_WORK:
        raise ValueError(
            f"the noise is so strong that it would link a pair of branches to about {lane:.2g} "
            f"paths and faults, past the limit of {MAX_PAIR_WORK // n:,} for its depth; lower the "
            "rates or address_bits"
        )
    lane *= 2 * hazards.lane_size() / whole
    # Few lanes outlive the top layers, so the host waits for one that does before it makes room.
    # A `sampler`, which names its `shots`, has no host to do that.
    room = min(lane, _CPU_PATHS / 2) if depth < n and shots is None else lane
    shapes = block(noisy_tree, platform, room, shots or np.inf)
    work = room * (1 + np.log2(room / 2))
    return Size(shapes, work, depth).with_shapes(outputs=shots or outputs(platform))


def for_postselected_pairs(noisy_tree: NoisyTree, hazards: Hazards, platform: str) -> Size:
    """A sample has up to three lanes, each with a path to every spot that could wake a node."""
    depth = for_pairs(noisy_tree, hazards, platform).first_depth
    drawn, is_sure, _ = waking_spots(hazards, noisy_tree.measured_layers)
    if (spots := float((drawn + is_sure) @ hazards.classes.members)) > MAX_WAKING:
        raise ValueError(
            f"about {spots:.2g} faults a shot would fall in the layers that postselect measures, "
            f"past the limit of {MAX_WAKING} for pairs, so hardly any shot would be kept; lower "
            "postselect or the rates"
        )
    lane = (2 + spots) * hazards.lane_size()
    shapes = block(noisy_tree, platform, lane / 4)
    work = lane * (1 + np.log2(lane / 2))
    return Size(shapes, work, depth).with_shapes(outputs=outputs(platform) // 8)


def _size_when_annihilated(noisy_tree: NoisyTree, hazards: Hazards, same_path: float) -> float:
    """The mean size that a pair grows to before a spot tells its copies apart.

    The copies differ from when the first address bit that differs has entered, and from then on in
    more and more qudits. If idle routers do not wait, stray bits make twice as many differ.
    """
    steps = noisy_tree.schedule.steps
    n = noisy_tree.qram.address_bits
    enters = [next(t for t, step in enumerate(steps) if i in step.inject) for i in range(n)]
    fork = np.arange(n)[:, None]
    rate = hazards.per_site * (1 if noisy_tree.router.waits else 2)
    steps_apart = np.maximum(noisy_tree.schedule.first_use[1:] - np.array(enters)[fork] - 3, 0)
    alive = (0.5 ** (fork + 1) * np.exp(-rate * steps_apart**2 / 4)).sum(axis=0)
    alive = np.append(1, np.maximum(alive, same_path))  # on reaching each layer
    sizes = [2 * hazards.lane_size(layer + 3, listed=False) for layer in range(n)]
    return float(-np.diff(alive, append=0) @ sizes)


def for_trees(
    noisy_tree: NoisyTree, platform: str, useful: float = np.inf, listed_spots: int = 0
) -> Size:
    """For listing all spots of whole trees, with room for at least so many in one."""
    hazards = noisy_tree.guided[1]
    n = noisy_tree.qram.address_bits
    mean = hazards.spots_in_tree
    lane = hazards.lane_size()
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
    shapes = block(noisy_tree, platform, lane, useful)
    packs = n <= _PACKED_LAYERS
    unit = _CPU_PATHS if platform == "cpu" else min(shapes.paths, _ACCELERATOR_PATHS)
    one_shot = next_power_of_two(max(int(mean + 8 * np.sqrt(mean)) + 32, listed_spots + 1))
    spots = max(next_capacity(min(64 * mean, 1 << 16), 4 * unit), one_shot)
    shots = 16 * unit
    per_list = min(shots, (1 << (32 - n)) - 1) if packs else shots
    return Size(shapes, lane * (1.5 + np.log2(lane)), n, per_list).with_shapes(
        {"spots": one_shot}, lanes=shots, shots=shots, spots=spots, packs_nodes=packs
    )


def lanes_of_a_shot(noisy_tree: NoisyTree, branches: int, prunes: bool) -> float:
    """About how many of a trajectory's branches get a lane."""
    return branches * (-np.expm1(-noisy_tree.guided[1].on_path) if prunes else 1)


def for_trajectories(
    noisy_tree: NoisyTree, platform: str, branches: int, prunes: bool, shots: int | None = None
) -> Size:
    """For the fidelities of whole trajectories."""
    hazards = noisy_tree.guided[1]
    lanes = lanes_of_a_shot(noisy_tree, branches, prunes)
    lane = hazards.lane_size()
    if lanes * lane > MAX_SHOT_SIZE:
        raise ValueError(
            f"the noise is so strong that a shot would run about {lanes * lane:.2g} paths and "
            'faults, past the limit of 2**32; give fewer branches, or try method="pairs"'
        )
    size = for_trees(noisy_tree, platform, (shots or np.inf) * (1 + lanes)).for_branches(branches)
    # With post-selection, that lane holds every spot in the measured layers.
    is_measured = (noisy_tree.measured_layers >> hazards.classes.height) & 1
    held = hazards.parts * (hazards.drawn + hazards.certain).sum(axis=1) * is_measured
    held = float(held @ hazards.classes.members) + lane * bool(noisy_tree.postselect)
    work = (lanes + 1 / 4) * size.work + hazards.spots_in_tree / 2 + 4 * held
    paths = next_capacity(2 * held, size.shapes.paths)
    return size._replace(work=work).with_shapes(paths=paths, outputs=shots or outputs(platform))
