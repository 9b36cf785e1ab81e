"""Sparse and dense layouts, capacities and budgets: none may change a shot."""

import cirq
import numpy as np
import pytest

import jqram
from jqram import Circuit, Noise
from jqram.runtime import executables


@pytest.mark.parametrize("seed", range(3))
def test_from_sparse_to_dense_and_back(seed):
    """Ten of 4,096 qubits get entangled, fill their space, and return to two basis states."""
    rng, wires = np.random.default_rng(seed), cirq.LineQubit.range(10)
    used = rng.permutation(4096)[:10].tolist()
    start, spread = Circuit(all=4096).h(used[0]).cnot(used[0], used[1:]), Circuit(all=4096)
    first, second = [cirq.H(wires[0]), *(cirq.CNOT(wires[0], wire) for wire in wires[1:])], []
    for target in rng.permutation(np.arange(30) % 10):
        other = (target + rng.integers(1, 10)) % 10
        spread.h(used[target]).s(used[target]).cnot(used[target], used[other])
        second += [
            cirq.H(wires[target]),
            cirq.S(wires[target]),
            cirq.CX(wires[target], wires[other]),
        ]
    for more, theirs in (spread, first + second), (spread.inverse(), first):
        (state,), found = start.append(more).run().states(), np.zeros(1024, complex)
        found[state.values(used)] = state.amplitudes
        wanted = cirq.Circuit(theirs).final_state_vector(qubit_order=wires)
        np.testing.assert_allclose(found, wanted, atol=3e-6)
        assert len(state) == np.count_nonzero(np.abs(wanted) > 1e-6)


def test_a_sparse_state_stays_sparse_while_every_qubit_branches():
    circuit = Circuit(all=4096)
    for qubit in range(0, 4096, 16):
        circuit.h(qubit).z(qubit).h(qubit)
    (state,) = circuit.run(max_branches=2).states()
    assert state.values("all").tolist() == [sum(1 << qubit for qubit in range(0, 4096, 16))]


def test_the_limit_holds_where_growth_cannot_be_foreseen():
    circuit = Circuit(a=6).measure("a").h("a").h("a")
    assert len(next(circuit.run(max_branches=64).states())) == 1
    with pytest.raises(jqram.CapacityError, match="grew to 64 basis states"):
        circuit.run(max_branches=63)


def test_repeats_and_capacities_share_one_compilation():
    def run(width, times):
        block = Circuit(a=width).h("a").t("a").cnot(0, 1)
        Circuit(a=width).reset([0, 1]).append(block.repeat(times)).run()
        return len(executables.loaded)

    assert run(2, 1) == run(11, 1) == run(7, 300)


@pytest.mark.parametrize(
    ("routers", "noise"),
    [("qutrit", Noise(1e-3)), ("qubit", Noise(1e-3)), ("qutrit", Noise(1e-2, 2e-2))],
)
def test_a_seed_gives_the_same_shots_under_any_budget(routers, noise):
    circuit = jqram.grover(jqram.QRAM.random(4, 2, routers=routers), noise, 2)
    circuit.noise(Noise(0.1, 0.3), "address").ry(0.4, "bus").postselect(0, 1).measure(3, key="m")
    roomy, *others = (
        circuit.run(48, 5, **options)
        for options in ({}, {"memory_budget": 1 << 16}, {"batch_size": 3})
    )
    assert 0 < roomy.measurements["m"].sum() < 48
    for other in others:
        np.testing.assert_array_equal(other.measurements["m"], roomy.measurements["m"])
        np.testing.assert_array_equal(other.weights, roomy.weights)
        for state, wanted in zip(other.states(), roomy.states(), strict=True):
            np.testing.assert_array_equal(state.keys, wanted.keys)
            np.testing.assert_array_equal(state.amplitudes, wanted.amplitudes)


@pytest.mark.parametrize("routers", ["qutrit", "qubit"])
@pytest.mark.parametrize("dense_bus_qubits", [1, 2])
def test_a_noisy_query_ignores_which_qubits_are_dense(routers, dense_bus_qubits):
    qram, noise = jqram.QRAM.random(3, 2, routers=routers), Noise(3e-3, 0.03, 0.01)
    dense = Circuit(address=3, bus=2).ry(0.9, "address")
    dense.ry(1.2, dense["bus"][:dense_bus_qubits])
    (start,) = dense.run().states()
    query = Circuit(address=3, bus=2).query(qram, "address", "bus", noise)
    runs = dense.append(query).run(60), query.run(60, initial=start)
    found, wanted = ([state.to_dense() for state in run.states()] for run in runs)
    np.testing.assert_allclose(found, wanted, atol=1e-6)
