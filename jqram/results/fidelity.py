"""An estimated fidelity with its error bar."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jqram.aliases import Json
from jqram.arrays import rounding
from jqram.runtime.tally import Tally, relative, sigmas_for, unresolved_loss, with_error

_NO_PAIR = 1e-3  # if all pairs together keep less than this, then none of them was really kept
_SHOTS_BEFORE_GIVING_UP = 100_000


@dataclass(frozen=True)
class FidelityResult:
    """A fidelity with its error bar, as `fidelity` returns it.

    If post-selection kept nothing, `fidelity`, `infidelity` and `stderr` are None.

    Attributes:
        infidelity: 1 − F. It is summed as such, so it keeps its digits when it is tiny.
        stderr: the standard error of both the fidelity and the infidelity. It is 0 only for an
            exact value. `"full"` and `"pruned"` cannot tell a shot that loses less than 2·10⁻⁶
            from a perfect one, so their error bar is at least that.
        shots: how many shots were run, which is 0 for the exact method.
        method: `"full"`, `"pruned"`, `"pairs"` or `"exact"`.
        success: the probability of passing post-selection, which is 1 without any.
        success_stderr: its standard error.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> result = jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
        >>> print(result)
        fidelity 0.9..., infidelity 0.0... (pairs, 10,000 shots)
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
        """Make a result from the sums that jqram keeps of its shots.

        Args:
            tally: the sums of 1 − F, or with post-selection those of 1 − P and P·(1 − F).
            method: the name of the method.
            scale: about the most that one shot could have lost.
            rejection_scale: the same for what post-selection rejects.

        Returns:
            The result.

        Examples:
            >>> import numpy as np, jqram
            >>> from jqram.runtime.tally import Tally
            >>> tally = Tally.of(np.array([[0.0, 0.5]]))
            >>> jqram.FidelityResult.from_tally(tally, "full", 1.0).fidelity
            0.75
        """
        shots = 0 if method == "exact" else tally.shots
        unresolved = unresolved_loss(method, scale)
        # Pairs have terms of both signs, so a few of them can give a mean that is out of range.
        if len(tally.sums) == 1:
            loss = float(tally.mean[0].clip(0, 1))
            stderr = max(tally.stderr(np.ones(1), scale), unresolved)
            return cls(loss, stderr, shots, method, scale)
        rejected, wrong = tally.mean.tolist()
        kept = min(1 - rejected, 1)
        kept_stderr = tally.stderr(np.array([1, 0]), rejection_scale)
        if kept < rounding.DOUBLE_LOSS or (method == "pairs" and kept * shots < _NO_PAIR):
            unknown: Any = None
            return _NothingKept(unknown, unknown, shots, method, scale, 0.0, kept_stderr)
        loss = min(max(wrong / kept, 0.0), 1.0)
        stderr = min(tally.stderr(np.array([loss, 1]) / kept, scale / kept), 1.0)
        stderr = max(stderr, unresolved)
        return cls(loss, stderr, shots, method, scale / kept, kept, kept_stderr)

    @property
    def fidelity(self) -> float:
        """F = ⟨Ψ|Tr_tree(ρ)|Ψ⟩, where Ψ is the ideal output."""
        return 1 - self.infidelity

    @property
    def relative_error(self) -> float:
        """The standard error over the infidelity, which is what `rtol` limits."""
        return relative(self.stderr, self.infidelity)

    @property
    def _is_at_resolution(self) -> bool:
        """Is the error bar as small as this method can make it, however many shots it gets?"""
        return 0 < self.stderr <= unresolved_loss(self.method, self._scale)

    def infidelity_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Give a confidence interval for 1 − F.

        It is Wilson's score interval, with the sample's own variance. After many failures that is
        the usual normal interval. If no failure was seen, it runs from 0 to an upper bound.
        The upper end includes any loss that is too small for the method to resolve.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            Its lower and its upper end.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> result = jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> [round(end, 2) for end in result.infidelity_interval(0.99)]
            [0.02, 0.02]
        """
        z = sigmas_for(confidence)
        unseen = z * z * self._scale / (2 * self.shots) if self._scale else 0.0
        lean = unseen * np.clip(1 - 2 * self.infidelity / self._scale, -1, 1) if unseen else 0.0
        seen = z * self.stderr if self._has_failures else 0.0
        centre = self.infidelity + lean
        half = np.hypot(seen, unseen)
        unresolved = unresolved_loss(self.method, self._scale)
        low, high = np.clip([centre - half, centre + half + unresolved], 0, 1).tolist()
        return low, high

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Give a confidence interval for F, which is 1 less that of `infidelity_interval`.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            Its lower and its upper end.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> result = jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> [round(end, 2) for end in result.interval()]
            [0.98, 0.98]
        """
        low, high = self.infidelity_interval(confidence)
        return 1 - high, 1 - low

    def to_dict(self) -> Json:
        """Write the result in JSON's types.

        Returns:
            A dict of its attributes, with the two 95% intervals.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> result = jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> result.to_dict()["method"]
            'pairs'
        """
        names = "fidelity", "infidelity", "stderr", "success", "success_stderr", "shots", "method"
        return {name: getattr(self, name) for name in names} | {
            "interval": list(self.interval()),
            "infidelity_interval": list(self.infidelity_interval()),
        }

    @property
    def _has_failures(self) -> bool:
        """A mean that was clipped to 0 has a larger error than one unseen failure would give."""
        if self.infidelity:
            return True
        return self.stderr * self.shots > 1.001 * self._scale and not self._is_at_resolution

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

    @property
    def _is_at_resolution(self) -> bool:
        return False

    def infidelity_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        return 0.0, 1.0

    def __str__(self) -> str:
        return f"post-selection kept nothing, so there is no fidelity ({self._source})"
