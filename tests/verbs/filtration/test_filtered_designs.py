"""Filtration of a design, against density matrices and against the tree's engine."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, State
from tests.cases import assert_agree, assert_agree_closely, state_of
from tests.circuits import dense
from tests.circuits.random_designs import random_design, unusual_channels

slow = pytest.mark.slow
ADDRESS, BUS, WORK = ["address", 0], ["bus", 0], ["work", 0]
COPY = {"gate": "x", "on": [WORK], "where": [[*ADDRESS, 1]]}
HADAMARD = {"gate": "h", "on": [BUS]}
CASE = {
    "registers": {"address": 1, "bus": 1, "work": 1},
    "operations": [
        HADAMARD,
        COPY,
        {"gate": "s", "on": [BUS], "where": [[*WORK, 1]]},
        COPY,
        HADAMARD,
    ],
    "noise": {"depolarizing": 0.004, "damping": 0.015, "gates": {2: 0.01}},
}


def output(vector, is_noisy=True):
    """What one call makes of a pure state, with the work qubit traced out."""
    state = {"addresses": [0, 0, 1, 1], "data": [0, 1, 0, 1]}
    state["amplitudes"] = np.stack([np.real(vector), np.imag(vector)], axis=1)
    return np.einsum("awbw->ab", dense.final_state(CASE | state, is_noisy).reshape(4, 2, 4, 2))


def by_density_matrix(psi, phi, level):
    """F_T and P, from ρ on control, memory and ancilla."""
    basis, call = np.eye(4), np.zeros((4, 4, 4, 4), complex)
    for i, j, phase in product(range(4), range(4), 1j ** np.arange(4)):
        if (vector := basis[i] + phase * basis[j]).any():
            call[..., i, j] += phase / 4 * np.vdot(vector, vector) * output(vector)
    joint = np.einsum("c,m,a->cma", np.ones(2**level) / 2 ** (level / 2), psi, phi)
    rho = np.multiply.outer(joint, joint.conj())

    def swapped(rho, c):
        rho = rho.copy()
        rho[c] = rho[c].swapaxes(0, 1).copy()
        rho[:, :, :, c] = rho[:, :, :, c].swapaxes(3, 4).copy()
        return rho

    for c in range(2**level):
        rho = swapped(np.einsum("xyab,cmadnb->cmxdny", call, swapped(rho, c)), c)
    kept = np.einsum("cmadna->mn", rho) / 2**level
    return (np.trace(output(psi, False) @ kept) / np.trace(kept)).real, np.trace(kept).real


@pytest.mark.parametrize(
    ("method", "level", "shots"),
    [
        *(("exact", level, None) for level in (0, 3)),
        *(("pairs", level, 200_000) for level in (0, 1, 4)),
        pytest.param("full", 2, 24_000, marks=slow),
        pytest.param("full", 0, 40_000, marks=slow),
        pytest.param("full", 4, 4000, marks=slow),
    ],
)
def test_against_a_density_matrix(method, level, shots):
    design = dense.as_circuit(CASE)
    psi, phi = np.array([1, 2j, 0, -2]) / 3, np.array([3, 0, 4, 0]) / 5
    state, ancilla = (State.from_dense(design, x) for x in (psi, phi))
    found = jqram.filtration(
        design, state, Noise(**CASE["noise"]), level, ancilla, shots, 0, method
    )
    fidelity, success = by_density_matrix(psi, phi, level)
    assert found.stderr < 0.03 * found.infidelity
    assert_agree(found.fidelity, fidelity, found.stderr, 1e-10)
    assert_agree(found.success, success, found.success_stderr, 1e-9)
    assert_agree(found.base_fidelity, by_density_matrix(psi, phi, 0)[0], found.base_stderr, 1e-10)


@slow
@pytest.mark.parametrize(("routers", "channel"), [("qubit", "depolarizing"), ("qutrit", "damping")])
def test_the_bucket_brigade_equals_the_trees_engine(routers, channel):
    qram = jqram.QRAM([1, 0, 1, 1], routers=routers)
    rate = 0.004 if routers == "qubit" else 0.012
    state, noise = (
        State.uniform(qram),
        Noise(**{channel: {"router": rate, "data": rate}}, sites="all"),
    )
    wanted = jqram.filtration(qram, state, noise, 1, method="exact")
    found = jqram.filtration(jqram.architectures.bucket_brigade(qram), state, noise, 1, rtol=0.012)
    assert_agree_closely(found.infidelity, wanted.infidelity, found.stderr)
    assert_agree(found.success, wanted.success, found.success_stderr)


def assert_matches_the_exact_method(design, state, noise, level, ancilla, seed=0):
    wanted = jqram.filtration(design, state, noise, level, ancilla, method="exact")
    found = jqram.filtration(design, state, noise, level, ancilla, 100_000, seed)
    assert (found.method, found.success_stderr < 0.01) == ("pairs", True)
    assert_agree(found.infidelity, wanted.infidelity, found.stderr, sigmas=4.5)
    assert_agree(found.success, wanted.success, found.success_stderr, sigmas=4.5)


def repeatable_design(seed, noise):
    """A random design whose last gates undo its first, and that has no postselect."""
    case = random_design(seed, noise)
    steps = [x for x in case["operations"] if x != "tick" and x["gate"] != "postselect"]
    undone = [x | {"matrix": x["matrix"].conj().T} for x in steps[2::-1]]
    return case | {"operations": steps[:-3] + undone}


@slow
@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from(["active", "all", "start"]), st.integers(1, 3))
def test_pairs_of_random_designs(seed, sites, level):
    rates = {"damping": {"address": 0.01, "bus": 0.01, "work": 0.003}, "heating": {"flag": 0.004}}
    case = repeatable_design(seed, rates | {"depolarizing": 5e-4, "gates": 4e-3, "sites": sites})
    design = dense.as_circuit(case)
    ancilla = State.random(design, 4, seed)
    noise = Noise(**case["noise"])
    assert_matches_the_exact_method(design, state_of(case), noise, level, ancilla, seed)


@slow
@pytest.mark.parametrize("name", [name for name in unusual_channels() if "turn" not in name])
def test_pairs_with_unusual_channels(name):
    kraus, case = unusual_channels()[name], repeatable_design(5, {"gates": 0.002})
    on = [["address", 1], ["work", 0]][: kraus.shape[1] // 2]
    case["operations"].insert(8, {"gate": "noise", "on": on, "kraus": kraus})
    design = dense.as_circuit(case)
    assert_matches_the_exact_method(design, state_of(case), Noise(gates=0.002), 1, None)


@pytest.mark.parametrize("rate", [pytest.param(1e-2, marks=slow), 1e-7])
def test_intervals_of_pairs_cover(rate):
    design = dense.as_circuit(CASE)
    state = State.from_dense(design, np.array([1, 2j, 0, -2]) / 3)
    inputs = design, state, Noise(rate, rate, gates=rate), 2
    wanted = jqram.filtration(*inputs, method="exact")
    runs = [jqram.filtration(*inputs, shots=2000, seed=seed) for seed in range(150)]
    intervals = np.array([run.infidelity_interval() for run in runs])
    is_covered = (intervals[:, 0] <= wanted.infidelity) & (wanted.infidelity <= intervals[:, 1])
    assert 0.9 < is_covered.mean() < 0.995
    misses = [(run.success - wanted.success) / run.success_stderr for run in runs]
    assert 0.9 < np.mean(np.abs(misses) < 1.96) < 0.995
    assert max(run.relative_error for run in runs) < 0.1


def test_a_list_of_designs_is_a_list_of_inputs():
    designs = [Circuit(address=1, bus=1).cnot("address", "bus"), dense.as_circuit(CASE)]
    inputs = State.uniform(designs[0]), Noise(gates=0.02), 1
    wanted = [jqram.filtration(design, *inputs, method="exact") for design in designs]
    assert jqram.filtration(designs, *inputs, method="exact").per_input == tuple(wanted)
    for found, exact in zip(jqram.filtration(designs, *inputs).per_input, wanted, strict=True):
        assert_agree(found.infidelity, exact.infidelity, found.stderr)


@slow
def test_an_ancilla_that_leaves_garbage_needs_whole_trajectories():
    """The design cleans its work qubit only if the bus came in at 0, so it fails a second time."""
    design = Circuit(address=1, bus=1, work=1).cnot("address", "work").cnot("work", "bus")
    design.cnot("bus", "work")
    inputs = design, State.uniform(design), Noise(0.01)
    with pytest.raises(ValueError, match="call 2 on the ancilla leaves the work qubits"):
        jqram.filtration(*inputs, 2, method="pairs")
    found = jqram.filtration(*inputs, [1, 2], shots=4000)
    exact = jqram.filtration(*inputs, [1, 2], method="exact")
    assert [result.method for result in found] == ["pairs", "full"]
    for result, wanted in zip(found, exact, strict=True):
        assert_agree(result.success, wanted.success, result.success_stderr)
        assert_agree(result.infidelity, wanted.infidelity, result.stderr)


@slow
@pytest.mark.parametrize("method", ["pairs", "full"])
def test_no_noise_and_no_budget_changes_anything(method):
    design, state = dense.as_circuit(CASE), State([0, 1], [0, 1], [1, 1j])
    weak = Noise(1e-14, 1e-14, gates=1e-14) if method == "full" else None
    quiet = jqram.filtration(design, state, weak, level=2, shots=9, method=method)
    assert (quiet.infidelity, quiet.success) == (0, 1)
    inputs = design, state, Noise(**CASE["noise"]), 2, None, 1500, 0, method
    assert jqram.filtration(*inputs, batch_size=700) == jqram.filtration(*inputs)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "best"}, "filtration of a Circuit, method"),
        ({"qram": Circuit(address=1, bus=1).h("bus"), "method": "pairs"}, r"bus\[0\] branch from"),
        ({"qram": Circuit(address=5, bus=1), "method": "exact"}, 'k <= 5.*method="pairs"'),
        ({"qram": Circuit(address=1, bus=1).postselect("bus")}, "postselect of its own"),
        ({"qram": Circuit(address=20, bus=4), "method": "full"}, "between 2 and the limit of 24"),
        ({"ancilla": State([2], [0], [1])}, "out of range"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.filtration(
            **{"qram": Circuit(address=1, bus=1), "state": State([0], [0], [1])} | options
        )
