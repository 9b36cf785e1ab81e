"""The formulas of arXiv:2503.13832, as plain functions of numbers or arrays.

ε is the base infidelity 1 − F₀, T the level and P the success probability. These are the paper's
predictions, not measurements; docs/filtration.md says when each holds.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jqram.arguments import annotated, checks

__all__ = [
    "PowerLaw",
    "fit_power_law",
    "is_progressive",
    "level_bound",
    "original_bound",
    "predicted_suppression",
    "progressive_threshold",
    "refined_bound",
    "worst_case_bound",
]

_CONSTANTS = {"original": 4, "refined": 2}  # C in P ≥ 1 − C·ε


def _within(name: str, values: Any, high: float) -> Any:
    array = np.asarray(annotated.bare(name, values), float)
    if not ((array >= 0) & (array <= high)).all():
        raise ValueError(f"{name} must be in [0, {high:g}], got {values!r}")
    return array


def _calls(level: Any) -> Any:
    return 2 ** _within("level", level, 64)


def _epsilon(base_infidelity: Any) -> Any:
    return _within("base_infidelity", base_infidelity, 1)


def predicted_suppression(level: Any, success: Any) -> Any:
    """2ᵀ·P: a first-order estimate of (1 − F₀) / (1 − F_T), which worsens with T and with noise."""
    return _calls(level) * _within("success", success, 1)


def worst_case_bound(base_infidelity: Any, level: Any) -> Any:
    """P ≥ 1 − 2ᵀ·ε, as if any error in any call caused a rejection."""
    return 1 - _calls(level) * _epsilon(base_infidelity)


def original_bound(base_infidelity: Any, level: Any) -> Any:
    """P ≥ 1 − 4ε + ε/2ᵀ, if the other calls' errors act alike on the ancilla in any order."""
    return 1 - _epsilon(base_infidelity) * (4 - 1 / _calls(level))


def level_bound(base_infidelity: Any, level: Any) -> Any:
    """P ≥ 1 − 2ε·(1 − 2⁻ᵀ): the T-dependent bound, under that condition and with φ = ψ."""
    return 1 - 2 * _epsilon(base_infidelity) * (1 - 1 / _calls(level))


def refined_bound(base_infidelity: Any) -> Any:
    """P ≥ 1 − 2ε: the limit of `level_bound`. φ = ψ alone does not ensure it."""
    return 1 - 2 * _epsilon(base_infidelity)


def is_progressive(success: Any) -> Any:
    """The progressive condition 2ᵀ·P ≥ 2ᵀ⁻¹, which is P ≥ 1/2."""
    return _within("success", success, 1) >= 0.5


def progressive_threshold(bound: str = "refined") -> float:
    """The largest ε at which the `"original"` or the `"refined"` bound gives P ≥ 1/2.

    >>> progressive_threshold("original"), progressive_threshold("refined")
    (0.125, 0.25)
    """
    return 1 / (2 * _CONSTANTS[checks.one_of("bound", bound, _CONSTANTS)])


@dataclass(frozen=True)
class PowerLaw:
    """infidelity = prefactor·n^exponent. Call it with n."""

    prefactor: float
    exponent: float
    exponent_stderr: float

    def __call__(self, address_bits: Any) -> Any:
        return self.prefactor * np.asarray(address_bits, float) ** self.exponent

    def largest_feasible(self, threshold: float) -> int:
        """The largest n at which the law stays within an infidelity of `threshold`."""
        threshold = checks.real("threshold", threshold, 0, 1)
        if self.exponent <= 0:
            raise ValueError(f"the infidelity does not grow with n: exponent {self.exponent:.3g}")
        return math.floor((threshold / self.prefactor) ** (1 / self.exponent) + 1e-9)


def fit_power_law(address_bits: Any, infidelities: Any) -> PowerLaw:
    """Fit a line to log infidelity against log n. The error comes from the residuals.

    >>> law = fit_power_law([1, 2, 4], [0.001, 0.004, 0.016])
    >>> round(law.exponent, 6), law.largest_feasible(0.25)
    (2.0, 15)
    """
    n = np.asarray(annotated.bare("address_bits", address_bits), float)
    loss = _within("infidelities", infidelities, 1)
    if n.ndim != 1 or n.shape != loss.shape or len(set(n)) < 2:
        raise ValueError("give one infidelity for each n, and at least two different n")
    if not ((n > 0) & np.isfinite(n) & (loss > 0)).all():
        raise ValueError("a power law needs n and the infidelities to be positive")
    x, y = np.log(n), np.log(loss)
    slope, intercept = np.polyfit(x, y, 1)
    residual = np.sum((y - slope * x - intercept) ** 2)
    stderr = np.sqrt(residual / (len(n) - 2) / len(n) / x.var()) if len(n) > 2 else math.nan
    return PowerLaw(float(np.exp(intercept)), float(slope), float(stderr))
