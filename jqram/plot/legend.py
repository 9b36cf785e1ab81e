"""Telling the curves of a sweep apart: by colour, by line style, and then by marker."""

from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jqram.plot.style import MARKERS, as_text, foreground, palette, unless_set

Setting = tuple[tuple[str, Hashable], ...]  # the values of some parameters, by name

_SYMBOLS = {"address_bits": "$n$", "data_bits": "$k$", "level": "$T$"}
_SPEAK_FOR_THEMSELVES = "architecture", "routers", "method", "name"
_LINES = "-", "--", ":", "-."
_LONGEST_VALUE = 24
_ENTRIES_IN_A_COLUMN = 16


def label_of(setting: Setting) -> str:
    """Such as "qutrit, n = 4"."""
    return ", ".join(_label(name, value) for name, value in setting if value is not None)


def _label(name: str, value: Hashable) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    text = text.removeprefix("sha256:")[:6] if text.startswith("sha256:") else text
    text = as_text(text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 1]}…")
    if name in _SYMBOLS:
        return f"{_SYMBOLS[name]} = {text}"
    text = text.replace("_", " ") if name == "architecture" else text
    return text if name in _SPEAK_FOR_THEMSELVES else f"{name.replace('_', ' ')} {text}"


class Styles:
    """The parameter with the most values has the colours, and the next has the line styles. All
    others share the markers. One that follows from another needs no style of its own."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        rows = list(map(dict, settings))

        def count(*names: str) -> int:
            return len({tuple(row[name] for name in names) for row in rows})

        names: list[str] = []
        for name in sorted(rows[0], key=count, reverse=True):
            if all(count(other, name) > count(other) for other in names):
                names.append(name)
        self._groups = {"color": names[:1], "linestyle": names[1:2], "marker": names[2:]}
        self._styles: dict[str, dict[Setting, object]] = {}
        for key, choices in {"color": _colours, "linestyle": _lines, "marker": _markers}.items():
            parts = list(dict.fromkeys(self._part(setting, key) for setting in settings))
            self._styles[key] = dict(zip(parts, choices(len(parts)), strict=False))

    def _part(self, setting: Setting, key: str) -> Setting:
        return tuple((name, value) for name, value in setting if name in self._groups[key])

    def of(self, setting: Setting) -> dict[str, object]:
        """The arguments of Matplotlib's `errorbar` for one curve."""
        return {key: own[self._part(setting, key)] for key, own in self._styles.items()}

    def add_legend(self, ax: Axes) -> None:
        """It has an entry for each value of each parameter, and stands to the right of the data."""
        plain: dict = {"color": foreground(), "markersize": unless_set("lines.markersize", 4)}
        handles = []
        for key, own in self._styles.items():
            no_line: dict = {"linestyle": "none"} if key == "marker" else {}
            for part, style in own.items() if self._groups[key] else ():
                label = label_of(part) or f"no {part[0][0].replace('_', ' ')}"
                handles.append(Line2D([], [], label=label))
                handles[-1].update(plain | no_line | {key: style})
        if handles:
            ax.legend(
                handles=handles,
                loc="upper left",
                bbox_to_anchor=(1.01, 1),
                borderaxespad=0,
                ncols=-(-len(handles) // _ENTRIES_IN_A_COLUMN),
                fontsize=unless_set("legend.fontsize", "small"),
            )


def _colours(count: int) -> Sequence[object]:
    """A scale takes over if the palette would repeat."""
    if count <= len(palette()):
        return palette()
    return list(map(tuple, colormaps["viridis"](np.linspace(0, 0.92, count))))


def _lines(count: int) -> Sequence[object]:
    """After the usual four come long dashes with ever more dots."""
    return [*_LINES, *((0, (8, 2, *(1, 2) * dots)) for dots in range(count))]


def _markers(count: int) -> Sequence[object]:
    """After the usual ones come stars with ever more points."""
    return [*MARKERS, *((5 + more, 2, 0) for more in range(count))]
