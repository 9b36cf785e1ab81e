"""The points of a sweep."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from matplotlib.axes import Axes

from jqram.arguments import checks
from jqram.model.channels import BUILT_IN
from jqram.plot.filtration import LABELS, quantity
from jqram.plot.legend import Setting, Styles, label_of
from jqram.plot.style import axes, series, whole_ticks
from jqram.studies.report import Point

_AXES = {
    "address_bits": "address bits $n$",
    "level": "filtration level $T$",
    "postselect": "post-selected layers $j$",
    **{name: f"{name} rate" for name in BUILT_IN},
    "gates": "gate error rate",
    "readout": "readout error",
    "scale": "scale of the noise",
    "data_bits": "data bits $k$",
    "qubits": "qubits",
    "steps": "steps",
    "toffolis": "Toffolis",
}
_HASHES = "memory", "state", "ancilla", "circuit", "errors"
_COSTS = "qubits", "steps", "toffolis", "gate_counts"  # they follow from the design


def points(
    found: Iterable[Point],
    x: str | None = None,
    y: str = "infidelity",
    ax: Axes | None = None,
    *,
    where: Mapping[str, object] | None = None,
) -> Axes:
    """Draw the points of a sweep, with a line for each setting of the parameters that are not on an
    axis.

    One of those parameters gets the colours, the next the line styles, and any others the markers.
    The legend stands beside the axes. A point with no failure is drawn as an arrow down from its
    95% upper bound.

    Args:
        found: what `sweep` or `report` returned.
        x: the name of a numeric parameter. By default it is the first one that varies.
        y: `"infidelity"`, `"failure"` or `"suppression"`.
        ax: the axes to draw on. By default, those of a new figure.
        where: draw only the points at which each of some parameters has a value, or one of a list
            of values, as in `{"routers": "qubit", "level": [0, 2]}`.

    Returns:
        The axes.

    Raises:
        ValueError: if no point has such a `y` or such values, or `x` is not a number at every
            point.

    Examples:
        >>> import jqram
        >>> ax = jqram.plot.points(jqram.sweep([2, 3, 4], depolarizing=[1e-4, 1e-3], shots=1000))
    """
    checks.one_of("y", y, LABELS)
    found = [point for point in found if _has(point, y)]
    for name, wanted in ({} if where is None else checks.instance("where", where, dict)).items():
        found = _with_value(found, name, wanted)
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
    styles = Styles(list(lines))
    for setting, line in lines.items():
        line.sort(key=lambda point: point.parameters[x])
        values, errors = zip(*(_drawn(point, y) for point in line), strict=True)
        is_bound = [
            y == "infidelity" and not p.result.infidelity and p.result.stderr > 0 for p in line
        ]
        places = [point.parameters[x] for point in line]
        series(places, values, errors, ax, uplims=is_bound, **styles.of(setting))
        ax.containers[-1].set_label(label_of(setting))
    styles.add_legend(ax)
    ax.set(xlabel=_AXES[x], ylabel=LABELS[y])
    if y != "failure" and all(_drawn(point, y)[0] > 0 for point in found):
        ax.set_yscale("log")
    if x not in (*BUILT_IN, "gates", "readout", "scale", *_COSTS):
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


def _with_value(found: list[Point], name: str, wanted: object) -> list[Point]:
    """A value may also be given as the text that a results file has for it."""
    known = dict.fromkeys(own for point in found for own in point.parameters)
    checks.one_of("a key of where", name, known or [name])
    listed = list(wanted) if isinstance(wanted, list | tuple | set | range) else [wanted]

    def matches(value: object) -> bool:
        return any(value == one or str(value) == one for one in listed)

    kept = [point for point in found if matches(point.parameters.get(name))]
    if found and not kept:
        values = ", ".join(dict.fromkeys(str(point.parameters.get(name)) for point in found))
        raise ValueError(f"no point has {name} = {wanted}; the values are {values}")
    return kept


def _lines(found: list[Point], names: list[str]) -> dict[Setting, list[Point]]:
    lines = defaultdict(list)
    for point in found:
        values = (point.parameters.get(name) for name in names)
        plain = (str(value) if isinstance(value, dict | list) else value for value in values)
        lines[tuple(zip(names, plain, strict=True))].append(point)
    return lines


def _drawn(point: Point, y: str) -> tuple[float, float]:
    value, stderr = quantity(point.result, y)
    if y == "infidelity" and not value:
        bound = 1.96**2 * stderr  # Wilson's, since stderr is then the weight of one shot
        return bound, bound / 2
    return value, stderr
