"""The other verbs on a design. Each job runs in a process of its own."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np

from benchmarks.timing import peak_megabytes, pooled, shots_for, timed

_ROUNDS = 5


def median_seconds(*runs: Callable[[int], object]) -> list[float]:
    """Of some warm functions of a seed, which take turns."""
    seconds = []
    for seed in range(_ROUNDS + 1):
        for run in runs:
            start = time.perf_counter()
            run(seed)
            seconds.append(time.perf_counter() - start)
    return [median(seconds[len(runs) + i :: len(runs)]) for i in range(len(runs))]


def filtration_and_fidelity(n: int, level: int, rate: float) -> tuple[float, float]:
    """The seconds that each takes to reach 2% on the bucket brigade."""
    import jqram

    # Each has a circuit of its own, since a circuit keeps only the tables of its last call.
    first, second = (jqram.architectures.bucket_brigade(jqram.QRAM.random(n)) for _ in range(2))
    state, noise = jqram.State.uniform(first), jqram.Noise(rate)
    filtered, plain = median_seconds(
        lambda seed: jqram.filtration(first, state, noise, level, seed=seed, rtol=0.02),
        lambda seed: jqram.fidelity(second, state, noise, seed=seed, rtol=0.02),
    )
    return filtered, plain


def filtered_qrom(n: int, level: int, rate: float) -> tuple[float, float]:
    """The seconds to 2% with building and compiling, and the peak of memory in MB."""
    import jqram

    start = time.perf_counter()
    design = jqram.architectures.qrom(jqram.QRAM.random(n))
    jqram.filtration(design, jqram.State.uniform(design), jqram.Noise(rate), level, rtol=0.02)
    return time.perf_counter() - start, peak_megabytes()


def batches_and_run(routers: str, n: int, rate: float, seconds: float) -> tuple[float, float]:
    """Shots a second of `query_batches` and of `Circuit.run`. Every amplitude is read."""
    import jqram

    design = jqram.architectures.bucket_brigade(jqram.QRAM.random(n, routers=routers))
    state, noise = jqram.State.uniform(design), jqram.Noise(rate)
    noisy = design.with_noise(noise)

    def batches(shots: int) -> None:
        for batch in jqram.query_batches(design, state, noise, shots):
            np.asarray(batch.amplitudes).sum()

    def run(shots: int) -> None:
        for final in noisy.run(shots, initial=state).states():
            final.amplitudes.sum()

    shots = max(shots_for(one, seconds, 1024) for one in (batches, run))
    rounds = [[timed(one, shots) for one in (batches, run)] for _ in range(_ROUNDS)]
    ours, theirs = (pooled(list(column)).rate for column in zip(*rounds, strict=True))
    return ours, theirs


def exact_and_aer(rate: float) -> tuple[int, float, float, float]:
    """The qubits of a bucket brigade, the seconds of each, and how far their matrices differ.

    Aer gets the same gates, with one depolarizing channel for each qubit and step.
    """
    from qiskit import QuantumCircuit, qasm3, transpile
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import depolarizing_error

    import jqram

    design = jqram.architectures.bucket_brigade(jqram.QRAM.random(2, 2, routers="qubit"))
    qubits = sum(design.widths.values())
    steps = [qasm3.loads(jqram.to_qasm(step)) for step in design.steps()]
    theirs = QuantumCircuit(*steps[0].qregs)
    registers = {register.name: register for register in theirs.qregs}
    theirs.h(registers["address"])
    for step in steps:
        theirs.compose(step, inplace=True)
        for qubit in theirs.qubits:
            theirs.append(depolarizing_error(4 * rate / 3, 1), [qubit])
    theirs.save_density_matrix([*registers["bus"], *registers["address"]])
    simulator = AerSimulator(method="density_matrix")
    theirs = transpile(theirs, simulator, optimization_level=0)
    inputs = design, jqram.State.uniform(design), jqram.Noise(rate, sites="all")

    def by_jqram(_: int) -> np.ndarray:
        return jqram.density_matrix(*inputs, method="exact").value

    def by_aer(_: int) -> np.ndarray:
        return np.asarray(simulator.run(theirs, shots=1).result().data()["density_matrix"])

    return qubits, *median_seconds(by_jqram, by_aer), np.abs(by_jqram(0) - by_aer(0)).max()
