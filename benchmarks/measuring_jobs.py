"""Designs that act on their measurements. Each job runs in a process of its own."""

import os
import time
from math import nan
from typing import Any

import numpy as np

from benchmarks.design_verb_jobs import median_seconds
from benchmarks.timing import pooled, shots_for, timed

GATE_ERROR = 1e-4
_ROUNDS = 4
_MOST_QUBITS_OF_A_DENSITY_MATRIX = 12


def measured_and_toffoli(n: int, rate: float, seconds: float) -> list[float]:
    """The seconds that each kind of `qrom` needs for 1%, from long calls that take turns."""
    import jqram

    qram = jqram.QRAM.random(n)
    state = jqram.State.uniform(qram)
    designs = [jqram.architectures.qrom(qram, way) for way in ("measure", "toffoli")]
    runs = [lambda shots, x=x: jqram.fidelity(x, state, jqram.Noise(rate), shots) for x in designs]
    counts = [shots_for(run, seconds, 4096) for run in runs]
    rounds = [list(map(timed, runs, counts)) for _ in range(_ROUNDS)]
    costs = [pooled(list(column)).cost for column in zip(*rounds, strict=True)]
    losses = [run(count).infidelity for run, count in zip(runs, counts, strict=True)]
    return [cost / (0.01 * loss) ** 2 for cost, loss in zip(costs, losses, strict=True)]


def _qualtrans(words: int, bits: int) -> Any:
    os.environ["QDK_PYTHON_TELEMETRY"] = "none"  # Qualtran imports qdk
    from qualtran.bloqs.data_loading.qrom import QROM

    memory = np.random.default_rng(0).integers(1 << bits, size=words)
    return QROM.build_from_data(memory, target_bitsizes=(bits,))


def imported_and_run(words: int, bits: int) -> tuple[float, float]:
    """The seconds to import Qualtran's QROM, and then to compile and reach 1%."""
    import jqram

    bloq = _qualtrans(words, bits)
    start = time.perf_counter()
    design = jqram.as_circuit(bloq)
    imported = time.perf_counter()
    noise = jqram.Noise(gates=GATE_ERROR / 10)
    jqram.fidelity(design, jqram.State.uniform(design), noise, rtol=0.01)
    return imported - start, time.perf_counter() - imported


def against_aer(words: int, bits: int, seconds: float) -> tuple[int, float, dict[str, float]]:
    """The qubits, and the seconds to 1% for jqram and for each of Aer's methods.

    Aer is given the benefit of every doubt. It only runs the circuit, and scores nothing. Its
    trajectories are taken to have the variance of ours, and its density matrix to need a single set
    of outcomes.
    """
    from qiskit import QuantumCircuit, qasm3, transpile
    from qiskit_aer import AerSimulator, noise

    import jqram

    design = jqram.as_circuit(_qualtrans(words, bits))
    inputs = design, jqram.State.uniform(design), jqram.Noise(gates=GATE_ERROR)
    (ours,) = median_seconds(lambda seed: jqram.fidelity(*inputs, seed=seed, rtol=0.01))
    whole = jqram.fidelity(*inputs, shots=200_000, method="full")
    trajectories = whole.shots * (whole.relative_error / 0.01) ** 2

    query = qasm3.loads(jqram.to_qasm(design))
    theirs = QuantumCircuit(*query.qregs, *query.cregs)
    theirs.h(next(register for register in query.qregs if register.name == "address"))
    theirs = theirs.compose(query)
    theirs = transpile(theirs, basis_gates=["u", "cx", "cz", "ccx", "if_else", "reset"])
    model = noise.NoiseModel()
    for size, names in (2, ["cx", "cz"]), (3, ["ccx"]):
        error = noise.depolarizing_error(GATE_ERROR / (1 - 4.0**-size), size)
        model.add_all_qubit_quantum_error(error, names)

    def seconds_a_shot(method: str) -> float:
        def run(shots: int) -> None:
            result = (
                AerSimulator(method=method, noise_model=model).run(theirs, shots=shots).result()
            )
            assert result.success, result.status

        return 1 / timed(run, shots_for(run, 2 * seconds)).rate

    found = {x: trajectories * seconds_a_shot(x) for x in ("statevector", "matrix_product_state")}
    fits = theirs.num_qubits <= _MOST_QUBITS_OF_A_DENSITY_MATRIX
    found["density_matrix"] = seconds_a_shot("density_matrix") if fits else nan
    return theirs.num_qubits, ours, found
