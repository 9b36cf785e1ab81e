"""Whole output states, against the literal simulator."""

from collections import defaultdict
from itertools import islice, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from tests.literal import Literal, pauli

ROUTERS = ["qutrit", "qubit"]


def assert_same_shot(first, second):
    assert first.fidelity == pytest.approx(second.fidelity, abs=1e-12)
    for field in ("addresses", "data"):
        live = [np.abs(shot.amplitudes) > 0 for shot in (first, second)]
        np.testing.assert_array_equal(
            getattr(first, field)[live[0]], getattr(second, field)[live[1]]
        )
    np.testing.assert_allclose(first.amplitudes, second.amplitudes, atol=1e-12)


def check_replay(qram, state, faults):
    literal, operators = Literal(qram.memory, qram.data_bits, qram.routers), defaultdict(list)
    for f in faults:
        matrix = pauli(literal.levels(f.qudit), f.shift, f.phase)
        operators[f.step].append(((f.layer, f.position), f.qudit, matrix))
    expected = literal.run(state, operators)
    pruned, full = (jqram.replay(qram, state, faults, prune=prune) for prune in (True, False))
    assert_same_shot(pruned, full)
    np.testing.assert_array_equal(pruned.tree_ids, full.tree_ids)
    assert literal.as_vector(pruned) == pytest.approx(expected, abs=1e-10)
    assert pruned.fidelity == pytest.approx(literal.fidelity(state, expected), abs=1e-10)


def random_case(routers, n, k, faults, seed):
    rng = np.random.default_rng(seed)
    qram = jqram.QRAM.random(n, k, seed, routers)
    listed = []
    for _ in range(faults):
        layer, qudit = rng.integers(n), rng.choice(["router", "data"]).item()
        powers = rng.integers(qram.router_levels if qudit == "router" else 2, size=2)
        step = rng.integers(1, 6 * n + 2 * k)
        listed.append(jqram.Fault(step, layer, rng.integers(2**layer), qudit, *powers))
    return qram, jqram.State.random(qram, min(6, 2 ** (n + k)), seed), listed


@pytest.mark.sharp
@settings(max_examples=50)
@given(
    st.sampled_from(ROUTERS),
    st.integers(1, 5),
    st.integers(1, 3),
    st.integers(0, 12),
    st.integers(0, 2**32),
)
def test_random_fault_lists(routers, n, k, faults, seed):
    check_replay(*random_case(routers, n, k, faults, seed))


@pytest.mark.parametrize("routers", ROUTERS)
@pytest.mark.parametrize(("n", "k", "faults"), [(6, 1, 100), (7, 1, 600), (2, 4, 30)])
def test_heavy_fault_lists_whose_lanes_must_grow(routers, n, k, faults):
    check_replay(*random_case(routers, n, k, faults, seed=n))


@pytest.mark.slow
def test_a_lane_wider_than_a_block():
    check_replay(*random_case("qutrit", 9, 1, 8000, seed=0))


@pytest.mark.slow
@pytest.mark.parametrize("k", [16, 17, 32])
def test_the_widest_words(k):
    check_replay(*random_case("qutrit", 3, k, 25, seed=1))


@pytest.mark.sharp
@pytest.mark.parametrize(
    ("routers", "sites"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * (case != ("qubit", "active")))
        for case in product(ROUTERS, ["active", "inner", "all"])
    ],
)
def test_shots_with_jumps_follow_their_own_record(routers, sites):
    qram = jqram.QRAM.random(4, 2, seed=3, routers=routers)
    state, literal = jqram.State.random(qram, 6), Literal(qram.memory, 2, routers)
    rates = {
        "depolarizing": {"router": [2e-3] * 4, "data": [1e-3] * 4},
        "damping": {"router": [0.01, 0.0, 0.03, 0.02], "data": [0.02] * 4},
        "heating": {"router": [0.004] * 4, "data": [0.0, 0.01, 0.0, 0.002]},
    }
    if routers == "qubit":  # qutrits have more no-jump factors than the usual program counts
        rates["damping"]["router"], rates["heating"]["data"] = [0.02] * 4, [0.0, 0.01, 0.0, 0.01]
    noise, jumps = jqram.Noise(**rates, sites=sites), 0
    both = (jqram.query(qram, state, noise, 8, 5, method) for method in ("pruned", "full"))
    for shot, full in zip(*both, strict=True):
        struck = {
            (f.step, (f.layer, f.position), f.qudit, getattr(f, "channel", "depolarizing")): f
            for f in shot.faults
        }
        operators = defaultdict(list)
        for site in product(range(1, literal.S), literal.nodes, ("router", "data"), rates):
            t, node, qudit, name = site
            fault = struck.pop(site, None)
            matrix = literal.matrix_of(fault, qudit, name, rates[name][qudit][node[0]])
            jumps += isinstance(fault, jqram.Jump)
            if literal.is_noisy(sites, t, node[0]):
                operators[t].append((node, qudit, matrix))
        expected = literal.run(state, operators)
        assert not struck
        assert literal.as_vector(shot) == pytest.approx(expected, abs=1e-10)
        assert shot.fidelity == pytest.approx(literal.fidelity(state, expected), abs=1e-10)
        assert_same_shot(shot, full)
    assert jumps > 5


@pytest.mark.parametrize("routers", ROUTERS)
def test_a_shots_faults_replay_to_that_shot(routers):
    qram = jqram.QRAM.random(12, 2, routers=routers)
    state = jqram.State.random(qram, 300)
    noise = jqram.Noise(3e-4, channels=[jqram.bit_flip(1e-4), jqram.dephasing(1e-4)])
    for shot in jqram.query(qram, state, noise, shots=4):
        assert len(shot.faults) > 10
        assert_same_shot(shot, jqram.replay(qram, state, shot.faults))


@pytest.mark.parametrize("routers", ROUTERS)
@pytest.mark.parametrize("noise", [jqram.Noise(3e-3), jqram.Noise(1e-3, 2e-3, 1e-3)])
def test_the_batch_size_changes_no_shot(routers, noise):
    qram = jqram.QRAM.random(6, 2, routers=routers)
    inputs = qram, jqram.State.random(qram, 40), noise
    shots = list(jqram.query(*inputs, shots=12, seed=7))
    for options in ({"batch_size": 1}, {"batch_size": 5}, {"memory_budget": 1 << 17}):
        for shot, again in zip(shots, jqram.query(*inputs, 12, 7, **options), strict=True):
            assert_same_shot(shot, again)
            assert shot.faults == again.faults
    mean = jqram.fidelity(*inputs, shots=12, seed=7, method="pruned").fidelity
    assert mean == pytest.approx(np.mean([shot.fidelity for shot in shots]), abs=1e-6)
    assert shots[0].faults != next(jqram.query(*inputs, seed=8)).faults


def test_shots_are_streamed():
    qram = jqram.QRAM.random(4)
    shots = jqram.query(qram, jqram.State.uniform(qram), jqram.Noise(1e-2), shots=10**12)
    assert len(list(islice(shots, 3))) == 3


def test_thirty_layers():
    qram = jqram.QRAM.random(30, 32)
    state = jqram.State([2**30 - 1, 5], [2**32 - 1, 0], [1, 1])
    fault = jqram.Fault(step=243, layer=29, position=2**29 - 1, qudit="router", shift=2)
    shot = jqram.replay(qram, state, [fault])
    assert shot.data.tolist() == (state.data ^ qram.read(state.addresses)).tolist()
    assert shot.tree(0) == shot.tree(1) == {(29, 2**29 - 1): (2, 0)}
    assert shot.fidelity == 1


@pytest.mark.parametrize(
    "fields",
    [
        (-1, 0, 0, "data"),
        (14, 0, 0, "data"),
        (3, 2, 0, "data"),
        (3, 1, 2, "data"),
        (3, 1, -1, "data"),
        (3, 0, 0, "bus"),
        (3, 0, 0, "data", 2),
        (3, 0, 0, "router", 0, 2),
        (3.5, 0, 0, "data"),
    ],
)
def test_a_fault_out_of_range(fields):
    qram = jqram.QRAM([0, 1, 1, 0], routers="qubit")
    with pytest.raises(ValueError, match="must be"):
        jqram.replay(qram, jqram.State.uniform(qram), [jqram.Fault(*fields)])
