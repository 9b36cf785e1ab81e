"""A monomial matrix on a few qubits as the fewest gates of the packed kernel."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, product

import numpy as np

from jqram.arrays import rounding
from jqram.circuits import operations, synthesis
from jqram.circuits.operations import Gate, Swap

_SEARCHED_QUBITS = 3


def gates_of(matrix: np.ndarray) -> list[Gate | Swap]:
    """First a permutation, and then phases. Qubit j is bit j of the matrix's index."""
    qubits = len(matrix).bit_length() - 1
    targets = np.abs(matrix).argmax(axis=0)
    if qubits <= _SEARCHED_QUBITS:
        moves = _shortest_circuits(qubits)[bytes(targets.tolist())]
    else:
        permutation = np.eye(len(matrix))[:, targets]
        moves = tuple(synthesis.simple_gates(synthesis.gate_of(permutation, tuple(range(qubits)))))
    return [*moves, *_phase_gates(matrix.sum(axis=1), qubits)]


def _phase_gates(phases: np.ndarray, qubits: int) -> Iterator[Gate]:
    """One for each set of qubits, where all of them are 1. The smaller sets come first."""
    level = np.arange(len(phases))
    left = phases / phases[0]
    for chosen in level[1:].tolist():
        phase = left[chosen]
        if abs(phase - 1) < rounding.COMPILED:
            continue
        phase = -1 if abs(phase + 1) < rounding.COMPILED else phase
        left = np.where(level & chosen == chosen, left / phase, left)
        first, *others = (qubit for qubit in range(qubits) if (chosen >> qubit) & 1)
        yield operations.unitary(np.diag([1, phase]), first, tuple((x, 1) for x in others))


@cache
def _shortest_circuits(qubits: int) -> dict[bytes, tuple[Gate | Swap, ...]]:
    """For every permutation of the levels, by a breadth-first search."""
    moves = [(gate, _as_table(gate)) for gate in _all_gates(qubits)]
    start = bytes(range(1 << qubits))
    found: dict[bytes, tuple[Gate | Swap, ...]] = {start: ()}
    queue = [start]
    for targets in queue:
        for gate, table in moves:
            if (further := targets.translate(table)) not in found:
                found[further] = (*found[targets], gate)
                queue.append(further)
    return found


def _all_gates(qubits: int) -> Iterator[Gate | Swap]:
    for size in 1, 2:
        for targets in combinations(range(qubits), size):
            others = [qubit for qubit in range(qubits) if qubit not in targets]
            for values in product((None, 0, 1), repeat=len(others)):
                asked = zip(others, values, strict=True)
                controls = tuple((qubit, value) for qubit, value in asked if value is not None)
                yield (
                    operations.flip(targets[0], controls) if size == 1 else Swap(targets, controls)
                )


def _as_table(gate: Gate | Swap) -> bytes:
    """Where it sends each level, for `bytes.translate`."""
    level = np.arange(256)
    acts = np.ones(len(level), bool)
    for qubit, value in gate.controls:
        acts &= (level >> qubit) & 1 == value
    if isinstance(gate, Swap):
        first, second = gate.qubits
        acts &= ((level >> first) ^ (level >> second)) & 1 == 1
        flipped = (1 << first) | (1 << second)
    else:
        flipped = 1 << gate.qubit
    return bytes(np.where(acts, level ^ flipped, level).tolist())
