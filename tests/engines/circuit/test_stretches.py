"""Whole states through long stretches of gates that do not branch, and through written noise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, SparseState
from tests.circuits import dense
from tests.engines.circuit.test_designs import CASES


@pytest.mark.sharp
@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_a_long_stretch_against_python_integers(seed):
    rng, circuit = np.random.default_rng(seed), Circuit(all=24)
    values = rng.choice(1 << 24, 50, replace=False).tolist()
    start, phases = SparseState(circuit.widths, {"all": values}, np.ones(50)), np.ones(50, complex)
    for name in rng.choice(["x", "y", "z", "swap", "phase"], 300):
        a, b, *controls = rng.permutation(24)[: rng.integers(2, 8)].tolist()
        where, angle = {qubit: int(rng.integers(2)) for qubit in controls}, rng.uniform(-4, 4)
        getattr(circuit, name)(*{"swap": (a, b), "phase": (angle, a)}.get(name, (a,)), where=where)
        factors = {"y": (1j, -1j), "z": (1, -1), "phase": (1, np.exp(1j * angle))}.get(name, (1, 1))
        for i, value in enumerate(values):
            if all(value >> qubit & 1 == bit for qubit, bit in where.items()):
                phases[i] *= factors[value >> a & 1]
                swapped = ((value >> a ^ value >> b) & 1) * (1 << a | 1 << b)
                values[i] ^= {"x": 1 << a, "y": 1 << a, "swap": swapped}.get(name, 0)
    (state,) = circuit.run(initial=start).states()
    assert state.values("all").tolist() == values
    np.testing.assert_allclose(state.amplitudes * 50**0.5, phases, atol=2e-6)


def test_a_stretch_between_gates_that_branch():
    stretch = Circuit(a=3, b=2).cnot(4, 0).toffoli(0, 3, 1).s(2).swap(2, 1).repeat(9)
    circuit = Circuit(a=3, b=2).h("a").append(stretch).h(3).append(stretch).ry(0.3, "b")
    (state,) = circuit.append(circuit.inverse()).run().states()
    np.testing.assert_allclose(state.to_dense(), np.eye(32)[0], atol=2e-6)


@pytest.mark.parametrize(
    "rates",
    [
        pytest.param(
            {"damping": 0.02, "heating": {"work": 0.01}, "depolarizing": {"bus": 0.01}},
            marks=pytest.mark.sharp,
        ),
        pytest.param({"damping": {"work": 0.01, "address": 0.95}}, marks=pytest.mark.slow),
        pytest.param({"depolarizing": 0.01}, marks=pytest.mark.slow),
    ],
)
def test_noise_written_in_gives_the_density_matrix(rates):
    case = CASES[6] | {"noise": rates | {"gates": {1: 0.02, 3: 0.03}, "sites": "all"}}
    noisy = dense.as_circuit(case).with_noise(Noise(**case["noise"]))
    values = {"address": case["addresses"], "bus": case["data"]}
    start = SparseState(noisy.widths, values, dense.complex_array(case["amplitudes"]))
    value, stderr = noisy.run(8192, initial=start).density_matrix(["address", "bus"])
    wanted = np.einsum("awbw->ab", dense.final_state(case).reshape(8, 32, 8, 32))
    assert stderr.max() < 0.005
    assert (np.abs(value - wanted) < 4.5 * stderr).all()


@pytest.mark.slow
def test_shots_with_very_many_spots_take_smaller_batches():
    circuit = Circuit(a=1).noise(jqram.bit_flip(0.002), "a").repeat(300).noise(Noise(1.0), "a")
    circuit.append(Circuit(a=1).noise(jqram.dephasing(0.5), "a").repeat(100))
    value, stderr = circuit.run(3000).probabilities("a")
    assert abs(value[0] - (1 - 0.996**300 / 3) / 2) < 4 * stderr[0] < 0.04


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda c: c.noise(jqram.Channel([np.eye(4)]), "a"), "acts on 2 qubits, not 3"),
        (lambda c: c.noise(0.1, "a"), "Noise or a jqram.Channel"),
        (lambda c: c.noise(Noise(gates=0.1), "a"), "with_noise"),
        (lambda c: c.noise(Noise({"b": 0.1}), "a"), "must be one of 'a'"),
        (lambda c: jqram.Channel([np.eye(16)]), "8 × 8"),
        (lambda c: Circuit(a=1 << 17, b=1), "limit of 131072"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ValueError, match=cause):
        build(Circuit(a=3))
