"""What each check gives."""

from typing import NamedTuple

SIGMAS = 4.5  # a sound machine would fail one check in 10,000, if the seeds were not fixed
DOUBLE_TOLERANCE = 1e-9
SINGLE_TOLERANCE = 1e-5


class Comparison(NamedTuple):
    """A number that the device found, and the one that the host expects."""

    check: str
    found: float
    expected: float
    allowed: float  # the largest difference that chance or rounding explains

    @property
    def passed(self) -> bool:
        """NaN does not pass."""
        return bool(abs(self.found - self.expected) <= self.allowed)
