"""Sites, rates by node, gate errors and post-selection, in trees past the reference's."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Noise, per_node
from jqram.engines.tree.losses import prepare
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from tests import literal
from tests.cases import (
    QUBITS_ARE_SLOW,
    assert_agree,
    assert_agree_closely,
    assert_suits_an_accelerator,
    inputs_of,
    load,
    noise_of,
)


def kinds(n, strength=1):
    """Each kind of hardware noise, strong enough to be seen in a tree of n layers."""
    rng, unit = np.random.default_rng(n), 0.01 * strength / n**2
    nodes = {(int(layer), int(rng.integers(2**layer))) for layer in rng.integers(1, n, 12)}
    dead = per_node({(2, 1): 1.0})
    t1 = per_node({node: rng.uniform(2, 9) for node in nodes}, default=60.0)
    return {
        "thermal": Noise(channels=[jqram.thermal_relaxation(65, 33, 20 * unit, sites="all")]),
        "start": Noise(channels=[jqram.heating(10 * unit, "start"), jqram.bit_flip(unit, "inner")]),
        "dead": Noise(unit / 9, channels=[jqram.damping({"router": dead}, sites="all")]),
        "weak": Noise(channels=[jqram.thermal_relaxation(t1, 4.0, 2 * unit, sites="all")]),
        "gates": Noise(gates={"routing": unit, "internal_swap": per_node({(1, 1): 0.02}, unit)}),
    }


@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
@pytest.mark.parametrize(
    ("kind", "n", "strength", "postselect"),
    [
        *(("thermal", 7, 35, 0), ("start", 10, 6, 0), ("dead", 6, 60, 0)),
        *(("weak", 6, 50, 0), ("gates", 9, 15, 0)),
        *(("thermal", 5, 45, 4), ("start", 7, 8, 1), ("dead", 5, 50, 1)),
        *(("weak", 5, 60, 3), ("gates", 7, 16, 2)),
    ],
)
def test_pairs_match_pruned(routers, kind, n, strength, postselect):
    """The noise is strong, since a large infidelity needs few trajectories to be known to 1%."""
    qram = jqram.QRAM.random(n, routers=routers)
    inputs = qram, jqram.State.random(qram, 16, equal=True), kinds(n, strength)[kind]
    pairs = jqram.fidelity(*inputs, method="pairs", postselect=postselect, rtol=0.008)
    pruned = jqram.fidelity(*inputs, method="pruned", postselect=postselect, rtol=0.009)
    assert_agree_closely(pairs.infidelity, pruned.infidelity, pairs.stderr, pruned.stderr)
    assert_agree(pairs.success, pruned.success, pairs.success_stderr, pruned.success_stderr)


@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
@pytest.mark.parametrize("kind", kinds(8))
def test_pruning_changes_no_shot(routers, kind):
    qram = jqram.QRAM.random(8, routers=routers)
    inputs = qram, jqram.State.random(qram, 32), kinds(8)[kind]
    pruned, full = (list(jqram.query(*inputs, 12, method=m)) for m in ("pruned", "full"))
    for one, other in zip(pruned, full, strict=True):
        np.testing.assert_array_equal(one.data, other.data)
        np.testing.assert_allclose(one.amplitudes, other.amplitudes, atol=1e-11)
    mean = jqram.fidelity(*inputs, 12, method="pruned").fidelity
    assert mean == pytest.approx(np.mean([shot.fidelity for shot in pruned]), abs=1e-6)
    pruned, full = (jqram.fidelity(*inputs, 100, 1, m, postselect=4) for m in ("pruned", "full"))
    assert (pruned.fidelity, pruned.success) == pytest.approx(
        (full.fidelity, full.success), abs=1e-6
    )


@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32))
def test_gate_errors_show_as_faults_and_replay_exactly(routers, seed):
    qram = jqram.QRAM.random(3, 1, seed, routers)
    state = jqram.State.random(qram, 4, seed)
    noise = Noise(0.01, channels=[jqram.bit_flip(0.05, "start")], gates=0.15)
    (shot,) = jqram.query(qram, state, noise, seed=seed)
    model, operators = literal.Literal(qram.memory, 1, routers), {}
    for f in shot.faults:
        matrix = literal.pauli(model.levels(f.qudit), f.shift, f.phase)
        operators.setdefault(f.step, []).append(((f.layer, f.position), f.qudit, matrix))
    wanted = model.run(state, operators)
    assert model.as_vector(shot) == pytest.approx(wanted, abs=1e-9)
    assert model.as_vector(jqram.replay(qram, state, shot.faults)) == pytest.approx(
        wanted, abs=1e-9
    )


def test_a_routing_error_is_any_product_but_the_identity_on_three_qudits():
    qram, shots = jqram.QRAM.random(2), 3000
    noise, counts = Noise(gates={"routing": 0.1}), np.zeros(4)
    for shot in jqram.query(qram, jqram.State([0], [0], [1]), noise, shots):
        for f in shot.faults:
            assert f.step in (4, 6, 8, 10)
            assert f.layer == 0 or f.qudit == "data"
            counts[2 + f.position if f.layer else int(f.qudit == "data")] += 1
    wanted = shots * 4 * 0.1 * np.array([2 * 128, 2 * 108, 108, 108]) / 143
    assert (np.abs(counts - wanted) < 4 * np.sqrt(wanted)).all()


def test_a_calibrated_chip_has_the_fidelity_of_the_density_matrix():
    qram = jqram.QRAM([1, 0, 0, 1])
    state, rates = jqram.State.random(qram, 4), {(0, 0): 0.002, (1, 0): 0.06, (1, 1): 0.0}
    turn = jqram.Channel(
        [np.diag([1, 1j])], [np.diag([1, 1j, -1])], rate=per_node({(1, 1): 0.1}), sites="all"
    )
    noise = Noise(damping=per_node(rates, 0.01), heating=per_node({(1, 1): 0.04}), channels=[turn])
    exact = jqram.fidelity(qram, state, noise, method="exact", postselect=1)
    for method in ("pairs", "pruned"):
        found = jqram.fidelity(qram, state, noise, 20_000, method=method, postselect=1)
        assert_agree(found.fidelity, exact.fidelity, found.stderr)
        assert_agree(found.success, exact.success, found.success_stderr)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "layer"), [(16, 15), (30, 24)])
def test_thousands_of_dead_routers_lose_the_addresses_below_them(n, layer):
    qram, rng = jqram.QRAM.random(n, 16), np.random.default_rng(0)
    dead = per_node({(layer, int(p)): 1.0 for p in rng.choice(2**layer, 3000, replace=False)})
    noise = Noise(channels=[jqram.damping({"router": dead}, sites="all")])
    found = jqram.fidelity(qram, jqram.State.uniform(qram), noise, 1000)
    assert (found.method, found.stderr < 0.03 * found.infidelity) == ("pairs", True)
    assert_agree(found.fidelity, (1 - 3000 / 2**layer) ** 2, found.stderr)


@pytest.mark.parametrize("postselect", [0, 3])
def test_defects_below_defects_in_a_state_of_unequal_weights(postselect):
    qram, amplitudes = jqram.QRAM.random(8), np.geomspace(0.1, 1, 8)
    addresses = [0, 3, 88, 89, 90, 100, 200, 255]
    state = jqram.State(addresses, [0, 1] * 4, amplitudes / np.linalg.norm(amplitudes))
    rates = {(2, 1): 1e-3, (4, 5): 0.01, (7, 44): 0.3, (7, 45): 0.1, (6, 0): 1.0, (7, 9): 1.0}
    inputs = qram, state, Noise(per_node(rates, 1e-5))
    pairs = jqram.fidelity(*inputs, 8000, method="pairs", postselect=postselect)
    pruned = jqram.fidelity(*inputs, 2000, method="pruned", postselect=postselect)
    assert_agree(pairs.infidelity, pruned.infidelity, pairs.stderr, pruned.stderr)
    assert_agree(pairs.success, pruned.success, pairs.success_stderr, pruned.success_stderr)


@pytest.mark.slow
def test_post_selection_on_a_whole_deep_tree():
    """An idle qudit wakes with a known chance, and all but 60 of the 2³¹ stay idle."""
    qram = jqram.QRAM.random(30)
    noise = Noise(channels=[jqram.heating(2e-10, "start")])
    found = jqram.fidelity(qram, jqram.State.uniform(qram), noise, 3000, postselect=30)
    assert found.success == pytest.approx(np.exp(-2e-10 * 2**31), rel=1e-4)


@pytest.mark.parametrize("method", ["pairs", "pruned", "exact"])
def test_a_run_that_keeps_nothing_says_so(method):
    qram = jqram.QRAM([0, 1, 1, 0])
    noise = Noise(channels=[jqram.heating(1.0, sites="all")])
    found = jqram.fidelity(qram, jqram.State.uniform(qram), noise, 50, 0, method, postselect=1)
    assert (found.success, found.fidelity, found.to_dict()["infidelity"]) == (0, None, None)
    assert "kept nothing" in str(found)
    assert "nan" not in f"{found} {found.to_dict()}".lower()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pairs", "pruned"])
def test_error_bars_of_post_selection_cover(method):
    qram = jqram.QRAM([0, 1, 1, 1])
    inputs = qram, jqram.State.uniform(qram), Noise(2e-3, 4e-3, gates=0.02)
    exact = jqram.fidelity(*inputs, method="exact", postselect=2)
    runs = [jqram.fidelity(*inputs, 300, seed, method, postselect=2) for seed in range(60)]
    for z in (
        [(run.fidelity - exact.fidelity) / run.stderr for run in runs],
        [(run.success - exact.success) / run.success_stderr for run in runs],
    ):
        assert abs(np.mean(z)) < 0.5
        assert 0.7 < np.std(z) < 1.35


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "routers", "platform"), [("pairs", "qubit", "tpu"), ("pruned", "qutrit", "cuda")]
)
def test_post_selection_lowers_for_accelerators_in_32_bits(method, routers, platform):
    qram = jqram.QRAM.random(8, routers=routers)
    noise = Noise(1e-4, channels=kinds(8)["weak"].channels, gates=1e-4)
    model, state = NoisyTree(qram, noise, postselect=3), jqram.State.uniform(qram)
    kernel, compiled = prepare(model, state, method, platform)
    traced = jax.jit(kernel).trace(compiled.program, np.zeros(4, np.uint32), np.int32(5))
    assert_suits_an_accelerator(traced.lower(lowering_platforms=(platform,)).as_text())


@pytest.mark.parametrize("method", ["pairs", "pruned"])
@pytest.mark.slow
def test_filtration_takes_the_new_noise(method):
    qram = jqram.QRAM([0, 1, 1, 0])
    weak = jqram.damping(per_node({(1, 0): 0.02}, 2e-3), sites="all")
    noise = Noise(channels=[weak, jqram.heating(0.01, "start")], gates=5e-3)
    inputs = qram, jqram.State.random(qram, 3), noise, 2
    exact = jqram.filtration(*inputs, method="exact")
    found = jqram.filtration(*inputs, shots=10_000, method=method)
    assert_agree(found.infidelity, exact.infidelity, found.stderr)
    assert_agree(found.success, exact.success, found.success_stderr)


@pytest.mark.parametrize("case", [load("hardware")[i] for i in (3, 4)])
def test_circuits_take_the_new_noise(case):
    qram, state = inputs_of(case)
    circuit = jqram.Circuit(address=2, bus=1).query(qram, "address", "bus", noise_of(case))
    start = jqram.SparseState.from_dense(circuit.widths, state.to_dense(qram))
    run = circuit.query(qram, "address", "bus").run(4096, initial=start)
    found = run.fidelity(["address", "bus"], state.to_dense(qram))
    assert_agree(found.value, case["rows"][0]["fidelity"], found.stderr)
