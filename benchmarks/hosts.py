"""How often the hosts of a sweep wait for each other, with real processes on loopback."""

import os
import socket
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.tables import header, row
from benchmarks.timing import Plan, processes


def _sweep(out: Path, address: str, count: int, index: int) -> int:
    """Run one host, and count its gathers."""
    import jax

    import jqram
    from jqram.runtime import hosts

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Gloo's greeting
    jax.distributed.initialize(
        address,
        count,
        index,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )
    calls, gather = [], hosts.gather
    hosts.gather = lambda work: calls.append(work) or gather(work)
    jqram.sweep([4, 6], depolarizing=1e-4, shots=1 << 22, out=out, progress=False)
    jax.distributed.shutdown()
    return len(calls)


def hosts(plan: Plan) -> None:
    """The gathers of one sweep."""
    header("processes", "rows written", "gathers")
    for count in (1, 2, 4):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{free.getsockname()[1]}"
        with TemporaryDirectory() as folder, processes(count) as pool:
            out = Path(folder) / "results.csv"
            runs = [pool.submit(_sweep, out, address, count, index) for index in range(count)]
            gathers = max(run.result() for run in runs)
            row(count, out.read_text().count("\n") - 1, gathers)
