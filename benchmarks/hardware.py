"""Hardware noise and post-selection in a deep tree."""

import time
from statistics import median
from typing import Any

from benchmarks.tables import header, row
from benchmarks.timing import Plan, peak_megabytes, processes

_ROUNDS = 9
_CASES = {
    "depolarizing 1e-6": (False, 0, 0),
    "T1, T2 and gate errors": (True, 0, 0),
    "the same, `postselect=4`": (True, 4, 0),
    "T1, T2, gate errors, and 4,096 dead routers in layer 22": (True, 0, 4096),
}


def _to_one_percent(is_device: bool, postselect: int, dead: int, seed: int) -> tuple[Any, float]:
    import jqram

    qram, noise = jqram.QRAM.random(30), jqram.Noise(1e-6)
    if is_device:
        defects = {"router": jqram.per_node({(22, 1021 * i): 1.0 for i in range(dead)})}
        channels = [jqram.thermal_relaxation(2e5, 1e5, 0.1, "all"), jqram.damping(defects, "all")]
        noise = jqram.Noise(channels=channels, gates=1e-6)
    start = time.perf_counter()
    state = jqram.State.uniform(qram)
    result = jqram.fidelity(qram, state, noise, seed=seed, rtol=0.01, postselect=postselect)
    return str(result), time.perf_counter() - start


def hardware(plan: Plan) -> None:
    """The infidelity at n = 30 to 1%, with all addresses. The cases take turns."""
    header("noise", "result", "seconds", "× depolarizing")
    with processes() as pool:
        rounds = [
            [pool.submit(_to_one_percent, *case, seed).result() for case in _CASES.values()]
            for seed in range(1 + _ROUNDS)
        ]
        peak = pool.submit(peak_megabytes).result()
    seconds = [median(took for _, took in column) for column in zip(*rounds[1:], strict=True)]
    for label, (result, _), took in zip(_CASES, rounds[0], seconds, strict=True):
        row(label, result, took, took / seconds[0])
    print(f"\nThe process peaked at {peak:,.0f} MB.")
