"""Cutting shots into batches, within a memory budget."""

import os
from collections.abc import Iterator

from jqram.arguments import checks
from jqram.runtime import devices

_CPU_BUDGET = 512 << 20
_USUAL_MEMORY = 16 << 30  # of an accelerator that does not say how much it has
_MAX_CPU_WORKERS = 64
_WORKERS_PER_ACCELERATOR = 2  # one waits for results while the other launches


class MemoryLimit:
    """A limit on working memory, in bytes, shared among the worker threads."""

    def __init__(self, memory_budget: float | None = None, batch_size: int | None = None) -> None:
        count = len(devices.chosen())
        is_cpu = devices.platform() == "cpu"
        default = _CPU_BUDGET if is_cpu else count * ((devices.memory() or _USUAL_MEMORY) // 4)
        total = default if memory_budget is None else memory_budget
        self.total = checks.integer("memory_budget, in bytes,", total, 1 << 16, 1 << 50)
        self.batch_size = None if batch_size is None else checks.shots(batch_size, "batch_size")
        affinity = getattr(os, "sched_getaffinity", None)
        cores = min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MAX_CPU_WORKERS)
        self.workers = max(cores, count) if is_cpu else _WORKERS_PER_ACCELERATOR * count

    def shots(self, bytes_per_shot: float, useful: float) -> int:
        """How many shots a worker takes at once: what fits, but no more than is `useful`."""
        fit = self.total / self.workers / bytes_per_shot
        return self.batch_size or max(1, int(min(fit, useful)))


def batches(start: int, stop: int, size: int, workers: int = 1) -> Iterator[range]:
    """Near-equal batches of at most `size` shots, as many for each worker."""
    total = stop - start
    count = -(-total // size)
    if count > 1 or 16 * total > size:
        count = min(-(-count // workers) * workers, total)
    for i in range(count):
        yield range(start + total * i // count, start + total * (i + 1) // count)
