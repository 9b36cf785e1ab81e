"""An estimated fidelity with its error bar."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from jqram.arguments import checks
from jqram.arrays import rounding
from jqram.runtime.tally import Tally, relative, with_error

_NO_PAIR = 1e-3  # if all pairs together keep less than this, then none of them was really kept
_SHOTS_BEFORE_GIVING_UP = 100_000


@dataclass(frozen=True)
class FidelityResult:
    """What `fidelity` returns.

    Attributes:
        infidelity: 1 − F, summed as such, so that it keeps its digits when it is tiny.
        stderr: the standard error of both. It is 0 only if the value is exact.
        shots: the number of samples, which is 0 for the exact method.
        method: `"full"`, `"pruned"`, `"pairs"` or `"exact"`.
        success: the probability of passing post-selection, which is 1 without any. F is that of the
            kept state. If nothing was kept, `fidelity`, `infidelity` and `stderr` are None.
    """

    infidelity: float
    stderr: float
    shots: int
    method: str
    _scale: float = field(default=0.0, repr=False)
    success: float = 1.0
    success_stderr: float = 0.0

    @classmethod
    def from_tally(
        cls, tally: Tally, method: str, scale: float, rejection_scale: float = 0.0
    ) -> "FidelityResult":
        """From a tally of losses, each of which could have been about `scale`.

        With post-selection it is of (1 − P, P·(1 − F)), and the first has `rejection_scale`.
        """
        shots = 0 if method == "exact" else tally.shots
        # Pairs have terms of both signs, so a few of them can give a mean that is out of range.
        if len(tally.sums) == 1:
            loss = float(tally.mean[0].clip(0, 1))
            return cls(loss, tally.stderr(np.ones(1), scale), shots, method, scale)
        rejected, wrong = tally.mean.tolist()
        kept, kept_stderr = min(1 - rejected, 1), tally.stderr(np.array([1, 0]), rejection_scale)
        if kept < rounding.DOUBLE_LOSS or (method == "pairs" and kept * shots < _NO_PAIR):
            unknown: Any = None
            return _NothingKept(unknown, unknown, shots, method, scale, 0.0, kept_stderr)
        loss = min(max(wrong / kept, 0.0), 1.0)
        stderr = min(tally.stderr(np.array([loss, 1]) / kept, scale / kept), 1.0)
        return cls(loss, stderr, shots, method, scale / kept, kept, kept_stderr)

    @property
    def fidelity(self) -> float:
        """F = ⟨Ψ|Tr_tree(ρ)|Ψ⟩."""
        return 1 - self.infidelity

    @property
    def relative_error(self) -> float:
        """stderr / infidelity."""
        return relative(self.stderr, self.infidelity)

    def infidelity_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval for 1 − F. With no failure seen, it runs from 0 to an upper bound.

        This is Wilson's score interval with the sample's own variance: a normal interval for
        many failures, which leans away from 0 for few.
        """
        confidence = checks.real("confidence", confidence, 0, 1, closed=False)
        z = NormalDist().inv_cdf((1 + confidence) / 2)
        unseen = z * z * self._scale / (2 * self.shots) if self._scale else 0.0
        lean = unseen * np.clip(1 - 2 * self.infidelity / self._scale, -1, 1) if unseen else 0.0
        seen = z * self.stderr if self._has_failures else 0.0
        centre, half = self.infidelity + lean, np.hypot(seen, unseen)
        low, high = np.clip([centre - half, centre + half], 0, 1).tolist()
        return low, high

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval for F."""
        low, high = self.infidelity_interval(confidence)
        return 1 - high, 1 - low

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON types, with the 95% intervals."""
        names = "fidelity", "infidelity", "stderr", "success", "success_stderr", "shots", "method"
        return {name: getattr(self, name) for name in names} | {
            "interval": list(self.interval()),
            "infidelity_interval": list(self.infidelity_interval()),
        }

    @property
    def _has_failures(self) -> bool:
        """A mean that was clipped to 0 has a larger error than one unseen failure would give."""
        return bool(self.infidelity) or self.stderr * self.shots > 1.001 * self._scale

    @property
    def _source(self) -> str:
        return self.method + (f", {self.shots:,} shots" if self.shots else "")

    def __str__(self) -> str:
        is_selected = self.success < 1 or self.success_stderr
        rest = f", success {with_error(self.success, self.success_stderr)}" if is_selected else ""
        rest += f" ({self._source})"
        if self.stderr and not self._has_failures:
            bound = self.infidelity_interval()[1]
            return f"no failure seen: infidelity < {bound:.2g} at 95% confidence{rest}"
        fidelity = with_error(self.fidelity, self.stderr)
        return f"fidelity {fidelity}, infidelity {self.infidelity:.4g}{rest}"

    def __repr__(self) -> str:
        return f"<FidelityResult: {self}>"


class _NothingKept(FidelityResult):
    """Post-selection left no state to have a fidelity."""

    @property
    def fidelity(self) -> Any:
        return None

    @property
    def relative_error(self) -> float:
        """Infinite at first, and then 0, so that a run to some `rtol` gives up."""
        return np.inf if 0 < self.shots < _SHOTS_BEFORE_GIVING_UP else 0.0

    def infidelity_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        return 0.0, 1.0

    def __str__(self) -> str:
        return f"post-selection kept nothing, so there is no fidelity ({self._source})"
