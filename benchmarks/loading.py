"""Loading text files, against `numpy.loadtxt`."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.tables import header, row
from benchmarks.timing import Plan, fresh


def _seconds(load: Callable[[], object]) -> float:
    start = time.perf_counter()
    load()
    return time.perf_counter() - start


def _measure(path: Path, address_bits: int, delimiter: str | None, is_state: bool) -> list[float]:
    """Our least seconds, NumPy's, their ratio, and the most that we allocate, in MB."""
    import jqram

    ours = partial(jqram.load_qram, path)
    if is_state:
        ours = partial(jqram.load_state, path, jqram.QRAM.random(address_bits))
    theirs = partial(np.loadtxt, path, delimiter=delimiter)
    least = np.min([[_seconds(ours), _seconds(theirs)] for _ in range(5)], axis=0).tolist()
    tracemalloc.start()
    ours()
    return [*least, least[0] / least[1], tracemalloc.get_traced_memory()[1] / 1e6]


def loading(plan: Plan) -> None:
    """Text files, against `numpy.loadtxt`."""
    header("file", "rows", "file MB", "seconds", "`loadtxt`", "ratio", "MB allocated")
    rng = np.random.default_rng(0)
    words, address = rng.integers(256, size=1 << 23), np.arange(1 << 20)
    few, amplitudes = words[address], rng.normal(size=(2, len(address)))
    for label, columns, style, delimiter in [
        ("memory, bits", [few & 1], "%d", None),
        ("memory, bytes", [few], "%d", None),
        ("memory, bytes", [words], "%d", None),
        ("memory, `savetxt` floats", [few], "%.18e", None),
        ("memory, address and value", [address, few], "%d,%d", ","),
        ("state, four columns", [address, few & 1, *amplitudes], "%d,%d,%.17g,%.17g", ","),
    ]:
        with TemporaryDirectory() as folder:
            path, n = Path(folder) / "table.txt", len(columns[0]).bit_length() - 1
            rows = zip(*(column.tolist() for column in columns), strict=True)
            path.write_text("".join(style % cells + "\n" for cells in rows))
            found = fresh(_measure, path, n, delimiter, label.startswith("state"))
            row(label, f"{1 << n:,}", path.stat().st_size / 1e6, *found)
