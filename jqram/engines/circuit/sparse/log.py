"""What each shot of a batch drew, for those who ask for its faults.

The instructions that draw anything are the channels, the gate errors, and each measure and reset.
Here they are numbered in the order of the circuit.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jqram.circuits.operations import Gate, Kind
from jqram.engines.circuit.sparse.plan import PageRows
from jqram.engines.circuit.sparse.resets import Resets
from jqram.engines.circuit.sparse.stretches import SpotLog, Stretch


class Drawn(NamedTuple):
    """The draws of one shot. A site of a stretch that no spot struck is left out."""

    number: np.ndarray
    outcome: np.ndarray  # the index of an operator, or else an outcome of the packed kernel
    is_packed: np.ndarray


class Log:
    """It is written launch by launch."""

    def __init__(self, shots: int) -> None:
        self._shots = shots
        self._count = 0
        self._parts: list[np.ndarray] = [np.zeros((4, 0), object)]

    def add_page(self, page: PageRows, outcomes: Array) -> None:
        """From the operator that each row drew, as [row, shot]."""
        kinds = [row.kind if isinstance(row, Gate) else None for row in page.rows]
        rows = np.flatnonzero([kind in (Kind.MIXES, Kind.COLLAPSES) for kind in kinds])
        self._add_all(np.asarray(outcomes)[rows])

    def add_channel(self, outcomes: Array) -> None:
        """From the operator that each shot drew."""
        self._add_all(np.asarray(outcomes)[None])

    def add_resets(self, resets: Resets, found: Array) -> None:
        """From what each shot found, as [word, shot]."""
        qubits = np.array(resets.qubits)
        self._add_all((np.asarray(found)[qubits >> 5] >> (qubits[:, None] & 31)) & 1)

    def add_stretch(self, stretch: Stretch, spots: SpotLog | None) -> None:
        """From its spots, if it has any noise."""
        if spots is None:
            return
        shot, site, words = (np.asarray(column) for column in spots)
        is_spot = shot >= 0
        outcome = sum(row[is_spot].astype(object) << (32 * i) for i, row in enumerate(words))
        self._add(shot[is_spot], site[is_spot], np.asarray(outcome), is_packed=True)
        self._count += stretch.sites

    def _add_all(self, outcomes: np.ndarray) -> None:
        outcomes = outcomes[:, : self._shots]
        site, shot = np.indices(outcomes.shape).reshape(2, -1)
        self._add(shot, site, outcomes.ravel(), is_packed=False)
        self._count += len(outcomes)

    def _add(
        self, shot: np.ndarray, site: np.ndarray, outcome: np.ndarray, is_packed: bool
    ) -> None:
        columns = shot, self._count + site, outcome, np.full(len(shot), is_packed)
        self._parts.append(np.array([column.astype(object) for column in columns]))

    def of_shot(self, shot: int) -> Drawn:
        """In the order of their numbers."""
        if len(self._parts) > 1:
            table = np.hstack(self._parts)
            self._parts = [table[:, np.lexsort(table[1::-1].astype(np.int64))]]
        table = self._parts[0]
        start, stop = np.searchsorted(table[0], [shot, shot + 1])
        return Drawn(*table[1:, start:stop])
