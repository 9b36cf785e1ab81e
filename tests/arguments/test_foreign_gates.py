"""Gates of other packages keep their global phase, which a control makes visible."""

import cirq
import numpy as np
import pennylane as qml
import pytest
import qutip
from qiskit import QuantumCircuit, quantum_info
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RZGate, TGate, UGate, ZGate

import jqram

Z, T = np.diag([1, -1]), np.diag([1, np.exp(0.25j * np.pi)])


def turn(angle):
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


@pytest.mark.parametrize(
    ("gate", "matrix"),
    [
        (ZGate(), Z),
        (TGate(), T),
        *((RZGate(angle), turn(angle)) for angle in np.linspace(0.1, 6, 5)),
        (RXGate(2 * np.pi), -np.eye(2)),
        (UGate(0, 0.1, 0.2), np.diag([1, np.exp(0.3j)])),
        (QuantumCircuit(1, global_phase=0.4), np.exp(0.4j) * np.eye(2)),
        (quantum_info.Operator(1j * T), 1j * T),
        (quantum_info.Pauli("-iZ"), -1j * Z),
        (cirq.rz(0.7), turn(0.7)),
        (qutip.Qobj(-T), -T),
        (qml.T(0), T),
        (qml.RZ(0.7, wires="a"), turn(0.7)),
        (qml.T(0) @ qml.Z(0), T @ Z),
    ],
    ids=lambda given: type(given).__name__,
)
def test_a_controlled_gate_has_its_own_matrix(gate, matrix):
    circuit = jqram.Circuit(c=1, t=1).h(["c", "t"]).unitary(gate, "t", where={"c": 1})
    wanted = np.append([1, 1], matrix.sum(axis=1)) / 2
    np.testing.assert_allclose(next(circuit.run().states()).to_dense(), wanted, atol=1e-6)
    assert jqram.filter_operation([matrix], [1, 1], ideal=gate).base_infidelity < 1e-14


def test_a_channel_has_no_phase_to_control():
    channel, circuit = quantum_info.SuperOp(TGate()), jqram.Circuit(c=1, t=1)
    circuit.unitary(channel, "t")
    with pytest.raises(ValueError, match="no global phase"):
        circuit.unitary(channel, "t", where={"c": 1})


@pytest.mark.parametrize("given", [RZGate(Parameter("a")), qml.BitFlip(0.1, 0), qml.Hadamard])
def test_what_has_no_matrix_is_refused(given):
    with pytest.raises(ValueError, match=r"unitary|wires=0"):
        jqram.Circuit(a=1).unitary(given, "a")
