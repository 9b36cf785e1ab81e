"""What runs inside a fresh process. jqram is imported late, so that only that process loads it."""

import time
from collections.abc import Callable, Iterator
from functools import cache
from statistics import median
from typing import Any

import numpy as np

from benchmarks.timing import Timing, peak_megabytes, shots_for, timed
from benchmarks.workloads import Workload


def describe() -> str:
    """The versions and the devices."""
    import jax

    import jqram

    devices = f"{jax.device_count()} × {jax.devices()[0].device_kind}"
    return f"jqram {jqram.__version__}, JAX {jax.__version__}, devices: {devices}"


@cache
def _inputs(workload: Workload) -> tuple:
    return workload.inputs()


def _read_shots(shots: Iterator[Any]) -> None:
    for shot in shots:
        shot.amplitudes.sum()


def _read_batches(batches: Iterator[Any]) -> None:
    for batch in batches:
        np.asarray(batch.amplitudes).sum()


_READERS = {"query": _read_shots, "query_batches": _read_batches}  # of every amplitude


def _runner(workload: Workload, method: str, seed: int = 0, level: int | None = None) -> Callable:
    import jqram

    options = {"seed": seed, "method": method, "progress": False}
    inputs = _inputs(workload)
    if method in _READERS:
        return lambda shots: _READERS[method](getattr(jqram, method)(*inputs, shots, seed))
    if level is None:
        return lambda shots: jqram.fidelity(*inputs, shots=shots, **options)
    return lambda shots: jqram.filtration(*inputs, level, shots=shots, **options)


@cache
def _shots(workload: Workload, method: str, seconds: float, level: int | None) -> int:
    # A pruned shot's cost has a long tail, so a few lucky or unlucky ones would say little.
    run, least = _runner(workload, method, 2**32, level), 256 if method == "pruned" else 1
    if method not in _READERS:
        return shots_for(run, seconds, least)
    # A batch of a new size compiles a small program, so these warm up at the size that is timed.
    shots = _shots(workload, "pruned", seconds, None)
    run(shots := shots // 16 if method == "query" and workload.branches < 64 else shots)
    return shots


def warm(
    workload: Workload, method: str, seconds: float, seed: int = 0, level: int | None = None
) -> Timing:
    """A warm call of about this length."""
    return timed(_runner(workload, method, seed, level), _shots(workload, method, seconds, level))


def counted(workload: Workload, method: str, shots: int) -> tuple[Timing, float]:
    """A warm call of this many shots, and the peak megabytes."""
    _runner(workload, method, 2**32)(min(shots, max(2, 200_000 // len(_inputs(workload)[1]))))
    return timed(_runner(workload, method), shots), peak_megabytes()


def filtered_to_one_percent(address_bits: int, level: int) -> tuple[str, float, float]:
    """All addresses at depolarizing 1e-6: the result, the median warm seconds, peak megabytes."""
    import jqram

    qram, times = jqram.QRAM.random(address_bits), []
    inputs = qram, jqram.State.uniform(qram), jqram.Noise(1e-6)
    for seed in range(6):
        start = time.perf_counter()
        result = jqram.filtration(*inputs, level, rtol=0.01, seed=seed)
        times.append(time.perf_counter() - start)
    found = f"infidelity {result.infidelity:.4g} ({result.method}, {result.shots:,} shots)"
    return found, median(times[1:]), peak_megabytes()


def short_call(workload: Workload, method: str, has_new_rates: bool = False) -> float:
    """The median seconds of a warm call of 100 shots. New rates need new tables in every call."""
    _runner(workload, method)(100)
    rates = (workload.depolarizing * (1 + has_new_rates * i / 1000) for i in range(1, 16))
    calls = [_runner(workload._replace(depolarizing=x), method, i) for i, x in enumerate(rates)]
    return median(timed(call, 100).seconds for call in calls)


def host_share(workload: Workload, method: str, seconds: float) -> float:
    """The share of a long run in which a worker is not inside a compiled program."""
    import jax

    from jqram.engines.tree.tables import launcher
    from jqram.runtime.batches import MemoryLimit

    shots = 3 * _shots(workload, method, seconds, None)
    executable, spans = launcher.executable, []

    def watched(*key: Any) -> Callable:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            results = jax.block_until_ready(compiled(*arguments))
            spans.append(time.perf_counter() - start)
            return results

        compiled = executable(*key)
        return run

    launcher.executable = watched
    try:
        total = timed(_runner(workload, method), shots).seconds * MemoryLimit().workers
    finally:
        launcher.executable = executable
    return 1 - sum(spans) / total
