"""Compiled designs. Each job runs in a process of its own, and only on offline fake backends."""

import time
from typing import Any

from benchmarks import aer
from benchmarks.design_verb_jobs import median_seconds
from benchmarks.timing import peak_megabytes, seconds_to_one_percent


def _query(n: int, backend: Any = None, **options: object) -> tuple[Any, Any]:
    """The paper's query with qubit routers, and Qiskit's compilation of it."""
    import qiskit

    import jqram

    design = jqram.architectures.bucket_brigade(jqram.QRAM.random(n, routers="qubit"))
    if backend is None:
        options |= {"basis_gates": ["cz", "sx", "rz", "x"], "optimization_level": 1}
    return design, qiskit.transpile(jqram.to_qiskit(design), backend, seed_transpiler=0, **options)


def native_and_whole(n: int, rate: float, seconds: float) -> tuple[int, float, float]:
    """The CZs, and the seconds to 1% in native gates and in whole ones."""
    import jqram

    whole, theirs = _query(n)
    designs = jqram.as_circuit(theirs), whole
    found = seconds_to_one_percent(designs, jqram.Noise(gates=rate), seconds)
    return theirs.count_ops()["cz"], *found


def against_aer(n: int, rate: float, seconds: float) -> tuple[int, float, dict[str, float]]:
    """The qubits, and the seconds to 1% for jqram and for each of Aer's methods."""
    import jqram

    _, theirs = _query(n)
    design = jqram.as_circuit(theirs)
    inputs = design, jqram.State.uniform(design), jqram.Noise(gates=rate)
    (ours,) = median_seconds(lambda seed: jqram.fidelity(*inputs, seed=seed, rtol=0.01))
    # Aer's trajectories lose something only if they have a fault, whose chance is p. So their
    # variance is at least L²·(1/p − 1), for the mean loss L, and this many are the fewest it needs.
    struck = 1 - (1 - rate) ** theirs.count_ops()["cz"]
    trajectories = (1 / struck - 1) / 0.01**2
    return theirs.num_qubits, ours, aer.seconds_by_method(theirs, rate, trajectories, seconds)


def from_scratch(n: int, is_on_a_chip: bool) -> tuple[int, int, float, float, float, str]:
    """The qubits and the CZs; the seconds to import, and to compile and reach 1%; the peak of
    memory in MB; and the result."""
    import jqram

    noise = jqram.Noise(gates=1e-5)
    if is_on_a_chip:
        from qiskit_ibm_runtime.fake_provider import FakeFez

        backend = FakeFez()
        _, theirs = _query(n, backend, scheduling_method="alap")
    else:
        _, theirs = _query(n)
    start = time.perf_counter()
    design = jqram.as_circuit(theirs, address="address", bus="bus")
    noise = jqram.as_noise(backend, scale=0.01) if is_on_a_chip else noise
    imported = time.perf_counter()
    result = jqram.fidelity(design, jqram.State.uniform(design), noise, rtol=0.01)
    seconds = imported - start, time.perf_counter() - imported
    sizes = sum(design.widths.values()), theirs.count_ops()["cz"]
    return *sizes, *seconds, peak_megabytes(), str(result)
