"""Error filtration at level 4."""

from statistics import geometric_mean

from benchmarks import jobs
from benchmarks.against_peer import theirs
from benchmarks.tables import header, row
from benchmarks.timing import Plan, Timing, fresh, pooled, processes
from benchmarks.workloads import WORKLOADS, Workload

_LEVEL, _ROUNDS = 4, 3
_POINTS = (8, 1e-3), (10, 1e-4), (12, 1e-5)
_SMALL = 3, 1e-2  # where "auto" takes trajectories


def filtration(plan: Plan) -> None:
    """Level 4, with all addresses."""
    header("n", "ε", "`auto`, s × stderr²", "`pruned`, s × stderr²", "`pruned`, ms a shot")
    gains = {}
    with processes() as ours, processes(source=plan.earlier) as earlier:
        runs = [(ours, "auto"), (ours, "pruned"), *[(earlier, "auto")] * bool(plan.earlier)]

        def measure(workload: Workload, runs: list) -> list[Timing]:
            rounds = [
                [
                    pool.submit(
                        jobs.warm, workload, method, 2 * plan.seconds, seed, _LEVEL
                    ).result()
                    for pool, method in runs
                ]
                for seed in range(_ROUNDS)
            ]
            return [pooled(list(column)) for column in zip(*rounds, strict=True)]

        for n, rate in (_SMALL, *_POINTS):
            auto, pruned, *old = measure(Workload("qutrit", n, 1, 0, rate, sites="active"), runs)
            row(n, rate, auto.cost, pruned.cost, 1e3 / pruned.rate)
            if old:
                gains[n, rate] = old[0].cost / auto.cost, pruned.rate / old[0].rate
        (of_c,) = measure(WORKLOADS["C"], runs[1:2])
    if gains:
        header("gain over the earlier commit", "time to an error bar", "shots a second, `pruned`")
        for (n, rate), both in gains.items():
            row(f"n = {n}, ε = {rate:g}", *both)
        row(
            "geometric mean from n = 8",
            *map(geometric_mean, zip(*map(gains.get, _POINTS), strict=True)),
        )

    header("n = 30, ε = 1e-6, to 1%", "result", "seconds", "peak MB")
    for label, level in ("no filtration", None), (f"level {_LEVEL}", _LEVEL):
        row(label, *fresh(jobs.to_one_percent, 30, level))

    header("a `pruned` shot of C, ms", "16 of the peer's queries, ms", "share")
    other = pooled([theirs(WORKLOADS["C"], plan.seconds, seed)[0] for seed in range(_ROUNDS)])
    row(1e3 / of_c.rate, 16e3 / other.rate, other.rate / 16 / of_c.rate)
