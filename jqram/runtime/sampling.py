"""Collecting shots from a sampler: across threads and hosts, to a count or to a precision."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from tqdm import tqdm

from jqram.model import checks
from jqram.model.warning import warn
from jqram.runtime import hosts
from jqram.runtime.batches import batches
from jqram.runtime.tally import Tally
from jqram.runtime.workers import in_parallel

DEFAULT_SHOTS = 10_000
DEFAULT_MAX_SHOTS = 100_000_000
ROUND = 1 << 20  # runs summed at once. It is fixed, so that rounding ignores the batch size
_PILOT = 1000


class Sampler(Protocol):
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


class Measured(Protocol):
    """A result that knows how well it is known."""

    @property
    def relative_error(self) -> float: ...


Result = TypeVar("Result", bound=Measured)


@dataclass(frozen=True)
class Goal:
    """Run `shots` shots, or stop sooner once the relative error is down to `rtol`."""

    shots: int
    rtol: float | None = None

    @classmethod
    def checked(cls, shots: int | None, rtol: float | None) -> "Goal":
        """The goal of a user's arguments."""
        if rtol is None:
            return cls(checks.shots(DEFAULT_SHOTS if shots is None else shots))
        rtol = checks.real("rtol", rtol, 0, np.inf, closed=False)
        return cls(checks.shots(DEFAULT_MAX_SHOTS if shots is None else shots), rtol)

    def target(self, done: int, relative_error: float) -> int:
        """The shot count to reach before looking again; `done` if the goal is met."""
        if self.rtol is None:
            return max(self.shots, done)
        if done and relative_error <= self.rtol:
            return done
        needed = done * min(1.05 * (relative_error / self.rtol) ** 2, 8) if done else _PILOT
        return max(min(int(needed) + 1, self.shots), done)

    def warn_if_missed(self, relative_error: float) -> None:
        """Say so if the cap on shots came before the precision."""
        if self.rtol is not None and relative_error > self.rtol:
            warn(f"rtol={self.rtol:g} was not reached in {self.shots:,} shots; allow more shots")


def progress_bar(show: bool | None, total: int | None, unit: str = "shot") -> tqdm:
    """A bar that, by default, appears after a second, in terminals and notebooks only."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    hidden = not (watched if show is None else show) or hosts.index() > 0
    delay = 0 if show else 1
    return tqdm(total=total, unit=unit, unit_scale=True, delay=delay, leave=False, disable=hidden)


def sample(sampler: Sampler, shots: range) -> Iterator[np.ndarray]:
    """The values of some shots, from this host alone, a batch at a time."""
    jobs = batches(shots.start, shots.stop, sampler.batch_size, sampler.workers) if shots else ()
    return in_parallel(sampler, jobs, sampler.workers)


def _tallies(sampler: Sampler, start: int, stop: int, bar: tqdm) -> list[Tally]:
    """The next rounds of shots: one from each host, or if too few are left, one from all."""
    count, index, size = hosts.count(), hosts.index(), max(ROUND // sampler.inputs, 1)

    def values(shots: range) -> list[np.ndarray]:
        parts = []
        for part in sample(sampler, shots):
            parts.append(part)
            bar.update(part.shape[-1] * count)
        return parts

    if stop - start >= count * size:
        own = range(start + index * size, start + (index + 1) * size)
        return hosts.gather(lambda: Tally.of(np.concatenate(values(own), axis=-1)))
    size = min(stop - start, size)
    own = range(start + size * index // count, start + size * (index + 1) // count)
    parts = [part for host in hosts.gather(lambda: values(own)) for part in host]
    return [Tally.of(np.concatenate(parts, axis=-1))]


def collect(
    sampler: Sampler, goal: Goal, read: Callable[[Tally], Result], progress: bool | None
) -> Result:
    """Tally shots 0, 1, … until the goal is met, and `read` the result off the tally."""
    tally, done, target = None, 0, goal.target(0, np.inf)
    with hosts.stoppable(), progress_bar(progress, target) as bar:
        while tally is None or done < target:
            first, *rest = _tallies(sampler, done, target, bar)
            tally = sum(rest, first if tally is None else tally + first)
            done = tally.shots
            if done == target:
                bar.total = target = goal.target(done, read(tally).relative_error)
    goal.warn_if_missed(read(tally).relative_error)
    return read(tally)
