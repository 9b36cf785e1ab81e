"""Gates on several qubits, and gates that look a value up, in terms of controlled simple ones."""

from collections.abc import Iterator
from itertools import pairwise

import jax.numpy as jnp
import numpy as np

from jqram.arrays import rounding
from jqram.circuits import matrices, operations
from jqram.circuits.operations import Composite, Controls, Gate, Rotation, Swap, Wires, Xor
from jqram.circuits.resources import controlled_name
from jqram.model.qram import QRAM
from jqram.runtime import workers

MAX_LOOK_UP_BITS = 16


def gate_of(matrix: np.ndarray, qubits: Wires, controls: Controls = ()) -> Gate | Swap | Composite:
    """One gate with this unitary matrix. Qubit j is bit j of the matrix's index."""
    matrix = np.where(np.abs(matrix) < rounding.DOUBLE_SUM, 0, matrix)
    while len(qubits) > 1 and (found := _a_control(matrix)):
        position, value, matrix = found
        controls += ((qubits[position], value),)
        qubits = qubits[:position] + qubits[position + 1 :]
    if len(qubits) == 1:
        return operations.unitary(matrix, qubits[0], controls)
    if _is_close(matrix, matrices.SWAP):
        return Swap(qubits, controls)
    gates = tuple(_two_level_gates(matrix, qubits, controls))
    involved = (*qubits, *(qubit for qubit, _ in controls))
    return Composite(gates, involved, _name_up_to_phases(matrix, len(involved)))


def _name_up_to_phases(matrix: np.ndarray, qubits: int) -> str:
    """The name of the Toffoli or controlled swap that a gate is, but for phases; or "unitary".

    Such a gate exchanges two basis states, and keeps all others. `qubits` includes its controls.
    """
    is_permutation = np.count_nonzero(matrix) == len(matrix)
    (exchanged,) = np.nonzero(matrix.diagonal() == 0)
    if qubits < 3 or not is_permutation or len(exchanged) != 2:
        return "unitary"
    first, second = exchanged.tolist()
    changed_qubits = (first ^ second).bit_count()
    if changed_qubits == 1:
        return controlled_name("x", qubits - 1)
    if changed_qubits == 2 and first.bit_count() == second.bit_count():
        return controlled_name("swap", qubits - 2)
    return "unitary"


def _is_close(matrix: np.ndarray, other: np.ndarray) -> bool:
    return matrix.shape == other.shape and np.abs(matrix - other).max() < rounding.DOUBLE_SUM


def _a_control(matrix: np.ndarray) -> tuple[int, int, np.ndarray] | None:
    """A qubit that is only a control, the value that it asks for, and what then happens."""
    level = np.arange(len(matrix))
    identity = np.eye(len(matrix) // 2)
    for position in reversed(range(len(matrix).bit_length() - 1)):
        for value in 1, 0:
            is_met = ((level >> position) & 1) == value
            if _is_close(matrix[np.ix_(~is_met, ~is_met)], identity):
                return position, value, matrix[np.ix_(is_met, is_met)]
    return None


def _two_level_gates(matrix: np.ndarray, qubits: Wires, controls: Controls) -> Iterator[Gate]:
    """Givens rotations make the matrix diagonal, and the circuit undoes them.

    In Gray's order, neighbouring levels differ in one qubit, so each rotation is a controlled gate
    on that qubit. If the matrix does not branch, neither does any of these.
    """

    def between(first: int, second: int, block: np.ndarray) -> Gate:
        target = (first ^ second).bit_length() - 1
        others = tuple((q, (first >> j) & 1) for j, q in enumerate(qubits) if j != target)
        block = block if first < second else block[::-1, ::-1]
        return operations.unitary(block, qubits[target], controls + others)

    order = [i ^ (i >> 1) for i in range(len(matrix))]
    rest = matrix.astype(complex)
    undone = []
    for done, column in enumerate(order):
        for low, high in pairwise(reversed(order[done:])):
            kept, cleared = rest[[high, low], column]
            if abs(cleared) > rounding.DOUBLE_SUM:
                turn = np.array([[kept.conj(), cleared.conj()], [-cleared, kept]])
                turn /= np.hypot(abs(kept), abs(cleared))
                rest[[high, low]] = turn @ rest[[high, low]]
                undone.append(between(high, low, turn.conj().T))
    for level in range(0, len(rest), 2):
        if not _is_close(phases := np.diag(rest.diagonal()[level : level + 2]), np.eye(2)):
            yield between(level, level + 1, phases)
    yield from reversed(undone)


def as_cnots(swap: Swap) -> list[Gate]:
    """A swap as three flips, of which only the middle one needs the controls."""
    first, second = swap.qubits
    outer = operations.flip(first, ((second, 1),))
    return [outer, operations.flip(second, (*swap.controls, (first, 1))), outer]


def simple_gates(gate: Gate | Swap | Composite) -> list[Gate]:
    """Any gate as controlled gates on one qubit."""
    if isinstance(gate, Swap):
        return as_cnots(gate)
    return list(gate.gates) if isinstance(gate, Composite) else [gate]


def look_up_gates(step: Xor | Rotation) -> list[Gate]:
    """A controlled gate for each value of x. A `ValueError` says why there are none."""
    if len(step.x) > MAX_LOOK_UP_BITS:
        raise ValueError(f"it reads {len(step.x)} qubits, past the limit of {MAX_LOOK_UP_BITS}")
    gates = []
    for controls, value in _cases(_values(step), step.x, step.controls):
        if isinstance(step, Rotation):
            matrix = matrices.rotation(np.reshape(step.axis, (2, 2)), float(value))
            gates.append(operations.unitary(matrix, step.y[0], controls))
        else:
            gates += [
                operations.flip(q, controls) for j, q in enumerate(step.y) if (value >> j) & 1
            ]
    return gates


def _values(step: Xor | Rotation) -> np.ndarray:
    source = step.source
    inputs = np.arange(1 << len(step.x))
    if isinstance(source, QRAM):
        return source.read(inputs)
    values, is_bad = map(np.asarray, workers.on_a_worker(lambda: source(jnp.uint32(inputs))))
    if is_bad.any():
        source.refuse(int(is_bad.argmax()))
    return values


def _cases(values: np.ndarray, x: Wires, controls: Controls) -> Iterator[tuple[Controls, int]]:
    """The values that are not 0, each with the fewest top qubits of x that decide it."""
    if (values != values[0]).any():
        for bit, half in enumerate(np.split(values, 2)):
            yield from _cases(half, x[:-1], (*controls, (x[-1], bit)))
    elif values[0]:
        yield controls, values[0].item()
