"""Cirq's circuits mean here what they mean to Cirq, and take the steps that they take there."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jqram import Noise, as_circuit
from jqram.circuits import operations
from tests.exchange.unitaries import assert_same_but_for_a_phase, final_values, unitary_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QUBITS = cirq.LineQubit.range(4)
A, B, C, D = QUBITS
GATES = [cirq.X, cirq.Y, cirq.H, cirq.T, cirq.CZ, cirq.CNOT, cirq.SWAP, cirq.ISWAP, cirq.XX]
GATES += [cirq.CCX, cirq.CCZ, cirq.PhasedXPowGate(phase_exponent=0.3), cirq.rz(5.0)]


def random_operation(rng, qubits, depth):
    qubits = [qubits[index] for index in rng.permutation(len(qubits))]
    if depth and rng.random() < 0.4:
        own = qubits[: rng.integers(1, len(qubits) + 1)]
        block = random_circuit(rng, own, depth - 1).freeze()
        operation = cirq.CircuitOperation(block, repetitions=int(rng.choice([-2, -1, 1, 2])))
    else:
        fitting = [gate for gate in GATES if gate.num_qubits() <= len(qubits)]
        gate = fitting[rng.integers(len(fitting))] ** float(rng.choice([1, -1, 0.3]))
        operation = gate.on(*qubits[: gate.num_qubits()])
    for qubit in qubits:
        if qubit not in operation.qubits and rng.random() < 0.3:
            operation = operation.controlled_by(qubit, control_values=[int(rng.integers(2))])
    return operation.with_tags("measure") if rng.random() < 0.2 else operation


def random_circuit(rng, qubits, depth):
    return cirq.Circuit(random_operation(rng, qubits, depth) for _ in range(rng.integers(1, 5)))


@given(st.integers(0, 1 << 32), st.booleans())
@settings(max_examples=40)
def test_random_circuits_have_cirqs_unitary(seed, is_compiled):
    theirs = random_circuit(np.random.default_rng(seed), QUBITS, depth=1 if is_compiled else 2)
    if is_compiled:
        theirs = cirq.optimize_for_target_gateset(theirs, gateset=cirq.CZTargetGateset())
    theirs += cirq.I.on_each(QUBITS)
    assert_same_but_for_a_phase(unitary_of(as_circuit(theirs)), theirs.unitary(), atol=1e-7)


def steps_of(*moments):
    return as_circuit(cirq.Circuit(*moments)).resources().steps


def test_empty_moments_within_a_block_stay():
    block = cirq.FrozenCircuit(cirq.Moment(x) for x in (cirq.X(A), (), (), cirq.X(A)))
    assert steps_of(cirq.CircuitOperation(block)) == 4
    outer = cirq.FrozenCircuit(cirq.CircuitOperation(block, repetitions=2), cirq.X(B))
    assert steps_of(cirq.CircuitOperation(outer, repetitions=-1)) == 8


def test_a_virtual_gate_acts_but_takes_no_step_and_has_no_error():
    turn = cirq.S(A).with_tags(cirq.VirtualTag())
    theirs = cirq.Circuit(cirq.H(A), turn, turn, cirq.H(A), cirq.CNOT(A, B))
    design = as_circuit(theirs)
    assert (design.resources().steps, final_values(design)) == (3, {"work": 3})
    noisy = design.with_noise(Noise(gates={1: 0.1, 2: 0}))
    assert operations.count(noisy._operations, operations.Noisy) == 2
    with pytest.warns(RuntimeWarning, match="perfect part of the ideal circuit"):
        assert steps_of(cirq.H(A), cirq.SWAP(A, B).with_tags(cirq.VirtualTag())) == 1


def test_the_unitary_errors_of_with_noise_are_noise():
    ideal = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.H(A))
    design = as_circuit(ideal.with_noise(cirq.rx(0.1)))
    assert design.resources() == as_circuit(ideal).resources()
    assert operations.count(design._operations, operations.Noisy) == 6


def test_noise_by_steps_warns_of_a_wait():
    design = as_circuit(cirq.Circuit(cirq.X(A), cirq.wait(A, micros=3), cirq.X(A)))
    with pytest.warns(RuntimeWarning, match="delay of 3e-06 s"):
        design.with_noise(Noise(damping=1e-3))


class ThroughAnAncilla(cirq.Gate):
    """A CNOT by way of a qubit that it allocates."""

    def _num_qubits_(self):
        return 2

    def _decompose_with_context_(self, qubits, context):
        (ancilla,) = context.qubit_manager.qalloc(1)
        yield cirq.CNOT(qubits[0], ancilla)
        yield cirq.CNOT(ancilla, qubits[1])
        yield cirq.CNOT(qubits[0], ancilla)
        context.qubit_manager.qfree([ancilla])


def test_allocated_ancillas_become_work_qubits():
    theirs = cirq.Circuit(cirq.X(A), ThroughAnAncilla().on(A, B))
    design = as_circuit(theirs, address=[A], bus=[B])
    assert final_values(design) == {"address": 1, "bus": 1, "work": 0}


def test_an_and_counts_as_one_toffoli():
    """The matrix is that of an AND from four T gates, which is a Toffoli where the target is 0."""
    phases = np.diag([1, 1j, 1, -1j, 1, -1j, 1, -1j])
    theirs = cirq.Circuit(cirq.MatrixGate(cirq.unitary(cirq.CCX) @ phases).on(A, B, C))
    found = as_circuit(theirs).resources()
    assert (found.gates, found.toffolis, found.matrices) == ({"ccx": 1}, 1, {})


def test_what_is_past_the_limits_is_refused_before_it_is_written_out():
    block = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A)), repetitions=100_000)
    theirs = cirq.Circuit(cirq.CircuitOperation(cirq.FrozenCircuit(block), repetitions=100_000))
    with pytest.raises(ValueError, match=r"limit of 2\*\*22"):
        as_circuit(theirs)


def test_a_loop_until_an_outcome_is_refused():
    block = cirq.FrozenCircuit(cirq.H(A), cirq.measure(A, key="m"))
    until = cirq.KeyCondition(cirq.MeasurementKey("m"))
    loop = cirq.CircuitOperation(block, use_repetition_ids=False, repeat_until=until)
    with pytest.raises(ValueError, match="in moment 0: repeat_until is a while"):
        as_circuit(cirq.Circuit(loop))
