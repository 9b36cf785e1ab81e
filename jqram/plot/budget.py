"""An error budget."""

import numpy as np
from matplotlib.axes import Axes

from jqram.analysis.error_budget import ErrorBudget
from jqram.arguments import checks
from jqram.plot.chip import draw_on_chip
from jqram.plot.style import COLOURS, as_text, axes, whole_ticks


def error_budget(found: ErrorBudget, by: str = "source", ax: Axes | None = None) -> Axes:
    """Draw what each part of a QRAM owes of its infidelity, with error bars.

    Args:
        found: what `jqram.error_budget` returned.
        by: `"source"` for a bar for each register and each size of gate, `"step"` for a curve, or
            `"chip"` for its qubits and edges on the coupling map.
        ax: where to draw; by default, on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: if `found` is no `ErrorBudget`, or `by` is none of the three.

    Examples:
        >>> import jqram
        >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
        >>> found = jqram.error_budget(design, jqram.State.uniform(design), jqram.Noise(1e-3))
        >>> ax = jqram.plot.error_budget(found, by="step")
    """
    checks.instance("found", found, ErrorBudget)
    checks.one_of("by", by, ("source", "step", "chip"))
    ax = axes(ax)
    if by == "chip":
        draw_on_chip(found, ax)
        return ax
    if by == "step":
        value, stderr = found.steps
        step = np.arange(len(found.steps.value))
        ax.fill_between(step, value - stderr, value + stderr, step="mid", color=COLOURS[5], lw=0)
        ax.step(step, value, where="mid", color=COLOURS[0], lw=1)
        ax.set(xlabel="step", ylabel="infidelity owed")
        whole_ticks(ax)
        return ax
    labels = list(map(as_text, found.registers))
    labels += [f"{size}-qubit gates" for size in found.gates]
    readout = [found.readout] if found.readout.stderr else []
    labels += ["readout errors"] * len(readout)
    value, stderr = zip(*found.registers.values(), *found.gates.values(), *readout, strict=True)
    colours = [COLOURS[0]] * len(found.registers) + [COLOURS[1]] * len(found.gates) + [COLOURS[2]]
    ax.barh(labels, value, xerr=stderr, color=colours, capsize=2)
    ax.set(xlabel="infidelity owed")
    ax.yaxis.set_inverted(True)
    return ax
