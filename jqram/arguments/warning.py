"""Warnings that point at the user's own line."""

import sys
import warnings
from typing import Any

_INNER_PACKAGES = "jqram", "contextlib", "jax"


def warn(message: str) -> None:
    """Give a `RuntimeWarning` from the first frame outside jqram, however deep this call is."""
    frame: Any = sys._getframe()
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _INNER_PACKAGES:
        frame = frame.f_back
        depth = depth + 1
    warnings.warn(message, RuntimeWarning, stacklevel=depth)
