"""The sparse simulator against Cirq, and against closed forms."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, SparseState
from tests.cases import assert_agree

WIDTH = 5
GATES = {
    **{name: getattr(cirq, name.upper()) for name in ("x", "y", "z", "h", "s", "t")},
    **{name: getattr(cirq, name.upper()) for name in ("cnot", "cz", "swap", "cswap", "toffoli")},
}
ROTATIONS = {"rx": cirq.rx, "ry": cirq.ry, "rz": cirq.rz, "phase": lambda a: cirq.Z ** (a / np.pi)}


def random_circuit(seed, noisy):
    """The same circuit for jqram and for Cirq, which lists the most significant qubit first."""
    rng, wires = np.random.default_rng(seed), cirq.LineQubit.range(WIDTH)[::-1]
    ours, theirs = Circuit(a=2, b=WIDTH - 2), cirq.Circuit(cirq.I.on_each(wires))
    for _ in range(30):
        name, order = rng.choice([*GATES, *ROTATIONS]), rng.permutation(WIDTH).tolist()
        angle = [rng.uniform(-4, 4)] * (name in ROTATIONS)
        gate = ROTATIONS[name](*angle) if angle else GATES[name]
        qubits = order[: gate.num_qubits()]
        operation, options = gate.on(*(wires[q] for q in qubits)), {}
        if name != "cswap" and rng.random() < 0.3:
            value, controls = int(rng.integers(4)), order[-2:]
            options = {"where": {tuple(controls): value}}
            operation = operation.controlled_by(
                *(wires[q] for q in controls), control_values=divmod(value, 2)
            )
        getattr(ours, name)(*angle, *qubits, **options)
        theirs.append(operation)
        if noisy and rng.random() < 0.3:
            a, b, c, d, e = rng.uniform(0, 0.08, 5)
            ours.noise(Noise(a, b, c, channels=[jqram.bit_flip(d), jqram.dephasing(e)]), order[0])
            channels = (
                cirq.depolarize(a),
                cirq.amplitude_damp(b),
                cirq.generalized_amplitude_damp(0, c),
            )
            theirs.append(
                g.on(wires[order[0]]) for g in (*channels, cirq.bit_flip(d), cirq.phase_flip(e))
            )
    return ours, theirs


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_random_unitary_circuits_agree_with_cirq(seed):
    ours, theirs = random_circuit(seed, noisy=False)
    start = np.random.default_rng(seed).normal(size=2 << WIDTH).view(complex)
    (state,) = ours.run(initial=SparseState.from_dense(ours.widths, start)).states()
    np.testing.assert_allclose(
        state.to_dense(), theirs.unitary() @ start / np.linalg.norm(start), atol=3e-6
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_noisy_circuits_agree_with_cirq(seed):
    ours, theirs = random_circuit(seed, noisy=True)
    rho = cirq.final_density_matrix(theirs, dtype=np.complex128)
    run = ours.run(shots=4096, seed=seed)
    reduced = np.einsum("aiaj->ij", rho.reshape(4, 8, 4, 8))
    for qubits, expected in ((["a", "b"], rho), ("b", reduced)):
        value, stderr = run.density_matrix(qubits)
        assert stderr.max() < 0.008
        assert (np.abs(value - expected) < 4.5 * stderr).all()
    value, stderr = run.probabilities("b")
    assert (np.abs(value - reduced.diagonal()) < 4.5 * stderr).all()
    top = np.linalg.eigh(reduced)
    found = run.fidelity("b", top.eigenvectors[:, -1])
    assert_agree(found.value, top.eigenvalues[-1], found.stderr)


@pytest.mark.parametrize("qubits", [1, 4, 8, 12])
def test_depolarizing_a_product_state(qubits):
    p, wanted = 0.06, np.eye(1, 2**qubits)[0]
    circuit = Circuit(a=qubits)
    circuit.h(circuit["a"][:2]).noise(Noise(p), "a").h(circuit["a"][:2])
    found = circuit.run(shots=20_000).fidelity("a", wanted)
    assert_agree(found.value, (1 - 2 * p / 3) ** qubits, found.stderr)
    assert found.stderr < 0.004


@pytest.mark.slow
def test_registers_past_64_qubits():
    circuit = Circuit(a=1, wide=100, copy=100).h("a").cnot("a", "wide").swap("wide", "copy")
    circuit.x(circuit["wide"][70], where={"copy": 2**100 - 1})
    (state,) = circuit.run().states()
    assert sorted(zip(state.values("wide"), state.values("copy"), strict=True)) == [
        (0, 0),
        (2**70, 2**100 - 1),
    ]
    outcomes = circuit.measure("copy").measure("a").run(shots=64).measurements
    assert outcomes["copy"].tolist() == [a * (2**100 - 1) for a in outcomes["a"].tolist()]
    assert 10 < outcomes["a"].sum() < 54


def test_branches_merge_and_cancel():
    (state,) = Circuit(a=8).h("a").rx(0.3, "a").rx(-0.3, "a").h("a").run().states()
    assert state.values("a").tolist() == [0]


def test_a_tiny_branch_is_not_truncated():
    (state,) = Circuit(a=1).ry(2e-12, "a").run().states()
    assert state.to_dense()[1] == pytest.approx(1e-12, rel=1e-5, abs=0)


def test_capacity_grows_until_the_stated_limit():
    circuit = Circuit(a=10).h("a")
    assert len(next(circuit.run().states())) == 1024
    with pytest.raises(jqram.CapacityError, match="max_branches"):
        circuit.run(max_branches=1000)


def test_postselection_weights_the_shots():
    circuit = Circuit(a=1, b=1).ry(1.0, "a").cnot("a", "b").noise(Noise(damping=0.4, gates=0), "b")
    run, one = circuit.postselect("b", 0).run(shots=8192), np.sin(0.5) ** 2
    assert_agree(run.success().value, 1 - 0.6 * one, run.success().stderr)
    value, stderr = run.probabilities("a")
    assert_agree(value[1], 0.4 * one / (1 - 0.6 * one), stderr[1])
    impossible = Circuit(a=1).postselect("a", 1).h("a").measure("a").run()
    assert impossible.weights.tolist() == [0]
    with pytest.raises(ValueError, match="kept no shot"):
        impossible.probabilities("a")


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda c: c.h("c"), "register"),
        (lambda c: c.h(5), "qubit"),
        (lambda c: c.cnot("a", "a"), "different qubits"),
        (lambda c: c.x("a", where={"a": 1}), "different qubits"),
        (lambda c: c.cnot("a", "b"), "pair up"),
        (lambda c: c.swap(0, "a"), "one width"),
        (lambda c: c.x("a", where={"b": 8}), "value"),
        (lambda c: c.unitary([[1, 1], [0, 1]], "a"), "unitary"),
        (lambda c: c.rx(np.nan, "a"), "angle"),
        (lambda c: c.measure("a").measure(0, "a"), "key"),
        (lambda c: c.query(jqram.QRAM([0, 1]), "a", "b"), "widths"),
        (lambda c: c.run(initial=SparseState({"a": 2}, {}, [1])), "registers"),
        (lambda c: SparseState(c.widths, {"a": [1, 1]}, [1, 1]), "repeated"),
        (lambda c: SparseState(c.widths, {"a": [4]}, [1]), "too wide"),
        (lambda c: SparseState.from_dense(c.widths, [1, 0]), "amplitudes"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ValueError, match=cause):
        build(Circuit(a=2, b=3))
