"""Circuits, against pysparq and against an earlier commit."""

import importlib.util
from collections.abc import Callable
from math import nan
from pathlib import Path
from unittest.mock import patch

from benchmarks import circuit_jobs as jobs
from benchmarks.sections import CACHE
from benchmarks.tables import header, row
from benchmarks.timing import Plan, processes

_HAS_PEER = importlib.util.find_spec("pysparq") is not None
_RATE = 1e-6


def _timed(case: Callable, arguments: tuple, calls: int, source: Path | None = None) -> tuple:
    with processes(source=source) as pool:
        return pool.submit(jobs.timed, case, arguments, calls).result()


def circuits(plan: Plan) -> None:
    """Warm seconds, with the circuit built inside the timing."""

    def earlier(case: Callable, arguments: tuple, calls: int) -> tuple:
        return _timed(case, arguments, calls, plan.earlier) if plan.earlier else (nan,) * 4

    header("circuit", "jqram", "`pysparq`", "gain", "earlier commit", "gain")
    for label, case, peer, arguments in (
        ("Grover, n = 10, 25 iterations", jobs.grover, jobs.peer_grover, (10, 25)),
        ("Grover, n = 13, 10 iterations", jobs.grover, jobs.peer_grover, (13, 10)),
        ("sparse", jobs.sparse, jobs.peer_sparse, ()),
        ("sparse, depolarizing 1e-7", jobs.sparse, None, (1e-7,)),
    ):
        _, ours, answer, _ = _timed(case, arguments, 15)
        _, theirs, wanted, _ = _timed(peer, arguments, 5) if peer and _HAS_PEER else (nan,) * 4
        if abs(answer - wanted) > 1e-4:
            raise RuntimeError(f"{label}: jqram found {answer}, and pysparq {wanted}")
        old = earlier(case, arguments, 3)[1]
        row(label, ours, theirs, theirs / ours, old, old / ours)

    # One call of the earlier commit takes minutes, so it is warmed by the same circuit, cut short.
    header("Grover, n = 10, depolarizing 1e-6", "shots a second", "earlier commit", "gain")
    for shots in 30, 1000:
        ours, old = shots / _timed(jobs.grover, (10, 25, _RATE, shots), 1 + 60 // shots)[1], nan
        if plan.earlier:
            with processes(source=plan.earlier) as pool:
                pool.submit(jobs.timed, jobs.grover, (10, 1, _RATE, shots), 0).result()
                seconds = pool.submit(jobs.timed, jobs.grover, (10, 25, _RATE, shots), 0).result()
            old = shots / seconds[0]
        row(f"{shots:,} shots", ours, old, ours / old)

    header("first, uncached Grover run, s", "earlier commit", "share")
    with patch.dict("os.environ", {CACHE: ""}):
        ours, old = _timed(jobs.grover, (10, 25), 0)[0], earlier(jobs.grover, (10, 25), 0)[0]
    row(ours, old, ours / old)

    header("iterations", "shots", "seconds", "peak MB")
    for iterations, shots in (2, 1024), (20, 1024), (2, 10_240):
        _, seconds, _, peak = _timed(jobs.grover, (10, iterations, _RATE, shots), 1)
        row(iterations, f"{shots:,}", seconds, peak)
