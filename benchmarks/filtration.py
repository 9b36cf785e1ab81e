"""Error filtration at level 4."""

from functools import partial

from benchmarks import jobs
from benchmarks.against_peer import theirs
from benchmarks.tables import header, row
from benchmarks.timing import Plan, Timing, pooled, processes, with_programs_loaded
from benchmarks.workloads import WORKLOADS, Workload

_LEVEL, _ROUNDS = 4, 3
_POINTS = (3, 1e-2), (8, 1e-3), (10, 1e-4), (12, 1e-5)  # at the first, "auto" takes trajectories


def filtration(plan: Plan) -> None:
    """Level 4, with all addresses."""
    header("n", "ε", "`auto`, s × stderr²", "`pruned`, s × stderr²", "`pruned`, ms a shot")
    with processes() as pool:

        def measure(workload: Workload, *methods: str) -> list[Timing]:
            job = partial(pool.submit, jobs.warm, workload, seconds=plan.seconds, level=_LEVEL)
            rounds = [[job(x, seed=seed).result() for x in methods] for seed in range(_ROUNDS)]
            return [pooled(list(column)) for column in zip(*rounds, strict=True)]

        for n, rate in _POINTS:
            workload = Workload("qutrit", n, 1, 0, rate, sites="active")
            auto, pruned = measure(workload, "auto", "pruned")
            row(n, rate, auto.cost, pruned.cost, 1e3 / pruned.rate)
        (of_c,) = measure(WORKLOADS["C"], "pruned")

    header("n = 30 and ε = 1e-6, to 1%", "seconds", "peak MB")
    row(*with_programs_loaded(jobs.filtered_to_one_percent, 30, _LEVEL))

    header("a `pruned` shot of C, ms", "16 of the peer's queries, ms", "share")
    other = pooled([theirs(WORKLOADS["C"], plan.seconds, seed)[0] for seed in range(_ROUNDS)])
    row(1e3 / of_c.rate, 16e3 / other.rate, other.rate / 16 / of_c.rate)
