"""Drawing the gates of a circuit on their wires, step by step."""

import io
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jqram.circuits import operations, resources
from jqram.circuits.operations import (
    Call,
    Composite,
    Gate,
    Instruction,
    Mark,
    Noisy,
    Query,
    Rotation,
    Swap,
    Virtual,
    Xor,
)
from jqram.circuits.registers import Layout
from jqram.circuits.steps import Timeline
from jqram.plot.style import COLOURS, as_text, foreground

_INCHES_PER_COLUMN = 0.3
_INCHES_PER_WIRE = 0.28
_LARGEST_FIGURE = 24.0  # inches
_LETTERS = {"measure": "M", "reset": "|0⟩", "postselect": "⟨·|", "unitary": "U", "phase": "P"}
_BOXES = {Xor: "⊕f", Rotation: "R", Query: "Q", Call: "Q", Composite: "U", Virtual: "V"}


class _Placed(NamedTuple):
    instruction: Instruction
    column: int
    top: float  # its line reaches from this row
    bottom: float


class Diagram:
    """Where each gate within a window goes. Gates that would overlap stand side by side.

    Attributes:
        edges: the column at which each step of the window starts, and then where the last ends.
    """

    def __init__(
        self, timeline: Timeline, layout: Layout, steps: range, qubits: Sequence[int]
    ) -> None:
        self.steps = steps
        self._layout = layout
        self._row = {qubit: row for row, qubit in enumerate(qubits)}
        self._placed: list[_Placed] = []
        self.edges = [0]
        by_step = _by_step(timeline)
        for step in steps:
            self.edges.append(self._place(by_step[step], self.edges[-1]))

    def _place(self, instructions: list[Instruction], first: int) -> int:
        """Put each in the first column from which its rows are free. Returns the next column."""
        free_from = np.full(len(self._row), first)
        for instruction in instructions:
            involved = operations.qubits_of(instruction)
            rows = [self._row[qubit] for qubit in involved if qubit in self._row]
            if not rows:
                continue
            spanned = slice(min(rows), max(rows) + 1)
            column = int(free_from[spanned].max())
            free_from[spanned] = column + 1
            leaves_window = 0.45 * (len(rows) < len(involved))
            self._placed.append(_Placed(instruction, column, min(rows), max(rows) + leaves_window))
        return max(int(free_from.max()), first + 1)

    @property
    def size(self) -> tuple[float, float]:
        """That of a figure for it, in inches."""
        width = 1.6 + _INCHES_PER_COLUMN * self.edges[-1]
        height = 0.9 + _INCHES_PER_WIRE * len(self._row)
        return min(max(width, 3), _LARGEST_FIGURE), min(height, _LARGEST_FIGURE)

    def draw(self, ax: Axes, wire_colours: dict[str, str] | None = None) -> None:
        """The wires of each register have one colour."""
        cycle = dict(zip(self._layout.widths, COLOURS * len(self._layout.widths), strict=False))
        colours = [(wire_colours or cycle)[self._layout.place(qubit)[0]] for qubit in self._row]
        ax.hlines(range(len(self._row)), 0, self.edges[-1], colours, lw=1.5, zorder=1)
        ax.vlines(self.edges[1:-1], -0.6, len(self._row) - 0.4, "0.7", ":", lw=0.6, zorder=0)
        symbols: dict[str, list[tuple[float, int]]] = defaultdict(list)
        for instruction, column, top, _ in self._placed:
            if operations.condition_of(instruction) is not None:
                ax.text(column + 0.5, top - 0.42, "if", ha="center", va="bottom", fontsize=6)
            for qubit, symbol in _symbols(instruction):
                if qubit in self._row:
                    symbols[symbol].append((column + 0.5, self._row[qubit]))
        if self._placed:
            _, columns, tops, bottoms = zip(*self._placed, strict=True)
            ax.vlines(np.add(columns, 0.5), tops, bottoms, foreground(), lw=1, zorder=2)
        for symbol, places in symbols.items():
            _draw_symbol(ax, symbol, places)
        self._label(ax)

    def _label(self, ax: Axes) -> None:
        names = [as_text(self._layout.name(qubit)) for qubit in self._row]
        ax.set_yticks(range(len(names)), names)
        ticks = MaxNLocator(nbins=20, integer=True).tick_values(self.steps.start, self.steps.stop)
        shown = [int(step) for step in ticks if int(step) == step and int(step) in self.steps]
        middles = np.convolve(self.edges, [0.5, 0.5], "valid")
        ax.set_xticks(middles[[step - self.steps.start for step in shown]], list(map(str, shown)))
        ax.set(xlabel="step", xlim=(0, max(self.edges[-1], 1)), ylim=(len(names) - 0.4, -0.6))
        ax.tick_params(length=0)
        ax.grid(visible=False)
        ax.spines[:].set_visible(False)


def _by_step(timeline: Timeline) -> dict[int, list[Instruction]]:
    """What takes no step joins the last gate before it on its qubits."""
    found: dict[int, list[Instruction]] = defaultdict(list)
    reached: dict[int, int] = defaultdict(lambda: 1)
    for instruction, step in zip(timeline.instructions, timeline.steps, strict=True):
        if not isinstance(instruction, Mark):
            involved = operations.qubits_of(instruction)
            step = step or max(reached[qubit] for qubit in involved)
            reached.update(dict.fromkeys(involved, step))
            found[min(step, max(timeline.total, 1))].append(instruction)
    return found


def _symbols(instruction: Instruction) -> list[tuple[int, str]]:
    """What stands on each of its qubits: a mark, or the text of a box."""
    controls = getattr(instruction, "controls", ())
    found = [(qubit, "control" if bit else "open control") for qubit, bit in controls]
    if isinstance(instruction, Noisy):
        return [(qubit, "noise") for qubit in instruction.qubits]
    if isinstance(instruction, Swap):
        return found + [(qubit, "swap") for qubit in instruction.qubits]
    if isinstance(instruction, Gate):
        name = resources.kind_of(instruction._replace(controls=()))
        symbol = "target" if name == "x" and controls else _LETTERS.get(name, name.upper())
        return [*found, (instruction.qubit, symbol)]
    inputs = getattr(instruction, "x", ())
    outputs = getattr(instruction, "y", None) or getattr(instruction, "qubits", ())
    box = _BOXES[type(instruction)]
    return found + [(qubit, "in") for qubit in inputs] + [(qubit, box) for qubit in outputs]


def _draw_symbol(ax: Axes, symbol: str, places: list[tuple[float, int]]) -> None:
    ink = foreground()
    paper = ax.get_facecolor()
    marks: dict[str, list[tuple[str, int, object]]] = {
        "control": [("o", 5, ink)],
        "open control": [("o", 5, paper)],
        "target": [("o", 9, paper), ("+", 9, ink)],
        "swap": [("x", 7, ink)],
        "noise": [("*", 9, COLOURS[4])],
    }
    x, y = zip(*places, strict=True)
    for marker, size, face in marks.get(symbol, ()):
        ax.plot(x, y, marker, ms=size, mfc=face, mec=ink, mew=0.9, zorder=3, label=f"_{symbol}")
    box = {"boxstyle": "square,pad=0.2", "fc": paper, "ec": ink, "lw": 0.8}
    for place in () if symbol in marks else places:
        ax.text(*place, symbol, ha="center", va="center", fontsize=8, bbox=box, zorder=4)


def in_order(layout: Layout) -> list[int]:
    """All qubits, by register and then by index."""
    return [qubit for name in layout.widths for qubit in layout(name)]


def as_svg(timeline: Timeline, layout: Layout) -> str:
    """A whole circuit, for a notebook."""
    diagram = Diagram(timeline, layout, range(1, max(timeline.total, 1) + 1), in_order(layout))
    figure = Figure(diagram.size, layout="constrained")
    diagram.draw(figure.subplots())
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
