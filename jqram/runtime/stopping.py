"""When to stop sampling: after so many shots, or once the error bar is small enough."""

from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np

from jqram.arguments import checks
from jqram.arguments.warning import warn

DEFAULT_SHOTS = 10_000
_DEFAULT_MAX_SHOTS = 100_000_000
# The error bar of fewer shots than these is itself too rough to stop by.
_FIRST_LOOK = 1001
_FIRST_FIXED_LOOK = 1024


class Measured(Protocol):
    """A result that knows how well it is known."""

    @property
    def relative_error(self) -> float: ...

    @property
    def _is_at_resolution(self) -> bool:
        """Would more shots leave the error bar as it is?"""


Result = TypeVar("Result", bound=Measured)


@dataclass(frozen=True)
class Goal:
    """Run `shots` shots, or stop sooner once the relative error is down to `rtol`.

    A run looks at its error bar only now and then. A single call works out its next look from the
    last. A sweep looks at fixed counts, so that its rows are known before any of them has run.
    """

    shots: int
    rtol: float | None = None

    @classmethod
    def checked(cls, shots: int | None, rtol: float | None) -> Self:
        """The goal of a user's arguments."""
        if rtol is None:
            return cls(checks.shots(DEFAULT_SHOTS if shots is None else shots))
        rtol = checks.real("rtol", rtol, 0, np.inf, closed=False)
        return cls(checks.shots(_DEFAULT_MAX_SHOTS if shots is None else shots), rtol)

    def is_met(self, result: Measured) -> bool:
        """Is a result so precise that it needs no more shots, or as precise as it can get?"""
        if self.rtol is None:
            return False
        return result.relative_error <= self.rtol or result._is_at_resolution

    @property
    def likely_shots(self) -> float:
        """Roughly how many shots a call will run, since pairs need about 1/rtol² of them."""
        return min(self.shots, max(self.rtol, 1e-9) ** -2) if self.rtol else self.shots

    def first_look(self) -> int:
        """How many shots a call starts with."""
        return min(_FIRST_LOOK, self.shots) if self.rtol else self.shots

    def next_look(self, done: int, result: Measured) -> int:
        """How many shots should reach the goal, given the result of those that are `done`."""
        if self.rtol is None or self.is_met(result):
            return done
        needed = done * min(1.05 * (result.relative_error / self.rtol) ** 2, 8)
        return min(int(needed) + 1, self.shots)

    def next_fixed_look(self, done: int) -> int:
        """The most shots that a sweep may reach before it looks again."""
        return min(max(2 * done, _FIRST_FIXED_LOOK), self.shots) if self.rtol else self.shots

    def may_stop_at(self, done: int) -> bool:
        """Could a sweep end after so many shots, if its result were precise?"""
        return self.rtol is not None and done >= _FIRST_FIXED_LOOK

    def warn_if_missed(self, result: Measured) -> None:
        """Say so if the cap on shots, or the method's resolution, came before the precision."""
        if self.rtol is None or not result.relative_error > self.rtol:
            return
        if result._is_at_resolution:
            warn(
                f"rtol={self.rtol:g} was not reached, since whole states in single precision "
                'cannot resolve so small a loss; use method="pairs"'
            )
        else:
            warn(f"rtol={self.rtol:g} was not reached in {self.shots:,} shots; allow more shots")
