"""Sums over shots that add up, so that batches, hosts and resumed runs merge in one way."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from jqram.aliases import Json, Values
from jqram.arguments import checks
from jqram.arguments.json_types import as_json
from jqram.arrays import rounding


@dataclass(frozen=True)
class Tally:
    """The count, the sums and the sums of products of a few numbers recorded for each shot."""

    shots: int
    sums: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Tally an array [quantity, shot], or one such for each of several inputs."""
        products = values[..., :, None, :] * values[..., None, :, :]
        return cls(values.shape[-1], values.sum(axis=-1), products.sum(axis=-1))

    def __getitem__(self, index: int) -> "Tally":
        """That of one input."""
        return Tally(self.shots, self.sums[index], self.products[index])

    def pooled(self) -> "Tally":
        """That of the mean over inputs, whose shots are independent of each other's."""
        sums = self.sums.mean(axis=0)
        spread = self.products - self.sums[:, :, None] * self.mean[:, None, :]
        products = spread.mean(axis=0) / len(spread) + np.outer(sums, sums / self.shots)
        return Tally(self.shots, sums, products)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.shots + other.shots, self.sums + other.sums, self.products + other.products
        )

    @property
    def mean(self) -> np.ndarray:
        """The mean of each quantity."""
        return self.sums / self.shots

    def stderr(self, weights: np.ndarray, scale: float) -> float:
        """The standard error of `weights @ mean`, where one shot could move that sum by `scale`.

        It is never below scale / shots, the effect of one outcome that has not been seen yet,
        nor below the rounding of the shots themselves.
        """
        spread = weights @ (self.products - np.outer(self.sums, self.mean)) @ weights
        variance = max(spread, 0) / max(self.shots - 1, 1)
        bias = rounding.MEAN * abs(weights @ self.mean) * (self.shots > 1)
        return float(max(np.sqrt(variance / self.shots), scale / self.shots, bias))


class Estimate(NamedTuple):
    """A mean over shots, with its error bar.

    Attributes:
        value: a number or an array.
        stderr: the standard error, in the same shape. For a complex value it is that of the
            distance from the true value.

    Examples:
        >>> import jqram
        >>> print(jqram.Estimate(0.12345, 0.0012))
        0.1235 ± 0.0012
    """

    value: Values
    stderr: Values

    def interval(self, confidence: float = 0.95) -> tuple[Values, Values]:
        """Give a confidence interval, which is the normal one around the value.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            Its lower and its upper end, each in the shape of the value. For a complex value they
            are the corners of a square, and bound the real and the imaginary part separately.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> [round(end, 3) for end in jqram.Estimate(0.5, 0.01).interval()]
            [0.48, 0.52]
        """
        half = sigmas_for(confidence) * self.stderr
        half = half * (1 + 1j) if np.iscomplexobj(self.value) else half
        return self.value - half, self.value + half

    def to_dict(self) -> Json:
        """Write the estimate in JSON's types.

        Returns:
            A dict with `value` and `stderr`. An array becomes nested lists, a complex number
            becomes `[real, imaginary]`, and NaN becomes None.

        Examples:
            >>> import jqram
            >>> jqram.Estimate(0.5, 0.01).to_dict()
            {'value': 0.5, 'stderr': 0.01}
        """
        return as_json(self._asdict())

    def __str__(self) -> str:
        is_plain = np.ndim(self.value) == 0 and np.isrealobj(self.value)
        return with_error(float(self.value), float(self.stderr)) if is_plain else repr(self)


def sigmas_for(confidence: float) -> float:
    """The half-width of a normal interval, in standard errors."""
    confidence = checks.real("confidence", confidence, 0, 1, closed=False)
    return NormalDist().inv_cdf((1 + confidence) / 2)


def ratio_of(sums: Sequence[np.ndarray], scale: float) -> Estimate:
    """Σ w·v / Σ w, for shots with weights w and values v that differ by up to `scale`.

    `sums` are those of w, w², w·v, w²·v and w²·|v|².
    """
    total, squares, first, cross, second = sums
    mean = first / total
    spread = second - 2 * (mean.conj() * cross).real + np.abs(mean) ** 2 * squares
    unseen = scale * squares / total**2  # what one more, unlike shot would change
    stderr = np.maximum(np.sqrt(np.maximum(spread, 0)) / total, unseen)
    return Estimate(mean, stderr) if mean.ndim else Estimate(mean.item(), float(stderr))


def unresolved_loss(method: str, scale: float) -> float:
    """The most that a method can leave out of a shot's loss, by taking it for rounding.

    It is 0 if the `scale` of a shot's loss is, since nothing is then random.
    """
    return rounding.LOSS if method in ("full", "pruned") and scale else 0.0


def relative(stderr: float, value: float) -> float:
    """stderr / value, which is 0 for an exact value and infinite if nothing has been seen."""
    if not stderr:
        return 0.0
    return stderr / value if value > 0 else np.inf


def with_error(value: float, stderr: float) -> str:
    """`value ± stderr`, to two digits of the error."""
    if not 0 < stderr < np.inf:
        return f"{value:.12g}"
    digits = max(0, 1 - int(np.floor(np.log10(stderr))))
    return f"{value:.{digits}f} ± {stderr:.{digits}f}"
