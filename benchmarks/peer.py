"""The authors' qram-simulator in its pruned mode, with one process on each core."""

import importlib.util
import os
import time

import numpy as np

from benchmarks.timing import CORES, Timing, peak_megabytes, pooled, processes
from benchmarks.workloads import Workload

IS_INSTALLED = importlib.util.find_spec("qram_simulator") is not None
_SET_UP_SECONDS = 1.5


def _worker(workload: Workload, seconds: float, seed: int, start_at: float) -> tuple[Timing, float]:
    os.environ["OMP_NUM_THREADS"] = "1"
    import qram_simulator as peer

    peer.set_seed(seed)
    kind = peer.QRAMCircuitQutrit if workload.routers == "qutrit" else peer.QRAMCircuitQubit
    circuit = kind(workload.address_bits, workload.data_bits)
    circuit.set_memory_random()
    rates = {peer.OperationType.Depolarizing: workload.depolarizing}
    if workload.damping:
        rates[peer.OperationType.Damping] = workload.damping
    circuit.set_noise_models(rates)
    circuit.set_input_uniform(workload.branches)
    circuit.run_normal()
    time.sleep(max(0, start_at - time.time()))
    scores, start = [], time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds or len(scores) < 2:
        circuit.run_normal()
        scores.append(circuit.sample_and_get_fidelity())
    return Timing(len(scores), elapsed, float(np.var(scores, ddof=1))), peak_megabytes()


def measure(workload: Workload, seconds: float, seed: int = 0) -> tuple[Timing, float]:
    """The timing of all cores together, and the sum of their peak megabytes."""
    with processes(CORES) as pool:
        start_at = time.time() + _SET_UP_SECONDS
        seeds = range(seed * CORES + 1, (seed + 1) * CORES + 1)
        futures = [pool.submit(_worker, workload, seconds, s, start_at) for s in seeds]
        timings, peaks = zip(*(future.result() for future in futures), strict=True)
    total = pooled(list(timings))
    return total._replace(seconds=total.shots / sum(t.rate for t in timings)), sum(peaks)
