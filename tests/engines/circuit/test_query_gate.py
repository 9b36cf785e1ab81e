"""The query as a gate: entangled, filtered, searched and exported."""

import numpy as np
import pytest
import qiskit.qasm3
from qiskit.quantum_info import Statevector

import jqram
from jqram import Circuit, Noise, SparseState
from tests.cases import assert_agree, inputs_of, load


def looked_up(qram, state):
    return jqram.State(
        state.addresses, state.data ^ qram.read(state.addresses), state.amplitudes
    ).to_dense(qram)


@pytest.mark.parametrize("case", load("sampled")[::3])
def test_the_gate_has_the_fidelity_of_the_reference(case):
    qram, state = inputs_of(case)
    circuit = Circuit(address=qram.address_bits, bus=qram.data_bits)
    circuit.query(qram, "address", "bus", Noise(**case["noise"]))
    run = circuit.run(8192, initial=SparseState.from_dense(circuit.widths, state.to_dense(qram)))
    found = run.fidelity(["address", "bus"], looked_up(qram, state))
    assert_agree(found.value, case["fidelity"], found.stderr, case["stderr"])


@pytest.mark.parametrize("routers", ["qutrit", "qubit"])
def test_filtration_gate_by_gate(routers):
    qram, noise = jqram.QRAM.random(3, 1, routers=routers), Noise(3e-3, 6e-3, 2e-3)
    state, ancilla = jqram.State.random(qram, 3), jqram.State.random(qram, 2, seed=1)
    circuit = Circuit(memory=4, ancilla=4, control=2)
    jqram.filtered_query(circuit, qram, noise, "memory", "ancilla", "control")
    start = np.kron(np.kron(state.to_dense(qram), ancilla.to_dense(qram)), [1, 0, 0, 0])
    run = circuit.run(4096, initial=SparseState.from_dense(circuit.widths, start))
    direct = jqram.filtration(qram, state, noise, 2, ancilla, shots=10_000)
    found, success = run.fidelity("memory", looked_up(qram, state)), run.success()
    assert direct.fidelity - direct.base_fidelity > 20 * found.stderr
    assert_agree(found.value, direct.fidelity, found.stderr, direct.stderr)
    assert_agree(success.value, direct.success, success.stderr, direct.success_stderr)


def test_grover_search():
    qram = jqram.QRAM([0, 2, 0, 0, 2, 3, 0, 2])

    def found(noise, level, shots):
        value, stderr = jqram.grover(qram, noise, 2, level).run(shots).probabilities("address")
        return value[5], stderr[5]

    for level in (0, 1):
        assert found(Noise(), level, 1)[0] == pytest.approx(
            np.sin(5 * np.arcsin(8**-0.5)) ** 2, abs=1e-5
        )
    plain, filtered = (found(Noise(3e-3), level, 1024) for level in (0, 2))
    assert filtered[0] - plain[0] > 4 * np.hypot(plain[1], filtered[1])


@pytest.mark.parametrize(("n", "k"), [(1, 3), (2, 2), (3, 1)])
def test_exported_qasm_performs_the_lookup_in_qiskit(n, k):
    qram = jqram.QRAM.random(n, k, seed=4, routers="qubit")
    state, program = jqram.State.random(qram, 2 ** (n + k)), qiskit.qasm3.loads(jqram.to_qasm(qram))
    start, expected = np.zeros((2, 2**program.num_qubits), complex)
    start[state.addresses | state.data << n] = state.amplitudes
    expected[state.addresses | (state.data ^ qram.read(state.addresses)) << n] = state.amplitudes
    assert qram.memory.any()
    np.testing.assert_allclose(Statevector(start).evolve(program).data, expected, atol=1e-9)


def test_qutrits_are_not_exported():
    with pytest.raises(ValueError, match='routers="qubit"'):
        jqram.to_qasm(jqram.QRAM([0, 1]))
