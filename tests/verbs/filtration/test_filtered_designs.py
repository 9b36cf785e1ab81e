"""Filtration of a design, against a density matrix and against the tree's engine."""

from itertools import product

import numpy as np
import pytest

import jqram
from jqram import Circuit, Noise, State
from tests.cases import assert_agree, assert_agree_closely
from tests.circuits import dense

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


@pytest.mark.parametrize("level", [pytest.param(0, marks=slow), 2, pytest.param(4, marks=slow)])
def test_against_a_density_matrix(level):
    design, shots = dense.as_circuit(CASE), {0: 40_000, 2: 24_000, 4: 4000}[level]
    psi, phi = np.array([1, 2j, 0, -2]) / 3, np.array([3, 0, 4, 0]) / 5
    state, ancilla = (State.from_dense(design, x) for x in (psi, phi))
    found = jqram.filtration(design, state, Noise(**CASE["noise"]), level, ancilla, shots)
    fidelity, success = by_density_matrix(psi, phi, level)
    assert found.stderr < 0.03 * found.infidelity
    assert_agree(found.fidelity, fidelity, found.stderr)
    assert_agree(found.success, success, found.success_stderr, 1e-9)
    assert_agree(found.base_fidelity, by_density_matrix(psi, phi, 0)[0], found.base_stderr)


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


@pytest.mark.slow
def test_no_noise_and_no_budget_changes_anything():
    design, state = dense.as_circuit(CASE), State([0, 1], [0, 1], [1, 1j])
    quiet = jqram.filtration(
        design.with_noise(Noise(1e-14, 1e-14, gates=1e-14)), state, level=2, shots=9
    )
    assert (quiet.infidelity, quiet.success) == (0, 1)
    inputs = design, state, Noise(**CASE["noise"]), 2, None, 1500
    assert jqram.filtration(*inputs, batch_size=700) == jqram.filtration(*inputs)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "pairs"}, "filtration of a Circuit, method"),
        ({"qram": Circuit(address=1, bus=1).postselect("bus")}, "postselect of its own"),
        ({"qram": Circuit(address=20, bus=4)}, "level must be between 2 and the limit of 24"),
        ({"ancilla": State([2], [0], [1])}, "out of range"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.filtration(
            **{"qram": Circuit(address=1, bus=1), "state": State([0], [0], [1])} | options
        )
