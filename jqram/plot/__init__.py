"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from jqram.plot.budget import error_budget
from jqram.plot.design import circuit
from jqram.plot.filtration import failure, infidelity, suppression
from jqram.plot.noise_map import sensitivity
from jqram.plot.study import points
from jqram.plot.style import series
from jqram.plot.tree_diagram import tree

__all__ = [
    "circuit",
    "error_budget",
    "failure",
    "infidelity",
    "points",
    "sensitivity",
    "series",
    "suppression",
    "tree",
]
