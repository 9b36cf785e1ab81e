"""The benchmarks. Each prints a Markdown table."""

import importlib.util
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks import gpu_model, jobs, peer
from benchmarks.earlier import ROOT
from benchmarks.tables import header, row
from benchmarks.timing import Plan, Timing, fresh, peak_megabytes, pooled, processes
from benchmarks.workloads import WORKLOADS, Workload

CACHE = "JQRAM_CACHE_DIR"
_ROUNDS = 4  # the two sides take turns, so that a drifting machine treats them alike
_MISSING = Timing(1, float("nan"), float("nan"))


def theirs(workload: Workload, seconds: float, seed: int = 0) -> tuple[Timing, float]:
    """The peer's timing and peak megabytes, if it is installed."""
    return peer.measure(workload, seconds, seed) if peer.IS_INSTALLED else (_MISSING, float("nan"))


def _take_turns(plan: Plan, workload: Workload) -> tuple[list[Timing], float, float]:
    """Timings of the peer, and of `pruned` and `auto` in each version; then the two peaks."""
    # The peer manages few shots of G, whose cost and variance come from rare large faults.
    patience, rounds = 5 if workload.branches > 1 << 16 else 1, []
    with processes() as ours, processes(source=plan.earlier) as earlier:
        pools = [ours, earlier] if plan.earlier else [ours]
        for seed in range(_ROUNDS):
            other, other_peak = theirs(workload, patience * plan.seconds, seed)
            jobs_ = [(pool, method) for method in ("pruned", "auto") for pool in pools]
            timings = [
                p.submit(jobs.warm, workload, m, plan.seconds, seed).result() for p, m in jobs_
            ]
            rounds.append([other, *timings])
        peak = ours.submit(peak_megabytes).result()
    return [pooled(list(column)) for column in zip(*rounds, strict=True)], peak, other_peak


def workloads(plan: Plan) -> None:
    """Workloads A to H against the peer."""
    header(
        *("", "peer, shots/s", "`pruned`, shots/s", "ratio", "peer, s × stderr²"),
        *("`auto`, s × stderr²", "ratio", "peak MB", "peer, peak MB"),
    )
    speeds, precisions, gains = {}, {}, {}
    for name, workload in WORKLOADS.items():
        (other, *timings), *peaks = _take_turns(plan, workload)
        pruned, auto = timings[0], timings[len(timings) // 2]
        speeds[name], precisions[name] = pruned.rate / other.rate, other.cost / auto.cost
        row(
            name,
            other.rate,
            pruned.rate,
            speeds[name],
            other.cost,
            auto.cost,
            precisions[name],
            *peaks,
        )
        gains[name] = pruned.rate / timings[1].rate, timings[-1].cost / auto.cost
    if peer.IS_INSTALLED:
        del precisions["G"]  # the peer's few shots say nothing of its variance
        speed, precision = (geometric_mean(x.values()) for x in (speeds, precisions))
        row("geometric mean", "", "", speed, "", "", precision, "", "")
    if plan.earlier:
        header("gain over the earlier commit", *gains, "geometric mean")
        labels = "shots a second, `pruned`", "time to an error bar, `auto`"
        for label, column in zip(labels, zip(*gains.values(), strict=True), strict=True):
            row(label, *column, geometric_mean(column))


def _process_seconds(source: Path, arguments: list[str], cache: str | None) -> float:
    """The time of a whole Python process. With no `cache`, it gets a new and empty folder."""
    with TemporaryDirectory() as empty:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, (source, ROOT))),
            CACHE: cache or empty,
        }
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        start = time.perf_counter()
        command = [sys.executable, *arguments]
        subprocess.run(command, check=True, cwd=source, env=environment, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start


def startup(plan: Plan) -> None:
    """Short calls, and whole processes from starting Python. Each is a median."""
    sources = [ROOT, plan.earlier] if plan.earlier else [ROOT]
    header("", "seconds", *["earlier commit", "gain"] * (len(sources) - 1))

    def compare(label: str, measure: Callable[[Path], float]) -> None:
        rounds = [[measure(source) for source in sources] for _ in range(3)]
        ours, *earlier = map(median, zip(*rounds, strict=True))
        row(label, ours, *earlier, *(seconds / ours for seconds in earlier))

    with processes() as ours, processes(source=plan.earlier) as earlier:
        for method in ("auto", "pruned"):
            pools, job = (
                {ROOT: ours, plan.earlier: earlier},
                (jobs.short_call, WORKLOADS["C"], method),
            )
            label = f"a warm call of 100 shots of C, `{method}`"
            compare(label, lambda source, p=pools, j=job: p[source].submit(*j).result())

    first = (
        "import jqram; from benchmarks.workloads import WORKLOADS; "
        "jqram.fidelity(*WORKLOADS['C'].inputs(), shots=10_000, method='{}')"
    )
    readme = ["-m", "jqram", "fidelity", "--address-bits", "20", "--depolarizing", "1e-5"]
    with TemporaryDirectory() as folder:
        for label, arguments, cache in [
            ("`jqram --help`", ["-m", "jqram", "--help"], folder),
            ("`import jax` alone", ["-c", "import jax"], folder),
            ("a first answer to C, `auto`", ["-c", first.format("auto")], None),
            ("a first answer to C, `pruned`", ["-c", first.format("pruned")], None),
            ("C again in a new process, `auto`", ["-c", first.format("auto")], folder),
            ("C again in a new process, `pruned`", ["-c", first.format("pruned")], folder),
            ("the README's command, run a second time", readme, folder),
        ]:
            for source in sources if cache else []:
                _process_seconds(source, arguments, cache)
            compare(label, partial(_process_seconds, arguments=arguments, cache=cache))


def memory(plan: Plan) -> None:
    """Peak process memory with all addresses."""
    header("all addresses", "shots", "seconds", "peak MB")
    g = WORKLOADS["G"]._replace(branches=0)
    for method, shots in ("pruned", 100), ("pruned", 3000), ("full", 4):
        timing, peak = fresh(jobs.counted, g, method, shots)
        row(f"n = 20, ε = 1e-6, `{method}`", f"{shots:,}", timing.seconds, peak)


def depth(plan: Plan) -> None:
    """The infidelity to 1% with all addresses, at depolarizing 1e-6."""
    header("n", "result", "seconds", "peak MB")
    for n in (10, 20, 30):
        row(n, *fresh(jobs.to_one_percent, n))


def scaling(plan: Plan) -> None:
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


def share(plan: Plan) -> None:
    """The host's share of a long run."""
    header("", *WORKLOADS)
    with processes() as pool:
        for method in ("pruned", "pairs"):
            shares = [
                pool.submit(jobs.host_share, w, method, plan.seconds) for w in WORKLOADS.values()
            ]
            row(f"`{method}`", *(f"{future.result():.0%}" for future in shares))


def strong(plan: Plan) -> None:
    """Very strong noise: 300 pairs at n = 30, with all addresses."""
    header("routers", "depolarizing", "seconds", "peak MB")
    for routers, rate in ("qutrit", 1e-2), ("qubit", 1e-3), ("qubit", 1e-2):
        try:
            timing, peak = fresh(jobs.counted, Workload(routers, 30, 1, 0, rate), "pairs", 300)
        except ValueError:
            row(routers, rate, "refused", "")
        else:
            row(routers, rate, timing.seconds, peak)


def gpu(plan: Plan) -> None:
    """A model, and not a run: 2²⁰ pairs of workload C, compiled for an A100."""
    if importlib.util.find_spec("jax_cuda13_plugin") is None:
        print('\nthis needs the "gpu-model" extra, and `ptxas` on the path')
        return
    shots = 1 << 20
    with patch.dict(os.environ, JAX_PLATFORMS="cpu"):  # or the plugin would look for cuDNN
        once, turns, real = fresh(gpu_model.pairs, WORKLOADS["C"], shots)
    header("turns of the loop", "waits", "launches", "kB a pair", "modelled pairs/s")
    for count, found, speed in (1, once, ""), (turns, real, shots / gpu_model.seconds(real)):
        row(count, found["waits"], f"{found['launches']:,}", found["bytes"] / shots / 1e3, speed)
