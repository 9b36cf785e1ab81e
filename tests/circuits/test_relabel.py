"""Qubits that trade names, against the same design with no trade."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, State
from jqram.circuits import relabelling
from tests.cases import assert_agree_closely
from tests.circuits import dense
from tests.exchange.unitaries import unitary_of


@given(st.permutations(range(7)))
def test_any_permutation_of_names(holders):
    assert relabelling.holders_after(relabelling.relabels_for(holders), 7) == holders


def test_it_is_a_swap_that_takes_no_step():
    def built(trade):
        circuit = Circuit(a=2, b=2).h(0).cnot(0, 2)
        trade(circuit, "a", "b").t(0).cnot(0, 1)
        return trade(circuit, 0, 3).h(3)

    swapped, relabelled = built(Circuit.swap), built(Circuit.relabel)
    wanted = unitary_of(swapped)
    rebuilt = Circuit(a=2, b=2)
    for step in relabelled.steps():
        rebuilt.append(step)
    for same in relabelled, rebuilt, relabelled.with_noise(Noise()), relabelled.inverse().inverse():
        np.testing.assert_allclose(unitary_of(same), wanted, atol=1e-12)
    (state,) = relabelled.repeat(3).run().states()
    np.testing.assert_allclose(state.to_dense(), np.linalg.matrix_power(wanted, 3)[:, 0], atol=1e-6)
    found = relabelled.resources()
    assert (found.steps, found.gates) == (5, {"cx": 2, "h": 2, "t": 1})


def test_the_inverse_keeps_the_steps():
    circuit = Circuit(a=2).x(0).tick().x(1).tick().relabel(0, 1)
    assert circuit.inverse().resources().steps == 2


@pytest.mark.parametrize("method", ["pairs", "full"])
def test_an_output_on_other_qubits(method):
    """The bus moves onto a qubit that has less noise, and that qubit then takes its name."""
    bus, exit_, address = ["bus", 0], ["exit", 0], ["address", 0]
    case = {
        "registers": {"address": 1, "bus": 1, "exit": 1},
        "operations": [
            {"gate": "h", "on": [bus]},
            {"gate": "swap", "on": [bus, exit_]},
            {"gate": "z", "on": [exit_], "where": [[*address, 1]]},
            {"gate": "h", "on": [exit_]},
        ],
        "noise": {"damping": {"bus": 0.05, "exit": 0.02}, "gates": 0.02},
        "addresses": [0, 1],
        "data": [0, 0],
        "amplitudes": [[0.6, 0], [0, 0.8]],
    }
    rho = dense.final_state(case).reshape((2,) * 6)
    on_address_and_exit = np.einsum("awbcwd->abcd", rho).reshape(4, 4)
    ideal = np.array([0.6, 0, 0, 0.8j])
    wanted = 1 - np.vdot(ideal, on_address_and_exit @ ideal).real

    design = dense.as_circuit(case).relabel("bus", "exit")
    state = State([0, 1], [0, 0], [0.6, 0.8j])
    found = jqram.fidelity(design, state, Noise(**case["noise"]), 150_000, method=method)
    assert_agree_closely(found.infidelity, wanted, found.stderr)


@pytest.mark.parametrize(("second", "cause"), [("b", "one width"), ([2, 0], "overlap")])
def test_bad_sets_of_qubits(second, cause):
    with pytest.raises(ValueError, match=cause):
        Circuit(a=2, b=1).relabel("a", second)
