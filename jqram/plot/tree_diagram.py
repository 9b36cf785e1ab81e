"""A picture of the tree, its faults, and the addresses that they make unreliable."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from jqram.arguments import checks
from jqram.engines.tree.noise.anchors import reach
from jqram.model.faults import Fault, Jump
from jqram.model.qram import QRAM
from jqram.plot.style import COLOURS, axes

_MAX_ADDRESS_BITS = 8


def tree(qram: QRAM, faults: Iterable[Fault | Jump] = (), ax: Axes | None = None) -> Axes:
    """Draw the tree of a QRAM, with some faults and the addresses that they can harm.

    Args:
        qram: a QRAM of up to 8 layers. Its memory is drawn as a last row.
        faults: a list of `Fault` and `Jump` objects, such as `Shot.faults`.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: if the tree is too deep, or a fault is below its last layer.

    Examples:
        >>> import jqram
        >>> ax = jqram.plot.tree(jqram.QRAM.random(4), [jqram.Fault(14, 2, 1, "router", shift=1)])
    """
    checks.instance("qram", qram, QRAM)
    n = checks.integer("address_bits, for a picture,", qram.address_bits, 1, _MAX_ADDRESS_BITS)
    struck = [(fault.layer, fault.position) for fault in faults]
    unreliable = np.zeros(qram.size, bool)
    for node in struck:
        checks.integer("a fault's layer", node[0], 0, n - 1)
        first, count = reach(qram, *node)
        unreliable[first : first + count] = True

    def centre(layer: int, position: np.ndarray | int) -> np.ndarray:
        return (np.asarray(position) + 0.5) * (qram.size >> layer) - 0.5

    ax = axes(ax)
    for layer in range(n + 1):
        position = np.arange(1 << layer)
        is_lost = unreliable.reshape(1 << layer, -1).all(axis=1)
        if layer:
            ends = [centre(layer - 1, position // 2), centre(layer, position)]
            ax.plot(ends, [layer - 1, layer], color="0.75", linewidth=1, zorder=0)
        for lost, colour, label in (
            (False, COLOURS[0], "reliable"),
            (True, COLOURS[4], "unreliable"),
        ):
            x = centre(layer, position[is_lost == lost])
            style = {"marker": "s" if layer == n else "o", "label": label if layer == n else ""}
            ax.plot(x, np.full(len(x), layer), linestyle="", color=colour, **style)  # type: ignore[arg-type]
    if struck:
        where = [centre(*node) for node in struck], [layer for layer, _ in struck]
        ax.plot(*where, "kx", markersize=12, markeredgewidth=2, label="fault")
    ax.set(xlabel="address", ylabel="layer", ylim=(n + 0.5, -0.5))
    ax.set_yticks(range(n + 1), [*map(str, range(n)), "memory"])
    ax.set_xticks(range(0, qram.size, max(1, qram.size // 16)))
    ax.legend(fontsize="small", loc="upper right")
    return ax
