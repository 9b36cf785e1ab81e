"""Trying again with other array sizes, when a shot outgrows them or a device runs out of memory.

A compiled program has arrays of fixed sizes, and what a shot needs is known only once it has run.
No size ever changes an answer.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from jqram.runtime import devices, workers
from jqram.runtime.batches import MemoryLimit

_SMALL_BYTES = 32 << 20  # smaller programs are not worth compiling again to meet a budget


class Sizes(Protocol):
    """The sizes of a program's arrays."""

    @property
    def bytes(self) -> int:
        """About the working memory of one call."""

    def smaller(self) -> Self:
        """Sizes that need less memory, or the same ones if a single shot needs them."""


Made = TypeVar("Made")
AnySizes = TypeVar("AnySizes", bound=Sizes)


class OutgrownError(Exception):
    """A shot did not fit. The one argument is the larger sizes to try next."""


class Capacity(Generic[AnySizes]):
    """The sizes that the worker threads now use, and how many of them may run at once."""

    def __init__(self, sizes: AnySizes, memory_limit: MemoryLimit, advice: str) -> None:
        """`advice` tells users what to do if not even one shot fits the device."""
        share = max(memory_limit.total / memory_limit.workers, _SMALL_BYTES)
        while sizes.bytes > share and sizes.smaller().bytes <= 0.8 * sizes.bytes:
            sizes = sizes.smaller()
        self._memory_limit = memory_limit
        self._advice = advice
        self._resize(sizes, memory_limit.workers)

    def __reduce__(self) -> tuple:
        return Capacity, (self.sizes, self._memory_limit, self._advice)

    def _resize(self, sizes: AnySizes, most_workers: int) -> None:
        self.workers = max(1, min(most_workers, self._memory_limit.total // sizes.bytes))
        self.sizes = sizes
        self._turns = threading.Semaphore(self.workers)

    def attempt(self, work: Callable[[AnySizes], Made]) -> Made:
        """Call `work(sizes)` on this worker thread, until it neither overflows nor lacks memory."""
        while True:
            turns = self._turns
            sizes = self.sizes
            try:
                with turns:
                    workers.check_wanted()
                    return work(sizes)
            except OutgrownError as error:
                if turns is self._turns:  # or else another worker has already resized
                    self._resize(error.args[0], self.workers)
            except Exception as error:
                if not devices.is_out_of_memory(error):
                    raise
                if turns is self._turns:
                    self._use_less_memory(error)

    def all_of(self, shots: range, some: Callable[[range, AnySizes], np.ndarray]) -> np.ndarray:
        """The values [quantity, shot] of all shots, from a function that gives the first few."""
        parts = []
        while shots:
            parts.append(self.attempt(partial(some, shots)))
            shots = shots[parts[-1].shape[1] :]
        return np.concatenate(parts, axis=1, dtype=float)

    def _use_less_memory(self, error: Exception) -> None:
        """Shrink the arrays, and once they are at their smallest, let the workers take turns."""
        is_smallest = self.sizes.smaller() == self.sizes
        if is_smallest and self.workers == 1:
            raise MemoryError(
                f"the device has no room for a single shot, about {self.sizes.bytes >> 20} MiB; "
                f"{self._advice}"
            ) from error
        self._resize(self.sizes.smaller(), 1 if is_smallest else self.workers)
