"""Collecting shots from a sampler: across threads and hosts, to a count or to a precision."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from tqdm import tqdm

from jqram.model import checks
from jqram.model.settings import own_settings
from jqram.runtime.batches import batches
from jqram.runtime.tally import Tally
from jqram.runtime.workers import in_parallel

DEFAULT_SHOTS = 10_000
DEFAULT_MAX_SHOTS = 100_000_000
ROUND = 1 << 20  # shots summed at once. It is fixed, so that rounding ignores the batch size
_PILOT = 1000


class Sampler(Protocol):
    """Maps a range of shots to an array [quantity, shot], whatever else is in the batch."""

    method: str
    scale: float  # about the most that one shot can lose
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
            message = (
                f"rtol={self.rtol:g} was not reached in {self.shots:,} shots; allow more shots"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=4)


def progress_bar(show: bool | None, total: int | None, unit: str = "shot") -> tqdm:
    """A bar that, by default, appears after a second, in terminals and notebooks only."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    hidden = not (watched if show is None else show) or jax.process_index() > 0
    delay = 0 if show else 1
    return tqdm(total=total, unit=unit, unit_scale=True, delay=delay, leave=False, disable=hidden)


def sample(sampler: Sampler, start: int, stop: int, bar: tqdm) -> np.ndarray:
    """The values of shots start … stop − 1. Each host runs a share, and all get the whole."""
    hosts, count = jax.process_count(), stop - start
    share = -(-count // hosts)
    # A host with less than a full share repeats some shots, so that all shapes agree.
    first = min(start + share * jax.process_index(), stop - share)
    parts = []
    jobs = batches(first, first + share, sampler.batch_size, sampler.workers)
    for values in in_parallel(sampler, jobs, sampler.workers):
        parts.append(values)
        bar.update(values.shape[1] * count / share)
    mine = np.concatenate(parts, axis=1)
    if hosts == 1:
        return mine
    # As pairs of 32-bit words, doubles cross unrounded whether or not x64 is on.
    with own_settings():
        shares = np.array(multihost_utils.process_allgather(mine.view(np.uint32))).view(np.float64)
    whole = np.empty((len(mine), count))
    for host, values in enumerate(shares):
        at = min(share * host, count - share)
        whole[:, at : at + share] = values
    return whole


def collect(
    sampler: Sampler, goal: Goal, read: Callable[[Tally], Result], progress: bool | None
) -> Result:
    """Tally shots 0, 1, … until the goal is met, and `read` the result off the tally."""
    tally, done, target = None, 0, goal.target(0, np.inf)
    with progress_bar(progress, target) as bar:
        while tally is None or done < target:
            new = Tally.of(sample(sampler, done, min(target, done + ROUND), bar))
            tally = new if tally is None else tally + new
            done = tally.shots
            if done == target:
                bar.total = target = goal.target(done, read(tally).relative_error)
    goal.warn_if_missed(read(tally).relative_error)
    return read(tally)
