"""One answer on any devices, and kernels that accelerators can take."""

import json
import re
import socket
from functools import partial

import jax
import numpy as np
import pytest

import jqram
from jqram.circuits import kernels
from jqram.engine import blocks, dice, kernel
from jqram.engine.batching import Budget
from jqram.engine.noisy_query import NoisyQuery
from tests.cases import ROOT, output_of

PROBE = ROOT / "tests" / "engine" / "probe.py"


def probed(process):
    return json.loads(output_of(process).splitlines()[-1])


def test_devices_hosts_and_x64_change_no_result(python, tmp_path):
    plain = probed(python(PROBE, JAX_ENABLE_X64="0"))
    sharded = probed(python(PROBE, JAX_NUM_CPU_DEVICES="3", JAX_ENABLE_X64="1"))
    assert sharded == plain | {"devices": 3, "x64": True}

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        coordinator = f"127.0.0.1:{free.getsockname()[1]}"
    out = tmp_path / "results.csv"
    hosts = [python(PROBE, coordinator, 2, host, out, JAX_ENABLE_X64="0") for host in range(2)]
    assert [probed(host) for host in hosts] == [plain | {"devices": 2}] * 2
    assert len(out.read_text().splitlines()) == 3


def every_kernel():
    for routers in ("qutrit", "qubit"):
        query = NoisyQuery(jqram.QRAM.random(4, routers=routers), jqram.Noise(0.1, 0.1), Budget())
        tables = jax.tree.map(np.asarray, query.program.tables)
        block = jax.tree.map(lambda x: x[0], blocks.empty_blocks(1, 1 << 16))
        yield routers, jax.jit(partial(kernel.evolve, qutrit=routers == "qutrit")), (tables, block)
    yield "dice", dice.threefry, (np.zeros((4, 64), np.uint32),)
    terms = kernels.Terms(np.zeros((3, 4, 8), np.uint32), np.zeros((4, 8), np.complex64))
    mask = np.zeros(3, np.uint32)
    gate = terms, mask, kernels.Control(mask, mask)
    yield (
        "permute",
        kernels.permute,
        (*gate, np.zeros((2, 4), bool), np.zeros((2, 4), np.complex64)),
    )
    yield "populations", kernels.populations, (terms, mask)
    yield "branch", kernels.branch, (*gate, np.eye(2, dtype=np.complex64))


def wide_values(module):
    """Operations on 64-bit tensors. Attributes such as a reduction's axes are always i64."""
    lines = (re.sub(r"<\{.*\}>", "", line) for line in module.splitlines())
    return [line for line in lines if re.search(r"tensor<[^>]*[if]64", line)]


def test_the_check_for_64_bit_types_can_fail():
    with jax.enable_x64(True):
        assert wide_values(jax.export.export(jax.jit(lambda x: x + 1))(np.zeros(2)).mlir_module())


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_kernels_lower_in_32_bits_without_callbacks(platform, x64):
    for name, function, arguments in every_kernel():
        with jax.enable_x64(x64):
            module = jax.export.export(function, platforms=[platform])(*arguments).mlir_module()
        assert "custom_call" not in module, name  # which is what a host callback lowers to
        assert "dot_general" not in module, name
        assert not wide_values(module), name


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_the_response_lowers_with_full_precision_products(platform):
    qram = jqram.QRAM.random(3)
    f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3), shots=100)
    gradient = jax.jit(jax.value_and_grad(lambda rate: f(jqram.Noise(rate))))
    module = jax.export.export(gradient, platforms=[platform])(np.float32(1e-3)).mlir_module()
    products = [
        line
        for line in module.splitlines()
        if "dot_general" in line and "=" in line and "stablehlo" in line
    ]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_running_out_of_device_memory_shrinks_the_blocks(monkeypatch):
    qram = jqram.QRAM.random(6)
    inputs = qram, jqram.State.uniform(qram), jqram.Noise(1e-3), 500, 0, "pruned"
    expected, compiled, sizes = jqram.fidelity(*inputs), blocks.compiled("qutrit"), []

    def small_device(tables, block):
        sizes.append(block.shared.shape[-1])
        if sizes[-1] > 2048:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compiled(tables, block)

    monkeypatch.setattr(blocks, "compiled", lambda routers: small_device)
    assert jqram.fidelity(*inputs) == expected
    assert sizes[0] > sizes[-1] == 2048


def test_seeds_memories_sizes_and_rates_share_one_compilation():
    def run(n, k, rate):
        qram = jqram.QRAM.random(n, k, seed=n)
        jqram.fidelity(qram, jqram.State.random(qram, 8), jqram.Noise(rate), 200, k, "pruned")
        return blocks.compiled("qutrit")._cache_size()

    assert run(3, 1, 1e-2) == run(9, 4, 1e-3) == run(16, 2, 1e-5)


def test_importing_changes_no_setting_of_jax(python):
    code = (
        "import jax; old = dict(jax.config.values); import jqram; print(old == jax.config.values)"
    )
    assert output_of(python("-c", code)).strip() == "True"
