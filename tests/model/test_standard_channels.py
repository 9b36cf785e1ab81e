"""T1 and T2, twirling, coherent errors, and the checks on rates by node."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Kraus, SuperOp
from qiskit_aer.noise import thermal_relaxation_error

import jqram
from jqram import Noise, per_node
from tests import literal

QRAM = jqram.QRAM([0, 1], routers="qubit")
STATE = jqram.State.random(QRAM, 3)
TURN = [[np.cos(0.1), -np.sin(0.1)], [np.sin(0.1), np.cos(0.1)]]


def superoperator(channel, levels):
    total = SuperOp(np.eye(levels**2))
    for stage in Noise(channels=[channel]).stages(1, 0, levels):
        total = total.compose(Kraus(list(stage.kraus.matrices(stage.rate[0]))))
    return total.data


@given(st.floats(1, 100), st.floats(0.01, 2), st.floats(1e-3, 30))
def test_thermal_relaxation_on_a_qubit_is_that_of_aer(t1, ratio, time):
    theirs = SuperOp(thermal_relaxation_error(t1, ratio * t1, time)).data
    ours = superoperator(jqram.thermal_relaxation(t1, ratio * t1, time), 2)
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    "channel",
    [
        jqram.damping(0.3),
        jqram.heating(0.3),
        jqram.depolarizing(0.3),
        jqram.thermal_relaxation(2, 3, 1),
        jqram.Channel(*(literal.channel("damping", d, 0.4) for d in (2, 3)), rate=0.5),
    ],
    ids=repr,
)
def test_twirling_averages_over_pauli_frames(channel, d):
    paulis = (literal.pauli(d, *divmod(i, d)) for i in range(d * d))
    frames, plain = [np.kron(p.conj(), p) for p in paulis], superoperator(channel, d)
    wanted = np.mean([frame.conj().T @ plain @ frame for frame in frames], axis=0)
    np.testing.assert_allclose(superoperator(channel.twirled(), d), wanted, atol=1e-12)


@pytest.mark.parametrize("method", ["pairs", "pruned", "full"])
def test_sampling_refuses_a_coherent_error_with_advice_that_works(method):
    coherent = jqram.Channel([TURN], name="drift")
    with pytest.raises(ValueError, match=r"'drift' cannot be sampled.*\"exact\".*twirled\(\)"):
        jqram.fidelity(QRAM, STATE, Noise(channels=[coherent]), method=method)
    exact = jqram.fidelity(QRAM, STATE, Noise(channels=[coherent]))
    filtered = jqram.filtration(QRAM, STATE, Noise(channels=[coherent]))
    assert (exact.method, filtered.method) == ("exact", "exact")
    assert filtered.base_fidelity == pytest.approx(exact.fidelity, abs=1e-12)
    assert jqram.fidelity(QRAM, STATE, Noise(channels=[coherent.twirled()]), 10, 0, method).shots


def test_exact_is_not_advised_where_it_does_not_fit():
    qram = jqram.QRAM.random(5, routers="qubit")
    with pytest.raises(ValueError, match=r"Use channel\.twirled"):
        jqram.fidelity(qram, jqram.State.uniform(qram), Noise(channels=[jqram.Channel([TURN])]))


def exact(*channels):
    qram = jqram.QRAM([0, 1, 1, 1], routers="qubit")
    noise = Noise(channels=channels, sites="all")
    return jqram.fidelity(qram, jqram.State.uniform(qram), noise, method="exact").infidelity


def test_a_calibration_with_no_defaults_and_t2_above_twice_t1():
    nodes = (0, 0), (1, 0), (1, 1)
    t1, t2, capped = (
        per_node(dict(zip(nodes, times, strict=True)))
        for times in ([10, 20, 30], [21, 41, 5], [20, 40, 5])
    )
    with pytest.raises(ValueError, match=r"node \(0, 0\).*affects 2 nodes.*cap_t2=True"):
        jqram.thermal_relaxation(t1, t2, 0.1)
    with_defaults = (per_node(dict(times.nodes), 1) for times in (t1, capped))
    wanted = exact(jqram.thermal_relaxation(*with_defaults, 0.1))
    assert exact(jqram.thermal_relaxation(t1, t2, 0.1, cap_t2=True)) == pytest.approx(wanted)
    with pytest.raises(ValueError, match="3 layers"):
        run(Noise(channels=[jqram.thermal_relaxation(t1, capped, 0.1)]), n=3)


def test_with_no_t2_there_is_only_decay():
    wanted = exact(jqram.damping(1 - np.exp(-0.01)))
    assert exact(jqram.thermal_relaxation(10, time=0.1)) == pytest.approx(wanted)


def test_gate_errors_add_a_leaf_only_when_given():
    assert jax.tree.leaves(Noise(0.1)) == [0.1, 0, 0]
    assert jax.tree.leaves(Noise(per_node({(0, 0): 0.1}), gates=0.2)) == [0, 0, 0.2]


def run(noise, n=2, **options):
    qram = jqram.QRAM.random(n)
    return jqram.fidelity(qram, jqram.State([0], [0], [1]), noise, 1, **options)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: per_node({(1, 2): 0.1}), r"node \(1, 2\) is outside the tree"),
        (lambda: per_node({3: 0.1}), "pair"),
        (lambda: per_node([0.1]), "dict"),
        (lambda: per_node({(17, p): 1 for p in range(2**16 + 1)}), "65536"),
        (lambda: Noise(per_node({(1, 1): 2.0})), r"depolarizing at node \(1, 1\)"),
        (lambda: Noise({(1, 1): 0.1}), "per_node"),
        (lambda: Noise(gates={"fetch": 0.1}), "fetch"),
        (lambda: run(Noise(per_node({(2, 1): 0.1}))), r"node \(2, 1\) is outside the tree"),
        (lambda: run(Noise(per_node({(10, p): p / 1e4 for p in range(600)})), 11), "limit of 512"),
        (lambda: run(Noise(), postselect=3), "postselect"),
        (lambda: run(Noise(1e-6), 30, postselect=30), "lower postselect"),
        (lambda: jqram.damping(0.1, sites="end"), "sites"),
        (lambda: jqram.thermal_relaxation(10, 21, 1), "t2 = 21 is more than 2·t1 = 20"),
        (lambda: jqram.thermal_relaxation(per_node({(3, 2): 5}, 60), 30, 1), r"node \(3, 2\)"),
        (lambda: jqram.thermal_relaxation(per_node({(3, 2): 5}), 3, 1), "default of t1"),
        (lambda: jqram.thermal_relaxation(10, 10), "needs time"),
        (lambda: jqram.thermal_relaxation(10, 10, -1), "time"),
        (lambda: jqram.Circuit(a=1).noise(Noise(gates=0.1), "a"), "give them to query"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
