"""The methods against each other and the literal density matrix, and their error bars."""

import pickle
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jqram
from tests.cases import QUBITS_ARE_SLOW, anew, assert_agree, assert_agree_closely
from tests.literal import Literal, channel, pauli

ROUTERS = ["qutrit", "qubit"]
SAMPLED = ["full", "pruned", "pairs"]
QRAM = jqram.QRAM([1, 0, 1, 1])
UNIFORM = jqram.State.uniform(QRAM)


def check_all_methods(qram, state, noise, expected):
    assert jqram.fidelity(qram, state, noise, method="exact").fidelity == pytest.approx(
        expected, abs=1e-10
    )
    for method in "pruned", "pairs":
        result = jqram.fidelity(qram, state, noise, method=method, rtol=0.006)
        assert_agree_closely(result.infidelity, 1 - expected, result.stderr)


def leaky(d):
    """Unequal no-jump sizes, no-jump phases and a jump with phases: all that a channel may be."""
    lost = np.array([0.01, 0.06, 0.03][:d])
    stay = np.diag(np.sqrt(1 - lost) * np.exp(0.07j * np.arange(d) ** 2))
    return [pauli(d, 1, 1) @ np.diag(np.sqrt(lost)), stay]


@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
def test_custom_channels(routers):
    qram = jqram.QRAM([2, 1], 2, routers)
    state, literal = jqram.State.random(qram, 5), Literal([2, 1], 2, routers)
    extras = [
        jqram.Channel(leaky(2), leaky(3)),
        jqram.bit_flip(0.02),
        jqram.dephasing({"data": 0.03}),
    ]

    def channels(layer, qudit):
        d = literal.levels(qudit)
        flips = [0.98**0.5 * np.eye(d)] + [
            (0.02 / (d - 1)) ** 0.5 * pauli(d, a, 0) for a in range(1, d)
        ]
        phases = [[0.97**0.5 * np.eye(2), 0.03**0.5 * pauli(2, 0, 1)]] * (qudit == "data")
        return [channel("damping", d, 0.01), leaky(d), flips, *phases]

    noise = jqram.Noise(damping=0.01, sites="all", channels=extras)
    check_all_methods(qram, state, noise, literal.mean_fidelity(state, "all", channels))


@pytest.mark.parametrize("routers", ROUTERS)
def test_a_coherent_error(routers):
    qram = jqram.QRAM([1, 0, 0, 1], 1, routers)
    state, turn = jqram.State.random(qram, 7), [np.diag([1, np.exp(0.2j)])]
    expected = Literal(qram.memory, 1, routers).mean_fidelity(
        state, "active", lambda _, qudit: [turn] * (qudit == "data")
    )
    assert expected < 0.99
    check_all_methods(
        qram, state, jqram.Noise(channels=[jqram.Channel(turn, qudit="data")]), expected
    )


@pytest.mark.parametrize("routers", ROUTERS)
def test_rates_by_layer_and_by_qudit(routers):
    qram = jqram.QRAM([1, 0, 0, 0], 1, routers)
    state, literal = jqram.State([0, 3], [1, 0], [1, 2j]), Literal(qram.memory, 1, routers)
    rates = {
        "depolarizing": {"router": [0.0, 0.0], "data": [0.02, 0.0]},
        "damping": {"router": [0.01, 0.08], "data": [0.0, 0.05]},
        "heating": {"router": [0.0, 0.03], "data": [0.01, 0.0]},
    }

    def channels(layer, qudit):
        given = {name: rate[qudit][layer] for name, rate in rates.items()}
        return [channel(name, literal.levels(qudit), rate) for name, rate in given.items() if rate]

    check_all_methods(
        qram, state, jqram.Noise(**rates), literal.mean_fidelity(state, "active", channels)
    )


@pytest.mark.parametrize(
    ("routers", "name"),
    [
        *(("qutrit", name) for name in ("damping", "heating")),
        pytest.param("qutrit", "depolarizing", marks=pytest.mark.slow),
        *(pytest.param("qubit", name, marks=pytest.mark.slow) for name in ("damping", "heating")),
    ],
)
def test_a_rate_of_one(routers, name):
    qram = jqram.QRAM([1, 0, 1, 1], 1, routers)
    state, noise = jqram.State.random(qram, 6), jqram.Noise(**{name: 1})
    exact = jqram.fidelity(qram, state, noise, method="exact")
    for method in SAMPLED:
        result = jqram.fidelity(qram, state, noise, method=method, rtol=0.012)
        assert_agree_closely(result.infidelity, exact.infidelity, result.stderr)


@pytest.mark.parametrize("routers", ROUTERS)
@pytest.mark.parametrize("method", [*SAMPLED, "exact", "auto"])
def test_a_rate_of_zero(routers, method):
    qram = jqram.QRAM([1, 0, 1, 1], 1, routers)
    result = jqram.fidelity(qram, jqram.State.random(qram, 6), jqram.Noise(0), 10, method=method)
    assert (result.fidelity, result.stderr, result.interval()) == (1, 0, (1, 1))


@pytest.mark.parametrize("routers", ROUTERS)
@pytest.mark.parametrize(
    ("name", "n", "rate"),
    [
        *(("depolarizing", 6, 1e-3), ("depolarizing", 9, 2e-3), ("depolarizing", 12, 6e-4)),
        *(("damping", 5, 1e-2), ("damping", 8, 4e-3), ("heating", 5, 8e-3), ("heating", 8, 2e-3)),
    ],
)
def test_pairs_match_pruned(routers, name, n, rate):
    qram = jqram.QRAM.random(n, 2, seed=n, routers=routers)
    inputs = qram, jqram.State.random(qram, 12, seed=1), jqram.Noise(**{name: rate})
    pruned = jqram.fidelity(*inputs, method="pruned", rtol=0.0108)
    pairs = jqram.fidelity(*inputs, method="pairs", rtol=0.0055)
    assert_agree_closely(pairs.infidelity, pruned.infidelity, pairs.stderr, pruned.stderr)


@pytest.mark.parametrize("routers", ROUTERS)
@pytest.mark.parametrize("noise", [jqram.Noise(2e-3), jqram.Noise(1e-3, 2e-3, 1e-3, "all")])
def test_neither_pruning_nor_batching_changes_an_answer(routers, noise):
    qram = jqram.QRAM.random(7, 2, routers=routers)
    inputs = qram, jqram.State.random(qram, 50), noise, 100
    for method in ("pruned", "pairs"):
        result = jqram.fidelity(*inputs, method=method)
        assert jqram.fidelity(*inputs, method=method, batch_size=7) == result
        assert jqram.fidelity(*inputs, method=method, memory_budget=4 << 20) == result
    full, pruned = (jqram.fidelity(*inputs, method=method) for method in ("full", "pruned"))
    assert (full.infidelity, full.stderr) == pytest.approx(
        (pruned.infidelity, pruned.stderr), abs=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize(("method", "rate"), [("pairs", 1e-2), ("pairs", 1e-16), ("pruned", 1e-2)])
def test_intervals_cover_the_exact_value(method, rate):
    inputs = QRAM, UNIFORM, jqram.Noise(rate, rate)
    exact = jqram.fidelity(*inputs, method="exact").infidelity
    intervals = [
        jqram.fidelity(*inputs, 300, seed, method).infidelity_interval() for seed in range(250)
    ]
    assert 0.91 <= np.mean([low <= exact <= high for low, high in intervals]) <= 0.985


@pytest.mark.parametrize("rate", [1e-12, 1e-16, 1e-60])
def test_a_tiny_infidelity_costs_no_more_shots(rate):
    small, large = (
        jqram.fidelity(QRAM, UNIFORM, jqram.Noise(e), rtol=0.01, method="pairs")
        for e in (rate, 1e-3)
    )
    assert max(small.relative_error, large.relative_error) <= 0.01
    assert small.shots < 1.2 * large.shots < 20_000
    slope = jqram.fidelity(QRAM, UNIFORM, jqram.Noise(1e-6), method="exact").infidelity / 1e-6
    assert_agree(small.infidelity, slope * rate, small.stderr)


@pytest.mark.parametrize("rate", [1e-9, 1e-16, 1e-100])
def test_the_exact_method_keeps_its_digits_at_weak_noise(rate):
    qram = jqram.QRAM([0, 1, 1, 0])
    found = jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(rate), method="exact")
    assert round(found.infidelity / rate, 3) == 20.083


@pytest.mark.parametrize("routers", ROUTERS)
@pytest.mark.parametrize("name", ["depolarizing", "damping", "heating"])
def test_weak_noise_has_the_slope_of_the_literal_density_matrix(routers, name):
    qram, literal = jqram.QRAM([2, 1], 2, routers), Literal([2, 1], 2, routers)
    state, step = jqram.State.random(qram, 5), 1e-7

    def channels(_, qudit):
        return [channel(name, literal.levels(qudit), step)]

    slope = (1 - literal.mean_fidelity(state, "all", channels)) / step
    found = jqram.fidelity(qram, state, jqram.Noise(**{name: 1e-18}, sites="all"), method="exact")
    assert found.infidelity / 1e-18 == pytest.approx(slope, rel=1e-5)


def test_noise_that_cannot_harm_the_input_gives_exactly_zero():
    noise = jqram.Noise(channels=[jqram.dephasing(0.01)])
    assert jqram.fidelity(QRAM, jqram.State([2], [1], [1]), noise, method="exact").infidelity == 0


def test_no_failure_seen_gives_an_upper_bound():
    result = jqram.fidelity(QRAM, UNIFORM, jqram.Noise(1e-9), shots=1000, method="pruned")
    assert (result.infidelity, result.stderr) == (0, 1e-3)
    assert result.infidelity_interval() == pytest.approx((0, 3.84e-3), rel=1e-3)
    assert "infidelity < 0.0038" in str(result)


def test_a_mean_of_pairs_is_never_out_of_range():
    qram = jqram.QRAM([1, 0, 1, 1], routers="qubit")
    inputs = qram, jqram.State.random(qram, 8), jqram.Noise(0.3)
    found = [jqram.fidelity(*inputs, 5, seed, "pairs").fidelity for seed in range(30)]
    assert (min(found), max(found) <= 1) == (0, True)


@pytest.mark.parametrize("name", ["jax_debug_nans", "jax_debug_infs", "jax_disable_jit"])
def test_debugging_modes_change_nothing(name):
    inputs = QRAM, UNIFORM, jqram.Noise(0.01, 0.01), 50
    wanted = [jqram.fidelity(*inputs, method=method) for method in SAMPLED]
    jax.config.update(name, True)
    try:
        assert [jqram.fidelity(*inputs, method=method) for method in SAMPLED] == wanted
    finally:
        jax.config.update(name, False)


def test_the_cap_on_shots_warns():
    with pytest.warns(RuntimeWarning, match="not reached"):
        result = jqram.fidelity(QRAM, UNIFORM, jqram.Noise(1e-9), 3000, method="pruned", rtol=0.1)
    assert result.shots == 3000


def test_auto():
    assert jqram.fidelity(QRAM, UNIFORM, jqram.Noise(1e-4), shots=10).method == "pairs"
    assert jqram.fidelity(QRAM, UNIFORM, jqram.Noise(0.2), shots=10).method == "pruned"
    assert jqram.fidelity(QRAM, UNIFORM, jqram.Noise(1e-4), rtol=1e-5).method == "exact"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("routers", "name", "loss_of_layer"),
    [
        ("qubit", "dephasing", lambda w: 2 - w),
        ("qutrit", "dephasing", lambda w: 3 - 2.25 * w),
        ("qutrit", "depolarizing", lambda w: (2 * (3 - 2.25 * w) + 6 * (2 - w)) / 8),
    ],
)
def test_the_largest_qram(routers, name, loss_of_layer):
    """To first order, by hand. A share w of the addresses passes each of a layer's 1/w routers.

    A phase there leaves the overlap 1 − w on a qubit, and 1 − 1.5·w on a qutrit. A shifted qutrit
    loses the addresses below it, which leaves 1 − w.
    """
    qram, rate = jqram.QRAM.random(30, 32, routers=routers), 1e-7
    noise = jqram.Noise(channels=[getattr(jqram, name)({"router": rate})])
    result = jqram.fidelity(qram, jqram.State.uniform(qram), noise, rtol=0.007)
    expected = rate * sum((239 - 6 * layer) * loss_of_layer(0.5**layer) for layer in range(30))
    assert_agree_closely(result.infidelity, expected, result.stderr)


def test_very_strong_noise_is_explored_from_the_top(monkeypatch):
    qram = jqram.QRAM.random(7, routers="qubit")
    inputs = qram, jqram.State.uniform(qram), jqram.Noise(8e-3), 2000, 0, "pairs"
    monkeypatch.setattr("jqram.engines.tree.tables.sizing._NARROW", 10**9)
    whole = jqram.fidelity(*inputs)
    monkeypatch.setattr("jqram.engines.tree.tables.sizing._NARROW", 0)
    assert jqram.fidelity(*anew(inputs)) == whole
    assert whole.fidelity > 3 * whole.stderr


@pytest.mark.parametrize("routers", ROUTERS)
@pytest.mark.parametrize(("method", "n"), [("pairs", 30), ("pruned", 19)])
def test_noise_too_strong_to_simulate_is_refused_at_once(routers, method, n, monkeypatch):
    monkeypatch.delattr("jqram.engines.tree.tables.launcher.executable")
    qram = jqram.QRAM.random(n, routers=routers)
    state = jqram.State([5], [0], [1]) if method == "pairs" else jqram.State.uniform(qram)
    with pytest.raises(ValueError, match=r"so strong.*past the limit"):
        jqram.fidelity(qram, state, jqram.Noise(0.1), method=method)


def test_hadamard_values_are_sampled_when_too_many_to_list(monkeypatch):
    qram = jqram.QRAM([3, 0, 2, 1], 2, "qubit")
    inputs = qram, jqram.State.random(qram, 11), jqram.Noise(0.01, 0.02)
    monkeypatch.setattr("jqram.engines.shared.states._WORTH_TRANSFORMING", 0)
    result = jqram.fidelity(*inputs, 100_000, method="pairs")
    assert_agree(result.fidelity, jqram.fidelity(*inputs, method="exact").fidelity, result.stderr)


def word(address):
    """Eight words over and over, but at address 25 one that is too wide."""
    return (address * 5 + jnp.uint32(3)) % 8 + 8 * (address == 25)


@pytest.mark.slow
@pytest.mark.parametrize("method", SAMPLED)
def test_a_memory_is_the_same_however_it_is_given(method):
    noise, state = jqram.Noise(0.01, 0.01), jqram.State.uniform(jqram.QRAM.random(4))
    listed = jqram.State(state.addresses, state.data, state.amplitudes)
    with patch("jqram.arguments.functions.INPUTS_CHECKED", 8):  # so that its words are not listed
        computed = jqram.QRAM(word, 3, address_bits=4)
    assert not isinstance(computed._source, np.ndarray)
    for qram in (computed, pickle.loads(pickle.dumps(computed)), jqram.QRAM.random(4, 3)):
        lazy = jqram.fidelity(qram, state, noise, 200, method=method)
        plain = jqram.fidelity(jqram.QRAM(qram.memory, 3), listed, noise, 200, method=method)
        assert lazy.infidelity == pytest.approx(plain.infidelity, abs=1e-12)


def test_a_memory_function_is_checked_wherever_it_is_read():
    qram = jqram.QRAM(word, 3, address_bits=5)
    with pytest.raises(ValueError, match="gives 8 at address 25"):
        jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(0.01), 200)


@pytest.mark.parametrize(
    ("n", "k", "routers", "method"),
    [
        (3, 1, "qutrit", "exact"),
        (2, 4, "qubit", "exact"),
        (25, 1, "qutrit", "pruned"),
        (2, 32, "qubit", "full"),
    ],
)
def test_past_its_limit_a_method_names_another(n, k, routers, method):
    qram = jqram.QRAM.random(n, k, routers=routers)
    with pytest.raises(ValueError, match=r'limit.*method="pairs"'):
        jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(1e-9), method=method)


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 0},
        {"shots": 2.5},
        {"seed": -1},
        {"seed": 2**64},
        {"method": "fast"},
        {"rtol": 0},
        {"rtol": np.nan},
        {"memory_budget": 5},
        {"batch_size": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        jqram.fidelity(QRAM, UNIFORM, jqram.Noise(), **options)


def test_progress_is_shown_on_request(capsys):
    jqram.fidelity(QRAM, UNIFORM, jqram.Noise(1e-3), 10)
    assert not capsys.readouterr().err
    jqram.fidelity(QRAM, UNIFORM, jqram.Noise(1e-3), 10, progress=True)
    assert "shot" in capsys.readouterr().err
