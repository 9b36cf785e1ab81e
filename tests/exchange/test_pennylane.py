"""PennyLane's operations mean here what they mean to PennyLane, and so does a device's noise."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jqram import as_circuit
from tests.cases import assert_agree
from tests.exchange.unitaries import assert_same_but_for_a_phase, final_values, unitary_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WIRES = ["measure", 0, "bus", 7]
GATES = [qml.X, qml.H, qml.T, qml.SX, qml.RZ, qml.Rot, qml.CNOT, qml.CRY, qml.SWAP, qml.IsingXY]
GATES += [qml.Toffoli, qml.CSWAP, qml.CCZ, qml.DoubleExcitation]


def random_operation(rng, wires, depth):
    wires = [wires[index] for index in rng.permutation(len(wires))]
    if depth and rng.random() < 0.4:
        own = wires[: rng.integers(1, len(wires) + 1)]
        factors = [random_operation(rng, own, depth - 1) for _ in range(2)]
        operation = qml.prod(*factors) if rng.random() < 0.7 else qml.QFT(own)
    else:
        fitting = [gate for gate in GATES if gate.num_wires <= len(wires)]
        gate = fitting[rng.integers(len(fitting))]
        operation = gate(*rng.uniform(-4, 4, gate.num_params), wires=wires[: gate.num_wires])
    for modifier in rng.choice(["control", "adjoint", "power"], rng.integers(3)):
        free = [wire for wire in wires if wire not in operation.wires]
        if modifier == "adjoint":
            operation = qml.adjoint(operation)
        elif modifier == "power":
            operation = qml.pow(operation, int(rng.choice([2, 3])))
        elif free:
            operation = qml.ctrl(operation, [free[0]], control_values=[int(rng.integers(2))])
    return operation


@given(st.integers(0, 1 << 32), st.booleans())
@settings(max_examples=100)
def test_random_circuits_have_pennylanes_unitary(seed, is_compiled):
    rng = np.random.default_rng(seed)
    tape = qml.tape.QuantumScript([random_operation(rng, WIRES, depth=2) for _ in range(3)])
    if is_compiled:
        (tape,), _ = qml.compile(tape)
    tape = qml.tape.QuantumScript([*tape.operations, *map(qml.Identity, WIRES)])
    wanted = qml.matrix(tape, wire_order=WIRES)
    assert_same_but_for_a_phase(unitary_of(as_circuit(tape, all=WIRES)), wanted, atol=1e-7)


def test_an_operation_may_have_any_name():
    class Barrier(qml.operation.Operation):
        @staticmethod
        def compute_decomposition(wires):
            return [qml.CNOT(wires)]

    assert final_values(as_circuit([qml.X(0), Barrier(wires=[0, 1])])) == {"work": 3}


def with_inserted_flips(device):
    return qml.noise.insert(device, qml.BitFlip, 0.2, position="all")


def with_a_noise_model(device):
    flip = qml.noise.partial_wires(qml.BitFlip, 0.2)
    return qml.add_noise(device, qml.NoiseModel({qml.noise.op_eq(qml.X): flip}))


@pytest.mark.parametrize("noisy", [with_inserted_flips, with_a_noise_model])
def test_the_noise_of_a_device(noisy):
    @qml.qnode(noisy(qml.device("default.mixed", wires=2)))
    def node():
        qml.X(0)
        qml.CNOT([0, 1])
        return qml.probs([0, 1])

    wanted = node()
    found = as_circuit(node, both=[0, 1]).run(4000).probabilities("both")
    assert wanted[3] < 0.81
    for level in range(4):
        assert_agree(found.value[level], wanted[level], found.stderr[level])


def test_a_controlled_channel_is_refused():
    with pytest.raises(ValueError, match=r"BitFlip.*cannot have a control"):
        as_circuit([qml.ctrl(qml.BitFlip(0.3, 1), 0)])


def test_allocated_wires_become_work_qubits():
    def circuit():
        qml.X("a")
        with qml.allocate(1, state="zero", restored=True) as (ancilla,):
            qml.CNOT(["a", ancilla])
            qml.CNOT([ancilla, "b"])
            qml.CNOT(["a", ancilla])

    design = as_circuit(circuit, address="a", bus="b")
    assert final_values(design) == {"address": 1, "bus": 1, "work": 0}


@pytest.mark.parametrize("base", [partial(qml.RX, 0.3, 2), partial(qml.QFT, [2, 3])])
def test_a_controlled_sequence(base):
    sequence = qml.ControlledSequence(base(), control=[0, 1])
    order = sequence.wires.tolist()
    wanted = qml.matrix(qml.tape.QuantumScript(sequence.decomposition()), wire_order=order)
    assert_same_but_for_a_phase(unitary_of(as_circuit(sequence, all=order)), wanted)


def test_what_is_no_single_gate_or_is_past_the_limits_is_refused():
    with pytest.raises(ValueError, match=r"RX.*not one gate"):
        as_circuit(qml.RX(np.array([0.1, 0.2]), 0))
    with pytest.raises(ValueError, match=r"limit of 2\*\*22"):
        as_circuit(qml.pow(qml.QFT(range(4)), 10**9))
