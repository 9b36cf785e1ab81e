"""Batches of whole states, against `query` shot for shot."""

from functools import reduce
from itertools import islice

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram.engines.tree.methods import inspection
from jqram.engines.tree.tables import launcher
from tests.seeded import NOISES

ROUTERS = ["qutrit", "qubit"]
FIELDS = "data", "amplitudes", "tree_ids", "fidelity"


def joined(batches):
    batches = list(batches)
    return [np.concatenate([getattr(batch, name) for batch in batches]) for name in FIELDS]


def by_tree(addresses, data, amplitudes, trees, k):
    """A state as [tree, address, bus]."""
    (_, address), (_, tree) = (np.unique(x, return_inverse=True) for x in (addresses, trees))
    vectors = np.zeros((tree.max() + 1, address.max() + 1, 2**k), complex)
    np.add.at(vectors, (tree, address, data), amplitudes)
    return vectors


def check_against_query(qram, state, noise, shots, seed=0, **options):
    batches = list(jqram.query_batches(qram, state, noise, shots, seed, **options))
    addresses, k = np.asarray(batches[0].addresses), qram.data_bits
    rows = zip(*joined(batches), jqram.query(qram, state, noise, shots, seed), strict=True)
    assert batches[0].bus_basis == ("z" if qram.routers == "qutrit" else "x")
    for data, amplitudes, trees, fidelity, shot in rows:
        assert fidelity == pytest.approx(shot.fidelity, abs=2e-6)
        if qram.routers == "qutrit":
            assert (addresses.tolist(), data.tolist()) == (
                shot.addresses.tolist(),
                shot.data.tolist(),
            )
            np.testing.assert_allclose(amplitudes, shot.amplitudes, atol=2e-6)
            pairs = set(zip(trees, shot.tree_ids, strict=True))
            assert len(pairs) == len(set(trees)) == len(set(shot.tree_ids))
            continue
        hadamards = reduce(np.kron, [np.array([[1, 1], [1, -1]]) / 2**0.5] * k)
        ours = by_tree(addresses, data, amplitudes, trees, k) @ hadamards
        every = np.append(shot.addresses, addresses)  # so that both have a row for each address
        padded = (
            np.pad(x, (0, len(addresses))) for x in (shot.data, shot.amplitudes, shot.tree_ids)
        )
        theirs = by_tree(every, *padded, k)
        ours, theirs = (x.reshape(len(x), -1) for x in (ours, theirs))
        np.testing.assert_allclose(ours.sum(axis=0), theirs.sum(axis=0), atol=2e-6)
        np.testing.assert_allclose(ours.T @ ours.conj(), theirs.T @ theirs.conj(), atol=2e-6)


@pytest.mark.parametrize("routers", ROUTERS)
@pytest.mark.parametrize(
    "noise",
    [
        "depolarizing",
        pytest.param("damping", marks=pytest.mark.sharp),
        pytest.param("hardware", marks=pytest.mark.slow),
    ],
)
def test_batches_hold_the_shots_of_query(routers, noise):
    qram = jqram.QRAM.random(5, 2, routers=routers)
    check_against_query(qram, jqram.State.random(qram, 20), NOISES[noise], 60, batch_size=32)


@settings(max_examples=12)
@given(
    st.integers(0, 2**32), st.sampled_from([0, 1e-3, 0.02, 0.3]), st.sampled_from([0, 0.02, 0.6])
)
def test_unsorted_states_with_empty_branches_at_any_strength(seed, depolarizing, damping):
    rng, qram = np.random.default_rng(seed), jqram.QRAM.random(3, 2, seed)
    chosen, amplitudes = rng.permutation(32)[:20], rng.normal(size=40).view(complex)
    state = jqram.State(chosen >> 2, chosen & 3, amplitudes * ([0, 1e-20, 1e-4] + [1] * 17))
    check_against_query(qram, state, jqram.Noise(depolarizing, damping), 32, seed, batch_size=32)


def test_a_batch_that_takes_many_launches_and_any_other_size_give_the_same_shots():
    qram = jqram.QRAM.random(8)
    inputs = qram, jqram.State.uniform(qram), jqram.Noise(2e-3), 600, 3
    (whole,) = jqram.query_batches(*inputs, batch_size=600)
    assert (whole.tree_ids != 0).sum() > 40_000  # more lanes than one launch has room for
    parts = list(jqram.query_batches(*inputs, "full", batch_size=256))
    assert [len(part.fidelity) for part in parts] == [256, 256, 88]
    for name, found, expected in zip(FIELDS, joined(parts), joined([whole]), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6, err_msg=name)
    mean = jqram.fidelity(*inputs, "pruned").fidelity
    assert np.mean(whole.fidelity) == pytest.approx(mean, abs=1e-6)


def test_batches_are_streamed_pytrees_within_the_budget():
    qram, budget = jqram.QRAM.random(5, 2), 1 << 18
    inputs = qram, jqram.State.random(qram, 20), jqram.Noise(1e-2), 10**12
    first, second = islice(jqram.query_batches(*inputs, memory_budget=budget), 2)
    leaves = jax.tree.leaves(first)
    assert all(isinstance(leaf, jax.Array) for leaf in leaves)
    assert sum(leaf.nbytes for leaf in leaves) < budget / 8
    norms = jax.jit(lambda batch: (abs(batch.amplitudes) ** 2).sum(axis=1))
    np.testing.assert_allclose([norms(first), norms(second)], 1, atol=1e-6)


def test_a_shot_simulates_its_whole_tree_only_when_asked_for_faults(monkeypatch):
    surveys, usual = [], inspection.survey
    monkeypatch.setattr(inspection, "survey", lambda *x: surveys.append(1) or usual(*x))
    qram = jqram.QRAM.random(5, 2)
    shots = list(jqram.query(qram, jqram.State.uniform(qram), jqram.Noise(1e-2), 20))
    assert sum(shot.fidelity * abs(shot.amplitudes[0]) for shot in shots) > 0
    assert surveys == []
    assert sum(len(shot.faults) for shot in shots) > 20
    assert surveys == [1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "shots"),
        ({"method": "pairs"}, "method"),
        ({"shots": 2**40, "batch_size": 2**29}, "lower batch_size"),
    ],
)
def test_bad_arguments_are_refused_before_the_first_batch(options, message):
    qram = jqram.QRAM([0, 1, 1, 0])
    with pytest.raises(ValueError, match=message):
        jqram.query_batches(qram, jqram.State.uniform(qram), jqram.Noise(), **options)


@pytest.mark.slow
def test_running_out_of_memory_between_two_launches_changes_no_shot(monkeypatch):
    qram, usual, failed = jqram.QRAM.random(5, 2), launcher.executable, []
    inputs = qram, jqram.State.random(qram, 20), jqram.Noise(1e-2), 32
    expected = joined(jqram.query_batches(*inputs, batch_size=32))

    def full_once(kernel, *rest):
        if kernel.__name__ == "_plan" and not failed:
            failed.append(True)
            raise ValueError("RESOURCE_EXHAUSTED: Out of memory")
        return usual(kernel, *rest)

    monkeypatch.setattr(launcher, "executable", full_once)
    found = joined(jqram.query_batches(*inputs, batch_size=32))
    assert failed
    for ours, wanted in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, wanted)
