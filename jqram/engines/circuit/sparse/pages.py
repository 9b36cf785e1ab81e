"""A circuit's operations as the tables that its kernels read."""

from collections.abc import Sequence
from functools import lru_cache

import jax
import numpy as np

from jqram.arrays import host
from jqram.circuits import registers
from jqram.circuits.operations import FLIP, Controls, Gate, Kind, Query, Rotation, Wires, Xor
from jqram.engines.circuit.sparse.interpreter import ROWS, Page
from jqram.engines.circuit.sparse.oracles import Operands
from jqram.engines.circuit.sparse.terms import MAX_DEPTH, Control, QubitTable

Rows = tuple[Gate | Xor, ...]
# A gate, or the x, the y and the controls of a look-up.
_Row = Gate | tuple[Wires, Wires, Controls]


def page(rows: Rows, words: int, operators: int) -> Page:
    """The tables of some rows, for keys of so many words."""
    plain = tuple(row if isinstance(row, Gate) else (row.x, row.y, row.controls) for row in rows)
    return _page(plain, words, operators)


@lru_cache(maxsize=128)
def _page(rows: tuple[_Row, ...], words: int, operators: int) -> Page:
    """Look-ups come without their QRAMs, which the cache would keep alive."""
    gates = {index: row for index, row in enumerate(rows) if isinstance(row, Gate)}
    matrices = host.aligned((ROWS, operators, 4), np.complex64)
    kind = np.full(ROWS, Kind.LOOKS_UP, np.int32)
    qubit = np.zeros(ROWS, np.int32)
    for index, gate in gates.items():
        matrices[index, : len(gate.matrices)] = gate.matrices
        kind[index] = gate.kind
        qubit[index] = gate.qubit
    is_flip = np.zeros(ROWS, bool)
    is_flip[[index for index, gate in gates.items() if gate.matrices == (FLIP,)]] = True
    wires = (((), (), row.controls) if isinstance(row, Gate) else row for row in rows)
    return Page._make(
        (kind, qubit, is_flip, _operands(list(wires), ROWS, words), matrices, _upcoming(rows))
    )


def _upcoming(rows: tuple[_Row, ...]) -> QubitTable:
    """For each gate that branches, the targets of such gates from it on, round the page.

    Qubits that are only flipped come last. They need not be dense, but if they are, whatever
    controls them stays so.
    """
    branching = {}
    flipped: list[int] = []
    for index, row in enumerate(rows):
        if not isinstance(row, Gate):
            flipped += row[1]
        elif row.kind == Kind.BRANCHES:
            branching[index] = row.qubit
        elif row.controls and not row.matrices[0][0]:
            flipped.append(row.qubit)
    order = list(dict.fromkeys([*branching.values(), *flipped]))
    qubits = host.aligned((ROWS, MAX_DEPTH), np.int32)
    width = min(len(order), MAX_DEPTH)
    for index, qubit in reversed(branching.items()):
        order.insert(0, order.pop(order.index(qubit)))
        qubits[index, :width] = order[:width]
    return QubitTable._make((qubits, np.full(ROWS, width, np.int32)))


def operands(step: Xor | Rotation | Query, words: int) -> Operands:
    """The qubits of a step that is launched on its own."""
    controls = () if isinstance(step, Query) else step.controls
    return jax.tree.map(lambda column: column[0], _operands([(step.x, step.y, controls)], 1, words))


def _operands(
    rows: list[tuple[Sequence[int], Sequence[int], Controls]], size: int, words: int
) -> Operands:
    qubits = host.aligned((2, size, 32), np.int32)
    widths = np.zeros((2, size), np.int32)
    mask, value = host.aligned((2, size, words), np.uint32)
    for index, (*wires, controls) in enumerate(rows):
        for side, register in enumerate(wires):
            if register:
                qubits[side, index, : len(register)] = register
                widths[side, index] = len(register)
        if controls:
            mask[index] = registers.mask((q for q, _ in controls), words)
            value[index] = registers.mask((q for q, bit in controls if bit), words)
    x, y = map(QubitTable._make, zip(qubits, widths, strict=True))
    return Operands(x, y, Control._make((mask, value)))
