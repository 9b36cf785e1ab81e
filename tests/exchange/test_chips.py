"""The noise of a chip, as its toolkit's own simulator of density matrices means it."""

import json
import pickle
from dataclasses import replace
from functools import cache

import cirq
import jax
import numpy as np
import pytest
import qiskit
from qiskit.transpiler import InstructionProperties
from qiskit.transpiler.passes.routing.algorithms import ApproximateTokenSwapper
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer

import jqram
from jqram import Circuit, Noise, State, architectures, as_circuit, as_noise
from tests.cases import assert_agree, assert_agree_closely
from tests.exchange.chips import (
    BUCKET_BRIGADE,
    MEMORY,
    QROM,
    by_aer,
    compile_for,
    fidelity_of,
    line,
)

ALL = State.uniform(MEMORY)
ZERO = State([0], [0], [1])
NINE_QUBITS = {
    "FakeGuadalupeV2": [0, 1, 2, 3, 4, 5, 6, 7, 8],
    "FakeSherbrooke": [20, 21, 22, 23, 24, 25, 26, 27, 28],
    "FakeFez": [0, 1, 2, 3, 4, 5, 6, 7, 8],
}


def matrix_of(design, noise, state=ALL):
    return jqram.density_matrix(design, state, noise, method="exact").value


def exact(design, noise):
    return jqram.fidelity(design, ALL, noise, method="exact").infidelity


@cache
def small_chip():
    backend = line(4)
    return backend, *compile_for(QROM, backend, scheduling_method="alap")


@cache
def fake_chip(name):
    """Aer gets only the errors of the qubits in use, since it is slow to read all."""
    backend = getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name)()
    model = aer.NoiseModel.from_backend(backend)
    used = set(NINE_QUBITS[name])
    for errors in model._local_quantum_errors.values():
        for place in [place for place in errors if not used.issuperset(place)]:
            del errors[place]
    return backend, model, as_noise(backend)


@pytest.mark.slow
@pytest.mark.parametrize("scheduling", [None, "alap"])
@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("name", NINE_QUBITS)
def test_fake_backends_match_aer(name, level, scheduling):
    backend, model, noise = fake_chip(name)
    options = {"optimization_level": level, "scheduling_method": scheduling}
    theirs, design = compile_for(
        BUCKET_BRIGADE, backend, initial_layout=NINE_QUBITS[name], **options
    )
    assert sum(design.widths.values()) == 9
    wanted = by_aer(BUCKET_BRIGADE, theirs, model)
    np.testing.assert_allclose(matrix_of(design, noise), wanted, atol=1e-6)
    found = jqram.fidelity(design, ALL, noise, 100_000, level, "pairs")
    assert_agree_closely(found.infidelity, 1 - fidelity_of(wanted), found.stderr)


def test_a_backend_its_target_and_its_noise_model_all_match_aer():
    backend, theirs, design = small_chip()
    model = aer.NoiseModel.from_backend(backend)
    wanted = by_aer(QROM, theirs, model)
    assert theirs.count_ops()["delay"] > 10
    for foreign in backend, backend.target, model, AerSimulator(noise_model=model):
        np.testing.assert_allclose(matrix_of(design, as_noise(foreign)), wanted, atol=1e-6)
    found = jqram.fidelity(design, ALL, as_noise(backend), 200_000, method="pairs")
    assert_agree_closely(found.infidelity, 1 - fidelity_of(wanted), found.stderr)


def test_errors_go_by_name_label_and_order_of_qubits():
    model = aer.NoiseModel(["h", "x"])
    uneven = aer.amplitude_damping_error(0.3).tensor(aer.pauli_error([("X", 0.1), ("I", 0.9)]))
    model.add_all_qubit_quantum_error(uneven, ["cx", "cz"])
    model.add_quantum_error(aer.depolarizing_error(0.2, 2), "cx", [1, 0])
    model.add_all_qubit_quantum_error(aer.phase_damping_error(0.4), "slow")
    model.add_all_qubit_quantum_error(aer.amplitude_damping_error(0.2), ["ry", "measure"])
    model.add_quantum_error(aer.pauli_error([("X", 0.3), ("I", 0.7)]), "reset", [2])
    model.add_readout_error([[0.9, 0.1], [0.3, 0.7]], [2])
    theirs = qiskit.QuantumCircuit(3, 1)
    theirs.ry(1.0, 0), theirs.cx(0, 1), theirs.h(1), theirs.cx(1, 0), theirs.cz(1, 0)
    theirs.ry(0.7, 1, label="slow"), theirs.x(2), theirs.measure(2, 0)
    with theirs.if_test((0, 1)):
        theirs.ry(2.0, 1)
    theirs.reset(2), theirs.cx(2, 0)
    found = matrix_of(as_circuit(theirs, address=1, bus=0), as_noise(model), ZERO)
    theirs.save_density_matrix([0, 1])
    simulator = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=1)
    wanted = simulator.run(theirs, shots=20_000).result().data()["density_matrix"]
    np.testing.assert_allclose(found, wanted, atol=0.003)  # Aer samples the record


def test_a_wait_lasts_its_duration_and_a_virtual_gate_costs_nothing():
    backend = line(2)
    theirs = qiskit.QuantumCircuit(2)
    theirs.delay(100, 0, "us"), theirs.delay(200_000, 0), theirs.rz(0.3, 0), theirs.rz(0.3, 1)
    design = as_circuit(theirs, address=1, bus=0)
    decay = -np.expm1(-(100e-6 + 200_000 * backend.dt) / backend.target.qubit_properties[0].t1)
    excited = State([1], [1], [1])
    assert jqram.fidelity(design, excited, as_noise(backend)).infidelity == pytest.approx(decay)


def test_scale_mixes_each_error_with_the_identity():
    theirs = qiskit.QuantumCircuit(2)
    theirs.cz(0, 1)
    design = as_circuit(theirs, address=1, bus=0)
    state = State([0, 1, 1], [0, 0, 1], [1, 1, 1j])
    perfect, tenth, whole = (matrix_of(design, as_noise(line(2), s), state) for s in (0, 0.1, 1))
    np.testing.assert_allclose(perfect, matrix_of(design, None, state), atol=1e-15)
    np.testing.assert_allclose(tenth, 0.9 * perfect + 0.1 * whole, atol=1e-15)
    assert np.abs(whole - perfect).max() > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 0.1, 1e-4])
def test_intervals_cover(scale):
    backend, _, noise = fake_chip("FakeSherbrooke")
    layout = NINE_QUBITS["FakeSherbrooke"]
    _, design = compile_for(
        BUCKET_BRIGADE, backend, initial_layout=layout, scheduling_method="alap"
    )
    noise = replace(noise, scale=scale)
    truth = exact(design, noise)
    runs = [jqram.fidelity(design, ALL, noise, 2000, seed, "pairs") for seed in range(200)]
    covered = [low <= truth <= high for low, high in (x.infidelity_interval() for x in runs)]
    assert 0.91 <= np.mean(covered) <= 0.99
    assert np.median([run.relative_error for run in runs]) < 0.05


def test_heavy_tails_are_avoided_or_owned_up_to():
    _, _, design = small_chip()
    model = aer.NoiseModel(["x", "rz", "id"])
    model.add_all_qubit_quantum_error(aer.coherent_unitary_error(cirq.unitary(cirq.ry(0.3))), "sx")
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.01, 2), "cz")
    noise = as_noise(model)
    assert jqram.fidelity(design, ALL, noise).method == "exact"
    with pytest.warns(RuntimeWarning, match="cannot be trusted"):
        found = jqram.fidelity(design, ALL, noise, 1000, method="pairs")
    low, high = found.infidelity_interval()
    assert low <= exact(design, noise) <= high
    assert high - low > 0.5


@pytest.mark.slow
def test_filtration_owns_up_to_the_weights_of_all_its_calls():
    _, _, design = small_chip()
    model = aer.NoiseModel(["x", "rz", "id", "cz"])
    model.add_all_qubit_quantum_error(aer.coherent_unitary_error(cirq.unitary(cirq.ry(0.01))), "sx")
    with pytest.warns(RuntimeWarning, match="cannot be trusted"):
        found = jqram.filtration(design, ALL, as_noise(model), level=3, shots=500)
    assert found.stderr > 0.1


def test_what_a_chip_does_not_know_or_has_broken_is_named():
    backend = line(3)
    theirs = qiskit.QuantumCircuit(3)
    theirs.cz(0, 2)
    with pytest.raises(ValueError, match=r"does not know 'cz' on \(0, 2\)"):
        as_circuit(theirs).with_noise(as_noise(backend))
    with pytest.warns(RuntimeWarning, match=r"does not know 'cz' on \(0, 2\)"):
        as_circuit(theirs).with_noise(as_noise(aer.NoiseModel.from_backend(backend)))
    with pytest.raises(ValueError, match=r"'ccx' on work\[0\].* has none"):
        jqram.fidelity(QROM, ALL, as_noise(backend))
    with pytest.raises(ValueError, match="not for a QRAM"):
        jqram.fidelity(MEMORY, ALL, as_noise(backend))
    backend.target.update_instruction_properties("cz", (0, 1), InstructionProperties(1e-7, 1.0))
    theirs = qiskit.QuantumCircuit(3)
    theirs.cz(0, 1)
    with pytest.warns(RuntimeWarning, match=r"marks 'cz' on \(0, 1\) as broken"):
        as_circuit(theirs).with_noise(as_noise(backend))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_noise("chip.json"), "got str"),
        (lambda: as_noise(line(2), scale=1.5), "scale"),
        (lambda: Noise(scale=0.5), "needs the calibration"),
        (lambda: Circuit(a=1).noise(as_noise(line(2)), "a"), "does not act once"),
        (lambda: small_chip()[2].with_noise(as_noise(cirq.NO_NOISE)), "needs a circuit of Cirq"),
        (lambda: small_chip()[2].inverse().with_noise(as_noise(line(4))), "has none"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def by_cirq(circuit, model, wires):
    """From all addresses, where `wires` are those of the address and then one of the bus."""
    circuit = circuit.with_noise(model)
    order = [*wires, *sorted(circuit.all_qubits() - set(wires))]
    start = np.kron(
        np.full(1 << len(wires) - 1, 2 ** ((1 - len(wires)) / 2)),
        np.eye(2 << len(order) - len(wires))[0],
    )
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    whole = simulator.simulate(circuit, qubit_order=order, initial_state=start).final_density_matrix
    return np.einsum("awbw->ab", whole.reshape((1 << len(wires), len(whole) >> len(wires)) * 2))


def test_a_model_of_cirq_sees_moments_waits_and_channels():
    a, b, c = cirq.LineQubit.range(3)
    gates = cirq.H(b), cirq.CZ(a, b), cirq.wait(a, nanos=400), cirq.CNOT(a, c), cirq.CNOT(a, c)
    circuit = cirq.Circuit(gates, cirq.Moment(), cirq.Moment(cirq.bit_flip(0.1)(b)), cirq.H(b))
    durations = {cirq.HPowGate: 20.0, cirq.CZPowGate: 30.0, cirq.CXPowGate: 50.0}
    thermal = cirq.devices.ThermalNoiseModel({a, b, c}, durations, 1e-4, 5e-4, 1e-3, False)
    turning = cirq.ConstantQubitNoiseModel(cirq.rx(0.1))
    for model in thermal, turning:
        found = matrix_of(
            as_circuit(circuit, address=a, bus=b),
            as_noise(model),
            State.uniform(jqram.QRAM([0, 1])),
        )
        np.testing.assert_allclose(found, by_cirq(circuit, model, [a, b]), atol=1e-7)


@pytest.mark.slow
def test_a_device_of_cirq():
    google = pytest.importorskip("cirq_google")
    grid = [cirq.GridQubit(row, column) for row in (5, 6, 7) for column in (4, 5, 6)]
    edges = qiskit.transpiler.CouplingMap.from_grid(3, 3)
    theirs, _ = compile_for(BUCKET_BRIGADE, basis_gates=["cz", "u3"], coupling_map=edges)
    original = [*BUCKET_BRIGADE["address"][::-1], *BUCKET_BRIGADE["bus"]]
    starts = [grid[theirs.layout.initial_index_layout()[qubit]] for qubit in original]
    pattern = theirs.layout.routing_permutation()
    back = {end: start for start, end in enumerate(pattern)}
    for first, second in ApproximateTokenSwapper(edges.graph.to_undirected(), seed=0).map(back):
        theirs.swap(first, second)
    circuit = cirq.Circuit(
        cirq.MatrixGate(x.matrix).on(*(grid[theirs.find_bit(qubit).index] for qubit in x.qubits))
        for x in theirs.data
    )
    circuit = cirq.optimize_for_target_gateset(circuit, gateset=cirq.CZTargetGateset())
    model = google.NoiseModelFromGoogleNoiseProperties(
        google.engine.load_device_noise_properties("willow_pink")
    )
    design = as_circuit(circuit, address=starts[:2], bus=starts[2])
    wanted = by_cirq(circuit, model, starts)
    np.testing.assert_allclose(matrix_of(design, as_noise(model)), wanted, atol=1e-6)
    noise = as_noise(model, scale=0.05)
    found = jqram.fidelity(design, ALL, noise, 400_000, method="pairs")
    assert_agree_closely(found.infidelity, exact(design, noise), found.stderr)


@pytest.mark.slow
def test_the_budget_names_qubits_and_edges():
    backend, _, design = small_chip()
    worse = line(4)
    for place in (1, 2), (2, 1):
        duration = backend.target["cz"][place].duration
        worse.target.update_instruction_properties(
            "cz", place, InstructionProperties(duration, 0.02)
        )
    noise = as_noise(worse, 0.5)
    slope = (
        exact(design, replace(noise, scale=0.505)) - exact(design, replace(noise, scale=0.495))
    ) / 0.01
    budget = jqram.error_budget(design, ALL, noise, 400_000)
    assert (next(iter(budget.edges)), sorted(budget.qubits)) == ((1, 2), [0, 1, 2, 3])
    assert "edge 1-2" in str(budget)
    assert (
        json.loads(json.dumps(budget.to_dict()))["edges"]["1-2"]["value"]
        == budget.edges[1, 2].value
    )
    value, stderr = np.array([*budget.qubits.values(), *budget.edges.values()]).T
    assert_agree_closely(value.sum(), 0.5 * slope, *stderr)
    ax = jqram.plot.error_budget(budget, by="chip")
    assert sorted(text.get_text() for text in ax.texts) == ["0", "1", "2", "3"]

    f = jqram.response(design, ALL, noise, 400_000)
    assert jax.grad(f)(noise).scale == pytest.approx(slope, rel=0.02)
    better = as_noise(worse, 0.3)
    assert_agree_closely(f(better), exact(design, better), f.stderr(better))
    measured = jqram.Measurement(design, ALL, 1 - exact(design, as_noise(worse, 0.7)), 1e-3)
    assert jqram.fit_noise(measured, noise, 50_000).noise.scale == pytest.approx(0.7, abs=0.03)


@pytest.mark.slow
def test_the_other_verbs():
    backend, _, design = small_chip()
    noise = pickle.loads(pickle.dumps(as_noise(backend)))
    inputs = pickle.loads(pickle.dumps(design)), ALL, noise
    sampled = jqram.density_matrix(*inputs, 1500)
    assert (np.abs(sampled.value - matrix_of(design, noise)) <= 5 * sampled.stderr + 1e-6).all()
    outer = Circuit(address=2, bus=1).query(design, "address", "bus", noise)
    assert exact(outer, None) == pytest.approx(exact(design, noise))
    losses = jqram.sampler(*inputs, shots=50_000)(jax.random.key(0))
    assert_agree(losses.mean(), exact(design, noise), losses.std() / 50_000**0.5)
    wanted = jqram.filtration(*inputs, level=1, method="exact")
    found = jqram.filtration(*inputs, level=1, shots=50_000, method="pairs")
    assert_agree(found.fidelity, wanted.fidelity, found.stderr)


def test_sweeps_over_scale_resume_and_run_from_files(tmp_path, cli):
    backend, theirs, design = small_chip()
    out, circuit, chip = (tmp_path / name for name in ("out.csv", "design.qpy", "chip.json"))
    options = {"circuit": {"design.qpy": design}, "noise": as_noise(backend), "method": "pairs"}
    points = jqram.sweep(**options, scale=[1, 0.1], shots=500, out=out)
    assert [point.parameters["scale"] for point in points] == [1, 0.1]
    assert points[1].result == jqram.fidelity(
        design, ALL, as_noise(backend, 0.1), 500, method="pairs"
    )
    assert points == jqram.report(out)
    assert jqram.plot.points(points).get_xlabel() == "scale of the noise"

    with circuit.open("wb") as file:
        qiskit.qpy.dump(theirs, file)
    jqram.save_calibration(as_noise(backend), chip)
    before = out.read_text()
    flags = "--circuit", circuit, "--noise", chip, "--method", "pairs", "--shots", 500
    code, _, errors = cli("sweep", *flags, "--scale", 1, 0.1, "--out", out)
    assert (code, out.read_text()) == (0, before), errors
    code, output, _ = cli("fidelity", *flags, "--scale", 0.1, "--json")
    assert json.loads(output)["infidelity"] == points[1].result.infidelity
    other = jqram.sweep(**options | {"noise": as_noise(line(5))}, shots=500, out=out)
    assert len(jqram.report(out)) == 3
    assert other[0].result != points[0].result


def test_openqasm_of_a_compiled_circuit_takes_a_calibration(tmp_path):
    backend = line(3, ("ecr", "sx", "rz", "x", "id"))
    toffoli = Circuit(address=2, bus=1).toffoli(2, 1, 0)
    theirs, _ = compile_for(toffoli, backend, scheduling_method="alap")
    (tmp_path / "compiled.qasm").write_text(qiskit.qasm3.dumps(theirs))
    wires = {"address": [2, 1], "bus": [0]}
    found = matrix_of(jqram.load_circuit(tmp_path / "compiled.qasm", **wires), as_noise(backend))
    theirs._layout = None
    np.testing.assert_allclose(
        found, matrix_of(as_circuit(theirs, **wires), as_noise(backend)), atol=1e-12
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.update(format="jqram-calibration-2"), "its format is"),
        (lambda x: x.pop("dt"), "just the keys"),
        (lambda x: x["lifetimes"][0].update(t2=1e9), r"lifetimes\[0\]: t2 is longer"),
        (lambda x: x["readout"][0].update(errors=[0.1, 2]), "each of errors"),
        (lambda x: x["gates"].append(x["gates"][0]), "repeats an earlier"),
        (lambda x: x["gates"][0].update(change=[[1]]), "square matrix"),
        (
            lambda x: x["gates"][0].update(change=np.ones((4, 4, 2)).tolist()),
            "not that of a channel",
        ),
    ],
)
def test_a_damaged_calibration_is_refused(tmp_path, change, message):
    path = tmp_path / "chip.json"
    jqram.save_calibration(as_noise(line(2)), path)
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        jqram.load_noise(path)


@pytest.mark.parametrize("name", ["bucket_brigade", "fanout", "qrom", "select_swap", "hybrid"])
def test_to_qiskit_keeps_an_architecture(name):
    design = getattr(architectures, name)(MEMORY)
    back = as_circuit(jqram.to_qiskit(design), **{register: register for register in design.widths})
    assert back.resources().gates == design.resources().gates
    np.testing.assert_allclose(
        *(matrix_of(x, Noise(gates=0.01)) for x in (back, design)), atol=1e-12
    )


def test_to_qiskit_keeps_matrices_channels_and_conditions():
    matrix = qiskit.quantum_info.random_unitary(8, seed=1).data
    circuit = Circuit(address=2, bus=1).unitary(matrix, ["bus", "address"])
    assert qiskit.quantum_info.Operator(jqram.to_qiskit(circuit)).equiv(
        matrix.reshape((2, 4) * 2).transpose(1, 0, 3, 2).reshape(8, 8)
    )
    circuit.noise(jqram.Channel([cirq.unitary(cirq.CNOT)], rate=0.2), "address").measure("address")
    with circuit.when({"address": 2}):
        circuit.rx(0.4, "bus").phase(0.3, "bus")
    circuit.rotate(lambda x: x / 2, "address", "bus").relabel(0, 1)
    back = as_circuit(jqram.to_qiskit(circuit), address="address", bus="bus")
    np.testing.assert_allclose(matrix_of(back, None), matrix_of(circuit, None), atol=1e-7)
    with pytest.raises(ValueError, match=r"no instruction for postselect on bus\[0\]"):
        jqram.to_qiskit(circuit.postselect("bus"))
