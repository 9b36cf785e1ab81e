"""The figure of `jqram plot`. The user's matplotlibrc comes before every default here."""

import argparse
from contextlib import suppress
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from jqram.arguments import checks
from jqram.plot import points
from jqram.plot.style import unless_set
from jqram.studies.report import Point

_TRUETYPE = 42  # journals refuse the Type 3 fonts that Matplotlib would embed
_LARGEST_SIDE = 100  # inches


def write(found: list[Point], args: argparse.Namespace) -> None:
    """Draw some points, and save the image."""
    size = args.size or unless_set("figure.figsize", (7, 4.5))
    width, height = (checks.real("--size, in inches,", side, 1, _LARGEST_SIDE) for side in size)
    figure = Figure(figsize=(width, height), layout="constrained")
    if Path(args.out).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--out must end in an image suffix such as .png or .pdf, got {args.out}")
    ax = points(found, args.x, args.y, figure.subplots(), where=_filter(args.where))
    ax.set_title(args.title or "")
    pdf, ps = (unless_set(f"{kind}.fonttype", _TRUETYPE) for kind in ("pdf", "ps"))
    with rc_context({"pdf.fonttype": pdf, "ps.fonttype": ps}):
        figure.savefig(args.out, dpi=unless_set("savefig.dpi", unless_set("figure.dpi", 150)))


def _filter(conditions: list[str]) -> dict[str, object]:
    """Each value stands both as text and, if it is one, as a number."""
    found: dict[str, list[object]] = {}
    for condition in conditions:
        name, has_value, values = condition.partition("=")
        if not has_value:
            raise ValueError(f"--where takes NAME=VALUE, as in routers=qubit; got {condition!r}")
        listed = found.setdefault(name.strip().replace("-", "_"), [])
        for text in {values, *values.split(",")}:
            listed.append(text.strip())
            with suppress(ValueError):
                listed.append(float(text))
    return {**found}
