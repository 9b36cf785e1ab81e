"""Conditions as each toolkit means them, held against its own simulator where it has one."""

import cirq
import numpy as np
import pennylane as qml
import pytest
import sympy
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer_noise

import jqram
from jqram import Noise, State, architectures

ZERO = State([0], [0], [1])


def matrix_of(design, noise=None):
    return jqram.density_matrix(design, ZERO, noise, method="exact").value


def read(tmp_path, text):
    (tmp_path / "circuit.qasm").write_text(text)
    return jqram.load_circuit(tmp_path / "circuit.qasm")


def qiskit_circuit():
    """Each way to branch turns the bus by its own angle."""
    bus, address, work = (
        QuantumRegister(n, x) for n, x in [(1, "bus"), (1, "address"), (2, "work")]
    )
    bits = ClassicalRegister(2, "c")
    circuit = QuantumCircuit(bus, address, work, bits)
    circuit.ry(1.1, work[0])
    circuit.ry(2.0, work[1])
    circuit.cx(work[0], address)
    circuit.h(address)
    circuit.measure(work, bits)
    with circuit.if_test((bits[0], 1)) as otherwise:
        circuit.rx(0.9, bus)
        with circuit.if_test((bits, 3)):
            circuit.cx(bus, address)
    with otherwise:
        circuit.cx(address, bus)
    circuit.h(work[0])
    circuit.measure(work[0], bits[0])
    with circuit.if_test(expr.bit_xor(bits[0], bits[1])):
        circuit.ry(0.7, bus)
    with circuit.for_loop(range(2)), circuit.if_test(expr.less(bits, 2)):
        circuit.cz(address, bus)
        circuit.sx(address)
    return circuit


def test_qiskit_matches_aer_under_noise():
    circuit = qiskit_circuit()
    with circuit.switch(circuit.cregs[0]) as case:
        with case(0, 3):
            circuit.rx(1.3, 1)
        with case(case.DEFAULT):
            circuit.append(aer_noise.amplitude_damping_error(0.4), [0])
    found = matrix_of(jqram.as_circuit(circuit), Noise(gates=0.15, readout=[0.1, 0.25]))

    model = aer_noise.NoiseModel()
    model.add_all_qubit_quantum_error(aer_noise.depolarizing_error(0.16, 2), ["cx", "cz"])
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.25, 0.75]])
    circuit.save_density_matrix([0, 1])
    simulator = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=1)
    wanted = simulator.run(circuit, shots=20_000).result().data()["density_matrix"]
    np.testing.assert_allclose(found, wanted, atol=0.005)  # Aer samples the outcomes


def test_openqasm_of_qiskit_is_the_same_circuit(tmp_path):
    circuit = qiskit_circuit()
    found = matrix_of(read(tmp_path, qasm3.dumps(circuit)), Noise(gates=0.1))
    np.testing.assert_allclose(found, matrix_of(jqram.as_circuit(circuit), Noise(gates=0.1)))


def test_cirq_matches_its_density_matrix():
    address, bus, first, second = cirq.LineQubit.range(4)
    is_two = cirq.SympyCondition(sympy.Eq(sympy.Symbol("both"), 2))
    circuit = cirq.Circuit(
        cirq.ry(1.1)(first),
        cirq.ry(2.0)(second),
        cirq.CNOT(first, address),
        cirq.amplitude_damp(0.2).on_each(first, address),
        cirq.measure(first, second, key="both"),
        cirq.H(bus).with_classical_controls("both"),
        cirq.CNOT(bus, address).with_classical_controls(is_two),
        cirq.H(first),
        cirq.measure(first, key="again"),
        cirq.rx(0.8)(address).with_classical_controls("again", "both"),
        cirq.depolarize(0.1)(bus),
    )
    found = matrix_of(jqram.as_circuit(circuit, address=address, bus=bus))
    deferred = cirq.defer_measurements(circuit)
    deferred = cirq.drop_terminal_measurements(deferred)
    order = [address, bus, *sorted(deferred.all_qubits() - {address, bus})]
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    whole = simulator.simulate(deferred, qubit_order=order).final_density_matrix
    wanted = np.einsum("awbw->ab", whole.reshape(4, len(whole) // 4, 4, -1))
    np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_pennylane_matches_its_density_matrix():
    def gates():
        qml.RY(1.1, 2)
        qml.RY(2.0, 3)
        qml.CNOT([2, 0])
        first = qml.measure(2, reset=True)
        second = qml.measure(3)
        qml.cond(first, qml.RX, qml.RY)(0.9, 1)
        qml.cond(first + second == 1, qml.CNOT)([1, 0])
        qml.cond(~second, qml.Hadamard)(0)

    @qml.qnode(qml.device("default.qubit"), mcm_method="deferred")
    def wanted():
        gates()
        return qml.density_matrix([0, 1])

    np.testing.assert_allclose(
        matrix_of(jqram.as_circuit(gates, address=0, bus=1)), wanted(), atol=1e-9
    )


@pytest.mark.parametrize("values", [(1, 1), (0, 1), (0, 0)])
def test_pennylane_undoes_an_and_by_measuring(values):
    def gates():
        qml.TemporaryAND([0, 1, 3], control_values=values)
        qml.CNOT([3, 2])
        qml.adjoint(qml.TemporaryAND([0, 1, 3], control_values=values))

    design = jqram.as_circuit(gates, address=[0, 1], bus=2)
    assert (design.resources().toffolis, design.resources().measurements) == (1, 1)
    marked = 2 * values[0] + values[1]
    vector = np.eye(8)[[2 * a + (a == marked) for a in range(4)]].sum(axis=0) / 2
    found = jqram.density_matrix(design, State.uniform(design), method="exact").value
    np.testing.assert_allclose(found, np.outer(vector, vector), atol=1e-12)


def test_openqasm_keeps_conditions_keys_and_readout_errors(tmp_path):
    design = architectures.qrom(jqram.QRAM([1, 0, 0, 1, 1, 1, 0, 1]), uncompute="measure")
    noise = Noise(0.002, gates=0.01, readout=[0.02, 0.05])
    state = State.uniform(design)
    wanted = jqram.fidelity(design, state, noise, method="exact").fidelity
    back = read(tmp_path, jqram.to_qasm(design))
    assert back.resources() == design.resources()
    assert jqram.fidelity(back, state, noise, method="exact").fidelity == pytest.approx(wanted)
    back = read(tmp_path, jqram.to_qasm(design.with_noise(noise)))
    assert jqram.fidelity(back, state, method="exact").fidelity == pytest.approx(wanted)


def test_openqasm_keeps_conditions_of_several_terms(tmp_path):
    design = jqram.as_circuit(qiskit_circuit())
    np.testing.assert_allclose(matrix_of(read(tmp_path, jqram.to_qasm(design))), matrix_of(design))


def test_version_2_tests_a_whole_register(tmp_path):
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; qreg r[2]; creg c[2]; x q[1];'
    circuit = read(tmp_path, text + "measure q -> c; if (c == 2) x r[0]; if (c == 1) x r[1];")
    assert circuit.run().probabilities("r").value.tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("while (c) { x q; }", "while"),
        ("int i = 0; if (c) { i = 1; }", "cannot assign to 'i'"),
        ("if (c) { reset q; }", "no measure, reset"),
        ("for int i in [0:1] { if (c) { break; } }", "cannot break"),
    ],
)
def test_what_openqasm_cannot_do_under_a_record_is_named(tmp_path, body, message):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        read(tmp_path, f'OPENQASM 3; include "stdgates.inc"; qubit q; bit c = measure q;\n{body}')


def test_a_while_is_refused_by_name():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.x(0)
        circuit.measure(0, 0)
    with pytest.raises(ValueError, match="while_loop"):
        jqram.as_circuit(circuit)


def test_a_condition_on_no_record_names_its_key():
    qubit = cirq.LineQubit(0)
    with pytest.raises(ValueError, match="'m' has no record yet"):
        jqram.as_circuit(cirq.Circuit(cirq.X(qubit).with_classical_controls("m")))
