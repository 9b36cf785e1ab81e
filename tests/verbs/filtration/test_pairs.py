import numpy as np
import pytest

import jqram
from jqram import QRAM, Noise, State, theory
from tests.cases import QUBITS_ARE_SLOW, assert_agree

SMALL = QRAM([1, 0, 1, 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("routers", "n", "k", "branches", "noise", "level"),
    [
        ("qutrit", 6, 1, 0, Noise(2e-4), 6),
        ("qutrit", 7, 2, 40, Noise(2e-4, 2e-4, 1e-4), 3),
        ("qutrit", 8, 1, 30, Noise(1e-4, sites="all"), 5),
        ("qutrit", 10, 3, 20, Noise(5e-5, 5e-5), 6),
        ("qubit", 6, 1, 12, Noise(1e-4, 2e-4), 6),
        ("qubit", 9, 1, 16, Noise(1e-4), 4),
        ("qubit", 10, 2, 10, Noise(heating=2e-4, sites="inner"), 2),
    ],
)
def test_pairs_match_pruned(routers, n, k, branches, noise, level):
    qram = QRAM.random(n, k, routers=routers)
    state = State.random(qram, branches) if branches else State.uniform(qram)
    pairs = jqram.filtration(qram, state, noise, level, shots=15_000, method="pairs")
    pruned = jqram.filtration(qram, state, noise, level, shots=48_000 >> level, method="pruned")
    assert max(pairs.relative_error, pruned.relative_error) < 0.2
    assert_agree(pairs.infidelity, pruned.infidelity, pairs.stderr, pruned.stderr)
    assert_agree(pairs.success, pruned.success, pairs.success_stderr, pruned.success_stderr)
    assert_agree(
        pairs.suppression, pruned.suppression, pairs.suppression_stderr, pruned.suppression_stderr
    )


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-2, 1e-7])
def test_intervals_cover_the_exact_values(rate):
    inputs = SMALL, State.uniform(SMALL), Noise(rate), 2
    exact = jqram.filtration(*inputs, method="exact")
    runs = [jqram.filtration(*inputs, None, 600, seed, "pairs") for seed in range(120)]
    for value, error in [
        ("infidelity", "stderr"),
        ("success", "success_stderr"),
        ("suppression", "suppression_stderr"),
    ]:
        misses = [abs(getattr(r, value) - getattr(exact, value)) / getattr(r, error) for r in runs]
        assert 0.89 <= np.mean(np.array(misses) < 1.96) <= 0.995, value


@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
def test_the_relative_error_does_not_grow_as_the_noise_weakens(routers):
    qram = QRAM([1, 0, 1, 1], 1, routers)
    errors = []
    for rate in 1e-3, 1e-7, 1e-16, 1e-40:
        inputs = qram, State.uniform(qram), Noise(rate, rate), 4
        exact, found = (jqram.filtration(*inputs, method=m) for m in ("exact", "pairs"))
        assert_agree(found.infidelity, exact.infidelity, found.stderr)
        errors.append(found.relative_error)
    assert max(errors[1:]) < min(errors[0], 0.015)


@pytest.mark.slow
def test_thirty_layers_at_the_highest_level():
    """To first order, filtration divides the plain infidelity by 2ᵀ."""
    qram, noise = QRAM.random(30), Noise(1e-10)
    plain = jqram.fidelity(qram, State.uniform(qram), noise)
    found = jqram.filtration(qram, State.uniform(qram), noise, 8, rtol=0.01)
    assert (found.method, found.shots < 10_000) == ("pairs", True)
    assert_agree(256 * found.infidelity, plain.infidelity, 256 * found.stderr, plain.stderr)


@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
def test_a_wide_bus_does_not_blow_up_the_variance(routers):
    qram = QRAM.random(3, 12, routers=routers)
    state = State.random(qram, 4000) if routers == "qutrit" else State.uniform(qram)
    found = jqram.filtration(qram, state, Noise(1e-4), 2, method="pairs")
    assert found.relative_error < 0.03
    assert found.success_stderr < 0.1 * (1 - found.success)


def test_strong_noise_and_few_shots_stay_in_range():
    inputs = SMALL, State.uniform(SMALL), Noise(0.1), 5
    for seed in range(8):
        found = jqram.filtration(*inputs, shots=10, seed=seed, method="pairs")
        assert 0 <= found.success <= 1
        assert 0 <= found.fidelity <= 1
        assert 0.1 < found.stderr < np.inf


def test_auto_takes_trajectories_only_for_a_small_tree_under_strong_noise():
    qram = QRAM.random(3)
    for rate, level, method in (1e-2, 4, "pruned"), (1e-2, 1, "pairs"), (1e-3, 4, "pairs"):
        found = jqram.filtration(qram, State.uniform(qram), Noise(rate), level, shots=2)
        (point,) = jqram.sweep(3, depolarizing=rate, level=level, shots=2)
        assert found.method == point.result.method == method


@pytest.mark.slow
@pytest.mark.parametrize(("n", "rate", "method"), [(2, 1e-5, "exact"), (10, 1e-7, "pairs")])
def test_the_bounds_on_success_up_to_level_8(n, rate, method):
    """A fetch makes the order of the calls matter, and then only the worst case is safe."""
    for qram, is_orderless in (QRAM([0] * 2**n), True), (QRAM([1, 0] * 2 ** (n - 1)), False):
        results = jqram.filtration(
            qram, State.uniform(qram), Noise(rate), range(1, 9), shots=12_000, method=method
        )
        for r in results:
            best, loss = r.success + 4 * r.success_stderr, r.base_infidelity + 4 * r.base_stderr
            loss *= 1.001  # the bounds are of first order
            assert best >= theory.worst_case_bound(loss, r.level)
            if is_orderless:
                assert best >= theory.level_bound(loss, r.level) >= theory.refined_bound(loss)
            if is_orderless or r.level in (1, 8):
                holds = best >= theory.original_bound(loss, r.level)
                assert holds == (is_orderless or r.level == 1)
