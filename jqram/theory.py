"""The formulas of arXiv:2503.13832, as plain functions of numbers or arrays.

ε is the base infidelity 1 − F₀, T the level and P the success probability. These are the paper's
predictions, not measurements; docs/filtration.md says when each holds.
"""

import math
from dataclasses import dataclass

import numpy as np

from jqram.aliases import Numbers, Values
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


def _within(name: str, values: Numbers, high: float) -> np.ndarray:
    array = np.asarray(annotated.bare(name, values), float)
    if not ((array >= 0) & (array <= high)).all():
        raise ValueError(f"{name} must be in [0, {high:g}], got {values!r}")
    return array


def _calls(level: Numbers) -> np.ndarray:
    return 2 ** _within("level", level, 64)


def _epsilon(base_infidelity: Numbers) -> np.ndarray:
    return _within("base_infidelity", base_infidelity, 1)


def predicted_suppression(level: Numbers, success: Numbers) -> Values:
    """Predict by how much filtration divides the infidelity, which is 2ᵀ·P.

    It is a first-order estimate of (1 − F₀) / (1 − F_T), and gets worse as T and the noise grow.

    Args:
        level: T, for 2ᵀ calls to the query.
        success: P, the probability of keeping the state.

    Returns:
        2ᵀ·P.

    Raises:
        ValueError: if an argument is out of range.

    Examples:
        >>> import jqram
        >>> float(jqram.theory.predicted_suppression(level=3, success=0.9))
        7.2
    """
    return _calls(level) * _within("success", success, 1)


def worst_case_bound(base_infidelity: Numbers, level: Numbers) -> Values:
    """Bound the success P from below, as if any error in any call caused a rejection.

    Args:
        base_infidelity: ε = 1 − F₀, the infidelity of one query.
        level: T, for 2ᵀ calls to the query.

    Returns:
        1 − 2ᵀ·ε.

    Raises:
        ValueError: if an argument is out of range.

    Examples:
        >>> import jqram
        >>> float(jqram.theory.worst_case_bound(0.01, level=3))
        0.92
    """
    return 1 - _calls(level) * _epsilon(base_infidelity)


def original_bound(base_infidelity: Numbers, level: Numbers) -> Values:
    """Bound the success P from below, as the paper first does.

    The bound holds if the errors of the other calls act alike on the ancilla in any order.

    Args:
        base_infidelity: ε = 1 − F₀, the infidelity of one query.
        level: T, for 2ᵀ calls to the query.

    Returns:
        1 − 4ε + ε/2ᵀ.

    Raises:
        ValueError: if an argument is out of range.

    Examples:
        >>> import jqram
        >>> float(jqram.theory.original_bound(0.125, level=1))
        0.5625
    """
    return 1 - _epsilon(base_infidelity) * (4 - 1 / _calls(level))


def level_bound(base_infidelity: Numbers, level: Numbers) -> Values:
    """Bound the success P from below, for an ancilla in the same state as the input.

    The bound also needs the condition of `original_bound`.

    Args:
        base_infidelity: ε = 1 − F₀, the infidelity of one query.
        level: T, for 2ᵀ calls to the query.

    Returns:
        1 − 2ε·(1 − 2⁻ᵀ).

    Raises:
        ValueError: if an argument is out of range.

    Examples:
        >>> import jqram
        >>> float(jqram.theory.level_bound(0.1, level=1))
        0.9
    """
    return 1 - 2 * _epsilon(base_infidelity) * (1 - 1 / _calls(level))


def refined_bound(base_infidelity: Numbers) -> Values:
    """Bound the success P from below at every level. This is the limit of `level_bound`.

    An ancilla in the same state as the input is not enough to ensure it.

    Args:
        base_infidelity: ε = 1 − F₀, the infidelity of one query.

    Returns:
        1 − 2ε.

    Raises:
        ValueError: if an argument is out of range.

    Examples:
        >>> import jqram
        >>> float(jqram.theory.refined_bound(0.1))
        0.8
    """
    return 1 - 2 * _epsilon(base_infidelity)


def is_progressive(success: Numbers) -> Values:
    """Test the paper's condition for a level to beat the one below, 2ᵀ·P ≥ 2ᵀ⁻¹.

    Args:
        success: P, the probability of keeping the state.

    Returns:
        Whether P ≥ 1/2.

    Raises:
        ValueError: if an argument is out of range.

    Examples:
        >>> import jqram
        >>> jqram.theory.is_progressive([0.4, 0.6])
        array([False,  True])
    """
    return _within("success", success, 1) >= 0.5


def progressive_threshold(bound: str = "refined") -> float:
    """Find the largest infidelity of one query at which a bound still gives P ≥ 1/2.

    Args:
        bound: `"original"` or `"refined"`.

    Returns:
        That infidelity.

    Raises:
        ValueError: for any other name.

    Examples:
        >>> import jqram
        >>> jqram.theory.progressive_threshold("original"), jqram.theory.progressive_threshold()
        (0.125, 0.25)
    """
    return 1 / (2 * _CONSTANTS[checks.one_of("bound", bound, _CONSTANTS)])


@dataclass(frozen=True)
class PowerLaw:
    """The law infidelity = prefactor·n^exponent, as `fit_power_law` returns it. Call it with n.

    Attributes:
        prefactor: the infidelity at n = 1.
        exponent: the power of n.
        exponent_stderr: its standard error, which is NaN for a fit to two points.

    Examples:
        >>> import jqram
        >>> float(jqram.theory.PowerLaw(0.001, 2.0, 0.0)(10))
        0.1
    """

    prefactor: float
    exponent: float
    exponent_stderr: float

    def __call__(self, address_bits: Numbers) -> Values:
        return self.prefactor * np.asarray(address_bits, float) ** self.exponent

    def largest_feasible(self, threshold: float) -> int:
        """Find the largest n at which the law stays within some infidelity.

        Args:
            threshold: that infidelity.

        Returns:
            The number of address bits.

        Raises:
            ValueError: if the law does not grow with n.

        Examples:
            >>> import jqram
            >>> jqram.theory.PowerLaw(0.001, 2.0, 0.0).largest_feasible(0.25)
            15
        """
        threshold = checks.real("threshold", threshold, 0, 1)
        if self.exponent <= 0:
            raise ValueError(f"the infidelity does not grow with n: exponent {self.exponent:.3g}")
        return math.floor((threshold / self.prefactor) ** (1 / self.exponent) + 1e-9)


def fit_power_law(address_bits: Numbers, infidelities: Numbers) -> PowerLaw:
    """Fit a straight line to the logarithm of the infidelity against that of n.

    Args:
        address_bits: the values of n, of which at least two differ.
        infidelities: one for each n.

    Returns:
        A `PowerLaw`. The error of its exponent comes from the residuals.

    Raises:
        ValueError: if the lengths differ, or a value is not positive.

    Examples:
        >>> import jqram
        >>> law = jqram.theory.fit_power_law([1, 2, 4], [0.001, 0.004, 0.016])
        >>> round(law.exponent, 6)
        2.0
    """
    n = np.asarray(annotated.bare("address_bits", address_bits), float)
    loss = _within("infidelities", infidelities, 1)
    if n.ndim != 1 or n.shape != loss.shape or len(set(n)) < 2:
        raise ValueError("give one infidelity for each n, and at least two different n")
    if not ((n > 0) & np.isfinite(n) & (loss > 0)).all():
        raise ValueError("a power law needs n and the infidelities to be positive")
    x = np.log(n)
    y = np.log(loss)
    slope, intercept = np.polyfit(x, y, 1)
    residual = np.sum((y - slope * x - intercept) ** 2)
    stderr = np.sqrt(residual / (len(n) - 2) / len(n) / x.var()) if len(n) > 2 else math.nan
    return PowerLaw(float(np.exp(intercept)), float(slope), float(stderr))
