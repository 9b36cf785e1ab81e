"""QRAMs given as circuits, against the tree's engine and against qdk."""

import importlib.util
import os
from contextlib import ExitStack
from math import nan
from statistics import geometric_mean
from unittest.mock import patch

from benchmarks import design_jobs as jobs
from benchmarks.tables import header, row
from benchmarks.timing import CACHE, CORES, Plan, fresh, pooled, processes

_HAS_QDK = importlib.util.find_spec("qdk") is not None
_ROUNDS = 4
_TIMED = [
    ("bucket_brigade", 6, 1e-4, "pairs"),
    ("bucket_brigade", 10, 2e-5, "pairs"),
    ("qrom", 10, 5e-7, "pairs"),
    ("fanout", 8, 2e-6, "pairs"),
    ("bucket_brigade", 6, 1e-3, "full"),
]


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


def design_speed(plan: Plan) -> None:
    """Shots a second, and seconds × stderr², of some architectures."""
    sources = [None, plan.earlier] if plan.earlier else [None]
    gain = ["gain over the earlier commit"] if plan.earlier else []
    header("design", "n", "depolarizing", "method", "shots a second", "s × stderr²", *gain)
    gains = []
    with ExitStack() as stack:
        pools = [stack.enter_context(processes(source=source)) for source in sources]
        for case in _TIMED:
            rounds = [
                [pool.submit(jobs.warm_design, *case, plan.seconds).result() for pool in pools]
                for _ in range(_ROUNDS)
            ]
            ours, *earlier = (pooled(list(column)) for column in zip(*rounds, strict=True))
            own_gain = [timing.cost / ours.cost for timing in earlier]
            gains += own_gain
            row(f"`{case[0]}`", *case[1:], ours.rate, ours.cost, *own_gain)
    if gains:
        row("geometric mean", *[""] * 5, geometric_mean(gains))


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
