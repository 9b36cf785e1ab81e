"""`sampler` under JAX's transformations, and capacities that never change an answer."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jqram
from jqram.engines.tree.shapes import Shapes
from jqram.engines.tree.tables import sizing
from tests.cases import anew, assert_suits_an_accelerator, output_of

NOISE = jqram.Noise(2e-3, 2e-3, 1e-3)


def inputs_of(routers, n=5):
    qram = jqram.QRAM.random(n, 2, routers=routers)
    return qram, jqram.State.random(qram, 20), NOISE


@pytest.mark.slow
def test_a_key_draws_the_shots_of_its_seed():
    inputs = inputs_of("qutrit")
    sample = jqram.sampler(*inputs, shots=3000)
    losses = sample(jax.random.key(5))
    assert (losses.shape, losses.dtype) == ((3000,), np.float32)
    expected = jqram.fidelity(*inputs, 3000, 5, "pairs").infidelity
    assert np.mean(losses, dtype=float) == pytest.approx(expected, rel=1e-6)
    np.testing.assert_array_equal(sample(jax.random.PRNGKey(5)), losses)
    assert np.mean(sample(jax.random.key(6)) == losses) < 0.8


TRANSFORMED = """
import jax, jqram, numpy as np
from jax.sharding import PartitionSpec as P
qram = jqram.QRAM.random(5, 2, routers="qubit")
inputs = qram, jqram.State.random(qram, 20), jqram.Noise(2e-3, 2e-3, 1e-3)
sample = jqram.sampler(*inputs, shots=40, method="pruned", platform="cuda")
with jax.transfer_guard("allow"):
    keys = jax.vmap(jax.random.key)(np.arange(4))
mesh = jax.make_mesh((2,), ("keys",))
with jax.set_mesh(mesh):
    keys, sample = jax.device_put(keys, P("keys")), jax.device_put(sample, P())
    each = lambda sample, keys: jax.vmap(sample)(keys)
    run = jax.jit(jax.shard_map(each, in_specs=(P(), P("keys")), out_specs=P("keys")))
    exported = jax.export.export(run)(sample, keys)
    losses = jax.device_get(exported.call(sample, keys))
    expected = [[1 - s.fidelity for s in jqram.query(*inputs, 40, seed)] for seed in range(4)]
print(np.abs(losses - expected).max(), np.std(expected))
"""


@pytest.mark.slow
def test_an_accelerators_shapes_give_the_same_shots_under_every_transformation(python):
    strict = {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}
    variables = strict | {"JAX_TRANSFER_GUARD": "disallow", "JAX_NUM_CPU_DEVICES": "2"}
    error, spread = map(float, output_of(python("-c", TRANSFORMED, **variables)).split())
    assert error < 2e-6 < 0.1 < spread


def test_the_check_for_64_bit_types_can_fail():
    with jax.enable_x64(True):
        exported = jax.export.export(jax.jit(lambda x: x + 1))(np.zeros(2))
    with pytest.raises(AssertionError):
        assert_suits_an_accelerator(exported.mlir_module())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "routers", "memory", "platform", "x64"),
    [
        ("pairs", "qutrit", [1, 0, 3, 2], "cuda", True),
        ("pairs", "qubit", lambda a: a % 4, "tpu", False),
        ("pruned", "qutrit", lambda a: a % 4, "cuda", False),
        ("full", "qubit", [1, 0, 3, 2], "tpu", True),
    ],
)
def test_it_lowers_in_32_bits_with_no_callback(method, routers, memory, platform, x64):
    qram = jqram.QRAM(memory, 2, routers, address_bits=2)
    with jax.enable_x64(x64):
        sample = jqram.sampler(qram, jqram.State.uniform(qram), NOISE, 64, method, platform)
        exported = jax.export.export(jax.jit(sample), platforms=[platform])(jax.random.key(0))
    assert_suits_an_accelerator(exported.mlir_module())


@pytest.mark.parametrize(("method", "routers"), [("pairs", "qubit"), ("pruned", "qutrit")])
@pytest.mark.slow
def test_small_capacities_and_full_words_change_no_answer(method, routers, monkeypatch):
    """Blocks this small overflow all the time, so that lanes wait, start again and are cut."""
    qram = jqram.QRAM.random(9, 2, routers=routers)
    inputs = qram, jqram.State.random(qram, 40), jqram.Noise(2e-3, 1e-3), 300, 0, method
    expected, usual = jqram.fidelity(*inputs), sizing.block

    def small(*arguments):
        return replace(usual(*arguments), paths=256, half_words=False)

    monkeypatch.setattr(sizing, "block", small)
    monkeypatch.setattr(Shapes, "wider", None)
    assert jqram.fidelity(*anew(inputs)) == expected


@pytest.mark.slow
def test_a_shot_that_does_not_fit_is_nan_and_fidelity_runs_it_wider(monkeypatch):
    qram = jqram.QRAM.random(8)
    inputs, usual = (qram, jqram.State([5], [0], [1]), jqram.Noise(0.04)), sizing.block
    expected = jqram.fidelity(*inputs, 200, method="pairs")

    def tiny(*arguments):
        return replace(usual(*arguments), paths=64)

    monkeypatch.setattr(sizing, "block", tiny)
    losses = np.asarray(jqram.sampler(*inputs, shots=200)(jax.random.key(0)), float)
    unknown = np.isnan(losses).mean()
    assert 0.02 < unknown < 0.9
    assert 0 <= expected.infidelity - np.nansum(losses) / 200 <= 2 * unknown
    monkeypatch.setattr("jqram.engines.tree.shapes._GROWTH", 32)
    assert jqram.fidelity(*anew(inputs), 200, method="pairs") == expected


def test_small_losses_keep_their_digits():
    qram = jqram.QRAM.random(10)
    state = jqram.State([0, 1000], [0, 0], [1, 1e-6])
    inputs = qram, state, jqram.Noise({"router": [0] * 5 + [1e-2] + [0] * 4})
    for seed in range(30):
        (shot,) = jqram.query(*inputs, seed=seed)
        loss = jqram.fidelity(*inputs, 1, seed, "pruned").infidelity
        if {fault.position for fault in shot.faults} & {0, 31} == {31} and shot.fidelity < 1:
            assert loss == pytest.approx(1 - shot.fidelity, rel=1e-3, abs=0)
            assert loss < 1e-11
            return
    pytest.fail("no shot struck only the faint branch")


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"method": "exact"}, "method"), ({"platform": "gpu"}, "platform"), ({"shots": 0}, "shots")],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.sampler(*inputs_of("qutrit"), **options)


@pytest.mark.parametrize("key", [0, np.zeros(3, np.uint32), jax.random.split(jax.random.key(0))])
def test_what_is_no_single_key_is_refused(key):
    with pytest.raises(ValueError, match="one JAX key"):
        jqram.sampler(*inputs_of("qutrit"))(key)
