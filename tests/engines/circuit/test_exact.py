"""The density matrix of a design, against the references and a literal simulation."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, State
from tests.cases import designs, state_of
from tests.circuits import dense
from tests.circuits.random_designs import random_design, unusual_channels

pytestmark = pytest.mark.filterwarnings("ignore:.*names no rate for gates")


def exact(design, state, noise=None, **options):
    return jqram.fidelity(design, state, noise, method="exact", **options)


def assert_is_the_dense_answer(case, selected=()):
    design, noise = dense.as_circuit(case), Noise(**case["noise"])
    found = exact(design, state_of(case), noise, postselect=selected)
    assert (found.fidelity, found.success) == pytest.approx(dense.answer(case, selected), abs=1e-10)


@pytest.mark.parametrize("case", designs("circuits"))
def test_reference(case):
    design, noise = dense.as_circuit(case), Noise(**case["noise"])
    for row in case["rows"]:
        found = exact(design, state_of(case), noise, postselect=row["postselect"])
        assert (found.method, found.stderr, found.shots) == ("exact", 0, 0)
        assert found.fidelity == pytest.approx(row["fidelity"], abs=1e-9)
        assert found.success == pytest.approx(row["success"], abs=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from(["active", "all", "start"]), st.booleans())
def test_random_designs(seed, sites, is_selected):
    rates = {"damping": {"address": 0.04, "work": 0.01}, "heating": {"flag": 0.02}}
    gates = {1: 0.01, 2: 0.02, 3: 0.01, 4: 0.03, 5: 0.1}
    case = random_design(seed, rates | {"depolarizing": 2e-3, "gates": gates, "sites": sites})
    assert_is_the_dense_answer(case, ["flag", "work"] * is_selected)


@pytest.mark.parametrize("name", unusual_channels())
def test_unusual_channels(name):
    kraus, case = unusual_channels()[name], random_design(5, {"gates": {2: 0.03, 5: 1.0}})
    on = [["address", 1], ["work", 0]][: kraus.shape[1] // 2]
    case["operations"][8:8] = [{"gate": "noise", "on": on, "kraus": kraus}, "tick"]
    assert_is_the_dense_answer(case)


def test_a_gate_with_many_controls():
    where = [["address", 0, 1], ["address", 1, 0], ["work", 0, 0], ["work", 1, 0]]
    turn = {"gate": "unitary", "on": [["bus", 0]], "matrix": [[0.6, 0.8j], [0.8j, 0.6]]}
    case = random_design(3, {"depolarizing": 0.01, "gates": 0.02})
    assert_is_the_dense_answer(case | {"operations": [turn | {"where": where}]})


@pytest.mark.parametrize("rate", [1e-3, 1e-9, 1e-15])
def test_weak_noise_keeps_its_digits(rate):
    """A qubit at 1 that waits for three steps decays with the probability 1 − (1 − p)³."""
    design = Circuit(address=1, bus=1).tick().tick().tick()
    found = exact(design, State([1], [0], [1]), Noise(damping=rate, sites="all"))
    assert found.infidelity == pytest.approx(float(1 - (1 - Fraction(rate)) ** 3), rel=1e-9, abs=0)


@pytest.mark.slow
def test_twelve_qubits_that_are_all_in_use():
    """The bus reads the parity of ten copies of the address, and each copy may be flipped."""
    design = Circuit(address=1, bus=1, work=10)
    for qubit in design["work"]:
        design.cnot("address", qubit)
    design.noise(jqram.bit_flip(0.01), "work")
    for qubit in design["work"]:
        design.cnot(qubit, "bus")
    for qubit in design["work"]:
        design.cnot("address", qubit)
    found = exact(design, State.uniform(design))
    assert found.infidelity == pytest.approx((1 - 0.98**10) / 2, rel=1e-9)


def test_only_the_qubits_that_are_in_use_at_once_count():
    design = Circuit(address=1, bus=1, work=200)
    for qubit in design["work"]:
        design.cnot("address", qubit).noise(jqram.dephasing(1e-3), qubit).cnot("address", qubit)
    found = exact(design, State.uniform(design))
    assert found.infidelity == pytest.approx((1 - 0.998**200) / 2, rel=1e-9)


def test_a_large_design_is_refused_with_a_method_that_fits():
    design = jqram.architectures.bucket_brigade(jqram.QRAM.random(4))
    with pytest.raises(ValueError, match=r'limited to 13 qubits.*use method="pairs"'):
        exact(design, State.uniform(design), Noise(1e-3))
    design.h("router", where={"bus": 1})
    with pytest.raises(ValueError, match='use method="full"'):
        exact(design, State.uniform(design), Noise(1e-3))


def test_garbage_is_named():
    design = Circuit(address=2, bus=1, work=2)
    design.cnot(design["address"][0], design["work"][0])
    with pytest.raises(ValueError, match=r"garbage in work\[0\]"):
        exact(design, State.uniform(design))


@pytest.mark.parametrize("routers", ["qutrit", "qubit"])
def test_the_density_matrix_of_a_tree_has_its_fidelity(routers):
    qram, noise = jqram.QRAM([2, 1], routers=routers), Noise(0.02, 0.03)
    state = State.random(qram, 5, seed=2)
    matrix = jqram.density_matrix(qram, state, noise, method="exact").value
    words = np.array([2, 1])[state.addresses]
    ideal = State(state.addresses, state.data ^ words, state.amplitudes).to_dense(qram)
    assert np.trace(matrix) == pytest.approx(1)
    assert ideal.conj() @ matrix @ ideal == pytest.approx(exact(qram, state, noise).fidelity)
    kept = jqram.density_matrix(qram, state, noise, method="exact", qubits=[0, 2]).value
    wanted = np.einsum("aobcod->badc", matrix.reshape((2,) * 6)).reshape(4, 4)
    np.testing.assert_allclose(kept, wanted, atol=1e-15)
