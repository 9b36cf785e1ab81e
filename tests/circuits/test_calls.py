"""A design as the query of another circuit."""

import pickle

import numpy as np
import pytest

import jqram
from jqram import Circuit, Noise, State
from jqram.architectures import bucket_brigade, qrom
from jqram.studies.identity import circuit_id
from tests.cases import assert_agree

slow = pytest.mark.slow
QRAM = jqram.QRAM([0, 0, 1, 0], routers="qubit")


def test_each_call_has_fresh_work_qubits():
    """The design copies its work qubit onto the bus, and then leaves it at 1."""
    design = Circuit(work=1, bus=1, address=1).cnot("work", "bus").x("work")
    circuit = Circuit(a=1, b=1).query(design, "a", "b")
    (final,) = circuit.repeat(2).run().states()
    assert final.to_dense().tolist() == [1, 0, 0, 0]


@slow
def test_many_work_qubits_are_traced_out():
    design = Circuit(address=1, bus=1, work=40)
    design.cnot("address", design["work"][33]).ry(0.3, design["work"][2])
    circuit = Circuit(a=1, b=1).ry(1.0, "a").query(design, "a", "b").query(design, "a", "b")
    found = circuit.run(4000).density_matrix("a")
    wanted = np.diag([np.cos(0.5) ** 2, np.sin(0.5) ** 2])
    assert (np.abs(found.value - wanted) < 4 * found.stderr).all()


def test_a_call_is_one_gate_and_takes_the_design_as_it_was():
    design = qrom(QRAM)
    circuit = Circuit(a=2, b=1).h("a").query(design, "a", "b")
    before = circuit_id(circuit)
    design.x("bus")
    assert circuit.resources().gates == {"h": 2, "query": 1}
    for same in circuit, pickle.loads(pickle.dumps(circuit)):
        assert circuit_id(same) == before
        np.testing.assert_allclose(same.run().probabilities("b").value, [0.75, 0.25], atol=1e-6)
    assert circuit_id(Circuit(a=2, b=1).h("a").query(design, "a", "b")) != before


def test_the_inverse_runs_the_design_backwards():
    design = Circuit(address=1, bus=1).s("bus").cnot("address", "bus").h("bus")
    there = Circuit(a=1, b=1).query(design, "a", "b")
    (final,) = Circuit(a=1, b=1).x("a").x("b").append(there).append(there.inverse()).run().states()
    np.testing.assert_allclose(final.to_dense(), [0, 0, 0, 1], atol=1e-6)
    with pytest.raises(ValueError, match="has no inverse"):
        Circuit(a=1, b=1).query(design.reset("bus"), "a", "b").inverse()


def test_a_design_may_call_a_design():
    inner, noise = qrom(QRAM), Noise(0.003, gates=0.01)
    outer = Circuit(address=2, bus=1).query(inner, "address", "bus", noise)
    state = State.uniform(inner)
    wanted = jqram.fidelity(inner, state, noise, method="exact").fidelity
    assert jqram.fidelity(outer, state, method="exact").fidelity == pytest.approx(wanted, abs=1e-12)
    found = jqram.fidelity(outer, state, shots=50_000)
    assert_agree(found.fidelity, wanted, found.stderr)
    with pytest.raises(ValueError, match="call of a design"):
        jqram.to_qasm(outer)


@slow
def test_a_filtered_query_is_filtration():
    design, noise = qrom(jqram.QRAM([1, 0])), Noise(0.02, gates=0.05)
    circuit = Circuit(address=1, bus=1, ancilla=2, control=2).h("address")
    run = jqram.filtered_query(circuit, design, noise).run(20_000)
    wanted = jqram.filtration(
        design, State.uniform(design), noise, 2, State([0], [0], [1]), method="exact"
    )
    assert_agree(run.success().value, wanted.success, run.success().stderr)
    found = run.fidelity(["address", "bus"], [0, 1, 1, 0])
    assert_agree(found.value, wanted.fidelity, found.stderr)


@pytest.mark.parametrize("build", [qrom, pytest.param(bucket_brigade, marks=slow)])
def test_the_algorithms_take_a_design(build):
    found = jqram.grover(build(QRAM)).run().probabilities("address").value
    np.testing.assert_allclose(found, [0, 0, 1, 0], atol=1e-5)
    prepared = jqram.prepare_state(build(jqram.QRAM([0, 3, 4, 0], routers="qubit"))).run()
    assert prepared.fidelity("address", [0, 3, 4, 0]).value == pytest.approx(1, abs=1e-5)


def test_run_takes_a_state():
    design = qrom(QRAM)
    (final,) = design.run(initial=State([1, 2], [0, 0], [3, 4j])).states()
    assert final.values("bus").tolist() == [0, 1]
    np.testing.assert_allclose(final.amplitudes, [0.6, 0.8j], atol=1e-6)
    with pytest.raises(ValueError, match='registers "address" and "bus"'):
        Circuit(a=2).run(initial=State([1], [0], [1]))
