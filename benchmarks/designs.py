"""QRAMs given as circuits, against the tree's engine and against qdk."""

import importlib.util
import os
from math import nan
from unittest.mock import patch

from benchmarks import design_jobs as jobs
from benchmarks.tables import header, row
from benchmarks.timing import CACHE, CORES, Plan, fresh, processes

_HAS_QDK = importlib.util.find_spec("qdk") is not None


def designs(plan: Plan) -> None:
    """The paper's query with qubit routers as a circuit, and PennyLane's BBQRAM."""
    header("n", "rate", "qubits", "pairs a second", "s × stderr²", "the tree's", "ratio")
    with processes() as pool:
        for n, rate in (4, 1e-3), (6, 1e-3), (8, 1e-4), (10, 1e-4):
            ours, tree, qubits = pool.submit(jobs.against_the_tree, n, rate, plan.seconds).result()
            row(n, rate, f"{qubits:,}", ours.rate, ours.cost, tree.cost, tree.cost / ours.cost)

    header("n = 14 and 1e-5, to 1%", "building, s", "compiling and running, s")
    with patch.dict(os.environ, {CACHE: ""}):
        building, running, result = fresh(jobs.built_and_run, 14, 1e-5)
    row(result, building, running)

    header("whole trajectories a second, at n = 8 and 1e-4", "jqram", "`qdk`", "ratio")
    ours = fresh(jobs.written_in, 8, 1e-4, plan.seconds)
    row("`Circuit.run` of the query, with noise written in", ours, nan, nan)
    (ours, _, program), theirs = fresh(jobs.bbqram, plan.seconds), nan
    if _HAS_QDK:
        with processes(CORES) as pool:
            theirs = sum(
                pool.map(jobs.qdk_shots_a_second, [program] * CORES, [plan.seconds] * CORES)
            )
    row('`BBQRAM`, `method="full"`', ours, theirs, ours / theirs)

    header("", "count")
    row("programs that a second design compiles", fresh(jobs.programs_for_a_second_design))


def architectures(plan: Plan) -> None:
    """The seconds to build each design at n = 10 and k = 4, and find its infidelity to 1%."""
    header(
        "design", "depolarizing", "qubits", "steps", "Toffolis", "infidelity", "pairs", "seconds"
    )
    cases = [("bucket_brigade", "qutrit"), ("bucket_brigade", "qubit")]
    cases += [(name, "qubit") for name in ("fanout", "qrom", "select_swap", "hybrid")]
    with processes() as pool:
        for name, routers in cases:
            found = pool.submit(jobs.architecture_to_one_percent, name, routers).result()
            label = f"`{name}`" + f", {routers} routers" * (name in ("bucket_brigade", "hybrid"))
            row(label, *(f"{x:,}" if isinstance(x, int) else x for x in found))
