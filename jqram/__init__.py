"""jqram: an exact, fast simulator of noisy bucket-brigade QRAM and of error filtration."""

import lazy_loader

from jqram import source  # noqa: F401  It must see the files before any of them can change.

# Each name in __init__.pyi is imported on first use, since JAX and matplotlib are slow to load.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
