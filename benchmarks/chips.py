"""Designs in a chip's native gates."""

import os
from unittest.mock import patch

import numpy as np

from benchmarks import aer
from benchmarks import chip_jobs as jobs
from benchmarks.tables import header, row
from benchmarks.timing import CACHE, Plan, fresh, processes


def chips(plan: Plan) -> None:
    """The paper's query in CZ, SX, RZ and X."""
    header("n", "CZs", "gate error", "seconds to 1%", "in whole gates", "ratio")
    with processes() as pool:
        for n, rate in (4, 1e-4), (6, 1e-4), (8, 1e-5):
            czs, native, whole = pool.submit(jobs.native_and_whole, n, rate, plan.seconds).result()
            row(n, f"{czs:,}", rate, native, whole, native / whole)

    header("seconds to 1%", "qubits", "jqram", *aer.METHODS, "gain over the quickest")
    qubits, ours, theirs = fresh(jobs.against_aer, 3, 1e-4, plan.seconds)
    gain = float(np.nanmin(list(theirs.values()))) / ours
    row("n = 3, at 1e-4", qubits, ours, *theirs.values(), gain)

    header(
        "to 1%", "qubits", "CZs", "importing, s", "compiling and running, s", "peak MB", "result"
    )
    cases = {"n = 10, at 1e-5": (10, False), "n = 5 on `FakeFez`, at `scale` 0.01": (5, True)}
    with patch.dict(os.environ, {CACHE: ""}):
        for name, case in cases.items():
            qubits, czs, *rest = fresh(jobs.from_scratch, *case)
            row(name, f"{qubits:,}", f"{czs:,}", *rest)
