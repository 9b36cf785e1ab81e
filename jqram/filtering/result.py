"""What filtration achieved, with error bars."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from jqram.estimators.result import relative, with_error
from jqram.filtering.theory import predicted_suppression
from jqram.runtime.tally import Tally


@dataclass(frozen=True)
class FiltrationResult:
    """What `filtration` returns. Errors of ratios are propagated with their covariances.

    Attributes:
        infidelity: 1 − F_T of the kept state. `stderr` is its standard error.
        success: P, the probability of keeping the state.
        base_infidelity: 1 − F₀ of one unfiltered query, from the same shots.
        suppression: (1 − F₀) / (1 − F_T). It is NaN if no error was seen.
        shots: the number of runs of each input, which is 0 for the exact method.
    """

    level: int
    infidelity: float
    stderr: float
    success: float
    success_stderr: float
    base_infidelity: float
    base_stderr: float
    suppression: float
    suppression_stderr: float
    shots: int
    method: str

    @classmethod
    def from_tally(cls, tally: Tally, level: int, method: str, scale: float) -> Self:
        """From a tally of (1 − F₀, 1 − P, P·(1 − F_T)), where one run could lose about `scale`."""
        base, rejected, error = tally.mean.tolist()
        success, share = 1 - rejected, scale / 2**level
        suppression = suppression_stderr = math.nan
        if error > 0 and base > 0:
            suppression = base * success / error
            slope = suppression * np.array([1 / base, -1 / success, -1 / error])
            unseen = suppression * share / 2**level / error if level else 0.0
            suppression_stderr = tally.stderr(slope, unseen) if level else 0.0
        return cls(
            level=level,
            infidelity=error / success,
            stderr=tally.stderr(np.array([0, error / success, 1]) / success, share / success),
            success=success,
            success_stderr=tally.stderr(np.array([0, 1, 0]), scale if level else 0.0),
            base_infidelity=base,
            base_stderr=tally.stderr(np.array([1, 0, 0]), scale),
            suppression=suppression,
            suppression_stderr=suppression_stderr,
            shots=0 if method == "exact" else tally.shots,
            method=method,
        )

    @property
    def fidelity(self) -> float:
        """F_T."""
        return 1 - self.infidelity

    @property
    def base_fidelity(self) -> float:
        """F₀."""
        return 1 - self.base_infidelity

    @property
    def predicted_suppression(self) -> float:
        """2ᵀ·P, which is what arXiv:2503.13832 predicts for `suppression`."""
        return float(predicted_suppression(self.level, self.success))

    @property
    def relative_error(self) -> float:
        """stderr / infidelity."""
        return relative(self.stderr, self.infidelity)

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON types, with `None` for NaN."""
        derived = "fidelity", "base_fidelity", "predicted_suppression"
        fields = {name: getattr(self, name) for name in derived} | asdict(self)
        return {name: None if value != value else value for name, value in fields.items()}

    def __str__(self) -> str:
        source = self.method + (f", {self.shots:,} shots" if self.shots else "")
        return (
            f"level {self.level}: fidelity {with_error(self.fidelity, self.stderr)} "
            f"from {with_error(self.base_fidelity, self.base_stderr)}, "
            f"success {with_error(self.success, self.success_stderr)}, "
            f"suppression {with_error(self.suppression, self.suppression_stderr)} "
            f"(predicted {self.predicted_suppression:.3g}; {source})"
        )

    def __repr__(self) -> str:
        return f"<FiltrationResult: {self}>"
