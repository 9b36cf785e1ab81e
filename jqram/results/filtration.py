"""What filtration achieved, with error bars."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jqram.aliases import Json
from jqram.runtime.tally import Tally, relative, sigmas_for, unresolved_loss, with_error
from jqram.theory import predicted_suppression

_ERRORS = "stderr", "success_stderr", "base_stderr", "suppression_stderr"


@dataclass(frozen=True)
class FiltrationResult:
    """What error filtration achieved, as `filtration` returns it.

    The errors of ratios take the covariances of their parts into account. With `"full"` and
    `"pruned"` no error bar is below 2·10⁻⁶, as in `FidelityResult`.

    Attributes:
        level: T, for 2ᵀ calls to the query.
        infidelity: 1 − F_T, that of the state which is kept.
        stderr: its standard error.
        success: P, the probability of keeping the state.
        success_stderr: its standard error.
        base_infidelity: 1 − F₀, that of one query with no filtration. It comes from the same shots.
        base_stderr: its standard error.
        suppression: (1 − F₀) / (1 − F_T). It is NaN if no error was seen.
        suppression_stderr: its standard error.
        shots: how many shots each input had, which is 0 for the exact method.
        method: the method that was used.
        per_input: for lists of inputs, the result of each.
        ensemble: for two inputs or more, the same values with errors that include the spread
            between inputs. Those are the errors for the population that the inputs were drawn from.

    Examples:
        >>> import numpy as np, jqram
        >>> flips = [0.999**0.5 * np.eye(2), 0.001**0.5 * np.eye(2)[::-1]]
        >>> result = jqram.filter_operation(flips, [1, 0], level=1)
        >>> round(result.suppression, 1)
        2.0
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
    per_input: tuple["FiltrationResult", ...] = ()
    ensemble: "FiltrationResult | None" = None

    @classmethod
    def from_tally(
        cls, tally: Tally, level: int, method: str, scale: float, inputs: int = 1
    ) -> Self:
        """Make a result from the sums that jqram keeps of its shots.

        Args:
            tally: the sums of 1 − F₀, 1 − P and P·(1 − F_T).
            level: T.
            method: the name of the method.
            scale: about the most that one query could have lost.
            inputs: over how many inputs each shot of the tally is a mean.

        Returns:
            The result.

        Examples:
            >>> import numpy as np, jqram
            >>> from jqram.runtime.tally import Tally
            >>> tally = Tally.of(np.array([[0.5], [0.5], [0.125]]))
            >>> jqram.FiltrationResult.from_tally(tally, 1, "exact", 0.0).suppression
            2.0
        """
        calls = 2**level
        base, rejected, error = tally.mean.tolist()
        # How far a run of a kind that has not been seen could move each quantity.
        to_success = scale
        to_error = scale / calls
        to_ratio = scale / calls**2
        if method == "pairs":
            to_success = min(scale * (1 + calls / 4), 1)
            to_ratio = scale**2
            to_error += to_ratio * (level > 0)
        unresolved = unresolved_loss(method, scale)
        success_stderr = tally.stderr(np.array([0, 1, 0]), to_success / inputs * (level > 0))
        success_stderr = max(success_stderr, unresolved * (level > 0))
        # Pairs have terms of both signs, so a few of them can give a mean that is out of range.
        success = min(max(1 - rejected, 0), 1)
        kept = success or min(success_stderr, 1) or 1
        error = max(error, 0)
        base = min(max(base, 0.0), 1.0)
        suppression = suppression_stderr = math.nan
        if error > 0 and base > 0:
            suppression = base * kept / error
            slope = suppression * np.array([1 / base, -1 / kept, -1 / error])
            unseen = suppression * to_ratio / inputs / error
            least = suppression * unresolved / error
            suppression_stderr = max(tally.stderr(slope, unseen), least) if level else 0.0
        stderr = tally.stderr(np.array([0, error / kept, 1]) / kept, to_error / inputs / kept)
        base_stderr = tally.stderr(np.array([1, 0, 0]), scale / inputs)
        return cls(
            level=level,
            infidelity=min(error / kept, 1),
            stderr=max(stderr, unresolved),
            success=success,
            success_stderr=success_stderr,
            base_infidelity=base,
            base_stderr=max(base_stderr, unresolved),
            suppression=suppression,
            suppression_stderr=suppression_stderr,
            shots=0 if method == "exact" else tally.shots,
            method=method,
        )

    @property
    def fidelity(self) -> float:
        """F_T, the fidelity of the state that is kept."""
        return 1 - self.infidelity

    @property
    def base_fidelity(self) -> float:
        """F₀, the fidelity of one query with no filtration."""
        return 1 - self.base_infidelity

    @property
    def predicted_suppression(self) -> float:
        """2ᵀ·P, which is what arXiv:2503.13832 predicts for `suppression`."""
        return float(predicted_suppression(self.level, self.success))

    @property
    def relative_error(self) -> float:
        """The standard error over the infidelity, which is what `rtol` limits."""
        return relative(self.stderr, self.infidelity)

    @property
    def _is_at_resolution(self) -> bool:
        """Is the error bar as small as this method can make it, however many shots it gets?"""
        return 0 < self.stderr <= unresolved_loss(self.method, scale=1.0)

    def infidelity_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Give a confidence interval for 1 − F_T.

        It is the normal one. If no failure was seen, it runs from 0 to an upper bound.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            Its lower and its upper end.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> result = jqram.filtration(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> [round(end, 2) for end in result.infidelity_interval()]
            [0.01, 0.01]
        """
        z = sigmas_for(confidence)
        # With no failure, the error bar is what one would add. Wilson's bound is z² times that.
        above = z if self.infidelity else max(z, z * z)
        low = self.infidelity - z * self.stderr
        high = self.infidelity + above * self.stderr
        return max(low, 0.0), min(high, 1.0)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Give a confidence interval for F_T, which is 1 less that of `infidelity_interval`.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            Its lower and its upper end.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> result = jqram.filtration(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> [round(end, 2) for end in result.interval()]
            [0.99, 0.99]
        """
        low, high = self.infidelity_interval(confidence)
        return 1 - high, 1 - low

    def to_dict(self) -> Json:
        """Write the result in JSON's types.

        Returns:
            A dict of its attributes, with None in place of NaN.

        Examples:
            >>> import numpy as np, jqram
            >>> flips = [0.999**0.5 * np.eye(2), 0.001**0.5 * np.eye(2)[::-1]]
            >>> result = jqram.filter_operation(flips, [1, 0], level=1)
            >>> result.to_dict()["level"]
            1
        """
        derived = "fidelity", "base_fidelity", "predicted_suppression"
        fields = {name: getattr(self, name) for name in derived} | vars(self)
        del fields["per_input"], fields["ensemble"]
        if self.per_input:
            fields["per_input"] = [result.to_dict() for result in self.per_input]
            fields["ensemble"] = self.ensemble and self.ensemble.to_dict()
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


def of_inputs(tally: Tally, level: int, method: str, scale: float) -> FiltrationResult:
    """The result of a tally over a list of inputs, with `per_input` and `ensemble`."""
    if tally.sums.ndim == 1:
        only = FiltrationResult.from_tally(tally, level, method, scale)
        return replace(only, per_input=(only,))
    count = len(tally.sums)
    each = tuple(FiltrationResult.from_tally(tally[i], level, method, scale) for i in range(count))
    pooled = FiltrationResult.from_tally(tally.pooled(), level, method, scale, count)
    spread = FiltrationResult.from_tally(Tally.of(tally.mean.T), level, method, 0.0)
    errors: Any = {name: max(getattr(pooled, name), getattr(spread, name)) for name in _ERRORS}
    ensemble = replace(pooled, **errors)
    # One shot of each input says nothing of their own variances, which the spread bounds.
    return replace(ensemble if pooled.shots == 1 else pooled, per_input=each, ensemble=ensemble)
