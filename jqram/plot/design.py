"""The diagram of a circuit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex

from jqram.aliases import Qubits
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.circuits.steps import Timeline
from jqram.plot.diagram import Diagram, in_order
from jqram.plot.style import axes
from jqram.results.error_budget import ErrorBudget

_USUAL_STEPS = 40
_USUAL_QUBITS = 24
_MAX_STEPS = 1000
_MAX_QUBITS = 256


def circuit(
    design: Circuit,
    budget: ErrorBudget | None = None,
    ax: Axes | None = None,
    *,
    steps: range | Sequence[int] | None = None,
    qubits: Qubits | None = None,
) -> Axes:
    """Draw a circuit, with a wire for each qubit and a dotted line between steps.

    A star is noise that is written in. The line of a gate that reaches out of the window ends in
    nothing. After a `relabel`, a wire keeps its first name.

    Args:
        design: any `Circuit`.
        budget: what `jqram.error_budget` found for it. Each step is then shaded by what it owes,
            and the wires of each register are coloured by what that owes.
        ax: where to draw; by default, on a new figure of a size that suits.
        steps: the steps to show, as a `range` or as the pair (first, last). They count from 1, and
            by default they are the first 40.
        qubits: the qubits to show, as in `["address", design["work"][:8]]`. By default they are
            the first 24.

    Returns:
        The axes. If they show only a window, their title says which.

    Raises:
        ValueError: if the window lies outside the circuit or has over 1,000 steps or 256 qubits, or
            if the budget is that of another circuit.

    Examples:
        >>> import jqram
        >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
        >>> jqram.plot.circuit(design, steps=(2, 5)).get_title()
        'steps 2 to 5 of ...'
    """
    layout = checks.instance("design", design, Circuit)._layout
    timeline = Timeline(design._operations, layout.qubits)
    total = max(timeline.total, 1)
    window = _steps(steps, total)
    wanted = set(layout(qubits)) if qubits is not None else set(in_order(layout)[:_USUAL_QUBITS])
    checks.integer("the number of qubits to show", len(wanted), 1, _MAX_QUBITS)
    if budget is not None:
        _check_budget(checks.instance("budget", budget, ErrorBudget), design, timeline.total)

    diagram = Diagram(timeline, layout, window, [x for x in in_order(layout) if x in wanted])
    width, height = diagram.size
    ax = axes(ax, (width + 2 * (budget is not None), max(height, 2.2 * (budget is not None))))
    diagram.draw(ax, None if budget is None else _coloured(ax, diagram, budget, len(wanted)))
    cuts = [f"steps {window[0]:,} to {window[-1]:,} of {total:,}"] * (len(window) < total)
    cuts += [f"{len(wanted):,} of {layout.qubits:,} qubits"] * (len(wanted) < layout.qubits)
    ax.set_title(", ".join(cuts))
    return ax


def _steps(given: range | Sequence[int] | None, total: int) -> range:
    if given is None:
        return range(1, min(total, _USUAL_STEPS) + 1)
    if isinstance(given, range) and given.step == 1:
        given = max(given.start, 1), given.stop - 1
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError(f"steps must be a range with no gaps, or (first, last), got {given!r}")
    first = checks.integer("the first step", given[0], 1, total)
    last = min(checks.integer("the last step", given[1], first, 1 << 62), total)
    checks.integer("the number of steps to show", last - first + 1, 1, _MAX_STEPS)
    return range(first, last + 1)


def _check_budget(budget: ErrorBudget, design: Circuit, steps: int) -> None:
    own_steps = len(budget.steps.value) - 1
    if own_steps != steps or not set(design.widths) <= set(budget.registers):
        raise ValueError(
            f"the budget is for {own_steps:,} steps on {list(budget.registers)}, but the circuit "
            f"has {steps:,} steps on {list(design.widths)}"
        )


def _coloured(ax: Axes, diagram: Diagram, budget: ErrorBudget, wires: int) -> dict[str, str]:
    """Shade the steps, and give the colour of each register."""
    owed = np.append(budget.steps.value, 0)[np.array(diagram.steps)]  # a circuit may have no step
    rows = [-0.6, wires - 0.4]
    mesh = ax.pcolormesh(diagram.edges, rows, owed[None], cmap="Oranges", alpha=0.4, zorder=-1)
    mesh.set_clim(0, max(owed.max(), 0) or 1)
    ax.figure.colorbar(mesh, ax=ax, label="owed by a step")
    shares = {name: float(share.value) for name, share in budget.registers.items()}
    scale = ScalarMappable(Normalize(0, max(*shares.values(), 0) or 1), "viridis")
    ax.figure.colorbar(scale, ax=ax, label="owed by a register")
    return {name: to_hex(scale.to_rgba(np.array([share]))[0]) for name, share in shares.items()}
