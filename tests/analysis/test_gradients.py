"""Reweighting against the exact method, and the two tools that rest on it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jqram
from jqram import Noise
from tests.cases import assert_agree

NAMES = "depolarizing", "damping", "heating"


def exact(qram, state, noise):
    return jqram.fidelity(qram, state, noise, method="exact").infidelity


@pytest.fixture(scope="module", params=["qutrit", "qubit"])
def sampled(request):
    qram = jqram.QRAM([1, 0, 1, 1], routers=request.param)
    inputs, rates = (qram, jqram.State.random(qram, 5)), np.array([[3, 4], [6, 9], [4, 6]]) * 1e-3
    return inputs, rates, jqram.response(*inputs, Noise(*rates), shots=1_200_000)


def test_gradients_agree_with_finite_differences(sampled):
    inputs, rates, f = sampled
    gradient = jax.jit(jax.grad(lambda r: f(Noise(*r))))(rates)
    base = exact(*inputs, Noise(*rates))
    for index in np.ndindex(rates.shape):
        moved = rates.copy()
        moved[index] += 1e-6
        assert gradient[index] == pytest.approx(
            (exact(*inputs, Noise(*moved)) - base) / 1e-6, rel=0.03
        )


def test_values_and_error_bars_away_from_the_sampled_rates(sampled):
    inputs, rates, f = sampled
    others = rates * np.array([[1, 1, 1], [0.5, 1.5, 1], [1.6, 1.2, 0]])[:, :, None]
    values = jax.vmap(lambda r: f(Noise(*r)))(others)
    for value, other in zip(values, others, strict=True):
        assert f.stderr(Noise(*other)) < 0.004 * value
        assert_agree(value, exact(*inputs, Noise(*other)), f.stderr(Noise(*other)))
    sizes = [f.effective_shots(Noise(*rates * factor)) / f.shots for factor in (1, 1.5, 15)]
    assert sizes[0] == pytest.approx(1, abs=1e-3)
    assert sizes[0] > sizes[1] > 0.5 > 0.05 > sizes[2]


@pytest.mark.slow
def test_the_sensitivity_map_splits_the_gradient(sampled):
    _, rates, f = sampled
    owed = f.sensitivity().infidelity

    def scaled(factors):
        return f(Noise(*({"router": r * factors[:, 0], "data": r * factors[:, 1]} for r in rates)))

    np.testing.assert_allclose(owed.sum(axis=0), jax.grad(scaled)(jnp.ones((2, 2))), rtol=2e-3)
    assert not owed[:2].any()
    assert not owed[:5, 1].any()


def test_each_cell_of_the_map_is_what_its_faults_cost():
    qram, rate = jqram.QRAM([1, 0, 1, 1]), 1e-6
    state = jqram.State.uniform(qram)
    found = jqram.response(qram, state, Noise({"data": rate}), shots=200_000).sensitivity()
    for step, layer in [(3, 0), (5, 0), (8, 0), (11, 0), (6, 1), (7, 1)]:
        faults = [
            jqram.Fault(step, layer, p, "data", *divmod(i, 2))
            for p in range(2**layer)
            for i in (1, 2, 3)
        ]
        cost = sum(1 - jqram.replay(qram, state, [fault]).fidelity for fault in faults) * rate / 3
        assert_agree(found.infidelity[step - 1, layer, 1], cost, found.stderr[step - 1, layer, 1])
    assert found.stderr.max() < 0.02 * rate


@pytest.mark.parametrize("routers", ["qutrit", "qubit"])
def test_a_deep_tree_against_a_fresh_run(routers):
    qram = jqram.QRAM.random(9, 2, routers=routers)
    state, other = jqram.State.uniform(qram), Noise(8e-4, 2e-4, 4e-4)
    f = jqram.response(qram, state, Noise(6e-4, 3e-4, 3e-4), shots=60_000)
    fresh = jqram.fidelity(qram, state, other, shots=60_000, seed=1)
    assert_agree(f(other), fresh.infidelity, f.stderr(other), fresh.stderr)


def test_what_was_not_sampled_is_never_answered():
    qram = jqram.QRAM([1, 0])
    f = jqram.response(qram, jqram.State.uniform(qram), Noise(1e-3), shots=1000)
    with pytest.raises(ValueError, match="damping was sampled at 0"):
        f(Noise(1e-3, 1e-3))
    with pytest.raises(ValueError, match="sites"):
        f(Noise(1e-3, sites="all"))
    assert jnp.isnan(jax.jit(f)(Noise(1e-3, 1e-3)))
    assert jax.jit(f)(Noise(1e-3)) == pytest.approx(float(f(Noise(1e-3))), rel=1e-5)
    gradient = jax.grad(f)(Noise(1e-3))
    assert gradient.depolarizing > 0
    assert jnp.isnan(gradient.damping)
    with pytest.raises(ValueError, match="no site is noisy"):
        jqram.response(qram, jqram.State.uniform(qram), Noise())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("sampled", "near", "far"),
    [
        (Noise(1e-3), Noise(1.3e-3), Noise(1e-2)),
        (Noise(1e-8), Noise(1e-7), Noise(1e-3)),  # every sample has one fault, and the same weight
        (Noise(1e-4, 1e-10), Noise(1e-4, 1e-9), Noise(1e-4, 1e-4)),  # none has a decay
    ],
)
def test_rates_far_from_the_samples_give_a_warning(sampled, near, far):
    qram = jqram.QRAM.random(8)
    f = jqram.response(qram, jqram.State.uniform(qram), sampled, 2000)
    assert f(near) > f(sampled) * 0.999
    assert f.effective_shots(far) < 200 < f.effective_shots(near)
    for read in f, f.stderr, jax.grad(lambda rate: f(Noise(rate, far.damping))):
        with pytest.warns(RuntimeWarning, match="too far") as caught:
            read(far if read in (f, f.stderr) else far.depolarizing)
        assert caught[0].filename == __file__


def test_a_fit_to_a_post_selected_measurement():
    qram = jqram.QRAM([1, 0, 1, 1])
    state = jqram.State.uniform(qram)
    kept = jqram.fidelity(qram, state, Noise(5e-3), method="exact", postselect=2).fidelity
    assert 1 - kept < 0.6 * exact(qram, state, Noise(5e-3))
    fit = jqram.fit_noise([jqram.Measurement(qram, state, kept, 1e-4, 2)], Noise(3e-3), 40_000)
    assert (fit.converged, fit.stderr.depolarizing < 1e-4) == (True, True)
    assert_agree(fit.noise.depolarizing, 5e-3, fit.stderr.depolarizing, sigmas=3)


@pytest.mark.slow
def test_the_budget_meets_its_target_for_less_than_any_uniform_rate():
    qram = jqram.QRAM.random(5)
    state = jqram.State.uniform(qram)

    def cost(rates):
        return jnp.sum(2.0 ** jnp.arange(5) / rates)

    budget = jqram.noise_budget(qram, state, 0.98, cost, shots=20_000)
    fresh = jqram.fidelity(qram, state, budget.noise, shots=200_000, seed=99)
    assert 0.98 < fresh.fidelity < 0.9805
    assert budget.cost == pytest.approx(float(cost(budget.rates)))
    # A uniform rate that costs even a tenth more misses the target.
    cheap = jqram.fidelity(qram, state, Noise(31 / (1.1 * budget.cost)), shots=50_000, seed=98)
    assert cheap.interval()[1] < 0.98
    assert budget.cost < 0.9 * budget.uniform_cost


@pytest.mark.slow
def test_the_fit_recovers_planted_rates():
    planted, rng, measurements = Noise(2e-3, 6e-3), np.random.default_rng(0), []
    for routers, words in [("qutrit", [1, 0, 1, 1]), ("qubit", [1, 0, 0, 1])]:
        qram = jqram.QRAM(words, routers=routers)
        for state in (jqram.State.uniform(qram), jqram.State([0], [0], [1])):
            fidelity = 1 - exact(qram, state, planted) + rng.normal() * 3e-4
            measurements.append(jqram.Measurement(qram, state, fidelity, 3e-4))
    fit = jqram.fit_noise(measurements, Noise(3e-3, 4e-3), shots=40_000)
    assert fit.converged
    assert (fit.degrees_of_freedom, fit.noise.heating) == (2, 0)
    assert fit.chi_squared < 12
    for name in NAMES[:2]:
        assert getattr(fit.stderr, name) < 0.1 * getattr(planted, name)
        assert_agree(
            getattr(fit.noise, name), getattr(planted, name), getattr(fit.stderr, name), sigmas=3
        )
    with pytest.raises(ValueError, match="number of measurements"):
        jqram.fit_noise(measurements[:1], planted)


@pytest.mark.slow
def test_gate_rates_are_differentiated_while_defects_are_held_fixed():
    qram = jqram.QRAM([1, 0, 1, 1])
    state = jqram.State([0, 2, 3], [0, 0, 0], [0.3, 1, 1])
    fixed = [
        jqram.damping({"router": jqram.per_node({(1, 0): 1.0})}, "all"),
        jqram.thermal_relaxation(65, 130, 0.1, "all"),
    ]

    def noise(rates):
        gates = {"routing": rates[0], "internal_swap": rates[1]}
        weak = jqram.per_node({(1, 1): 0.01})
        return jqram.Noise(0, weak, rates[2], channels=fixed, gates=gates)

    def exact(rates):
        return jqram.fidelity(qram, state, noise(rates), method="exact").infidelity

    rates = np.array([0.02, 0.03, 0.005])
    f = jqram.response(qram, state, noise(rates), 100_000)
    other, base = rates * [1.6, 0.7, 1.5], exact(rates)
    assert abs(f(noise(other)) - exact(other)) < 4 * f.stderr(noise(other))
    wanted = [(exact(rates + step) - base) / 1e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(jax.grad(lambda x: f(noise(x)))(rates), wanted, rtol=0.1)
    found = f.sensitivity()
    error = np.linalg.norm(found.gates_stderr)
    assert abs(found.gates.sum() - rates[:2] @ wanted[:2]) < 4 * error < found.gates.sum()
    with pytest.raises(ValueError, match="held fixed"):
        f(jqram.Noise(0.01, channels=fixed, gates=0.01))


def test_a_fit_to_one_bare_measurement():
    qram = jqram.QRAM([1, 0, 1, 1])
    measured = jqram.Measurement(qram, jqram.State.uniform(qram), 0.98, stderr=0.001)
    bare, listed = (jqram.fit_noise(x, jqram.Noise(9e-4), 2000) for x in (measured, [measured]))
    assert bare.noise == listed.noise
    with pytest.raises(ValueError, match=r"must be a jqram\.Measurement"):
        jqram.fit_noise(0.98, jqram.Noise(9e-4))
