"""Circuits from Qiskit, Cirq, PennyLane and OpenQASM, against those toolkits' own simulators."""

import cirq
import numpy as np
import pennylane as qml
import pytest
import qiskit
import qiskit.circuit.library as gates
import qiskit_aer
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import noise as aer_noise
from scipy.stats import unitary_group

import jqram
from jqram import Circuit, Noise, SparseState, State, as_circuit, load_circuit, to_qasm
from jqram.circuits import operations
from tests.cases import assert_agree, assert_agree_closely

START = np.random.default_rng(0).normal(size=64).view(complex)
START /= np.linalg.norm(START)
MATRIX = unitary_group.rvs(8, random_state=1)


def final_vector(circuit, start=START):
    (state,) = circuit.run(initial=SparseState.from_dense(circuit.widths, start)).states()
    return state.to_dense()


def assert_same_state(found, wanted):
    overlap = np.vdot(found, wanted)
    np.testing.assert_allclose(found * overlap / abs(overlap), wanted, atol=5e-6)


def test_qiskits_gates():
    circuit, rng = qiskit.QuantumCircuit(5), np.random.default_rng(0)
    block = qiskit.QuantumCircuit(2, global_phase=0.7)
    block.h(0), block.cp(0.3, 0, 1)
    standard = [x for x in gates.get_standard_gate_name_mapping().values() if hasattr(x, "power")]
    listed = [x.base_class(*rng.uniform(0, 3, len(x.params))) for x in standard]
    listed += [gates.MCXGate(4, ctrl_state=5), gates.UnitaryGate(MATRIX), gates.QFTGate(4)]
    listed += [block.to_gate().control(2, ctrl_state=1, annotated=x) for x in (False, True)]
    listed += [gates.CUGate(1, 2, 3, 0.5).control(2, annotated=False), gates.MCPhaseGate(0.4, 3)]
    listed += [gates.SGate().power(0.3, annotated=True), gates.MCMTGate(gates.HGate(), 2, 2)]
    for gate in listed:
        circuit.append(gate, rng.permutation(5)[: gate.num_qubits].tolist())
    assert_same_state(final_vector(as_circuit(circuit)), Operator(circuit).data @ START)


def test_cirqs_gates():
    q = cirq.LineQubit.range(5)
    block = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(q[0]), cirq.CZ(q[0], q[3])), 2)
    circuit = cirq.Circuit(
        cirq.ISWAP(q[3], q[1]) ** 0.3,
        cirq.CSWAP(q[4], q[0], q[2]),
        cirq.rx(0.4).on(q[1]).controlled_by(q[0], q[2], q[4], control_values=[0, 1, (0, 1)]),
        cirq.MatrixGate(MATRIX).on(q[2], q[4], q[0]).with_tags("mine"),
        block,
        block.controlled_by(q[1]),
        cirq.qft(*q[:4]),
        cirq.global_phase_operation(1j).controlled_by(q[2], q[3]),
        cirq.X(q[0]) * cirq.Y(q[2]) * cirq.Z(q[3]) * cirq.X(q[4]),
        cirq.CCZ(*q[2:]) ** 0.5,
    )
    assert_same_state(final_vector(as_circuit(circuit)), circuit.unitary() @ START)


def pennylane_gates():
    qml.Rot(0.1, 0.2, 0.3, "a"), qml.IsingXY(0.5, [3, "a"]), qml.CSWAP([4, 1, "b"])
    qml.MultiControlledX([3, 4, "a", 1], control_values=[1, 0, 1])
    qml.ctrl(qml.QFT([1, "a", 4]), "b", control_values=0), qml.QubitUnitary(MATRIX, [4, "b", 3])
    qml.adjoint(qml.S(1)), qml.pow(qml.X(3), 0.5), qml.prod(qml.H(1), qml.Y(4), qml.T(1))
    qml.ctrl(qml.GlobalPhase(0.4), [1, 3]), qml.CRX(0.7, ["b", 3]), qml.Barrier()


def test_pennylanes_gates():
    order = ["b", 1, 4, "a", 3]
    tape = qml.tape.make_qscript(pennylane_gates)()
    node = qml.QNode(lambda: (pennylane_gates(), qml.state())[1], qml.device("default.qubit"))
    wanted = qml.matrix(tape, wire_order=order) @ START
    for source in pennylane_gates, tape, node:
        assert_same_state(final_vector(as_circuit(source, high=order[:2], low=order[2:])), wanted)


WORDS = np.array([5, 0, 3, 6, 1, 7, 2, 4])
BITS = WORDS[:, None] >> np.arange(3)[::-1] & 1
ADDRESS, BUS = [0, 1, 2], [3, 4, 5]


@pytest.mark.parametrize(
    "template",
    [
        lambda: qml.BBQRAM(BITS, ADDRESS, BUS, range(6, 28)),
        lambda: qml.HybridQRAM(BITS, ADDRESS, BUS, list(range(6, 17)), k=1),
        lambda: qml.SelectOnlyQRAM(BITS, ADDRESS[1:], BUS, select_wires=ADDRESS[:1]),
        lambda: qml.QROM(BITS, ADDRESS, BUS, None),
        lambda: qml.QROM(BITS, ADDRESS, BUS, [6, 7]),
        lambda: qml.QROM(BITS, ADDRESS, BUS, range(6, 11)),
    ],
    ids=["BBQRAM", "HybridQRAM", "SelectOnlyQRAM", "QROM", "QROM-iterating", "QROM-swapping"],
)
def test_pennylanes_templates_look_up_the_right_words(template):
    design = as_circuit(template())
    assert to_qasm(design) == to_qasm(as_circuit(template(), address=ADDRESS, bus=BUS))
    start = SparseState(design.widths, {"address": range(8)}, np.arange(1, 9) * 1j ** np.arange(8))
    (state,) = design.run(initial=start).states()
    order = state.values("address").argsort()
    assert state.values("bus")[order].tolist() == WORDS.tolist()
    assert_same_state(state.amplitudes[order], start.amplitudes)
    assert jqram.fidelity(design, State.uniform(design), shots=10).fidelity == 1


@pytest.mark.filterwarnings("ignore:no gate touches bus")
def test_bit_order():
    """Each toolkit sets the address to 0b110, by its own convention."""
    address, bus = qiskit.QuantumRegister(3, "address"), qiskit.QuantumRegister(1, "bus")
    theirs = qiskit.QuantumCircuit(bus, address)
    theirs.x(address[1:])
    named = cirq.NamedQubit.range(3, prefix="address")
    designs = [
        as_circuit(theirs),
        as_circuit(theirs, address=address),
        as_circuit(theirs, address=np.array([3, 2, 1])),
        as_circuit(theirs, address=address[::-1]),
        as_circuit(cirq.Circuit(cirq.X.on_each(named[:2]), cirq.I(named[2]))),
        as_circuit(
            cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)), cirq.Z(cirq.q(5))),
            address=[1, 0, 5],
        ),
        as_circuit(qml.BasisState([1, 0, 1], ["x", "y", "z"]), address=["z", "x", "y"]),
    ]
    assert [next(x.run().states()).values("address").tolist() for x in designs] == [[6]] * 7


def test_toffolis_and_controlled_swaps_stay_whole():
    theirs, q = qiskit.QuantumCircuit(4), cirq.LineQubit.range(4)
    theirs.ccx(3, 2, 1), theirs.cswap(3, 2, 1), theirs.mcx([3, 2, 1], 0)
    circuits = [
        theirs,
        cirq.Circuit(cirq.CCX(*q[:3]), cirq.CSWAP(*q[:3]), cirq.X(q[3]).controlled_by(*q[:3])),
        [qml.Toffoli([0, 1, 2]), qml.CSWAP([0, 1, 2]), qml.MultiControlledX([0, 1, 2, 3])],
    ]
    for circuit in circuits:
        steps = operations.simple(as_circuit(circuit)._operations)
        assert [len(operations.qubits_of(step)) for step in steps] == [3, 3, 4]


def test_steps_follow_moments_and_barriers():
    """The address waits as long as the circuit takes."""
    a, b = cirq.LineQubit.range(2)
    moments = [cirq.Moment(x) for x in (cirq.X(a), cirq.phase_flip(0).on(a), (), cirq.X(b))]
    free, barred = qiskit.QuantumCircuit(2), qiskit.QuantumCircuit(2)
    free.x([0, 1]), barred.x(0), barred.barrier(), barred.x(1)
    waiting = [qml.X(0), qml.Barrier([0, 1]), qml.X(1), qml.X(1)]
    for steps, circuit in (3, cirq.Circuit(moments)), (1, free), (2, barred), (3, waiting):
        design, noise = (
            as_circuit(circuit, address=[0], bus=[1]),
            Noise(0, {"address": 0.1}, sites="all"),
        )
        found = jqram.fidelity(design, State([0], [0], [1]), noise, 1000)
        assert found.fidelity == pytest.approx(0.9**steps, abs=1e-6)


def noisy_cirq():
    a, b, bus, work = cirq.LineQubit.range(4)
    ideal = cirq.Circuit(cirq.H(bus), cirq.CCX(a, b, work), cirq.CZ(work, bus), cirq.T(a))
    ideal += [cirq.CCX(a, b, work), cirq.H(bus)]
    noisy = ideal.with_noise(cirq.generalized_amplitude_damp(0.8, 0.02))
    noisy.insert(4, [cirq.depolarize(0.05, 2).on(b, work), cirq.phase_damp(0.1).on(a)])
    start = np.kron(START[:8] / np.linalg.norm(START[:8]), [1, 0])
    rho = cirq.final_density_matrix(noisy, initial_state=start, dtype=np.complex128)
    return as_circuit(noisy, address=[a, b], bus=[bus]), ideal.unitary() @ start, rho


def noisy_aer():
    ideal, noisy = qiskit.QuantumCircuit(4), qiskit.QuantumCircuit(4)
    thermal = aer_noise.thermal_relaxation_error(50, 70, 2)
    errors = [thermal, aer_noise.amplitude_damping_error(0.1).tensor(aer_noise.reset_error(0.02))]
    errors += [aer_noise.pauli_error([("XIZ", 0.05), ("III", 0.95)])]
    start = np.kron(START[:8] / np.linalg.norm(START[:8]), [1, 0])
    noisy.set_density_matrix(start)
    steps = (
        ("h", [1]),
        ("ccx", [3, 2, 0]),
        ("cz", [0, 1]),
        ("t", [3]),
        ("ccx", [3, 2, 0]),
        ("h", [1]),
    )
    for name, on in steps:
        getattr(ideal, name)(*on), getattr(noisy, name)(*on), noisy.append(errors[len(on) - 1], on)
    noisy.save_density_matrix()
    simulator = qiskit_aer.AerSimulator(method="density_matrix")
    rho = simulator.run(noisy).result().data()["density_matrix"].data
    del noisy.data[0]
    return as_circuit(noisy, address=[3, 2], bus=[1]), Statevector(start).evolve(ideal).data, rho


@pytest.mark.slow
@pytest.mark.parametrize("build", [noisy_cirq, noisy_aer])
def test_noisy_circuits_match_their_own_density_matrices(build):
    design, ideal, rho = build()
    state, reduced = (
        State.from_dense(design, START[:8]),
        np.einsum("awbw->ab", rho.reshape(8, 2, 8, 2)),
    )
    wanted = 1 - np.vdot(ideal[::2], reduced @ ideal[::2]).real
    found = jqram.fidelity(design, state, shots=200_000, method="pairs")
    assert_agree_closely(found.infidelity, wanted, found.stderr)
    start = SparseState.from_dense(design.widths, np.kron(START[:8], [1, 0]))
    value, stderr = design.run(4096, initial=start).density_matrix(list(design.widths))
    assert (np.abs(value - rho) < 4.5 * stderr).all()


def test_pennylanes_channels_and_measurements():
    def circuit():
        qml.X(0), qml.X(1), qml.AmplitudeDamping(0.25, 0), qml.measure(0, reset=True)
        qml.BitFlip(0.4, 1), qml.measure(1, postselect=1)

    run = as_circuit(circuit).run(4000)
    assert_agree(run.measurements["m0"].mean(), 0.75, 0.007)
    assert_agree(run.success().value, 0.6, run.success().stderr)
    assert run.probabilities("work").value.tolist() == pytest.approx([0, 1, 0, 0])


def unimportable():
    opaque, free, preset = (qiskit.QuantumCircuit(2, 1) for _ in range(3))
    preset.set_statevector([0, 1, 0, 0])
    opaque.h(0), opaque.append(qiskit.circuit.Gate("magic", 1, []), [1])
    free.rx(qiskit.circuit.Parameter("theta"), 0)
    wide = cirq.Circuit(cirq.depolarize(0.1, 4).on(*cirq.LineQubit.range(4)))
    return [
        (opaque, {}, r"'magic' on qubits \[1\], instruction 1: it has neither"),
        (free, {}, "theta"),
        (preset, {}, "'set_statevector' on qubits"),
        (wide, {}, "in moment 0: a channel may act on at most 3"),
        (cirq.Circuit(cirq.IdentityGate(qid_shape=[3]).on(cirq.LineQid(0, 3))), {}, "is no qubit"),
        (lambda angle: qml.RX(angle, 0), {}, "with a lambda"),
        (qml.X(0), {"address": [7]}, "names the wire 7"),
        (qml.X(0), {"address": [0], "bus": [0]}, "more than once"),
        ("design.qasm", {}, "load_circuit"),
    ]


@pytest.mark.parametrize(("foreign", "registers", "cause"), unimportable())
def test_what_cannot_be_imported_is_named(foreign, registers, cause):
    with pytest.raises(ValueError, match=cause):
        as_circuit(foreign, **registers)


def test_qiskit_reads_what_to_qasm_writes():
    circuit = Circuit(x=3, y=2).h("x").rx(0.3, 0, {"x": 5}).ry(-4, 1).rz(7, 2, {3: 1}).tick()
    circuit.unitary(
        MATRIX[0, 0] / abs(MATRIX[0, 0]) * unitary_group.rvs(2, random_state=2), 4, {0: 0}
    )
    circuit.swap(0, 4, {2: 0, 3: 1}).cswap(1, 2, 3).negate({"y": 2}).t("y").qft("x")
    circuit.query(jqram.QRAM([3, 1, 0, 2, 2, 2, 0, 1]), "x", "y").rotate(lambda v: v / 3, "y", 2)
    theirs = qiskit.qasm3.loads(to_qasm(circuit.noise(Noise(1e-12), "y")))
    order = [3, 4, 0, 1, 2]  # Qiskit's first register is the least significant
    wanted = Statevector(START).evolve(theirs, [order.index(q) for q in range(5)]).data
    assert_same_state(final_vector(circuit), wanted)


def test_a_design_comes_back_from_its_file(tmp_path):
    design = Circuit(address=2, bus=1, **{"if": 2}).h("bus").toffoli(4, 3, 0).tick().tick()
    design.cz(0, "bus").noise(jqram.Channel([np.eye(4)[[1, 0, 2, 3]]], rate=0.1), [3, 1])
    design.toffoli(4, 3, 0).measure("if", "my key").reset(0).postselect(1, 1).tick().h("bus")
    noisy = design.with_noise(Noise(1e-3, 2e-3, gates=0.01))
    (path := tmp_path / "design.qasm").write_text(to_qasm(noisy))
    loaded = load_circuit(path)
    assert (loaded.widths, loaded._keys) == (noisy.widths, {"my key": 2})
    for found, wanted in zip(loaded._operations, noisy._operations, strict=True):
        if isinstance(wanted, operations.Disturb):
            np.testing.assert_allclose(found.channel.change, wanted.channel.change, atol=1e-14)
            found = found._replace(channel=wanted.channel)
        if isinstance(wanted, operations.Gate):
            np.testing.assert_allclose(found.matrices, wanted.matrices, atol=1e-15)
            qubits = ({*operations.qubits_of(x), x.key} for x in (found, wanted))
            assert next(qubits) == next(qubits)
        else:
            assert found[:2] == wanted[:2]


@pytest.mark.parametrize(
    "text",
    [
        'OPENQASM 2.0; include "qelib1.inc"; qreg address[2]; qreg bus[2]; creg c[2];\n'
        "gate both a, b, c { cx a, b; cswap a, b, c; }\n"
        "x address[1]; barrier address; both address[1], bus[0], bus[1]; measure bus -> c;",
        '// a comment\nOPENQASM 3; include "stdgates.inc";\n'
        "qubit[2] address; qubit[2] bus; bit[2] c;\n"
        "for int i in [0:2] { x address[1]; }\n"
        "negctrl @ ctrl @ x address[0], address[1], bus[1]; c = measure bus;",
    ],
    ids=["2", "3"],
)
def test_both_versions_of_openqasm(text, tmp_path):
    (path := tmp_path / "design.qasm").write_text(text)
    run = load_circuit(path).run()
    assert (next(run.states()).values("address").tolist(), run.measurements["c"].tolist()) == (
        [2],
        [2],
    )
    assert load_circuit(path, address="bus", bus=[1]).widths == {"address": 2, "bus": 1, "work": 1}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no OpenQASM program"),
        ("OPENQASM 4.0;", "only versions 2 and 3"),
        ("OPENQASM 2.0;\nqreg q[1];\nfoo q;", "line 3: 'foo' is not defined"),
        ("OPENQASM 3.0;\nqubit q\nx q;", "line 3"),
        ("OPENQASM 3.0; qubit[4000000000] q;", "limit of 131072"),
        ('// jqram {"format": 3}\nqubit q;', "line 1.*format 3"),
        ("gate jqram_noise_0 a { } qubit q;", "jqram_noise_0 stands for is missing"),
    ],
)
def test_bad_files(text, cause, tmp_path):
    (path := tmp_path / "bad.qasm").write_text(text)
    with pytest.raises(ValueError, match=f"bad.qasm: .*{cause}"):
        load_circuit(path)
