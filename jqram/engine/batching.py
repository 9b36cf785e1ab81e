"""Sizing batches to a memory budget, and running them on all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from jqram.engine import devices
from jqram.model import checks

DEFAULT_BUDGET = 512 << 20
_BYTES_PER_LANE = 200
_BYTES_PER_PATH = 400
_BYTES_PER_SPOT = 200
_BLOCKS_AT_ONCE = 8  # enough to hide the last, part-filled blocks; more only spills the cache
_MAX_WORKERS = 8  # beyond this, threads mostly wait for the interpreter

Job = TypeVar("Job")
Result = TypeVar("Result")


class Budget:
    """A limit on working memory, in bytes, shared among the worker threads."""

    def __init__(self, memory_budget: float | None = None, batch_size: int | None = None) -> None:
        total = DEFAULT_BUDGET if memory_budget is None else memory_budget
        total = checks.integer("memory_budget, in bytes,", total, 1 << 16, 1 << 50)
        self.batch_size = None if batch_size is None else checks.shots(batch_size, "batch_size")
        affinity = getattr(os, "sched_getaffinity", None)
        self.workers = min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MAX_WORKERS)
        self.share = total / self.workers
        # A quarter of a worker's share is for the paths in the kernel, and the rest for its batch.
        self._ample = _BLOCKS_AT_ONCE * devices.block_size() * devices.mesh().size
        self.lanes = max(1, int(min(self.share / 4 / _BYTES_PER_LANE, 4 * self._ample)))

    def paths(self, spots_per_path: float) -> int:
        """How many paths a worker may run at once."""
        fit = self.share / 4 / (_BYTES_PER_PATH + _BYTES_PER_SPOT * spots_per_path)
        return max(1, int(min(fit, self._ample)))

    def shots(self, spots_per_shot: float, lanes_per_shot: float, other_bytes: float = 0) -> int:
        """How many shots a worker takes at once: what fits, but no more than is of any use."""
        lists = _BYTES_PER_SPOT * (1 + spots_per_shot) + _BYTES_PER_LANE * lanes_per_shot
        fit = 3 / 4 * self.share / (lists + other_bytes)
        return self.batch_size or max(1, int(min(fit, 6 * self._ample * _BYTES_PER_LANE / lists)))


def batches(start: int, stop: int, size: int, workers: int = 1) -> Iterator[np.ndarray]:
    """Shot numbers in near-equal batches of at most `size`, as many for each worker."""
    total = stop - start
    count = -(-total // size)
    if count > 1 or 8 * total > size:
        count = min(-(-count // workers) * workers, total)
    for i in range(count):
        yield np.arange(start + total * i // count, start + total * (i + 1) // count)


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    """Threads that last, since the allocator keeps a heap of freed memory for each new one."""
    return ThreadPoolExecutor(workers, thread_name_prefix="jqram")


def in_parallel(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: int
) -> Iterator[Result]:
    """`map`, on threads, holding only a few results at a time. NumPy and XLA release the GIL."""
    running: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            running.append(_pool(workers).submit(work, job))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
