"""A noisy query as an operator on basis states, for whole states and circuits."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jqram.arrays import host
from jqram.arrays.kinds import Table
from jqram.engines.shared import states
from jqram.engines.tree.faults import tree_spots
from jqram.engines.tree.faults.tree_spots import SpotList, Subtrees, TreeSpots
from jqram.engines.tree.methods import effects, trajectories
from jqram.engines.tree.methods.effects import Effects, GuidedShots, Request
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.program import Program
from jqram.engines.tree.shapes import Shapes
from jqram.engines.tree.sites import Spots
from jqram.engines.tree.tables import sizing
from jqram.engines.tree.tables.compiler import compile_program
from jqram.engines.tree.tables.launcher import Kernel, Launcher, Overflow, Results
from jqram.model.state import State
from jqram.runtime import devices, workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream

BasisStates = tuple[np.ndarray, np.ndarray]  # addresses and bus values
Listed = tuple[
    SpotList, tuple[Table, Table]
]  # the spots of some shots, and the address and the bus of their guides


class Record(NamedTuple):
    """What fixes the Kraus operators of a batch, in parts that each fill one list of spots."""

    parts: list[GuidedShots]  # `GuidedShots` of host arrays
    edges: np.ndarray  # the first shot of each part, and the end

    def of_shot(self, shot: int) -> tuple[Table, Spots, tuple[Table, Table]]:
        """The arguments of `NoisyQuery.given` that repeat one shot."""
        index = np.searchsorted(self.edges, shot, side="right") - 1
        listed, _, address, bus, _ = self.parts[index]
        shot = shot - self.edges[index]
        own = slice(listed.ends[shot - 1] if shot else 0, listed.ends[shot])
        return listed.anchor[own], host.take(listed.spots, own), (address[shot], bus[shot])


def _draw(program: Program, stream: Array, shots: Array) -> tuple[Listed, Overflow]:
    listed = tree_spots.draw(program, stream, shots)
    return (listed, trajectories.guides(program, stream)), Overflow(is_too_long=listed.shots == 0)


def _find_subtrees(program: Program, listed: SpotList, guide: Array) -> tuple[Subtrees, None]:
    return TreeSpots.of(program, listed, guide).subtrees, None


class NoisyQuery:
    """A QRAM with its noise, ready to run batches."""

    def __init__(
        self,
        noisy_tree: NoisyTree,
        memory_limit: MemoryLimit,
        state: State | None = None,
        held_spots: float = 0,
    ) -> None:
        """A `state` makes room for whole shots of it, and `held_spots` for a lane of so many."""
        self.noisy_tree = noisy_tree
        self.qram = noisy_tree.qram
        self._options = (memory_limit, state, held_spots)
        self.no_jump = self.launch.compiled.no_jump

    @cached_property
    def launch(self) -> Launcher:
        """The tables on this process's devices. They are built again after pickling."""
        memory_limit, state, held_spots = self._options
        noisy_tree = self.noisy_tree
        listed = states.for_whole_states(self.qram, state) if state else None
        size = sizing.for_trees(noisy_tree, devices.platform(), listed_spots=int(held_spots))
        paths = host.next_capacity(
            1.25 * noisy_tree.guided[1].parts * held_spots, size.shapes.paths
        )
        if listed:
            size = size.for_branches(listed.count)
        else:  # a circuit has few shots in a batch, and many queries
            few = size.shapes.shots // 8
            size = size._replace(shots_per_list=min(size.shots_per_list, few)).with_shapes(
                shots=few
            )
        compiled = compile_program(noisy_tree, size.with_shapes(paths=paths), listed)
        # Callers may ask for the tree of any branch, and may replay a fault at the start.
        return Launcher(compiled.with_options(drops_annihilated=False, first_step=0), memory_limit)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "launch"}

    def on_device(self, kernel: Kernel[Results], *arguments: object) -> Results:
        """The results of a kernel, left on the device. Only a worker thread may call this."""
        return self.launch.on_device(kernel, lambda _: arguments)

    def spots(self, stream: Stream, shots: range) -> Listed:
        """The spots and the guides of as many of some shots as fit one list, on the device."""
        start = stream.starting_at(shots.start)
        count = np.int32(min(len(shots), 1 << 30))
        return self.on_device(_draw, start, count)

    def with_guides(self, listed: SpotList, address: Array, bus: Array) -> GuidedShots:
        """Listed spots with their guides and their subtrees, on the device."""
        subtrees = self.on_device(_find_subtrees, listed, address)
        every: Table = np.ones(len(listed.anchor), bool)
        return GuidedShots(listed, subtrees, address, bus, every)

    def draw(self, stream: Stream, shots: range) -> Record:
        """Draw the spots and the guides of some shots."""
        parts = []
        edges = [0]

        def next_part() -> GuidedShots:
            listed, guides = self.spots(stream, shots[edges[-1] :])
            return jax.device_get(self.with_guides(listed, *guides))

        while edges[-1] < len(shots):
            parts.append(workers.on_a_worker(next_part))
            edges.append(edges[-1] + int(parts[-1].listed.shots))
        return Record(parts, np.array(edges))

    def listing(
        self, anchor: np.ndarray, spots: Spots, guide: tuple[int, int] = (BACKGROUND, 0)
    ) -> Listed:
        """What `spots` gives, for one shot with a given copy 0 and spots sorted by anchor."""
        shapes = self.launch.capacity.sizes
        ends = np.full(shapes.shots, len(anchor), np.int32)
        size = max(shapes.spots, host.next_power_of_two(len(anchor)))
        anchor, *columns = (host.padded(x, size, x.dtype.type) for x in (anchor, *spots))
        listed = SpotList._make((ends, np.int32(1), 0 * anchor, anchor, Spots(*columns)))
        return listed, (np.full_like(ends, guide[0]), np.full_like(ends, guide[1], np.uint32))

    def given(
        self, anchor: np.ndarray, spots: Spots, guide: tuple[int, int] = (BACKGROUND, 0)
    ) -> Record:
        """The record of such a shot."""
        listed, guides = self.listing(anchor, spots, guide)
        part = workers.on_a_worker(lambda: jax.device_get(self.with_guides(listed, *guides)))
        return Record([part], np.arange(2))

    def run(
        self,
        record: Record,
        shot: np.ndarray,
        branches: BasisStates,
        *,
        prune: bool,
        holds_all: bool = False,
    ) -> Iterator[tuple[int, Effects]]:
        """Launch basis states that are sorted by shot. Gives (part, `Effects`) each time."""
        stops = np.searchsorted(shot, record.edges[1:])
        done = 0

        def arguments(shapes: Shapes) -> tuple:
            count = min(stop - done, shapes.lanes)
            own, address, bus = (x[done : done + count] for x in (shot, *branches))
            columns = (own - record.edges[index], np.int32), (address, np.int32), (bus, np.uint32)
            inputs = (host.padded(column, shapes.lanes, kind) for column, kind in columns)
            flags = np.bool_(prune), np.bool_(holds_all)
            return record.parts[index], Request._make((*inputs, np.int32(count), *flags))

        for index, stop in enumerate(stops):
            while done < stop:
                found = self.launch(effects.apply, arguments)
                yield index, found
                done += min(stop - done, len(found.has_run))
