"""An error budget on the coupling map of a chip."""

from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from jqram.plot.style import as_text
from jqram.results.error_budget import ErrorBudget

_Edge = tuple[Hashable, Hashable]

_UNUSED = "0.85"
_MARGIN = 2  # so many couplings beyond the qubits that are in use are shown
_ROUNDS = 200


def draw_on_chip(found: ErrorBudget, ax: Axes) -> None:
    """Qubits and edges are coloured by what they owe, and those that are not in use are grey."""
    owing = {edge: share for edge, share in found.edges.items() if len(edge) == 2}
    used = list(dict.fromkeys([*found.qubits, *(wire for edge in owing for wire in edge)]))
    if not used:
        raise ValueError(
            'by="chip" needs the budget of a noisy circuit from Qiskit, Cirq or OpenQASM'
        )
    edges: list[_Edge] = [*found.couplings, *((first, second) for first, second in owing)]
    shown = set(used)
    for _ in range(_MARGIN):
        shown |= {wire for edge in edges if shown.intersection(edge) for wire in edge}
    edges = [edge for edge in edges if shown.issuperset(edge)]
    wires = list(dict.fromkeys([*used, *(wire for edge in edges for wire in edge)]))
    place = dict(zip(wires, _positions(wires, edges), strict=True))

    largest = max(float(share.value) for share in (*found.qubits.values(), *owing.values()))
    colours = ScalarMappable(Normalize(0, max(largest, 1e-300)), colormaps["YlOrRd"])
    lines = [[place[wire] for wire in edge] for edge in edges]
    ax.add_collection(LineCollection(lines, colors=_UNUSED, linewidths=7, zorder=1))
    lines = [[place[wire] for wire in edge] for edge in owing]
    of_edges = colours.to_rgba(np.array([share.value for share in owing.values()]))
    ax.add_collection(LineCollection(lines, colors=of_edges, linewidths=5, zorder=2))
    size = float(np.clip(12_000 / len(wires), 60, 400))
    for wire in wires:
        owed = np.array(found.qubits[wire].value if wire in found.qubits else 0.0)
        colour = colours.to_rgba(owed) if wire in used else _UNUSED
        x, y = place[wire]
        ax.scatter(x, y, s=size, color=colour, edgecolors="0.4", linewidths=0.5, zorder=3)
        ink = "white" if owed > 0.6 * largest else "black"
        label = as_text(str(wire).removeprefix("q").strip("()"))
        ax.annotate(label, (x, y), ha="center", va="center", size=size**0.5 / 2.6, color=ink)
    ax.set_aspect("equal")
    ax.margins(0.08)
    ax.set_axis_off()
    ax.figure.colorbar(colours, ax=ax, label="infidelity owed", shrink=0.8)


def _positions(wires: Sequence[Hashable], edges: Sequence[_Edge]) -> np.ndarray:
    """Cirq's grid qubits have their own. Others are as far apart as the paths between them are
    long, as nearly as a plane allows."""
    if all(hasattr(wire, "row") for wire in wires):
        return np.array([(wire.col, -wire.row) for wire in wires], float)  # type: ignore[attr-defined]
    count = len(wires)
    number = {wire: index for index, wire in enumerate(wires)}
    apart = np.where(np.eye(count), 0, np.inf)
    for first, second in edges:
        apart[number[first], number[second]] = apart[number[second], number[first]] = 1
    for between in range(count):
        apart = np.minimum(apart, apart[:, between, None] + apart[between])
    apart = np.minimum(apart, apart[apart < np.inf].max() + 1)
    centring = np.eye(count) - 1 / count
    sizes, directions = np.linalg.eigh(-centring @ apart**2 @ centring / 2)
    positions = np.zeros((count, 2))
    positions[:, :count] = (directions * np.sqrt(sizes.clip(0)))[:, ::-1][:, :2]
    positions += np.random.default_rng(0).normal(0, 0.01, positions.shape)
    weight = np.where(apart > 0, 1 / apart.clip(1) ** 2, 1e-9)
    for _ in range(_ROUNDS):  # each point moves to where its neighbours would put it
        offsets = positions[:, None] - positions
        lengths = np.linalg.norm(offsets, axis=-1).clip(1e-9)
        wanted = positions + offsets * (apart / lengths)[..., None]
        positions = (weight[..., None] * wanted).sum(axis=1) / weight.sum(axis=1)[:, None]
    return positions
