"""A noisy query as an operator on basis states, for whole states and circuits."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jqram.estimators import trajectories
from jqram.kernels import effects, tree_spots
from jqram.kernels.effects import Request, Shots
from jqram.kernels.lanes import Trouble
from jqram.kernels.tree_spots import SpotList, Trees
from jqram.model.state import State
from jqram.program import arrays
from jqram.program.compiler import Model
from jqram.program.operators import from_limbs
from jqram.program.shapes import Shapes
from jqram.program.tables import BACKGROUND, Program
from jqram.runtime import devices, workers
from jqram.runtime.batches import Budget
from jqram.runtime.launcher import Launcher
from jqram.runtime.streams import Stream

Branches = tuple[np.ndarray, np.ndarray]  # addresses and bus values


class Record(NamedTuple):
    """What fixes the Kraus operators of a batch, in parts that each fill one list of spots."""

    parts: list[Any]  # `Shots` of host arrays
    edges: np.ndarray  # the first shot of each part, and the end

    def of_shot(self, shot: int) -> tuple[np.ndarray, Any, tuple[int, int]]:
        """The arguments of `NoisyQuery.given` that repeat one shot."""
        index = np.searchsorted(self.edges, shot, side="right") - 1
        (listed, _, address, bus), shot = self.parts[index], shot - self.edges[index]
        own = slice(listed.ends[shot - 1] if shot else 0, listed.ends[shot])
        return listed.node[own], arrays.take(listed.marks, own), (address[shot], bus[shot])


class Effect(NamedTuple):
    """What a query did to basis states, as against a faultless query.

    The bus is in the working basis: for qubit routers, between the two layers of Hadamards.
    """

    bus_error: np.ndarray  # XOR with the right output
    tree: np.ndarray  # equal numbers within a shot mean equal final trees
    log_factor: np.ndarray  # up to one constant for each shot


def _draw(program: Program, stream: Array, shots: Array) -> tuple[Any, Trouble]:
    listed = tree_spots.draw(program, stream, shots)
    trouble = Trouble.none()._replace(is_too_long=listed.shots == 0)
    return (listed, trajectories.guides(program, stream)), trouble


def _mask(program: Program, listed: SpotList, guide: Array) -> tuple[Any, None]:
    return Trees.of(program, listed, guide).masks, None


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
        budget, state, held_spots = self._options
        return Launcher(self.model.operator(devices.platform(), state, held_spots), budget)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "launch"}

    def spots(self, stream: Stream, shots: range) -> tuple[SpotList, Any]:
        """The spots and the guides of as many of some shots as fit one list, on the device."""
        start, count = stream.starting_at(shots.start), np.int32(min(len(shots), 1 << 30))
        return self.launch.on_device(_draw, lambda _: (start, count))

    def masked(self, listed: SpotList, address: Any, bus: Any) -> Shots:
        """Listed spots with their guides and their masks, on the device."""
        return Shots(
            listed, self.launch.on_device(_mask, lambda _: (listed, address)), address, bus
        )

    def draw(self, stream: Stream, shots: range) -> Record:
        """Draw the spots and the guides of some shots."""
        parts, edges = [], [0]

        def next_part() -> Any:
            listed, guides = self.spots(stream, shots[edges[-1] :])
            return jax.device_get(self.masked(listed, *guides))

        while edges[-1] < len(shots):
            parts.append(workers.on_a_worker(next_part))
            edges.append(edges[-1] + int(parts[-1].listed.shots))
        return Record(parts, np.array(edges))

    def given(self, node: np.ndarray, marks: Any, guide: Any = (BACKGROUND, 0)) -> Record:
        """The record of one shot, from spots that are sorted by node, and copy 0."""
        shapes = self.launch.shapes
        size = max(shapes.spots, arrays.next_power_of_two(len(node)))
        node, *columns = (arrays.padded(x, size, x.dtype.type) for x in (node, *marks))
        ends = np.full(shapes.shots, len(marks.step), np.int32)
        listed = SpotList._make((ends, np.int32(1), 0 * node, node, marks._make(columns)))
        guide = np.full_like(ends, guide[0]), np.full_like(ends, guide[1], np.uint32)
        part = workers.on_a_worker(lambda: jax.device_get(self.masked(listed, *guide)))
        return Record([part], np.arange(2))

    def run(
        self,
        record: Record,
        shot: np.ndarray,
        branches: Branches,
        *,
        prune: bool,
        holds_all: bool = False,
    ) -> Iterator[tuple[int, int, Any]]:
        """Launch basis states that are sorted by shot. Gives (part, count, `Effects`) each time."""
        stops, done = np.searchsorted(shot, record.edges[1:]), 0

        def arguments(shapes: Shapes) -> tuple:
            columns = zip((shot, *branches), (np.int32, np.int32, np.uint32), strict=True)
            own, address, bus = (
                arrays.padded(x[done:stop], shapes.lanes, kind) for x, kind in columns
            )
            own -= record.edges[index]
            count, flags = min(stop - done, shapes.lanes), map(np.bool_, (prune, holds_all))
            return record.parts[index], Request._make((own, address, bus, np.int32(count), *flags))

        for index, stop in enumerate(stops):
            while done < stop:
                found = self.launch(effects.apply, arguments)
                count = min(stop - done, len(found.has_run))
                yield index, count, found
                done += count

    def apply(
        self, record: Record, shot: np.ndarray, branches: Branches, *, prune: bool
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
            background = arrays.take(effect, at + extra)
            (reliable,) = np.nonzero(~has_run)
            own = self.no_jump.log(inputs[0][reliable], inputs[1][reliable])
            effect.tree[reliable] = background.tree[lanes[reliable]]
            effect.log_factor[reliable] = background.log_factor[lanes[reliable]] + own
            effect = arrays.take(effect, inputs[0] != BACKGROUND)
        elif not self.no_jump.is_trivial:
            effect.log_factor[~has_run] = self.no_jump.log(inputs[0][~has_run], inputs[1][~has_run])
        return effect, background

    def _effect(self, found: Any, ran: np.ndarray) -> Effect:
        """Finish in double precision what the device counted in integers."""
        limbs, excitations, is_zero = (column[ran] for column in found.factor)
        logs = self.no_jump.counter_logs
        log = from_limbs(limbs) + (excitations[:, : len(logs)] * logs).sum(axis=1)
        log[is_zero] = -np.inf
        high, low = found.tree[ran].T.astype(np.uint64)
        return Effect(found.bus_error[ran], high << 32 | low, log)


def _no_effect(count: int) -> Effect:
    return Effect(np.zeros(count, int), np.zeros(count, np.uint64), np.zeros(count, complex))
