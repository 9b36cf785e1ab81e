"""Every value of tests/reference/verbs.jsonl: exactly, and within each error bar."""

import jax
import numpy as np
import pytest

import jqram
from tests.cases import assert_agree, complex_array, designs, state_of
from tests.circuits import dense

pytestmark = pytest.mark.parametrize("case", designs("verbs"), ids=["0", "1"])


def inputs_of(case):
    return dense.as_circuit(case), state_of(case), jqram.Noise(**case["noise"])


def bus_given_address(case):
    weights = complex_array(case["density_matrix"]).diagonal().real
    weights = weights.reshape(-1, 1 << case["registers"]["bus"])
    return weights / weights.sum(axis=1, keepdims=True)


def test_exact_states(case):
    inputs = inputs_of(case)
    found = jqram.fidelity(*inputs, method="exact")
    assert found.fidelity == pytest.approx(case["fidelity"], abs=1e-9)
    matrix = jqram.density_matrix(*inputs, method="exact")
    np.testing.assert_allclose(matrix.value, complex_array(case["density_matrix"]), atol=1e-9)
    assert not matrix.stderr.any()
    distribution = jqram.bus_distribution(*inputs, method="exact")
    np.testing.assert_allclose(distribution.value, bus_given_address(case), atol=1e-9)


def test_exact_filtration(case):
    rows = case["filtration"]
    results = jqram.filtration(*inputs_of(case), [row["level"] for row in rows], method="exact")
    for found, row in zip(results, rows, strict=True):
        assert found.fidelity == pytest.approx(row["fidelity"], abs=1e-9)
        assert found.success == pytest.approx(row["success"], abs=1e-9)
        assert found.base_fidelity == pytest.approx(case["fidelity"], abs=1e-9)


def test_filtration_by_pairs(case):
    rows = case["filtration"]
    results = jqram.filtration(*inputs_of(case), [row["level"] for row in rows], shots=100_000)
    for found, row in zip(results, rows, strict=True):
        assert (found.method, found.relative_error < 0.025) == ("pairs", True)
        assert_agree(found.fidelity, row["fidelity"], found.stderr)
        assert_agree(found.success, row["success"], found.success_stderr)
        assert_agree(found.base_fidelity, case["fidelity"], found.base_stderr)


def assert_within_error_bars(found, wanted, largest):
    assert found.stderr.max() < largest
    assert (np.abs(found.value - wanted) < 4.5 * found.stderr).all()


@pytest.mark.slow
def test_sampled_states(case):
    inputs = *inputs_of(case), 30_000
    matrix = complex_array(case["density_matrix"])
    assert_within_error_bars(jqram.density_matrix(*inputs), matrix, 0.002)
    assert_within_error_bars(jqram.bus_distribution(*inputs), bus_given_address(case), 0.01)
    mean = jqram.mean_over_shots(lambda shot: shot.fidelity, *inputs)
    assert_agree(mean.value, case["fidelity"], mean.stderr)


def twice(case):
    design, state, noise = inputs_of(case)
    circuit = jqram.Circuit(address=design.widths["address"], bus=design.widths["bus"])
    circuit.query(design, "address", "bus", noise).h(circuit["address"][0])
    return circuit.query(design, "address", "bus", noise), state


def test_two_calls_exactly(case):
    matrix = jqram.density_matrix(*twice(case), method="exact").value
    np.testing.assert_allclose(matrix.diagonal().real, case["twice"], atol=1e-9)


@pytest.mark.slow
def test_two_calls(case):
    circuit, state = twice(case)
    found = circuit.run(30_000, initial=state).probabilities(["address", "bus"])
    assert_within_error_bars(found, case["twice"], 0.003)


def test_what_each_kind_of_noise_owes(case):
    design, state, noise = inputs_of(case)
    f = jqram.response(design, state, noise, 1_000_000)
    assert_agree(f(noise), 1 - case["fidelity"], f.stderr(noise))
    slopes = jax.grad(f)(noise)
    for name, owed in case["owed"].items():
        parts = jax.tree.map(np.multiply, getattr(noise, name), getattr(slopes, name))
        assert np.nansum(jax.tree.leaves(parts)) == pytest.approx(owed, rel=0.015)
    budget = jqram.error_budget(design, state, noise, 1_000_000)
    by_gates = case["owed"].get("gates", 0)
    by_channels = sum(case["owed"].values()) - by_gates
    for shares, owed in (budget.gates, by_gates), (budget.registers, by_channels):
        value, stderr = np.array([(0, 0), *shares.values()]).T
        assert_agree(value.sum(), owed, *stderr)
