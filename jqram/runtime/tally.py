"""Sums over shots that add up, so that batches, hosts and resumed runs merge in one way."""

from dataclasses import dataclass
from typing import Self

import numpy as np

_SINGLE_PRECISION = 2.0**-21  # of a mean: the most that rounding on the device can bias it
ROUNDING = 1e-13  # a sampled loss below this is noise from summing doubles, not a failure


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
        rounding = _SINGLE_PRECISION * abs(weights @ self.mean) * (self.shots > 1)
        return float(max(np.sqrt(variance / self.shots), scale / self.shots, rounding))
