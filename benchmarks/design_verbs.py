"""Filtration, whole states and the exact method on a design."""

import os
from unittest.mock import patch

from benchmarks import design_verb_jobs as jobs
from benchmarks.tables import header, row
from benchmarks.timing import CACHE, Plan, fresh


def design_verbs(plan: Plan) -> None:
    """Each verb on a design, beside what else gives its answer."""
    header("", "measured", "beside", "ratio")
    filtered, plain = fresh(jobs.filtration_and_fidelity, 8, 3, 1e-5)
    name = "seconds to 2% for filtration of the bucket brigade at n = 8, T = 3; beside its fidelity"
    row(name, filtered, plain, filtered / plain)
    with patch.dict(os.environ, {CACHE: ""}):
        seconds, megabytes = fresh(jobs.filtered_qrom, 10, 4, 1e-5)
    name = f"the same for `qrom` at n = 10, T = 4, with compiling, in {megabytes:.0f} MB"
    row(name, seconds, "", "")
    for routers in "qutrit", "qubit":
        ours, run = fresh(jobs.batches_and_run, routers, 8, 1e-5, plan.seconds)
        name = f"shots a second of `query_batches`, n = 8, {routers} routers; beside `Circuit.run`"
        row(name, ours, run, ours / run)
    qubits, ours, aer, difference = fresh(jobs.exact_and_aer, 1e-3)
    name = f'seconds of `"exact"` on {qubits} qubits; beside Aer, which differs by {difference:.0e}'
    row(name, ours, aer, ours / aer)
