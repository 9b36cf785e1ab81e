"""The points of a sweep."""

from collections import defaultdict
from collections.abc import Iterable

from matplotlib.axes import Axes

from jqram.arguments import checks
from jqram.model.channels import BUILT_IN
from jqram.plot.filtration import LABELS, quantity
from jqram.plot.style import axes, series, whole_ticks
from jqram.studies.report import Point

_AXES = {
    "address_bits": "address bits $n$",
    "level": "filtration level $T$",
    "postselect": "post-selected layers $j$",
    **{name: f"{name} rate" for name in BUILT_IN},
    "gates": "gate error rate",
    "data_bits": "data bits $k$",
    "qubits": "qubits",
    "steps": "steps",
    "toffolis": "Toffolis",
}
_HASHES = "memory", "state", "ancilla", "circuit"
_COSTS = "qubits", "steps", "toffolis", "gate_counts"  # they follow from the design


def points(
    found: Iterable[Point], x: str | None = None, y: str = "infidelity", ax: Axes | None = None
) -> Axes:
    """Draw the points of a sweep, with a line for each setting of the parameters that are not on an
    axis.

    A point with no failure is drawn as an arrow down from its 95% upper bound.

    Args:
        found: what `sweep` or `report` returned.
        x: the name of a numeric parameter. By default it is the first one that varies.
        y: `"infidelity"`, `"failure"` or `"suppression"`.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: if no point has such a `y`, or `x` is not a number at every point.

    Examples:
        >>> import jqram
        >>> ax = jqram.plot.points(jqram.sweep([2, 3, 4], depolarizing=[1e-4, 1e-3], shots=1000))
    """
    checks.one_of("y", y, LABELS)
    found = [point for point in found if _has(point, y)]
    if not found:
        raise ValueError(f"there are no points with a {y} to draw")
    names = dict.fromkeys(
        name for point in found for name in point.parameters if name not in _COSTS
    )
    varying = [n for n in names if len({str(p.parameters.get(n)) for p in found}) > 1]
    numeric = [n for n in _AXES if all(isinstance(p.parameters.get(n), int | float) for p in found)]
    x = checks.one_of("x", x or next((n for n in numeric if n in varying), numeric[0]), numeric)

    along = (x, "address_bits") if x in _COSTS else (x,)
    lines = _lines(found, [name for name in varying if name not in (*along, *_HASHES)])
    if any(len({p.parameters[x] for p in line}) < len(line) for line in lines.values()):
        lines = _lines(found, [name for name in varying if name != x])
    ax = axes(ax)
    for label, line in lines.items():
        line.sort(key=lambda point: point.parameters[x])
        values, errors = zip(*(_drawn(point, y) for point in line), strict=True)
        is_bound = [
            y == "infidelity" and not p.result.infidelity and p.result.stderr > 0 for p in line
        ]
        series([p.parameters[x] for p in line], values, errors, ax, label=label, uplims=is_bound)
    ax.set(xlabel=_AXES[x], ylabel=LABELS[y])
    if y != "failure" and all(_drawn(point, y)[0] > 0 for point in found):
        ax.set_yscale("log")
    if x not in (*BUILT_IN, "gates", *_COSTS):
        whole_ticks(ax)
    elif all(point.parameters[x] > 0 for point in found):
        ax.set_xscale("log")
    return ax


def _has(point: Point, y: str) -> bool:
    if y == "infidelity":
        return point.result.infidelity is not None
    return point.parameters["level"] is not None or (
        y == "failure" and point.parameters["postselect"]
    )


def _lines(found: list[Point], names: list[str]) -> dict[str, list[Point]]:
    lines = defaultdict(list)
    for point in found:
        given = [name for name in names if point.parameters.get(name) is not None]
        label = ", ".join(f"{name} {point.parameters[name]}" for name in given)
        lines[label.replace("$", r"\$")].append(point)
    return lines


def _drawn(point: Point, y: str) -> tuple[float, float]:
    value, stderr = quantity(point.result, y)
    if y == "infidelity" and not value:
        bound = 1.96**2 * stderr  # Wilson's, since stderr is then the weight of one shot
        return bound, bound / 2
    return value, stderr
