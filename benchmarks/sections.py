"""The benchmarks. Each prints a Markdown table."""

import subprocess
import sys
import time
from statistics import geometric_mean, median

from benchmarks import jobs, peer
from benchmarks.timing import Timing, fresh, peak_megabytes, pooled, processes
from benchmarks.workloads import WORKLOADS, Workload

_ROUNDS = 4  # the two sides take turns, so that a drifting machine treats them alike
_MISSING = Timing(1, float("nan"), float("nan"))


def row(*cells: object) -> None:
    """Print one row, with numbers to three digits."""
    shown = (figure(cell) if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)


def figure(value: float) -> str:
    """Three significant digits, and a dash for what was not measured."""
    if value != value:
        return "–"
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 1000 else f"{value:.3g}"


def header(*names: str) -> None:
    """Start a table."""
    print()
    row(*names)
    row(*["---"] * len(names))


def theirs(workload: Workload, seconds: float, seed: int = 0) -> tuple[Timing, float]:
    """The peer's timing and peak megabytes, if it is installed."""
    return peer.measure(workload, seconds, seed) if peer.IS_INSTALLED else (_MISSING, float("nan"))


def workloads(seconds: float) -> None:
    """Workloads A to H against the peer."""
    header(
        *("", "peer, shots/s", "`pruned`, shots/s", "ratio", "peer, s × stderr²"),
        *("`auto`, s × stderr²", "ratio", "compile, s", "peak MB", "peer, peak MB"),
    )
    ratios = []
    for name in WORKLOADS:
        workload, rounds = WORKLOADS[name], []
        # The peer manages few shots of G, whose cost and variance come from rare large faults.
        patience = 5 if workload.branches > 1 << 16 else 1
        with processes() as pool:
            compiling = pool.submit(jobs.compile_seconds, workload).result()
            for seed in range(_ROUNDS):
                other, other_peak = theirs(workload, patience * seconds, seed)
                ours = [
                    pool.submit(jobs.warm, workload, m, seconds, seed) for m in ("pruned", "auto")
                ]
                rounds.append([other, *(future.result() for future in ours)])
            peak = pool.submit(peak_megabytes).result()
        other, pruned, auto = (pooled(list(column)) for column in zip(*rounds, strict=True))
        ratios.append((pruned.rate / other.rate, other.cost / auto.cost))
        speed, precision = (
            (other.rate, pruned.rate, ratios[-1][0]),
            (other.cost, auto.cost, ratios[-1][1]),
        )
        row(name, *speed, *precision, compiling, peak, other_peak)
    if peer.IS_INSTALLED:
        means = [geometric_mean(column) for column in zip(*ratios, strict=True)]
        row("geometric mean", "", "", means[0], "", "", means[1], "", "", "")


def startup(seconds: float) -> None:
    """From starting Python to a first answer to workload C."""
    code = (
        "import jqram; from benchmarks.workloads import WORKLOADS; "
        "jqram.fidelity(*WORKLOADS['C'].inputs(), shots=10_000, method='{}')"
    )
    header("workload C, 10,000 shots", "seconds from starting Python")
    for method in ("auto", "pruned"):
        times = []
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", code.format(method)], check=True)
            times.append(time.perf_counter() - start)
        row(f"`{method}`", median(times))


def memory(seconds: float) -> None:
    """Peak process memory with all addresses."""
    header("all addresses", "shots", "seconds", "peak MB")
    g = WORKLOADS["G"]._replace(branches=0)
    for label, workload, method, shots, level in [
        ("n = 20, ε = 1e-6, `pruned`", g, "pruned", 100, None),
        ("n = 20, ε = 1e-6, `pruned`", g, "pruned", 3000, None),
        ("n = 20, ε = 1e-6, `full`", g, "full", 4, None),
        (
            "n = 15, ε = 1e-5, filtration at T = 4",
            WORKLOADS["E"]._replace(branches=0),
            "pruned",
            300,
            4,
        ),
    ]:
        timing, peak = fresh(jobs.counted, workload, method, shots, level)
        row(label, f"{shots:,}", timing.seconds, peak)


def depth(seconds: float) -> None:
    """The infidelity to 1% with all addresses, at depolarizing 1e-6."""
    header("n", "result", "seconds", "peak MB")
    for n in (10, 20, 30):
        row(n, *fresh(jobs.to_one_percent, n))


def scaling(seconds: float) -> None:
    """Ten times the work should take ten times the time."""
    header("", "seconds", "seconds at 10×", "ratio")
    c, few = WORKLOADS["C"], Workload("qutrit", 16, 1, 6000, 1e-4)
    with processes() as pool:
        for label, method, small, large in [
            ("shots of C, `pruned`", "pruned", (c, 5000), (c, 50_000)),
            ("shots of C, `pairs`", "pairs", (c, 200_000), (c, 2_000_000)),
            (
                "unreliable branches, n = 16",
                "pruned",
                (few, 300),
                (few._replace(branches=60_000), 300),
            ),
        ]:
            first, second = (
                pool.submit(jobs.counted, workload, method, shots).result()[0].seconds
                for workload, shots in (small, large)
            )
            row(label, first, second, second / first)


def share(seconds: float) -> None:
    """The lane kernel's share of the time. The rest is glue."""
    header("", *WORKLOADS)
    with processes() as pool:
        for method in ("pruned", "pairs"):
            shares = [
                pool.submit(jobs.kernel_share, w, method, seconds) for w in WORKLOADS.values()
            ]
            row(f"`{method}`", *(f"{future.result():.0%}" for future in shares))


def filtration(seconds: float) -> None:
    """A level-4 shot of workload C, against 16 of the peer's queries."""
    header("level-4 shot of C, ms", "16 of the peer's queries, ms", "share")
    workload, rounds = WORKLOADS["C"], []
    with processes() as pool:
        for seed in range(_ROUNDS):
            ours = pool.submit(jobs.warm, workload, "pruned", 2 * seconds, seed, 4).result()
            rounds.append((ours, theirs(workload, seconds, seed)[0]))
    ours, other = (pooled(list(column)).rate for column in zip(*rounds, strict=True))
    row(1e3 / ours, 16e3 / other, other / 16 / ours)
