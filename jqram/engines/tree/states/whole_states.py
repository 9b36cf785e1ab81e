"""The final states of a tree's shots, as the verbs take them."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import jax
import numpy as np

from jqram.engines.tree.methods.fault_lists import faults_of, spots_of
from jqram.engines.tree.methods.inspection import FinalTrees, Inspector
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.states import on_device
from jqram.engines.tree.states.changes import StateQuery
from jqram.engines.tree.states.in_double import FinalStates
from jqram.model.faults import AnyFault, Fault
from jqram.model.state import State
from jqram.results.batch import Batch
from jqram.results.shot import Nodes, OutputBranches, Shot
from jqram.runtime import devices, workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream


class TreeStates:
    """The `WholeStates` of a tree."""

    def __init__(
        self, tree: NoisyTree, state: State, memory_limit: MemoryLimit, prunes: bool
    ) -> None:
        _, hazards = tree.guided
        self._query = StateQuery(tree, state, memory_limit, prunes, hazards.spots_in_tree)
        self._faultless_on = cache(partial(_faultless_on, self._query))
        self.addresses: np.ndarray = self._query.address
        self.branches = len(self.addresses)
        self.is_selected = False
        self.bus_basis = self._query.bus_basis
        self.is_random = bool(hazards.in_tree > 0)
        self.workers = self._query.noisy.launch.capacity.workers
        self.shots_at_once = self._query.shots_at_once

    def shots(self, stream: Stream, shots: range) -> Iterator[Shot]:
        """Some shots, in double precision."""
        noisy = self._query.noisy
        parts = []
        while shots:
            states = FinalStates(self._query, self._query.changes(noisy.spots(stream, shots)))
            inspector = Inspector(noisy, partial(noisy.draw, stream, shots[: states.shots]))
            parts.append(_Finished(states, inspector))
            shots = shots[states.shots :]
        return (Shot(part, index) for part in parts for index in range(part.count))

    def batch(self, stream: Stream, shots: range, rows: int) -> Batch:
        """The same shots on the device, padded to so many rows."""
        faultless = self._faultless_on(devices.chosen()[0])
        arrays = on_device.final_states(self._query, faultless, stream, shots, rows)
        return Batch(faultless.address, *arrays, self.bus_basis)


def _faultless_on(query: StateQuery, device: jax.Device) -> on_device.FaultlessBranches:
    return jax.device_put(on_device.FaultlessBranches.of(query), device)


def replayed(
    tree: NoisyTree, state: State, faults: list[Fault], memory_limit: MemoryLimit, prunes: bool
) -> Shot:
    """The final state of a tree that has no noise but these faults."""
    anchor, spots, phase = spots_of(tree.qram, faults)
    query = StateQuery(tree, state, memory_limit, prunes, len(anchor))
    listed = query.noisy.listing(anchor, spots)
    states = workers.on_a_worker(lambda: FinalStates(query, query.changes(listed), phase))
    inspector = Inspector(query.noisy, partial(query.noisy.given, anchor, spots))
    return Shot(_Finished(states, inspector, faults), 0)


class _Finished:
    """The `FinishedShots` of one launch. `given` are the faults of a replay."""

    def __init__(
        self, states: FinalStates, inspector: Inspector, given: list[Fault] | None = None
    ) -> None:
        self._states = states
        self._inspector = inspector
        self._given = given
        self.count = states.shots

    def branches(self, shot: int) -> OutputBranches:
        return self._states.branches(shot)

    def fidelity(self, shot: int) -> float:
        return self._states.fidelities[shot]

    def faults(self, shot: int) -> list[AnyFault]:
        if self._given is not None:
            return [*self._given]
        groups = self._states.query.noisy_tree.kraus.groups
        return [*faults_of(groups, self._inspector.drawn(shot))]

    def trees(self, shot: int, branches: OutputBranches) -> Callable[[int], Nodes]:
        query = self._states.query
        inputs = query.address[branches.source], query.bus[branches.source]
        spots = self._inspector.record.of_shot(shot)
        return FinalTrees(query.noisy, spots, inputs, branches.tree_ids)

    def work(self, shot: int, branches: OutputBranches) -> dict[str, np.ndarray]:
        return {}

    def records(self, shot: int) -> dict[str, int]:
        return {}

    def success(self, shot: int) -> float:
        return 1.0
