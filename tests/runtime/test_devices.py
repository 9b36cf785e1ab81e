"""One answer on any devices, and kernels that accelerators can take."""

import json
import signal
import sys

import jax
import numpy as np
import pytest

import jqram
from jqram.engines.choice import prepare
from jqram.engines.protocol import Need, Request
from jqram.engines.tree.tables import launcher
from jqram.model.task import Task
from jqram.runtime import devices, executables, sampling
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream
from tests.cases import ROOT, STRICT, assert_suits_an_accelerator, output_of

PROBE = ROOT / "tests" / "runtime" / "probe.py"


def probed(process):
    return json.loads(output_of(process).splitlines()[-1])


@pytest.mark.slow
def test_devices_and_settings_change_no_result(python):
    plain = probed(python(PROBE, "plain", JAX_ENABLE_X64="0"))
    assert plain["devices"] == [0]
    # The second device has no programs yet, so this run traces and compiles under its settings.
    fussy = probed(python(PROBE, "mesh", JAX_NUM_CPU_DEVICES="2", JAX_ENABLE_X64="1", **STRICT))
    assert fussy == plain | {"devices": [0, 1]}
    # This one also has no XLA flags, as users do.
    second = probed(python(PROBE, "second_device", JAX_NUM_CPU_DEVICES="2", XLA_FLAGS=""))
    assert second == {"fidelities": plain["fidelities"], "devices": [1]}


def run_circuits():
    circuit = jqram.prepare_state(jqram.QRAM([1, 2]), jqram.Noise(damping=0.01))
    circuit.xor(lambda x: x, "address", "bus").run()
    jqram.grover(jqram.QRAM([0, 1]), jqram.Noise(1e-9), 1).run()


def run_batches():
    qram = jqram.QRAM([1, 2])
    next(jqram.query_batches(qram, jqram.State.uniform(qram), jqram.Noise(damping=0.01)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "package", "count"),
    [(run_circuits, "jqram.engines.circuit", 11), (run_batches, "jqram.engines.tree", 5)],
)
def test_kernels_lower_in_32_bits_without_callbacks(run, package, count, monkeypatch):
    launched, usual = {}, executables.executable

    def watched(kernel, device, first, arguments):
        if kernel.__module__.startswith(package):
            launched[kernel, arguments[-1] is None] = first, *arguments
        return usual(kernel, device, first, arguments)

    monkeypatch.setattr(executables, "executable", watched)
    monkeypatch.setattr(launcher, "executable", watched)
    run()
    assert len(launched) == count
    for (kernel, _), arguments in launched.items():
        module = jax.export.export(jax.jit(kernel), platforms=["cuda", "tpu"])(*arguments)
        assert_suits_an_accelerator(module.mlir_module())


@pytest.mark.parametrize("method", ["pairs", "pruned"])
def test_no_kernel_promises_that_an_index_is_in_bounds(method):
    """Unused rows of a list hold any index, and an accelerator would take the promise."""
    qram = jqram.QRAM.random(3, routers="qubit")
    noise = jqram.Noise(1e-3, gates=1e-3)
    sample = jqram.sampler(qram, jqram.State.uniform(qram), noise, 8, method, "cuda")
    listing = str(jax.make_jaxpr(sample)(jax.random.key(0)))
    assert ("FILL_OR_DROP" in listing, "PROMISE_IN_BOUNDS" in listing) == (True, False)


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


SHORT_OF_MEMORY = """
import resource, jqram
from dataclasses import replace
from jqram.engines.tree.tables import sizing
from jqram.engines.tree.shapes import Shapes

qram = jqram.QRAM.random(6)
inputs = qram, jqram.State.uniform(qram), jqram.Noise(1e-3), 500, 0, "pairs"
expected = jqram.fidelity(*inputs)

# A device's worth of room for losses, 4 GiB, where 2 GiB more is allowed.
sizing.outputs, sizes = lambda platform: 1 << 30, []
def smaller(shapes):
    sizes.append(shapes.outputs)
    return replace(shapes, outputs=1 << 16)
Shapes.smaller = smaller
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + (2 << 30),) * 2)
inputs = qram, jqram.State.uniform(qram), *inputs[2:]  # a new state gets new tables
print(jqram.fidelity(*inputs, memory_budget=1 << 40) == expected, set(sizes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
@pytest.mark.slow
def test_really_running_out_of_memory_shrinks_the_batch(python):
    assert output_of(python("-c", SHORT_OF_MEMORY)).strip() == f"True {{{1 << 30}}}"


@pytest.mark.parametrize("kind", [ValueError, jax.errors.JaxRuntimeError])
def test_a_device_with_no_room_at_all_is_reported(kind, monkeypatch):
    tried = []

    def full(kernel, device, program, arguments):
        tried.append(program.shapes.bytes)
        raise kind("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(launcher, "executable", full)
    qram = jqram.QRAM.random(6)
    with pytest.raises(MemoryError, match="no room for a single shot"):
        jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(1e-3), 10, method="pruned")
    assert tried == sorted(tried, reverse=True)
    assert tried[0] > 5 * tried[-1]


def test_seeds_memories_sizes_and_rates_share_one_compilation():
    def run(qram, noise):
        jqram.fidelity(qram, jqram.State.random(qram, 4), noise, 200, qram.data_bits, "pruned")
        return len(executables.loaded)

    assert (
        run(jqram.QRAM([1, 0, 3, 2]), jqram.Noise(1e-2))
        == run(jqram.QRAM.random(9, 4), jqram.Noise(1e-3, 1e-3, 1e-4))
        == run(jqram.QRAM.random(16, 2), jqram.Noise(1e-5))
    )


def test_using_the_library_changes_no_setting_of_jax(python):
    code = """
import jax
old = dict(jax.config.values)
import jqram
jqram.sweep(2, depolarizing=1e-2, shots=10)
print(all(jax.config.values[name] == value for name, value in old.items()))
"""
    assert output_of(python("-c", code)).strip() == "True"


INTERRUPTED = """
import signal, jqram
from jqram.engines.tree.tables import launcher

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
qram = jqram.QRAM.random(8)
inputs = qram, jqram.State.uniform(qram), jqram.Noise(1e-4)
usual, launches = launcher.executable, []
def counted(*arguments):
    launches.append(None)
    if len(launches) == 4:
        print("running", flush=True)
    return usual(*arguments)
launcher.executable = counted
try:
    jqram.filtration(*inputs, level=8, shots=10**8)
except KeyboardInterrupt:
    before = len(launches)
    jqram.filtration(*inputs, level=0, shots=2, batch_size=1)
    print(len(launches) - before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_an_interrupt_ends_the_work_and_leaves_the_library_usable(python):
    process = python("-c", INTERRUPTED)
    assert process.stdout.readline() == "running\n"
    process.send_signal(signal.SIGINT)
    assert int(output_of(process)) < 10  # the whole run would launch over 10,000 times


@pytest.mark.parametrize(
    ("gigabytes", "shots", "paths"), [(80, 10**4, 2**17), (80, 10**8, 2**20), (2, 10**8, 2**18)]
)
def test_blocks_follow_the_run_and_the_memory_of_an_accelerator(
    gigabytes, shots, paths, monkeypatch
):
    monkeypatch.setattr(devices, "platform", lambda: "cuda")
    monkeypatch.setattr(devices, "memory", lambda: gigabytes << 30)
    qram = jqram.QRAM.random(10)
    task = Task.checked(qram, jqram.State.uniform(qram), jqram.Noise(1e-4))
    request = Request(Need.FIDELITY, MemoryLimit(), Goal(shots))
    losses = prepare(task, "pairs", request).losses(Stream(0))
    assert (losses._launch.capacity.sizes.paths, losses.batch_size) == (paths, 8 * paths)


def test_batches_longer_than_a_round_change_no_result(monkeypatch):
    monkeypatch.setattr(sampling, "ROUND", 100)
    qram = jqram.QRAM.random(6)
    inputs = qram, jqram.State.uniform(qram), jqram.Noise(1e-3), 1234
    assert jqram.fidelity(*inputs, batch_size=20) == jqram.fidelity(*inputs, batch_size=350)


def test_the_tables_of_an_earlier_call_serve_only_the_same_inputs():
    qram, noise = jqram.QRAM.random(6), jqram.Noise({"router": 1e-3})
    state = jqram.State.uniform(qram)
    first = jqram.fidelity(qram, state, noise, 500)
    assert jqram.fidelity(qram, state, noise, 500) == first
    assert jqram.fidelity(qram, jqram.State.random(qram, 3), noise, 500) != first
    noise.depolarizing["router"] = 2e-3
    changed = jqram.fidelity(qram, state, noise, 500)
    assert changed == jqram.fidelity(jqram.QRAM.random(6), state, noise, 500) != first
