"""Designs that act on their measurements, under every method and every verb."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, State, architectures
from tests.cases import assert_agree, assert_agree_closely, designs
from tests.circuits import dense
from tests.circuits.random_designs import random_dynamic_design

CASES = [case for case in designs("dynamic") if case["style"] != "compiled"]
every_case = pytest.mark.parametrize("case", CASES, ids=[case["style"] for case in CASES])
QRAM = jqram.QRAM([1, 0, 1, 1, 0, 1, 0, 0])
MIXED = {"gates": 0.01, "damping": 0.003, "readout": {"work": [0.02, 0.05]}, "sites": "all"}


def measured_qrom():
    design = architectures.qrom(QRAM, uncompute="measure")
    return design, State.uniform(design)


def exact(*inputs, **options):
    return jqram.fidelity(*inputs, method="exact", **options).infidelity


@every_case
def test_reference_exactly_and_by_pairs(case):
    inputs = dense.inputs_of(case)
    assert dense.answer(case)[0] == pytest.approx(case["fidelity"], abs=1e-12)
    assert 1 - exact(*inputs) == pytest.approx(case["fidelity"], abs=1e-9)
    if case["style"] == "teleported":
        with pytest.raises(ValueError, match=r'work\[0\].*use method="full"'):
            jqram.fidelity(*inputs, method="pairs")
        return
    found = jqram.fidelity(*inputs, shots=400_000, method="pairs")
    assert found.relative_error < (0.06 if case["fidelity"] > 0.999 else 0.005)
    assert_agree(found.fidelity, case["fidelity"], found.stderr)


@pytest.mark.slow
@every_case
def test_reference_by_whole_states(case):
    found = jqram.fidelity(*dense.inputs_of(case), shots=40_000, seed=1, method="full")
    assert found.stderr < 0.002
    assert_agree(found.fidelity, case["fidelity"], found.stderr)


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), postselect=st.sampled_from([(), ("work",)]))
def test_random_designs_match_a_literal_simulation(seed, postselect):
    case = random_dynamic_design(seed, MIXED)
    fidelity, success = dense.answer(case, postselect)
    inputs = dense.inputs_of(case)
    found = jqram.fidelity(*inputs, method="exact", postselect=postselect or None)
    assert (found.fidelity, found.success) == pytest.approx((fidelity, success), abs=1e-9)
    found = jqram.fidelity(*inputs, shots=200_000, method="pairs")
    assert_agree_closely(found.infidelity, 1 - dense.answer(case)[0], found.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_random_designs_under_post_selection(seed):
    case = random_dynamic_design(seed, MIXED)
    fidelity, success = dense.answer(case, ["work"])
    found = jqram.fidelity(*dense.inputs_of(case), shots=40_000, postselect="work")
    assert_agree_closely(found.infidelity, 1 - fidelity, found.stderr)
    assert_agree(found.success, success, found.success_stderr)


@pytest.mark.slow
def test_pairs_take_post_selection_of_a_measured_ladder():
    inputs = *measured_qrom(), Noise(1e-2, readout=0.02, sites="all")
    wanted = jqram.fidelity(*inputs, method="exact", postselect="work")
    found = jqram.fidelity(*inputs, shots=400_000, method="pairs", postselect="work")
    assert_agree_closely(found.infidelity, wanted.infidelity, found.stderr)
    assert_agree(found.success, wanted.success, found.success_stderr)


@pytest.mark.parametrize("has_readout", [False, True])
@pytest.mark.parametrize("rate", [1e-2, 1e-7])
def test_intervals_cover_and_stay_as_narrow(rate, has_readout):
    noise = Noise(damping=rate / 10, gates=rate, readout=[rate, 3 * rate] if has_readout else None)
    inputs = *measured_qrom(), noise
    truth = exact(*inputs)
    runs = [jqram.fidelity(*inputs, shots=2000, seed=seed, method="pairs") for seed in range(200)]
    covered = [low <= truth <= high for low, high in (x.infidelity_interval() for x in runs)]
    assert 0.91 <= np.mean(covered) <= 0.99
    assert max(run.relative_error for run in runs) < 0.06


@pytest.mark.parametrize("method", ["pairs", "exact", pytest.param("full", marks=pytest.mark.slow)])
def test_a_missing_phase_fix_is_named_by_its_key(method):
    design = Circuit(address=2, bus=1, work=1)
    for key in "first", "forgotten", "last":
        design.toffoli(design["address"][0], design["address"][1], "work").cnot("work", "bus")
        design.h("work").measure("work", key)
        if key != "forgotten":
            with design.when({key: 1}):
                design.negate({"address": 3})
        design.reset("work")
    with pytest.raises(ValueError, match="outcome of the measurement 'forgotten' of work"):
        jqram.fidelity(design, State.uniform(design), method=method)


def test_what_readout_errors_owe():
    design, state = measured_qrom()

    def noise(of_0=0.01, of_1=0.03):
        return Noise(gates=0.002, readout=[of_0, of_1])

    slopes = [
        (exact(design, state, noise(of_0=0.0101)) - exact(design, state, noise(of_0=0.0099)))
        / 2e-4,
        (exact(design, state, noise(of_1=0.0301)) - exact(design, state, noise(of_1=0.0299)))
        / 2e-4,
    ]
    owed = jqram.error_budget(design, state, noise(), 400_000).readout
    assert_agree_closely(owed.value, np.dot(slopes, [0.01, 0.03]), owed.stderr)
    f = jqram.response(design, state, noise(), 400_000)
    np.testing.assert_allclose(jax.grad(f)(noise()).readout, slopes, rtol=0.03)
    other = noise(0.02, 0.01)
    assert_agree_closely(f(other), exact(design, state, other), f.stderr(other))
    assert f.sensitivity().readout.sum() == pytest.approx(owed.value, rel=0.03)


@pytest.mark.slow
def test_whole_states_replay_and_show_their_records():
    design, state = measured_qrom()
    noise = Noise(gates=0.02, readout=0.1)
    wanted = jqram.density_matrix(design, state, noise, method="exact").value
    found = jqram.density_matrix(design, state, noise, 20_000)
    assert (np.abs(found.value - wanted) <= 4.5 * found.stderr + 1e-6).all()
    shots = list(jqram.query(design, state, Noise(readout=0.1), shots=20))
    assert {type(fault) for shot in shots for fault in shot.faults} == {jqram.ReadoutFault}
    for shot in shots:
        assert set(shot.records) == {"work[0]", "work[1]"}
        assert jqram.replay(design, state, shot.faults).fidelity == pytest.approx(shot.fidelity)


@pytest.mark.slow
def test_filtration_calls_and_samplers():
    design = architectures.qrom(jqram.QRAM([1, 0, 1, 1]), uncompute="measure")
    inputs = design, State.uniform(design), Noise(gates=0.01, readout=0.05)
    wanted = jqram.filtration(*inputs, level=1, method="exact")
    found = jqram.filtration(*inputs, level=1, shots=20_000)
    assert found.relative_error < 0.05
    assert_agree(found.fidelity, wanted.fidelity, found.stderr)
    assert_agree(found.success, wanted.success, found.success_stderr)

    outer = Circuit(address=2, bus=1).query(design, "address", "bus", inputs[2])
    assert exact(outer, inputs[1]) == pytest.approx(exact(*inputs), abs=1e-12)
    losses = jqram.sampler(*inputs, shots=100_000)(jax.random.key(0))
    assert_agree_closely(losses.mean(), exact(*inputs), losses.std() / 100_000**0.5)


@pytest.mark.parametrize("name", ["qrom", "select_swap"])
def test_measuring_halves_the_toffolis_of_a_ladder(name):
    qram = jqram.QRAM.random(5, 2, seed=1)
    options = {"swap_bits": 1} if name == "select_swap" else {}
    build = getattr(architectures, name)
    usual = build(qram, **options).resources()
    design = build(qram, uncompute="measure", **options)
    ands = 30 if name == "qrom" else 2 * 14
    cost = design.resources()
    assert (usual.toffolis - cost.toffolis, cost.measurements) == (ands, ands)
    assert (cost.t_gates, usual.measurements) == (4 * cost.toffolis, 0)
    undone = Circuit(**design.widths).append(design).query(qram, "address", "bus")
    state = State.random(qram, branches=40, seed=2)
    assert jqram.fidelity(undone, state, shots=64).infidelity == 0
    for final in undone.run(3, initial=state).states():
        amplitudes = state.amplitude(final.values("address"), final.values("bus"))
        assert abs(np.vdot(amplitudes, final.amplitudes)) == pytest.approx(1, abs=1e-5)
