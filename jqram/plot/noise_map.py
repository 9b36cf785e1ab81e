"""The sensitivity map."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy import ma

from jqram.analysis.response import Sensitivity
from jqram.arguments import checks
from jqram.model.rates import QUDITS
from jqram.plot.style import as_text, axes, whole_ticks


def sensitivity(found: Sensitivity, qudit: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a heat map of the infidelity that each step and layer owes. Noiseless sites are blank.

    A design has its registers in place of the layers.

    Args:
        found: what `Response.sensitivity` returned.
        qudit: for a tree, `"router"` or `"data"`. By default the two are added.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: if `found` is no `Sensitivity`.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
        >>> ax = jqram.plot.sensitivity(f.sensitivity(), qudit="router")
    """
    checks.instance("found", found, Sensitivity)
    if found.registers and qudit is not None:
        raise ValueError("qudit is for a tree; the map of a design has a row for each register")
    value = found.infidelity
    is_noisy = found.stderr > 0
    if not found.registers:
        kinds = [0, 1] if qudit is None else [QUDITS.index(checks.one_of("qudit", qudit, QUDITS))]
        value = value[..., kinds].sum(axis=2)
        is_noisy = found.stderr[..., kinds].sum(axis=2) > 0
    owed = ma.masked_where(~is_noisy, value)
    steps, layers = owed.shape
    ax = axes(ax)
    extent = 0.5, steps + 0.5, layers - 0.5, -0.5
    image = ax.imshow(owed.T, cmap="viridis", vmin=0, aspect="auto", extent=extent)
    ax.figure.colorbar(image, ax=ax, label="infidelity owed")
    ax.set(xlabel="step")
    if found.registers:
        ax.set_yticks(range(layers), list(map(as_text, found.registers)))
    else:
        ax.set(ylabel="layer", title=f"{qudit or 'all'} qudits")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    whole_ticks(ax)
    return ax
