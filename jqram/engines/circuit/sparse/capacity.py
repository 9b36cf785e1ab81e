"""How many slots a batch has, and how many of them go to each shot. Neither changes a shot."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jqram.arrays.host import next_capacity
from jqram.circuits import operations
from jqram.circuits.operations import Gate, Kind, Noisy, Operation, Swap, Xor
from jqram.circuits.sparse_state import SparseState
from jqram.engines.circuit.sparse.stretches import is_pauli
from jqram.runtime import devices
from jqram.runtime.batches import MemoryLimit

_LEAST_DEPTH = 3
_LEAST_SLOTS = 1 << 11
_GROWTH = 4
_CPU_SLOTS = 1 << 15  # to fit a cache
_ACCELERATOR_SLOTS = 1 << 21  # to fill a device
_BYTES_PER_SLOT = 160
_BYTES_PER_WORD = 32
_SHOTS_IN_A_LARGE_BATCH = 1 << 12


class CapacityError(ValueError):
    """The `ValueError` that `Circuit.run` raises if a shot needs over `max_branches` basis states.

    Examples:
        >>> import jqram
        >>> try:
        ...     jqram.Circuit(a=12).h("a").run(max_branches=100)
        ... except jqram.CapacityError:
        ...     print("too many")
        too many
    """


def past_the_limit(branches: int, limit: int) -> CapacityError:
    """The error for a shot of so many basis states."""
    return CapacityError(
        f"a shot grew to {branches:,} basis states, past max_branches = {limit:,}; raise it, or "
        "branch fewer qubits at a time"
    )


@dataclass(frozen=True)
class BatchSizes:
    """Programs are compiled for `slots`, so a shot's share of those may change at no cost."""

    depth: int  # a shot has 2^depth slots
    limit: int  # `max_branches`
    useful_shots: int
    usual_slots: int  # a batch has more only if a single shot needs them
    bytes_per_slot: int

    @classmethod
    def first(
        cls,
        circuit: Iterable[Operation],
        start: SparseState,
        shots: int,
        limit: int,
        memory_limit: MemoryLimit,
    ) -> Self:
        """Room for as many basis states as the circuit is sure to reach."""
        if (branches := _sure_branches(circuit, start, limit)) > limit:
            raise past_the_limit(branches, limit)
        size = _BYTES_PER_SLOT + _BYTES_PER_WORD * start.layout.words
        slots = _CPU_SLOTS if devices.platform() == "cpu" else _ACCELERATOR_SLOTS
        depth = max((branches - 1).bit_length(), _LEAST_DEPTH)
        return cls(depth, limit, min(shots, memory_limit.batch_size or shots), slots, size)

    @property
    def slots(self) -> int:
        """In a batch."""
        wanted = min(self.useful_shots << self.depth, self.usual_slots)
        return max(next_capacity(wanted, _LEAST_SLOTS, _GROWTH), 1 << self.depth)

    @property
    def bytes(self) -> int:
        """About the working memory of a batch that has grown to its usual size."""
        return max(self.slots, self.usual_slots) * self.bytes_per_slot

    @property
    def most_shots(self) -> int:
        """The length of the arrays that have an element for each shot."""
        return min(self.slots >> _LEAST_DEPTH, _SHOTS_IN_A_LARGE_BATCH)

    @property
    def shots(self) -> int:
        """In a batch."""
        return min(self.slots >> self.depth, self.most_shots, self.useful_shots)

    def deeper(self) -> Self:
        """For shots that did not fit. If that needs a new program, the slots grow fourfold."""
        step = 1 if (2 << self.depth) <= self.usual_slots else 2
        enough = (self.limit - 1).bit_length() + 1  # for any gate, though not for any channel
        return replace(self, depth=max(min(self.depth + step, enough), self.depth + 1))

    def smaller(self) -> Self:
        """For a device that ran out of memory."""
        return replace(self, usual_slots=max(self.usual_slots // _GROWTH, _LEAST_SLOTS))


def _sure_branches(circuit: Iterable[Operation], start: SparseState, limit: int) -> int:
    """Until something can merge basis states, branching a fixed qubit doubles them."""
    is_live = start.amplitudes != 0
    keys = start.keys[:, is_live]
    branches = len(start)
    differ = np.bitwise_or.reduce(keys ^ keys[:, :1], axis=1).astype("<u4")
    varying = set(np.flatnonzero(np.unpackbits(differ.view(np.uint8), bitorder="little")).tolist())
    live = int(is_live.sum())
    for step in operations.simple(circuit, once=True):
        if isinstance(step, Xor):
            varying.update(step.y)
        elif isinstance(step, Swap):
            varying.update(step.qubits if step.controls or {*step.qubits} & varying else ())
        elif isinstance(step, Noisy) and is_pauli(step):
            continue  # a Pauli error flips a qubit in all basis states or in none
        elif not isinstance(step, Gate) or live > limit:
            break
        elif step.kind == Kind.PERMUTES:
            if step.controls and not step.matrices[0][0]:
                varying.add(step.qubit)
        elif step.kind == Kind.BRANCHES and not step.controls and step.qubit not in varying:
            varying.add(step.qubit)
            live *= 2
        else:
            break
    return max(branches, live)
