"""The response of a design, against its density matrix; and the fits and budgets on top of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jqram
from jqram import Circuit, Noise, State
from jqram.architectures import qrom
from tests.cases import assert_agree, assert_agree_closely, state_of
from tests.circuits import dense
from tests.circuits.random_designs import random_design

slow = pytest.mark.slow
DESIGN = qrom(jqram.QRAM([1, 0, 1, 1]))
STATE = State.uniform(DESIGN)


def exact(design, state, noise):
    return jqram.fidelity(design, state, noise, method="exact").infidelity


def without_postselect(case):
    steps = [x for x in case["operations"] if x == "tick" or x["gate"] != "postselect"]
    return dense.as_circuit(case | {"operations": steps})


@pytest.mark.parametrize(
    "sites", ["all", *(pytest.param(x, marks=slow) for x in ("active", "start"))]
)
def test_values_and_gradients_in_every_rate(sites):
    """Equal damping and heating cancel in the channels that are turned past the outermost gates."""
    case = random_design(2, {})
    design, state = without_postselect(case).noise(jqram.damping(0.01), "bus"), state_of(case)
    channels = [jqram.dephasing({"address": 1e-3})]
    by_size = {1: 4e-3, 2: 2e-3, 3: 5e-3, 4: 3e-3, 5: 3e-3}
    registers = {"address": 2e-3, "bus": 3e-3}
    noise = Noise({"address": 1e-3, "work": 1e-3}, registers, registers, sites, channels, by_size)
    f = jqram.response(design, state, noise, 600_000)
    rates, shape = jax.tree.flatten(noise)
    for factors in np.ones(len(rates)), np.random.default_rng(0).uniform(0.6, 1.5, len(rates)):
        other = jax.tree.unflatten(shape, (rates * factors).tolist())
        assert_agree_closely(f(other), exact(design, state, other), f.stderr(other))
    total = exact(design, state, noise)
    for index, slope in enumerate(jax.tree.leaves(jax.grad(f)(noise))):
        raised = jax.tree.unflatten(
            shape, (rates * (1 + 1e-4 * np.eye(len(rates))[index])).tolist()
        )
        owed = (exact(design, state, raised) - total) / 1e-4
        assert rates[index] * slope == pytest.approx(owed, rel=0.05, abs=1e-3 * total)


def test_it_works_under_jit_and_at_very_weak_noise():
    f = jqram.response(DESIGN, STATE, Noise({"work": 1e-9}, 1e-9, gates=1e-9))

    def at(rates):
        return f(Noise({"work": rates[0]}, rates[1], gates={2: rates[2], 3: rates[2]}))

    rates = np.array([2e-9, 1e-9, 0.5e-9])
    value, slopes = jax.jit(jax.value_and_grad(at))(rates)
    wanted = exact(DESIGN, STATE, Noise({"work": 2e-9}, 1e-9, gates=0.5e-9))
    assert float(value) == pytest.approx(wanted, rel=0.02)
    assert float(slopes @ rates) == pytest.approx(float(value), rel=1e-4)


def test_the_sensitivity_is_by_step_and_register():
    noise = Noise(1e-3, gates=2e-3)
    found = jqram.response(DESIGN, STATE, noise, 6400).sensitivity()
    budget = jqram.error_budget(DESIGN, STATE, noise, 6400)
    assert (found.registers, found.gate_sizes) == (tuple(DESIGN.widths), (2, 3))
    np.testing.assert_allclose(
        found.infidelity.sum(0), [x.value for x in budget.registers.values()]
    )
    by_step = found.infidelity.sum(axis=1) + found.gates.sum(axis=1)
    np.testing.assert_allclose(by_step, budget.steps.value[1:], atol=1e-15)
    (image,) = jqram.plot.sensitivity(found).images
    np.testing.assert_array_equal(image.get_array().filled(0), found.infidelity.T)


def test_what_was_not_sampled_is_refused():
    f = jqram.response(DESIGN, STATE, Noise({"work": 1e-3}, gates={2: 0, 3: 1e-3}), 1000)
    for noise, cause in [
        (Noise(1e-3), "depolarizing was sampled at 0 on 'address'"),
        (Noise(gates=1e-3), "gates was sampled at 0 on 2-qubit gates"),
        (Noise({"work": 1e-3}, sites="all"), "held fixed"),
        (Noise({"wrok": 1e-3}), "got 'wrok'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            f(noise)
    assert np.isnan(jax.grad(lambda rate: f(Noise({"work": 1e-3}, {"bus": rate})))(0.0))
    with pytest.warns(RuntimeWarning, match="too far"):
        f(Noise({"work": 0.3}))
    with pytest.raises(ValueError, match="a response needs pairs"):
        jqram.response(Circuit(address=2, bus=1, w=1).h("w", where={"bus": 1}), STATE, Noise(1e-3))
    with pytest.raises(ValueError, match="no site is noisy"):
        jqram.response(DESIGN, STATE)


@slow
def test_a_fit_finds_the_rates_of_a_design():
    true = Noise({"address": 2e-3}, gates=4e-3)
    states = STATE, State([1], [0], [1]), State([0, 3], [0, 0], [1, 1])
    measured = [jqram.Measurement(DESIGN, x, 1 - exact(DESIGN, x, true), 2e-4) for x in states]
    kept = jqram.fidelity(DESIGN, STATE, true, method="exact", postselect="work").fidelity
    measured.append(jqram.Measurement(DESIGN, STATE, kept, 2e-4, postselect="work"))
    fit = jqram.fit_noise(measured, Noise({"address": 1.7e-3}, gates=4.6e-3))
    assert fit.converged
    assert_agree(fit.noise.gates, 4e-3, fit.stderr.gates)
    assert_agree(fit.noise.depolarizing["address"], 2e-3, fit.stderr.depolarizing["address"])
    assert fit.stderr.gates < 4e-4


@slow
@pytest.mark.parametrize("channel", ["depolarizing", "gates"])
def test_the_cheapest_rates_of_a_design(channel):
    """With the cost Σ 1/ε and a loss Σ a·ε, the best rates go as 1/√a."""
    budget = jqram.noise_budget(DESIGN, STATE, 0.999, lambda x: jnp.sum(1 / x), channel)
    keys = list(getattr(budget.noise, channel))
    assert keys == ([2, 3] if channel == "gates" else list(DESIGN.widths))
    alone = [Noise(**{channel: dict.fromkeys(keys, 0) | {key: 1e-9}}) for key in keys]
    slopes = np.array([exact(DESIGN, STATE, noise) for noise in alone]) / 1e-9
    np.testing.assert_allclose(budget.rates, 1e-3 / slopes**0.5 / np.sum(slopes**0.5), rtol=0.06)
    assert exact(DESIGN, STATE, budget.noise) < 1e-3
