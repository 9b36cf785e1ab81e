"""Looking at whole trees. Each shot gets one lane, which holds every node that has a spot."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jqram.arrays import host
from jqram.engines.tree.hardware import gate_errors
from jqram.engines.tree.methods.noisy_query import BasisStates, NoisyQuery, Record
from jqram.results.shot import Nodes


class DrawnSpots(NamedTuple):
    """Spots, sorted by shot, with the operator that each drew."""

    shot: np.ndarray
    step: np.ndarray
    order: np.ndarray  # within the step
    layer: np.ndarray
    position: np.ndarray
    qudit: np.ndarray
    row: np.ndarray
    operator: np.ndarray


def survey(query: NoisyQuery, record: Record) -> DrawnSpots:
    """Follow copy 0 through all spots."""
    noisy_tree = query.noisy_tree
    shots = np.arange(record.edges[-1])
    guides = [
        np.concatenate([getattr(part, name)[: part.listed.shots] for part in record.parts])
        for name in ("address", "bus")
    ]
    program = query.launch.compiled.program
    each = gate_errors.most_parts(program)
    n = noisy_tree.qram.address_bits
    outcomes = [np.full(each * len(part.listed.anchor), -1) for part in record.parts]
    runs = query.run(record, shots, (guides[0], guides[1]), prune=False, holds_all=True)
    for index, found in runs:
        np.maximum(outcomes[index], found.outcome, out=outcomes[index])

    parts = []
    for part, first, outcome in zip(record.parts, record.edges, outcomes, strict=False):
        (number,) = np.nonzero(outcome >= 0)  # a spot that repeats a site has no outcome
        listed = part.listed
        spot, which = np.divmod(number, each)
        drawn = host.take(listed.spots, spot)
        spots, below, _ = gate_errors.part_of(program, drawn, listed.anchor[spot], which)
        where = n - 1 - spots.site.height, below >> (spots.site.height + 1), spots.site.qudit
        when = first + listed.shot[spot], spots.step, gate_errors.pass_of(program, spots.site)
        operator = program.operators.levels_and_operator(outcome[number])[1]
        parts.append(DrawnSpots._make((*when, *where, spots.row, operator)))
    return host.concatenate(parts)


class Inspector:
    """The faults and the spots of some shots. Nothing is simulated until one is asked for."""

    def __init__(self, query: NoisyQuery, draw: Callable[[], Record]) -> None:
        self.query = query
        self._draw = draw

    @cached_property
    def record(self) -> Record:
        """Their spots."""
        return self._draw()

    @cached_property
    def _struck(self) -> DrawnSpots:
        return survey(self.query, self.record)

    def drawn(self, shot: int) -> DrawnSpots:
        """The spots of one shot, with their operators."""
        return host.take(self._struck, slice(*np.searchsorted(self._struck.shot, [shot, shot + 1])))


class FinalTrees:
    """The trees of one shot's branches, each simulated when it is first asked for."""

    def __init__(
        self, query: NoisyQuery, spots: tuple, branches: BasisStates, names: np.ndarray
    ) -> None:
        """`spots` are as `Record.of_shot` gives them. Branches of one name share a tree."""
        self._source = query, spots, branches
        self._names = names
        self._known = dict[int, Nodes]()

    @cached_property
    def _record(self) -> Record:
        query, spots, _ = self._source
        return query.given(*spots)

    def __call__(self, branch: int) -> Nodes:
        """The nodes that are not idle."""
        if (name := int(self._names[branch])) not in self._known:
            query, _, (address, bus) = self._source
            self._known[name] = _final_tree(query, self._record, (address[[branch]], bus[[branch]]))
        return dict(self._known[name])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_record"}


def _final_tree(query: NoisyQuery, record: Record, branch: BasisStates) -> Nodes:
    ((_, found),) = query.run(record, np.zeros(1, int), branch, prune=False, holds_all=True)
    turns, left, right, data = found.last_nodes
    path, bit = host.set_bits((left * query.noisy_tree.router.waits) | right | data)
    left, right, data = ((words[path] & bit) != 0 for words in (left, right, data))
    height = host.top_bit_index(bit)
    layer = query.qram.address_bits - 1 - height
    position = turns[path] >> (height + 1)
    nodes = np.stack([layer, position, query.noisy_tree.router.level(left, right), data])
    return {(row[0], row[1]): (row[2], row[3]) for row in sorted(nodes.T.tolist())}
