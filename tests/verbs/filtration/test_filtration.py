from functools import partial

import jax
import numpy as np
import pytest

import jqram
from jqram.engines.tree.filtration import inputs, pairs, trajectories
from jqram.engines.tree.filtration.scores import FiltrationScores
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.model.task import FiltrationInputs
from tests.cases import (
    QUBITS_ARE_SLOW,
    assert_agree,
    assert_suits_an_accelerator,
    inputs_of,
    load,
    state_of,
)


def by_ancilla(case):
    """The case's rows, as (ancilla, rows) for each ancilla."""
    for default in (True, False):
        rows = [row for row in case["filtration"] if (row["ancilla"] is None) == default]
        yield None if default else state_of(rows[0]["ancilla"]), rows


@pytest.mark.parametrize("case", load("exact"))
def test_exact_matches_the_reference(case):
    for ancilla, rows in by_ancilla(case):
        levels = [row["level"] for row in rows]
        noise = jqram.Noise(**case["noise"])
        results = jqram.filtration(*inputs_of(case), noise, levels, ancilla, method="exact")
        for result, row in zip(results, rows, strict=True):
            assert result.fidelity == pytest.approx(row["fidelity"], abs=1e-9)
            assert result.success == pytest.approx(row["success"], abs=1e-9)
            assert result.base_fidelity == pytest.approx(case["fidelity"], abs=1e-9)
            assert result.stderr == result.success_stderr == result.suppression_stderr == 0


METHODS = pytest.mark.parametrize(("method", "shots"), [("pairs", 5000), ("pruned", 1200)])


@METHODS
@pytest.mark.parametrize("case", load("exact", qubits_are_slow=True))
def test_sampling_matches_the_reference(case, method, shots):
    for ancilla, rows in by_ancilla(case):
        levels = [row["level"] for row in rows]
        noise = jqram.Noise(**case["noise"])
        results = jqram.filtration(*inputs_of(case), noise, levels, ancilla, shots, 2, method)
        for result, row in zip(results, rows, strict=True):
            assert result.stderr < (0.5 if method == "pruned" else 8) / np.sqrt(shots)
            assert_agree(result.fidelity, row["fidelity"], result.stderr)
            assert_agree(result.success, row["success"], result.success_stderr)
            assert_agree(result.base_fidelity, case["fidelity"], result.base_stderr)
            suppression = (1 - case["fidelity"]) / (1 - row["fidelity"])
            assert_agree(result.suppression, suppression, result.suppression_stderr)


@METHODS
@pytest.mark.parametrize("case", load("filtration", qubits_are_slow=True))
def test_sampling_matches_the_reference_on_three_layers(case, method, shots):
    for row in case["filtration"]:
        ancilla = row["ancilla"] and state_of(row["ancilla"])
        noise = jqram.Noise(**case["noise"])
        result = jqram.filtration(*inputs_of(case), noise, row["level"], ancilla, shots, 0, method)
        assert_agree(result.fidelity, row["fidelity"], result.stderr, row["stderr"])
        assert_agree(result.success, row["success"], result.success_stderr, row["success_stderr"])


QRAM = jqram.QRAM([1, 0, 1, 1], data_bits=1)
UNIFORM, NOISE = jqram.State.uniform(QRAM), jqram.Noise(depolarizing=0.005)


def test_the_table_of_the_model():
    same = jqram.filtration(QRAM, UNIFORM, NOISE, [1, 2, 3, 4], method="exact")
    other = jqram.filtration(
        QRAM, UNIFORM, NOISE, [1, 2, 3, 4], jqram.State([1], [0], [1]), method="exact"
    )
    assert round(same[0].base_infidelity, 5) == 0.09463
    assert [round(r.suppression, 2) for r in same] == [1.78, 3.21, 5.65, 9.34]
    assert [round(r.predicted_suppression, 2) for r in same] == [1.82, 3.41, 6.44, 11.95]
    assert [round((1 - r.success) / r.base_infidelity, 2) for r in same] == [0.94, 1.55, 2.06, 2.67]
    assert [round((1 - r.success) / r.base_infidelity, 2) for r in other] == [0.93, 1.4, 1.64, 1.76]


@pytest.mark.parametrize("rate", [1e-16, 1e-24])
def test_exact_filtration_keeps_its_digits_at_weak_noise(rate):
    usual, weak = (
        jqram.filtration(QRAM, UNIFORM, jqram.Noise(e, e), 3, method="exact") for e in (1e-8, rate)
    )
    assert weak.infidelity / rate == pytest.approx(usual.infidelity / 1e-8, rel=1e-4)
    assert weak.suppression == pytest.approx(8, rel=1e-9)
    decay = [np.diag([1, (1 - rate) ** 0.5]), [[0, rate**0.5], [0, 0]]]
    found = jqram.filter_operation(decay, [1, 1], level=2)
    assert found.base_infidelity / rate == pytest.approx(1 / 4, rel=1e-9)
    assert found.suppression == pytest.approx(4, rel=1e-9)


@METHODS
@pytest.mark.parametrize("level", [0, 6])
def test_the_lowest_and_a_high_level(level, method, shots):
    exact = jqram.filtration(QRAM, UNIFORM, NOISE, level, method="exact")
    found = jqram.filtration(QRAM, UNIFORM, NOISE, level, shots=shots // 2, method=method)
    assert_agree(found.fidelity, exact.fidelity, found.stderr)
    assert_agree(found.success, exact.success, found.success_stderr, 1e-12)
    assert_agree(found.suppression, exact.suppression, found.suppression_stderr, 1e-12)


@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
@pytest.mark.parametrize("noise", [jqram.Noise(2e-3), jqram.Noise(1e-3, 2e-3, 1e-3, "all")])
def test_pruning_and_batching_change_nothing(routers, noise):
    qram = jqram.QRAM.random(5, 2, seed=1, routers=routers)
    inputs = qram, jqram.State.random(qram, 20), noise, 2, jqram.State.random(qram, 9, seed=1), 100
    pruned = jqram.filtration(*inputs, method="pruned").to_dict()
    assert jqram.filtration(*inputs, method="pruned", batch_size=37).to_dict() == pruned
    by_pairs = partial(jqram.filtration, *inputs, method="pairs")
    assert by_pairs() == by_pairs(batch_size=37)
    full = jqram.filtration(*inputs, method="full").to_dict()
    assert (full.pop("method"), pruned.pop("method")) == ("full", "pruned")
    assert full == pytest.approx(pruned, rel=1e-5)


def test_a_batch_whose_lists_overflow_is_cut_and_gives_the_same(monkeypatch):
    qram = jqram.QRAM.random(3)
    run = partial(jqram.filtration, qram, jqram.State.uniform(qram), jqram.Noise(0.05), 4)
    expected = run(shots=1500, method="pruned")
    monkeypatch.setattr(FiltrationScores, "_runs", lambda *_: 1500)
    assert run(shots=1500, method="pruned") == expected


@pytest.mark.slow
@pytest.mark.parametrize(("method", "routers"), [("pairs", "qubit"), ("pruned", "qutrit")])
def test_all_calls_lower_for_a_gpu_as_one_program_in_32_bits(method, routers):
    qram = jqram.QRAM([1, 0], 1, routers)
    uniform = jqram.State.uniform(qram)
    given = FiltrationInputs((qram,), (uniform,), (uniform,))
    tree = NoisyTree(qram, jqram.Noise(0.01, 0.01))
    if method == "pairs":
        module = pairs
        program = pairs.prepare(tree, inputs.for_pairs(given), 3, "cuda").program
    else:
        module = trajectories
        listed = inputs.for_trajectories(given)
        program = trajectories.prepare(tree, listed, 3, "cuda", prunes=True).program
    arguments = program, np.zeros(4, np.uint32), np.int32(5), np.int32(0)
    lowered = jax.jit(module.scores).trace(*arguments).lower(lowering_platforms=("cuda",))
    assert_suits_an_accelerator(lowered.as_text())


@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
@pytest.mark.parametrize("method", ["pairs", "pruned"])
@pytest.mark.parametrize(("angle", "rate"), [(0.03, 0.002), (1e-4, 0)])
def test_phases_of_the_no_jump_operator(routers, method, angle, rate):
    turns = [np.diag(np.exp(1j * angle * np.array(levels))) for levels in ([0, 1], [0, 1, -2])]
    noise = jqram.Noise(rate, rate, channels=[jqram.Channel([turns[0]], [turns[1]])])
    qram = jqram.QRAM([3, 1], 2, routers)
    inputs = qram, jqram.State.random(qram, 6), noise, 3, jqram.State.random(qram, 5, seed=1)
    exact = jqram.filtration(*inputs, method="exact")
    found = jqram.filtration(*inputs, shots=30_000 if method == "pairs" else 4000, method=method)
    assert found.relative_error < 0.03
    assert_agree(found.infidelity, exact.infidelity, found.stderr, 1e-3 * exact.infidelity)
    assert_agree(found.success, exact.success, found.success_stderr, 1e-3 * (1 - exact.success))


@pytest.mark.slow
def test_error_bars_of_ratios_match_the_scatter_between_seeds():
    runs = [jqram.filtration(QRAM, UNIFORM, NOISE, 1, None, 800, s, "pruned") for s in range(100)]
    for value, error in [
        ("fidelity", "stderr"),
        ("success", "success_stderr"),
        ("base_fidelity", "base_stderr"),
        ("suppression", "suppression_stderr"),
    ]:
        scatter = np.std([getattr(run, value) for run in runs], ddof=1)
        assert 0.78 < scatter / np.mean([getattr(run, error) for run in runs]) < 1.25, value


@pytest.mark.parametrize("method", ["pairs", "pruned"])
def test_no_noise_leaves_nothing_to_suppress(method):
    result = jqram.filtration(QRAM, UNIFORM, jqram.Noise(), 2, shots=10, method=method)
    assert (result.fidelity, result.success, result.to_dict()["suppression"]) == (1, 1, None)


def test_rtol():
    assert jqram.filtration(QRAM, UNIFORM, NOISE, 1, rtol=0.03).relative_error <= 0.03


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"level": -1}, "level"),
        ({"level": 9}, "limit of 8"),
        ({"level": 1.5}, "whole"),
        ({"level": []}, "empty"),
        ({"ancilla": jqram.State([4], [0], [1])}, "out of range"),
        ({"ancilla": [UNIFORM, UNIFORM]}, "one ancilla"),
        ({"method": "sampled"}, "method"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.filtration(QRAM, UNIFORM, NOISE, **options)


def test_exact_refuses_a_large_qram_and_names_the_way_out():
    qram = jqram.QRAM.random(30)
    with pytest.raises(ValueError, match='method="pairs"'):
        jqram.filtration(qram, jqram.State.uniform(qram), NOISE, method="exact")
    with pytest.raises(ValueError, match='method="pairs"'):
        jqram.filtration(qram, jqram.State.uniform(qram), NOISE, method="pruned")
