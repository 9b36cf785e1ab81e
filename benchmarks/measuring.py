"""Designs that undo their ANDs by measuring."""

import os
from unittest.mock import patch

import numpy as np

from benchmarks import aer
from benchmarks import measuring_jobs as jobs
from benchmarks.tables import header, row
from benchmarks.timing import CACHE, Plan, fresh


def measuring(plan: Plan) -> None:
    """Our `qrom` with both ways to undo an AND, and Qualtran's beside Aer."""
    header("`qrom`, n = 10, depolarizing 5e-7", "measured", "by Toffolis", "ratio")
    measured, toffoli = fresh(jobs.measured_and_toffoli, 10, 5e-7, plan.seconds)
    row("seconds to 1%", measured, toffoli, measured / toffoli)

    header("Qualtran's `QROM`, 1,024 words of 8 bits", "importing", "compiling and running to 1%")
    with patch.dict(os.environ, {CACHE: ""}):
        row("seconds", *fresh(jobs.imported_and_run, 1024, 8))

    header("its 16 words, seconds to 1%", "qubits", "jqram", *aer.METHODS, "gain over the quickest")
    for bits in 8, 1:
        qubits, ours, theirs = fresh(jobs.against_aer, 16, bits, plan.seconds)
        gain = float(np.nanmin(list(theirs.values()))) / ours
        row(f"of {bits} bit{'s' * (bits > 1)}", qubits, ours, *theirs.values(), gain)
