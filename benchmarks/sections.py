"""The benchmarks. Each prints a Markdown table."""

import importlib.util
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks import design_jobs, gpu_model, jobs
from benchmarks.earlier import ROOT
from benchmarks.tables import header, row
from benchmarks.timing import CACHE, Plan, fresh, processes, with_programs_loaded
from benchmarks.workloads import WORKLOADS, Workload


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
        pools = {ROOT: ours, plan.earlier: earlier}
        for label, *options in [
            ("`auto`", "auto"),
            ("`auto`, with new rates each time", "auto", True),
            ("`pruned`", "pruned"),
        ]:
            job = jobs.short_call, WORKLOADS["C"], *options
            label = f"a warm call of 100 shots of C, {label}"
            compare(label, lambda source, job=job: pools[source].submit(*job).result())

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
        timing, peak = with_programs_loaded(jobs.counted, g, method, shots)
        row(f"n = 20, ε = 1e-6, `{method}`", f"{shots:,}", timing.seconds, peak)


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
            timing, peak = with_programs_loaded(
                jobs.counted, Workload(routers, 30, 1, 0, rate), "pairs", 300
            )
        except ValueError:
            row(routers, rate, "refused", "")
        else:
            row(routers, rate, timing.seconds, peak)


def gpu(plan: Plan) -> None:
    """A model, and not a run: one call of pairs of workload C, compiled for an A100."""
    if importlib.util.find_spec("jax_cuda13_plugin") is None:
        print('\nthis needs the "gpu-model" extra, and `ptxas` on the path')
        return
    header(
        *("pairs in a call", "paths in a block", "turns", "launches", "kB a pair"),
        *("share of launches", "modelled pairs/s"),
    )
    for shots in 1 << 20, 1 << 23:
        with patch.dict(os.environ, JAX_PLATFORMS="cpu"):  # or the plugin would look for cuDNN
            paths, turns, counts = fresh(gpu_model.pairs, WORKLOADS["C"], shots)
        launches, seconds = counts["launches"], gpu_model.seconds(counts)
        sizes = (f"{count:,}" for count in (shots, paths, turns, launches))
        share = f"{launches * gpu_model.SECONDS_PER_LAUNCH / seconds:.0%}"
        row(*sizes, counts["bytes"] / shots / 1e3, share, shots / seconds)

    header("", "waits", "launches")
    with patch.dict(os.environ, JAX_PLATFORMS="cpu"):
        waits, launches = fresh(design_jobs.waits_on_an_a100, 10, 1e-4, 100_000)
    row("100,000 pairs of the query as a design, at n = 10", waits, f"{launches:,}")
