"""Workloads A to H, against the authors' program in the same run."""

from collections import defaultdict
from statistics import geometric_mean

from benchmarks import jobs, peer
from benchmarks.tables import header, row
from benchmarks.timing import Plan, Timing, pooled, processes, with_programs_loaded
from benchmarks.workloads import WORKLOADS, Workload

_ROUNDS = 4  # the sides take turns, so that a drifting machine treats them alike
_MISSING = Timing(1, float("nan"), float("nan"))
_FIDELITIES, _STATES = ("pruned", "auto"), ("query_batches", "query")


def theirs(workload: Workload, seconds: float, seed: int = 0) -> tuple[Timing, float]:
    """The peer's timing and peak megabytes, if it is installed."""
    return peer.measure(workload, seconds, seed) if peer.IS_INSTALLED else (_MISSING, float("nan"))


def _take_turns(plan: Plan, workload: Workload) -> tuple[dict[str, Timing], float]:
    """The timings of the peer, of each of our calls and of an earlier commit; the peer's peak."""
    # The peer manages few shots of G, whose cost and variance come from rare large faults.
    is_large, rounds = workload.branches > 1 << 16, defaultdict(list)
    with processes() as ours, processes(source=plan.earlier) as earlier:
        calls = {name: (ours, name) for name in _FIDELITIES + _STATES * (not is_large)}
        calls |= {f"earlier {name}": (earlier, name) for name in _FIDELITIES if plan.earlier}
        for seed in range(_ROUNDS):
            timing, peak = theirs(workload, (5 if is_large else 1) * plan.seconds, seed)
            rounds["peer"].append(timing)
            for name, (pool, method) in calls.items():
                job = pool.submit(jobs.warm, workload, method, plan.seconds, seed)
                rounds[name].append(job.result())
    return {name: pooled(timings) for name, timings in rounds.items()}, peak


def _mean(ratios: list[float]) -> float | str:
    return geometric_mean(ratios) if peer.IS_INSTALLED else ""


def workloads(plan: Plan) -> None:
    """Shots a second, and the time to an error bar, on workloads A to H."""
    found, peaks = {}, {}
    for name, workload in WORKLOADS.items():
        found[name], peaks[name] = _take_turns(plan, workload)

    header(
        "shots a second",
        "peer",
        '`"pruned"`',
        "ratio",
        "`query_batches`",
        "ratio",
        "`query`",
        "ratio",
    )
    ratios = defaultdict(list)
    for name, timings in found.items():
        cells = [name, timings["peer"].rate]
        for call in "pruned", *_STATES:
            if call in timings:
                ratios[call].append(timings[call].rate / timings["peer"].rate)
            cells += [timings[call].rate, ratios[call][-1]] if call in timings else ["", ""]
        row(*cells)
    row("geometric mean", "", *(cell for column in ratios.values() for cell in ("", _mean(column))))

    header("seconds × stderr²", "peer", '`"auto"`', "ratio")
    costs = {name: (x["peer"].cost, x["auto"].cost) for name, x in found.items() if name != "G"}
    for name, (other, ours) in costs.items():
        row(name, other, ours, other / ours)
    row("geometric mean", "", "", _mean([other / ours for other, ours in costs.values()]))

    header("peak MB", *WORKLOADS)
    row("peer", *peaks.values())
    runs = ((WORKLOADS[name], "pruned", x["pruned"].shots // _ROUNDS) for name, x in found.items())
    row('`"pruned"`', *(with_programs_loaded(jobs.counted, *run)[1] for run in runs))

    if plan.earlier:
        header("gain over the earlier commit", *found, "geometric mean")
        speed = [x["pruned"].rate / x["earlier pruned"].rate for x in found.values()]
        precision = [x["earlier auto"].cost / x["auto"].cost for x in found.values()]
        row("shots a second, `pruned`", *speed, geometric_mean(speed))
        row("time to an error bar, `auto`", *precision, geometric_mean(precision))
