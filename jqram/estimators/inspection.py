"""Looking at whole trees, with one lane a shot that holds every node with a spot."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jqram.estimators.noisy_query import Branches, NoisyQuery, Record
from jqram.kernels.marks import part_of
from jqram.kernels.spots import most_parts
from jqram.program import arrays

Nodes = dict[tuple[int, int], tuple[int, int]]


class Struck(NamedTuple):
    """Spots, sorted by shot, with the operator that each drew."""

    shot: np.ndarray
    step: np.ndarray
    round: np.ndarray
    layer: np.ndarray
    position: np.ndarray
    qudit: np.ndarray
    row: np.ndarray
    operator: np.ndarray


def survey(query: NoisyQuery, record: Record) -> tuple[Struck, np.ndarray]:
    """Follow copy 0 through all spots. Also returns the phase that it gains in each shot."""
    model, shots = query.model, np.arange(record.edges[-1])
    guides = [
        np.concatenate([getattr(part, name)[: part.listed.shots] for part in record.parts])
        for name in ("address", "bus")
    ]
    program, is_negated = query.launch.compiled.program, []
    each, width = most_parts(program), program.operators.targets.shape[1]
    outcomes = [np.full(each * len(part.listed.node), -1) for part in record.parts]
    for index, count, found in query.run(
        record, shots, (guides[0], guides[1]), prune=False, holds_all=True
    ):
        np.maximum(outcomes[index], found.outcome, out=outcomes[index])
        is_negated.append(found.is_first_negated[:count])

    parts, angles = [], []
    for part, first, outcome in zip(record.parts, record.edges, outcomes, strict=False):
        (number,) = np.nonzero(outcome >= 0)  # a second point on one site has none
        listed, (spot, which) = part.listed, np.divmod(number, each)
        drawn = arrays.take(listed.marks, spot)
        marks, below, _ = part_of(drawn, listed.node[spot], which, program.qutrit)
        where = model.qram.address_bits - 1 - marks.layer, below >> marks.layer + 1, marks.kind & 1
        levels, operator = np.divmod(outcome[number], width)
        when = first + listed.shot[spot], marks.step, marks.round
        parts.append(Struck._make((*when, *where, marks.row, operator)))
        angles.append(np.angle(model.kraus.phase[marks.row, operator, levels % 9 // 3]))
    struck = arrays.concatenate(parts)
    angle = arrays.sum_by(struck.shot, np.concatenate(angles), len(shots))
    return struck, np.exp(1j * angle) * (1 - 2 * np.concatenate(is_negated))


class FinalTrees:
    """The trees of one shot's branches, each simulated when it is first asked for."""

    def __init__(
        self, query: NoisyQuery, spots: tuple, branches: Branches, names: np.ndarray
    ) -> None:
        """`spots` are as `Record.of_shot` gives them. Branches of one name share a tree."""
        self._source = query, spots, branches
        self._names, self._known = names, dict[int, Nodes]()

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

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_record"}


def _final_tree(query: NoisyQuery, record: Record, branch: Branches) -> Nodes:
    ((*_, found),) = query.run(record, np.zeros(1, int), branch, prune=False, holds_all=True)
    turns, left, right, data = found.last_nodes
    planes = np.stack(
        [left, right, data] if query.qram.routers == "qutrit" else [right, 0 * right, data]
    )
    path, bit = arrays.set_bits(np.bitwise_or.reduce(planes))
    low, high, stored = (planes[:, path] & bit != 0).astype(int)
    index = arrays.top_bit_index(bit)
    layer, position = query.qram.address_bits - 1 - index, turns[path] >> index + 1
    nodes = np.stack([layer, position, low + 2 * high, stored])
    return {(row[0], row[1]): (row[2], row[3]) for row in sorted(nodes.T.tolist())}
