from functools import reduce
from itertools import product

import numpy as np
import pytest

import jqram
from jqram import theory
from tests.literal import channel

CNOT = np.eye(4)[[0, 1, 3, 2]]


def depolarized(gate, p):
    sets = [channel("depolarizing", 2, p)] * (len(gate).bit_length() - 1)
    return [reduce(np.kron, errors) @ gate for errors in product(*sets)]


@pytest.mark.parametrize("gate", [np.eye(2), CNOT])
def test_one_level_halves_a_small_infidelity(gate):
    state = np.random.default_rng(0).normal(size=2 * len(gate)).view(complex)
    results = [
        jqram.filter_operation(depolarized(gate, p), state, 1, ideal=gate)
        for p in (1e-1, 1e-3, 1e-5)
    ]
    excess = [result.infidelity / result.base_infidelity - 0.5 for result in results]
    assert excess[0] > 50 * excess[1] > 2500 * excess[2] > 0
    assert excess[2] < 1e-4


def test_against_the_sum_over_every_kraus_record():
    rng = np.random.default_rng(1)
    kraus = np.linalg.qr(rng.normal(size=(6, 6)).view(complex)).Q.reshape(2, 3, 3)
    psi, phi = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 6)).view(complex))
    success = good = 0
    for record in product(kraus, repeat=4):
        kept = sum(
            np.outer(
                record[t] @ psi, reduce(lambda v, op: op @ v, record[:t] + record[t + 1 :], phi)
            )
            / 4
            for t in range(4)
        )
        success, good = (
            success + np.linalg.norm(kept) ** 2,
            good + np.linalg.norm(psi.conj() @ kept) ** 2,
        )
    result = jqram.filter_operation(kraus, psi, 2, phi)
    assert (result.success, result.fidelity) == pytest.approx((success, good / success), abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([np.eye(2) / 2], [1, 0]), "trace"),
        (([np.eye(2)], [1, 0, 0]), "dimension"),
        (([np.eye(64)], np.ones(64)), "limit of 32"),
        (([np.eye(2)], [1, 0], 1, None, np.ones((2, 2))), "unitary"),
    ],
)
def test_bad_operations(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.filter_operation(*arguments)


def test_the_formulas():
    assert theory.predicted_suppression([1, 3], 0.75).tolist() == [1.5, 6]
    assert theory.worst_case_bound(0.01, 3) == pytest.approx(0.92)
    assert theory.original_bound(0.01, 1) == pytest.approx(0.965)
    assert theory.level_bound(0.01, 2) == pytest.approx(0.985)
    assert theory.refined_bound(theory.progressive_threshold("refined")) == 0.5
    assert theory.original_bound(theory.progressive_threshold("original"), 60) == pytest.approx(0.5)
    assert theory.is_progressive([0.49, 0.5]).tolist() == [False, True]
    with pytest.raises(ValueError, match="base_infidelity"):
        theory.refined_bound(1.5)


def test_doubling_the_threshold_does_not_double_the_size():
    n = np.arange(1, 16)
    law = theory.fit_power_law(n, 1e-6 * n**1.9)
    assert (law.exponent, law.prefactor) == pytest.approx((1.9, 1e-6))
    assert law.largest_feasible(0.25) / law.largest_feasible(0.125) == pytest.approx(
        1.44, abs=0.005
    )
    assert law(law.largest_feasible(0.25)) <= 0.25 < law(law.largest_feasible(0.25) + 1)
