"""The timed designs, for jqram and for Microsoft's qdk. Each runs in a process of its own."""

import os
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from benchmarks.timing import Timing, pooled, shots_for, timed

_ROUNDS = 4
BBQRAM_BITS, BBQRAM_RATE = 8, 1e-4


def _query(n: int, rate: float, seed: int = 0) -> tuple[Any, Any, Any]:
    """The paper's query with qubit routers: the QRAM, all addresses, and noise on the tree."""
    import jqram

    qram = jqram.QRAM.random(n, seed=seed, routers="qubit")
    noise = jqram.Noise({"router": rate, "data": rate}, sites="all")
    return qram, jqram.State.uniform(qram), noise


def against_the_tree(n: int, rate: float, seconds: float) -> tuple[Timing, Timing, int]:
    """Pairs of the circuit and `auto` on the tree, in turns; and how many qubits there are."""
    import jqram

    qram, state, noise = _query(n, rate)
    design = jqram.architectures.bucket_brigade(qram)
    runs = [lambda shots, x=x: jqram.fidelity(x, state, noise, shots) for x in (design, qram)]
    counts = [shots_for(run, seconds, 4096) for run in runs]
    rounds = [list(map(timed, runs, counts)) for _ in range(_ROUNDS)]
    ours, tree = (pooled(list(column)) for column in zip(*rounds, strict=True))
    return ours, tree, sum(design.widths.values())


def warm_design(name: str, n: int, rate: float, method: str, seconds: float) -> Timing:
    """One timed call for an architecture with qubit routers, with noise on all of its qubits."""
    run, shots = _warmed(name, n, rate, method, seconds)
    return timed(run, shots)


@cache
def _warmed(name: str, n: int, rate: float, method: str, seconds: float) -> tuple[Callable, int]:
    import jqram

    design = getattr(jqram.architectures, name)(jqram.QRAM.random(n, routers="qubit"))
    state = jqram.State.uniform(design)

    def run(shots: int) -> jqram.FidelityResult:
        return jqram.fidelity(design, state, jqram.Noise(rate), shots, method=method)

    return run, shots_for(run, seconds, 64)


def built_and_run(n: int, rate: float) -> tuple[float, float, str]:
    """The seconds to build the query, and then to reach 1%; and the result."""
    import jqram

    qram, state, noise = _query(n, rate)
    start = time.perf_counter()
    design = jqram.architectures.bucket_brigade(qram)
    built = time.perf_counter()
    result = jqram.fidelity(design, state, noise, rtol=0.01)
    return built - start, time.perf_counter() - built, str(result)


def programs_for_a_second_design() -> int:
    """How many programs another memory, rate and kind of noise need, after a first design."""
    import jqram
    from jqram.runtime import executables

    counts = []
    for seed, noise in enumerate([jqram.Noise(1e-4), jqram.Noise(0, 3e-3, sites="all")]):
        qram = jqram.QRAM.random(8, 1 + seed, seed, "qubit")
        jqram.fidelity(jqram.architectures.bucket_brigade(qram), jqram.State.uniform(qram), noise)
        counts.append(len(executables.loaded))
    return counts[1] - counts[0]


def written_in(n: int, rate: float, seconds: float) -> float:
    """Shots a second of `Circuit.run` on all addresses, with noise on the tree after each step."""
    import jqram

    qram, _, noise = _query(n, rate)
    design = jqram.architectures.bucket_brigade(qram).with_noise(noise)
    circuit = jqram.Circuit(**design.widths).h("address").append(design)

    def run(shots: int) -> Any:
        return circuit.run(shots).success()

    run(8)
    return timed(run, shots_for(run, 6 * seconds, 8)).rate


def _bbqram() -> Any:
    import pennylane as qml

    import jqram

    n, words = BBQRAM_BITS, np.random.default_rng(0).integers(2, size=(1 << BBQRAM_BITS, 1))
    return jqram.as_circuit(qml.BBQRAM(words, range(n), [n], range(n + 1, n + (3 << n) - 1)))


def bbqram(seconds: float) -> tuple[float, float, str]:
    """Whole trajectories a second, their mean fidelity, and the circuit for qdk.

    qdk depolarizes each qubit of a gate after it. Here that is written in likewise.
    """
    import jqram
    from jqram.circuits.operations import qubits_of

    design = _bbqram()
    noisy, channel = jqram.Circuit(**design.widths), jqram.Noise(BBQRAM_RATE)
    for gate in design._operations:
        noisy._add([gate]).noise(channel, list(qubits_of(gate)))
    state = jqram.State.uniform(design)

    def run(shots: int) -> Any:
        return jqram.fidelity(noisy, state, shots=shots, method="full")

    shots = shots_for(run, seconds, 64)
    program = jqram.Circuit(**design.widths).h("address").append(design).measure("bus", "word")
    return timed(run, shots).rate, run(shots).fidelity, jqram.to_qasm(program)


def qdk_shots_a_second(program: str, seconds: float) -> float:
    """In one process. The time of a call of few shots, which compiles the program, is taken off."""
    os.environ["QDK_PYTHON_TELEMETRY"] = "none"
    from qdk import openqasm, qsharp

    def took(shots: int) -> float:
        start = time.perf_counter()
        openqasm.run(program, shots, noise=qsharp.DepolarizingNoise(BBQRAM_RATE))
        return time.perf_counter() - start

    fixed, shots = min(took(1), took(1)), 8
    while (extra := took(1 + shots) - fixed) < 2 * seconds:
        shots *= 3
    return shots / extra


def waits_on_an_a100(n: int, rate: float, shots: int) -> tuple[int, int]:
    """The waits for the host, and the kernel launches, in a batch of pairs."""
    import jax

    import jqram
    from benchmarks import gpu_model

    qram, state, noise = _query(n, rate)
    design = jqram.architectures.bucket_brigade(qram)
    sample = jqram.sampler(design, state, noise, shots, "pairs", "cuda")
    text = gpu_model.compile_for_a100(
        lambda sample, key: sample(key), sample, jax.random.PRNGKey(0)
    )
    counts = gpu_model.count(text)
    return counts["waits"], counts["launches"]


def architecture_to_one_percent(name: str, routers: str) -> tuple[Any, ...]:
    """At n = 10 and k = 4: the rate that loses about 0.05, the resources, the result and the times.

    The rate is found beforehand on another memory, which also compiles the programs.
    """
    import jqram

    build = getattr(jqram.architectures, name)
    trial = build(jqram.QRAM.random(10, 4, 1, routers))
    weak = jqram.fidelity(trial, jqram.State.uniform(trial), jqram.Noise(1e-9), rtol=0.1)
    rate = float(f"{1e-9 * 0.05 / weak.infidelity:.2g}")
    start = time.perf_counter()
    design = build(jqram.QRAM.random(10, 4, 0, routers))
    result = jqram.fidelity(design, jqram.State.uniform(design), jqram.Noise(rate), rtol=0.01)
    seconds, cost = time.perf_counter() - start, design.resources()
    return rate, cost.qubits, cost.steps, cost.toffolis, result.infidelity, result.shots, seconds
