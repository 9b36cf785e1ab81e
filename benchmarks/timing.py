"""Fresh processes and warm timings."""

import math
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

CACHE = "JQRAM_CACHE_DIR"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Plan(NamedTuple):
    """What the command line asked for."""

    seconds: float  # the length of one timed call
    earlier: Path | None  # the source of a commit to compare with


class Timing(NamedTuple):
    """Some shots, the wall time that they took, and the variance of one."""

    shots: int
    seconds: float
    variance: float = 0.0

    @property
    def rate(self) -> float:
        """Shots a second."""
        return self.shots / self.seconds

    @property
    def cost(self) -> float:
        """Seconds × stderr², which is proportional to the time to any error bar."""
        return self.variance / self.rate


def pooled(timings: list[Timing]) -> Timing:
    """Several runs as one."""
    shots, seconds = sum(t.shots for t in timings), sum(t.seconds for t in timings)
    return Timing(shots, seconds, sum(t.variance * t.shots for t in timings) / shots)


def _import_from(source: Path | None) -> None:
    if source is not None:
        sys.path.insert(0, str(source))


def processes(count: int = 1, source: Path | None = None) -> ProcessPoolExecutor:
    """Workers that have imported and compiled nothing yet. `source` holds another jqram."""
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _import_from, (source,))


def fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process."""
    with processes() as pool:
        return pool.submit(function, *arguments).result()


def with_programs_loaded(function: Callable[..., Any], *arguments: Any) -> Any:
    """The same, and again if that had to compile, so that no peak of memory includes compiling."""
    folder = Path(os.environ[CACHE])
    before, result = set(folder.glob("*")), fresh(function, *arguments)
    return result if set(folder.glob("*")) == before else fresh(function, *arguments)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def timed(run: Callable[[int], Any], shots: int) -> Timing:
    """Time `run(shots)`, which returns a jqram result or None."""
    start = time.perf_counter()
    result = run(shots)
    return Timing(shots, time.perf_counter() - start, result.stderr**2 * shots if result else 0.0)


def shots_for(run: Callable[[int], Any], seconds: float, least: int = 1) -> int:
    """Warm `run` up, and find how many shots, from `least` up, take about this long."""
    run(shots := least)
    while (took := timed(run, shots).seconds) < 0.7 * seconds:
        shots = math.ceil(shots * min(seconds / took, 16))
    return shots


def seconds_to_one_percent(designs: Sequence[Any], noise: Any, seconds: float) -> list[float]:
    """For each design on all addresses, from long warm calls that take turns."""
    import jqram

    state = jqram.State.uniform(designs[0])
    runs = [lambda shots, x=x: jqram.fidelity(x, state, noise, shots, 0, "pairs") for x in designs]
    counts = [shots_for(run, seconds, 4096) for run in runs]
    rounds = [list(map(timed, runs, counts)) for _ in range(4)]
    costs = [pooled(list(column)).cost for column in zip(*rounds, strict=True)]
    losses = [run(count).infidelity for run, count in zip(runs, counts, strict=True)]
    return [cost / (0.01 * loss) ** 2 for cost, loss in zip(costs, losses, strict=True)]
