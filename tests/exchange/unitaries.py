"""The matrix of a circuit, multiplied out gate by gate with no part of the engine."""

import numpy as np

from jqram.circuits import operations


def unitary_of(circuit):
    """Bit q of an index is qubit q, so the first register is the most significant."""
    index = np.arange(1 << sum(circuit.widths.values()))
    total = np.eye(len(index), dtype=complex)
    for gate in operations.simple(circuit._operations):
        acts = np.ones(len(index), bool)
        for qubit, bit in gate.controls:
            acts &= (index >> qubit) & 1 == bit
        if isinstance(gate, operations.Swap):
            first, second = gate.qubits
            differ = ((index >> first) ^ (index >> second)) & 1 == 1
            total = total[np.where(acts & differ, index ^ (1 << first) ^ (1 << second), index)]
            continue
        (matrix,) = gate.matrices
        zero = index[acts & ((index >> gate.qubit) & 1 == 0)]
        pair = np.stack([zero, zero | (1 << gate.qubit)])
        total[pair] = np.tensordot(np.reshape(matrix, (2, 2)), total[pair], 1)
    return total


def assert_same_but_for_a_phase(found, wanted, atol=1e-9):
    overlap = np.vdot(found, wanted)
    assert abs(overlap) > 0
    np.testing.assert_allclose(found * overlap / abs(overlap), wanted, atol=atol)


def final_values(circuit):
    """What each register holds in the end, if it starts at 0 and ends in a basis state."""
    column = np.abs(unitary_of(circuit)[:, 0])
    assert column.max() > 1 - 1e-9
    value = int(column.argmax())
    return {name: (value >> circuit[name][0]) % (1 << n) for name, n in circuit.widths.items()}
