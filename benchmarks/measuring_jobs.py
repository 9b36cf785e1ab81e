"""Designs that act on their measurements. Each job runs in a process of its own."""

import os
import time
from typing import Any

import numpy as np

from benchmarks import aer
from benchmarks.design_verb_jobs import median_seconds
from benchmarks.timing import seconds_to_one_percent

GATE_ERROR = 1e-4


def measured_and_toffoli(n: int, rate: float, seconds: float) -> list[float]:
    """The seconds that each kind of `qrom` needs for 1%."""
    import jqram

    qram = jqram.QRAM.random(n)
    designs = [jqram.architectures.qrom(qram, way) for way in ("measure", "toffoli")]
    return seconds_to_one_percent(designs, jqram.Noise(rate), seconds)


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

    Its trajectories are taken to have the variance of ours.
    """
    from qiskit import transpile

    import jqram

    design = jqram.as_circuit(_qualtrans(words, bits))
    inputs = design, jqram.State.uniform(design), jqram.Noise(gates=GATE_ERROR)
    (ours,) = median_seconds(lambda seed: jqram.fidelity(*inputs, seed=seed, rtol=0.01))
    whole = jqram.fidelity(*inputs, shots=200_000, method="full")
    trajectories = whole.shots * (whole.relative_error / 0.01) ** 2

    basis = ["u", "cx", "cz", "ccx", "if_else", "reset"]
    theirs = transpile(jqram.to_qiskit(design), basis_gates=basis, optimization_level=0)
    return theirs.num_qubits, ours, aer.seconds_by_method(theirs, GATE_ERROR, trajectories, seconds)
