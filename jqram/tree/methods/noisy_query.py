"""A noisy query as an operator on basis states, for whole states and circuits."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jqram.arrays import host, logarithms
from jqram.model.state import State
from jqram.runtime import devices, workers
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream
from jqram.tree.faults import tree_spots
from jqram.tree.faults.tree_spots import SpotList, TreeSpots
from jqram.tree.inputs import states
from jqram.tree.methods import effects, trajectories
from jqram.tree.methods.effects import GuidedShots, Request
from jqram.tree.nodes import BACKGROUND
from jqram.tree.noise.model import Model
from jqram.tree.program import Program
from jqram.tree.shapes import Shapes
from jqram.tree.sites import Spots
from jqram.tree.tables import sizing
from jqram.tree.tables.compiler import compile_program
from jqram.tree.tables.launcher import Launcher, Overflow

BasisStates = tuple[np.ndarray, np.ndarray]  # addresses and bus values


class Record(NamedTuple):
    """What fixes the Kraus operators of a batch, in parts that each fill one list of spots."""

    parts: list[Any]  # `GuidedShots` of host arrays
    edges: np.ndarray  # the first shot of each part, and the end

    def of_shot(self, shot: int) -> tuple[np.ndarray, Any, tuple[int, int]]:
        """The arguments of `NoisyQuery.given` that repeat one shot."""
        index = np.searchsorted(self.edges, shot, side="right") - 1
        (listed, _, address, bus), shot = self.parts[index], shot - self.edges[index]
        own = slice(listed.ends[shot - 1] if shot else 0, listed.ends[shot])
        return listed.anchor[own], host.take(listed.spots, own), (address[shot], bus[shot])


class Effect(NamedTuple):
    """What a query did to basis states, as against a faultless query.

    The bus is in the working basis: for qubit routers, between the two layers of Hadamards.
    """

    bus_error: np.ndarray  # XOR with the right output
    tree: np.ndarray  # equal numbers within a shot mean equal final trees
    log_factor: np.ndarray  # up to one constant for each shot


def _draw(program: Program, stream: Array, shots: Array) -> tuple[Any, Overflow]:
    listed = tree_spots.draw(program, stream, shots)
    return (listed, trajectories.guides(program, stream)), Overflow(is_too_long=listed.shots == 0)


def _find_subtrees(program: Program, listed: SpotList, guide: Array) -> tuple[Any, None]:
    return TreeSpots.of(program, listed, guide).subtrees, None


class NoisyQuery:
    """A QRAM with its noise, ready to run batches."""

    def __init__(
        self, model: Model, budget: Budget, state: State | None = None, held_spots: float = 0
    ) -> None:
        """Guides are drawn from `state`. `held_spots` makes room for a lane to hold so many."""
        self.model, self.qram, self._options = model, model.qram, (budget, state, held_spots)
        self.no_jump = self.launch.compiled.no_jump

    @cached_property
    def launch(self) -> Launcher:
        """The tables on this process's devices. They are built again after pickling."""
        (budget, state, held_spots), model = self._options, self.model
        listed = states.for_trajectories(self.qram, state) if state else None
        size = sizing.for_trees(model, devices.platform(), listed_spots=int(held_spots))
        paths = host.next_capacity(1.25 * model.guided[1].parts * held_spots, size.shapes.paths)
        shots = size.shapes.shots // 8
        size = size._replace(shots_per_list=min(size.shots_per_list, shots))
        compiled = compile_program(model, size.with_shapes(paths=paths, shots=shots), listed)
        # Callers may ask for the tree of any branch, and may replay a fault at the start.
        return Launcher(compiled.with_options(drops_annihilated=False, first_step=0), budget)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "launch"}

    def spots(self, stream: Stream, shots: range) -> tuple[SpotList, Any]:
        """The spots and the guides of as many of some shots as fit one list, on the device."""
        start, count = stream.starting_at(shots.start), np.int32(min(len(shots), 1 << 30))
        return self.launch.on_device(_draw, lambda _: (start, count))

    def with_guides(self, listed: SpotList, address: Any, bus: Any) -> GuidedShots:
        """Listed spots with their guides and their subtrees, on the device."""
        subtrees = self.launch.on_device(_find_subtrees, lambda _: (listed, address))
        return GuidedShots(listed, subtrees, address, bus)

    def draw(self, stream: Stream, shots: range) -> Record:
        """Draw the spots and the guides of some shots."""
        parts, edges = [], [0]

        def next_part() -> Any:
            listed, guides = self.spots(stream, shots[edges[-1] :])
            return jax.device_get(self.with_guides(listed, *guides))

        while edges[-1] < len(shots):
            parts.append(workers.on_a_worker(next_part))
            edges.append(edges[-1] + int(parts[-1].listed.shots))
        return Record(parts, np.array(edges))

    def given(self, anchor: np.ndarray, spots: Spots, guide: Any = (BACKGROUND, 0)) -> Record:
        """The record of one shot, from spots that are sorted by anchor, and from its copy 0."""
        shapes = self.launch.capacity.sizes
        ends = np.full(shapes.shots, len(anchor), np.int32)
        size = max(shapes.spots, host.next_power_of_two(len(anchor)))
        anchor, *columns = (host.padded(x, size, x.dtype.type) for x in (anchor, *spots))
        listed = SpotList._make((ends, np.int32(1), 0 * anchor, anchor, Spots(*columns)))
        guide = np.full_like(ends, guide[0]), np.full_like(ends, guide[1], np.uint32)
        part = workers.on_a_worker(lambda: jax.device_get(self.with_guides(listed, *guide)))
        return Record([part], np.arange(2))

    def run(
        self,
        record: Record,
        shot: np.ndarray,
        branches: BasisStates,
        *,
        prune: bool,
        holds_all: bool = False,
    ) -> Iterator[tuple[int, int, Any]]:
        """Launch basis states that are sorted by shot. Gives (part, count, `Effects`) each time."""
        stops, done = np.searchsorted(shot, record.edges[1:]), 0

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
                count = min(stop - done, len(found.has_run))
                yield index, count, found
                done += count

    def apply(
        self, record: Record, shot: np.ndarray, branches: BasisStates, *, prune: bool
    ) -> tuple[Effect, Effect]:
        """The effect on basis states that are sorted by shot, and on each shot's background.

        With `prune`, the reliable ones get no lane. They share the background's tree, and its
        factor times their own no-jump factor.
        """
        shots, is_guided = np.arange(record.edges[-1]), self.model.is_guided
        extra = shots if is_guided else shots[:0]
        at = np.searchsorted(shot, extra)
        lanes = np.insert(shot, at, extra)
        inputs = np.insert(branches[0], at, BACKGROUND), np.insert(branches[1], at, 0)
        effect, has_run, done = _no_effect(len(lanes)), np.zeros(len(lanes), bool), 0
        for _, count, found in self.run(record, lanes, inputs, prune=prune):
            (ran,) = found.has_run.nonzero()
            has_run[done + ran] = True
            for column, values in zip(effect, self._effect(found, ran), strict=True):
                column[done + ran] = values
            done += count

        background = _no_effect(len(shots))
        if is_guided:
            background = host.take(effect, at + extra)
            (reliable,) = np.nonzero(~has_run)
            own = self.no_jump.log(inputs[0][reliable], inputs[1][reliable])
            effect.tree[reliable] = background.tree[lanes[reliable]]
            effect.log_factor[reliable] = background.log_factor[lanes[reliable]] + own
            effect = host.take(effect, inputs[0] != BACKGROUND)
        elif not self.no_jump.is_trivial:
            effect.log_factor[~has_run] = self.no_jump.log(inputs[0][~has_run], inputs[1][~has_run])
        return effect, background

    def _effect(self, found: Any, ran: np.ndarray) -> Effect:
        """Finish in double precision what the device counted in integers."""
        digits, counts, is_zero = (column[ran] for column in found.factor)
        logs = self.no_jump.counter_logs
        log = logarithms.to_complex(digits) + (counts[:, : len(logs)] * logs).sum(axis=1)
        log[is_zero] = -np.inf
        high, low = found.tree[ran].T.astype(np.uint64)
        return Effect(found.bus_error[ran], high << 32 | low, log)


def _no_effect(count: int) -> Effect:
    return Effect(np.zeros(count, int), np.zeros(count, np.uint64), np.zeros(count, complex))
