"""What all figures share."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from jqram.aliases import Numbers

# The Okabe–Ito palette, which colour-blind readers can tell apart. Markers differ as well.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
MARKERS = "osD^vPX*"

Default = TypeVar("Default")


def unless_set(key: str, ours: Default) -> Default:
    """jqram's choice for one of Matplotlib's settings, unless the user has made another."""
    chosen: Mapping[str, Default] = dict(rcParams.find_all(key))  # type: ignore[arg-type]
    usual: Mapping[str, Default] = dict(rcParamsDefault.find_all(key))  # type: ignore[arg-type]
    return ours if chosen[key] == usual[key] else chosen[key]


def palette() -> Sequence[str]:
    """The colours of curves."""
    colours = unless_set("axes.prop_cycle", cycler(color=COLOURS)).by_key()
    return colours.get("color", COLOURS)


def foreground() -> str:
    """The colour of text."""
    return rcParams["text.color"]


def axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """`ax`, or the axes of a new figure, which may have a size in inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # importing it picks a backend, which given axes do not need

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def series(
    x: Numbers, y: Numbers, stderr: Numbers | None = None, ax: Axes | None = None, **style: object
) -> Axes:
    """Draw any points with error bars, in the next of jqram's colours and markers.

    Args:
        x: where the points lie along the horizontal axis.
        y: their values.
        stderr: their error bars, if any.
        ax: the axes to draw on. By default, those of a new figure.
        **style: goes to Matplotlib's `errorbar`, as in `label="n = 8"`.

    Returns:
        The axes.

    Examples:
        >>> import jqram
        >>> ax = jqram.plot.series([1, 2, 3], [0.1, 0.4, 0.9], stderr=0.05, label="mine")
    """
    ax = axes(ax)
    index = len(ax.containers)
    defaults: Any = {
        "color": palette()[index % len(palette())],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": unless_set("lines.markersize", 4),
        "capsize": unless_set("errorbar.capsize", 2),
    }
    ax.errorbar(x, y, stderr, **(defaults | style))
    ax.grid(alpha=unless_set("grid.alpha", 0.25))
    if style.get("label"):
        ax.legend(fontsize=unless_set("legend.fontsize", "small"))
    return ax


def as_text(name: object) -> str:
    """A user's name for something, which Matplotlib must not take for a formula."""
    return str(name).replace("$", r"\$")


def whole_ticks(ax: Axes) -> None:
    """Put the x ticks on integers."""
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
