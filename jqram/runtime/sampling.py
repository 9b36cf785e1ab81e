"""Collecting shots from a sampler: across threads and hosts, to a count or to a precision."""

import sys
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from tqdm import tqdm

from jqram.runtime import hosts
from jqram.runtime.batches import batches
from jqram.runtime.stopping import Goal, Result
from jqram.runtime.tally import Tally
from jqram.runtime.workers import in_parallel

ROUND = 1 << 20  # so many shots are summed at once, so that rounding ignores the batch size


class ShotSource(Protocol):
    """Maps a range of shots to an array [quantity, shot], whatever else is in the batch.

    If a shot runs several inputs, there is one such array for each.
    """

    method: str
    inputs: int
    scale: float  # about the most that one shot can lose
    rejection_scale: float  # the same for what post-selection on the tree rejects
    work: float  # about how many paths a shot runs, on any machine
    batch_size: int
    workers: int

    def __call__(self, shots: range) -> np.ndarray: ...


def progress_bar(show: bool | None, total: int | None, unit: str = "shot") -> tqdm:
    """A bar that, by default, appears after a second, in terminals and notebooks only."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    hidden = not (watched if show is None else show) or hosts.index() > 0
    delay = 0 if show else 1
    return tqdm(total=total, unit=unit, unit_scale=True, delay=delay, leave=False, disable=hidden)


def sample(sampler: ShotSource, shots: range) -> Iterator[np.ndarray]:
    """The values of some shots, from this host alone, a batch at a time."""
    jobs = batches(shots.start, shots.stop, sampler.batch_size, sampler.workers) if shots else ()
    return in_parallel(sampler, jobs, sampler.workers)


def tally_of(sampler: ShotSource, shots: range) -> Tally:
    """That of some shots, from this host alone. The exact method needs no device, and no worker."""
    if sampler.method == "exact":
        return Tally.of(sampler(shots))
    return Tally.of(np.concatenate(list(sample(sampler, shots)), axis=-1))


def _tallies(sampler: ShotSource, start: int, stop: int, bar: tqdm) -> list[Tally]:
    """The next rounds of shots: one from each host, or if too few are left, one from all.

    A lone host takes as many rounds at once as it needs to give each worker a whole batch.
    """
    count = hosts.count()
    index = hosts.index()
    size = max(ROUND // sampler.inputs, 1)

    def values(shots: range) -> list[np.ndarray]:
        parts = []
        for part in sample(sampler, shots):
            parts.append(part)
            bar.update(part.shape[-1] * count)
        return parts

    rounds = min(stop - start, sampler.workers * sampler.batch_size) // size
    if count == 1 and rounds > 1:
        found = np.concatenate(values(range(start, start + rounds * size)), axis=-1)
        return [Tally.of(one) for one in np.split(found, rounds, axis=-1)]
    if stop - start >= count * size:
        own = range(start + index * size, start + (index + 1) * size)
        return hosts.gather(lambda: Tally.of(np.concatenate(values(own), axis=-1)))
    size = min(stop - start, size)
    own = range(start + size * index // count, start + size * (index + 1) // count)
    parts = [part for host in hosts.gather(lambda: values(own)) for part in host]
    return [Tally.of(np.concatenate(parts, axis=-1))]


def collect(
    sampler: ShotSource, goal: Goal, read: Callable[[Tally], Result], progress: bool | None
) -> Result:
    """Tally shots 0, 1, … until the goal is met, and `read` the result off the tally."""
    if sampler.method == "exact":
        return read(tally_of(sampler, range(1)))
    tally = None
    done = 0
    target = goal.first_look()
    with hosts.stoppable(), progress_bar(progress, target) as bar:
        while tally is None or done < target:
            first, *rest = _tallies(sampler, done, target, bar)
            tally = sum(rest, first if tally is None else tally + first)
            done = tally.shots
            if done == target:
                bar.total = target = goal.next_look(done, read(tally))
    goal.warn_if_missed(read(tally))
    return read(tally)
