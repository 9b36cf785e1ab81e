"""Means over whole states, against the literal simulator and the exact method."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest

import jqram
from tests.cases import assert_agree
from tests.literal import Literal, channel

ROUTERS = ["qutrit", "qubit"]
RATES, SHOTS = {"depolarizing": 0.01, "damping": 0.03}, 40_000


@cache
def case(routers):
    """Some inputs, and the density matrix that they give, as [address, bus, address, bus]."""
    qram = jqram.QRAM([2, 1], 2, routers)
    state, literal = jqram.State.random(qram, 6, seed=1), Literal(qram.memory, 2, routers)

    def channels(_, qudit):
        return [channel(name, literal.levels(qudit), rate) for name, rate in RATES.items()]

    rho = literal.density_matrix(state, "all", channels)
    return (qram, state, jqram.Noise(**RATES, sites="all")), rho.reshape(2, 4, 2, 4)


def assert_within_error_bars(value, stderr, expected):
    """Each entry agrees, and the error bars are neither wide nor much too large for the scatter."""
    assert stderr.max() < 3e-3
    sigmas = np.abs(value - expected) / stderr
    assert 0.3 < sigmas.max() < 4.5


@pytest.mark.parametrize("routers", ROUTERS)
def test_the_density_matrix(routers):
    (qram, state, noise), rho = case(routers)
    value, stderr = jqram.density_matrix(qram, state, noise, SHOTS)
    assert_within_error_bars(value, stderr, rho.reshape(8, 8))
    ideal = jqram.State(state.addresses, state.data ^ qram.read(state.addresses), state.amplitudes)
    ideal = ideal.to_dense(qram)
    found, sampled = (
        ideal.conj() @ value @ ideal,
        jqram.fidelity(qram, state, noise, SHOTS, 0, "pruned"),
    )
    assert found == pytest.approx(sampled.fidelity, abs=2e-6)
    exact = jqram.fidelity(qram, state, noise, method="exact").fidelity
    assert_agree(found.real, exact, sampled.stderr)


@pytest.mark.parametrize("routers", ROUTERS)
def test_chosen_qubits_in_any_order(routers):
    inputs, rho = case(routers)
    expected = np.einsum("axbcxd->badc", rho.reshape([2] * 6)).reshape(4, 4)
    found = jqram.density_matrix(*inputs, SHOTS, qubits=[0, "address"])
    assert_within_error_bars(*found, expected)


@pytest.mark.parametrize("routers", ROUTERS)
def test_the_distribution_of_the_bus(routers):
    inputs, rho = case(routers)
    joint = np.einsum("abab->ab", rho).real
    addresses, value, stderr = jqram.bus_distribution(*inputs, SHOTS)
    assert addresses.tolist() == [0, 1]
    np.testing.assert_allclose(value.sum(axis=1), 1, atol=1e-6)
    assert_within_error_bars(value, stderr, joint / joint.sum(axis=1, keepdims=True))


def test_a_function_has_the_mean_and_the_error_bar_of_its_values():
    inputs, rho = case("qutrit")

    def function(shot):
        ones = jnp.sum(abs(shot.amplitudes) ** 2 * (shot.data == 1))
        return {
            "ones": ones,
            "far": 1000 + shot.fidelity,
            "array": shot.amplitudes,
            "flag": ones > 0.3,
        }

    found = jqram.mean_over_shots(function, *inputs, 5000, memory_budget=1 << 22)
    shots = list(jqram.query(*inputs, 5000))
    values = {
        "far": [1000 + shot.fidelity for shot in shots],
        "array": [shot.amplitudes for shot in shots],
        "flag": [(abs(shot.amplitudes) ** 2) @ (shot.data == 1) > 0.3 for shot in shots],
    }
    for name, column in values.items():
        np.testing.assert_allclose(found[name].value, np.mean(column, axis=0), atol=1e-5)
        np.testing.assert_allclose(
            found[name].stderr, np.std(column, axis=0) / 5000**0.5, rtol=1e-3
        )
    assert_agree(found["ones"].value, np.einsum("abab->b", rho)[1].real, found["ones"].stderr)


def test_error_bars_allow_for_faults_that_no_shot_has_met():
    (qram, state, _), _ = case("qutrit")
    rare = jqram.mean_over_shots(
        lambda x: 1 - x.fidelity, qram, state, jqram.Noise(1e-9), 50, scale=2
    )
    assert rare == (0, 2 / 50)
    assert jqram.mean_over_shots(lambda x: 1 - x.fidelity, qram, state, jqram.Noise(), 50) == (0, 0)


WIDE = jqram.QRAM.random(12, 16)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (jqram.density_matrix, "1 to 10 qubits, got 28"),
        (lambda *x: jqram.density_matrix(*x, qubits="router"), "router"),
        (jqram.bus_distribution, "past the limit"),
        (lambda *x: jqram.mean_over_shots(*x, None), "function comes first"),
        (lambda *x: jqram.mean_over_shots(lambda s: np.sum(np.array(s.data)), *x), "jax.numpy"),
        (lambda *x: jqram.mean_over_shots(lambda s: None, *x), "must return numbers"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(WIDE, jqram.State.uniform(WIDE), jqram.Noise(1e-6))
