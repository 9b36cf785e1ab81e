"""What all figures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jqram.aliases import Numbers

# The Okabe–Ito palette, which colour-blind readers can tell apart. Markers differ as well.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
MARKERS = "osD^vPX*"


def axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # importing it picks a backend, which given axes do not need

    return pyplot.subplots(layout="constrained")[1]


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
    colour = COLOURS[index % len(COLOURS)]
    marker = MARKERS[index % len(MARKERS)]
    defaults: Any = {"color": colour, "marker": marker, "markersize": 4, "capsize": 2}
    ax.errorbar(x, y, stderr, **(defaults | style))
    ax.grid(alpha=0.25)
    if style.get("label"):
        ax.legend(fontsize="small")
    return ax


def whole_ticks(ax: Axes) -> None:
    """Put the x ticks on integers."""
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
