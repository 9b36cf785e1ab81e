"""Circuits, against pysparq."""

import importlib.util
from collections.abc import Callable
from math import nan

from benchmarks import circuit_jobs as jobs
from benchmarks.tables import header, row
from benchmarks.timing import Plan, fresh, with_programs_loaded

_HAS_PEER = importlib.util.find_spec("pysparq") is not None
_RATE = 1e-6


def _timed(case: Callable, arguments: tuple, calls: int) -> tuple:
    return fresh(jobs.timed, case, arguments, calls)


def circuits(plan: Plan) -> None:
    """Warm seconds, with the circuit built inside the timing."""
    header("circuit", "jqram", "`pysparq`", "gain")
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
        row(label, ours, theirs, theirs / ours)

    header("Grover, n = 10, depolarizing 1e-6: iterations", "shots", "seconds", "peak MB")
    for iterations, shots in (2, 1024), (20, 1024), (2, 10_240):
        arguments = 10, iterations, _RATE, shots
        _, seconds, _, peak = with_programs_loaded(jobs.timed, jobs.grover, arguments, 1)
        row(iterations, f"{shots:,}", seconds, peak)
