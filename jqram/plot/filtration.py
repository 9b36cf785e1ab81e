"""Filtration against its level T. `style` goes to `errorbar`, as in `label="n = 8"`."""

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes

from jqram.arguments import checks
from jqram.plot.style import series, whole_ticks
from jqram.results.filtration import FiltrationResult

LABELS = {
    "infidelity": "infidelity $1 - F$",
    "failure": "failure probability $1 - P$",
    "suppression": "suppression $(1 - F_0)\\,/\\,(1 - F_T)$",
}


def quantity(result: Any, name: str) -> tuple[float, float]:
    """One of the quantities of LABELS, and its standard error."""
    if name == "infidelity":
        return result.infidelity, result.stderr
    if name == "failure":
        return 1 - result.success, result.success_stderr
    return result.suppression, result.suppression_stderr


def _draw(
    name: str, results: list[FiltrationResult], ax: Axes | None, style: Mapping[str, object]
) -> Axes:
    values, errors = zip(*(quantity(result, name) for result in results), strict=True)
    ax = series([result.level for result in results], values, errors, ax, **style)
    ax.set(xlabel="filtration level $T$", ylabel=LABELS[name])
    if name != "failure" and any(value > 0 for value in values):
        ax.set_yscale("log", base=2 if name == "suppression" else 10)
    whole_ticks(ax)
    return ax


def _by_level(results: Iterable[FiltrationResult]) -> list[FiltrationResult]:
    listed = list(results) if isinstance(results, Iterable) else [results]
    if not listed:
        raise ValueError("there are no results to draw")
    checked = (checks.instance("each result", result, FiltrationResult) for result in listed)
    return sorted(checked, key=lambda result: result.level)


def infidelity(
    results: Iterable[FiltrationResult], ax: Axes | None = None, **style: object
) -> Axes:
    """Draw the infidelity 1 − F_T against the level of filtration.

    Args:
        results: what `filtration` returned for a list of levels.
        ax: the axes to draw on. By default, those of a new figure.
        **style: goes to Matplotlib's `errorbar`, as in `label="n = 8"`.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no result, or one is no `FiltrationResult`.

    Examples:
        >>> import numpy as np, jqram
        >>> flips = [0.999**0.5 * np.eye(2), 0.001**0.5 * np.eye(2)[::-1]]
        >>> results = jqram.filter_operation(flips, [1, 0], level=[1, 2, 3])
        >>> ax = jqram.plot.infidelity(results, label="bit flips")
    """
    return _draw("infidelity", _by_level(results), ax, style)


def failure(results: Iterable[FiltrationResult], ax: Axes | None = None, **style: object) -> Axes:
    """Draw the probability of rejection, 1 − P, against the level of filtration.

    Args:
        results: what `filtration` returned for a list of levels.
        ax: the axes to draw on. By default, those of a new figure.
        **style: goes to Matplotlib's `errorbar`, as in `label="n = 8"`.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no result, or one is no `FiltrationResult`.

    Examples:
        >>> import numpy as np, jqram
        >>> flips = [0.999**0.5 * np.eye(2), 0.001**0.5 * np.eye(2)[::-1]]
        >>> results = jqram.filter_operation(flips, [1, 0], level=[1, 2, 3])
        >>> ax = jqram.plot.failure(results)
    """
    return _draw("failure", _by_level(results), ax, style)


def suppression(
    results: Iterable[FiltrationResult], ax: Axes | None = None, **style: object
) -> Axes:
    """Draw the suppression against the level of filtration, with the prediction 2ᵀ·P dotted beside
    it.

    Args:
        results: what `filtration` returned for a list of levels.
        ax: the axes to draw on. By default, those of a new figure.
        **style: goes to Matplotlib's `errorbar`, as in `label="n = 8"`.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no result, or one is no `FiltrationResult`.

    Examples:
        >>> import numpy as np, jqram
        >>> flips = [0.999**0.5 * np.eye(2), 0.001**0.5 * np.eye(2)[::-1]]
        >>> results = jqram.filter_operation(flips, [1, 0], level=[1, 2, 3])
        >>> ax = jqram.plot.suppression(results)
    """
    results = _by_level(results)
    ax = _draw("suppression", results, ax, style)
    measured: Any = ax.containers[-1]
    predicted = [result.predicted_suppression for result in results]
    ax.plot([r.level for r in results], predicted, ":", color=measured.lines[0].get_color())
    ax.set_ylabel(LABELS["suppression"] + "\n(dotted: $2^T P$)")
    return ax
