"""The time to an infidelity in deep trees, with plain noise and with that of a device."""

import time
from statistics import median
from typing import Any

from benchmarks.tables import header, row
from benchmarks.timing import Plan, processes

_ROUNDS = 9
_CASES = {
    (10, "depolarizing 1e-6"): (False, 0, 0),
    (20, "depolarizing 1e-6"): (False, 0, 0),
    (30, "depolarizing 1e-6"): (False, 0, 0),
    (30, "T1, T2 and gate errors"): (True, 0, 0),
    (30, "the same, with `postselect=4`"): (True, 4, 0),
    (30, "the same, with 4,096 dead routers in layer 22 instead"): (True, 0, 4096),
}


def _to_one_percent(
    n: int, is_device: bool, postselect: int, dead: int, seed: int
) -> tuple[Any, float]:
    import jqram

    qram, noise = jqram.QRAM.random(n), jqram.Noise(1e-6)
    if is_device:
        defects = {"router": jqram.per_node({(22, 1021 * i): 1.0 for i in range(dead)})}
        channels = [jqram.thermal_relaxation(2e5, 1e5, 0.1, "all"), jqram.damping(defects, "all")]
        noise = jqram.Noise(channels=channels, gates=1e-6)
    start = time.perf_counter()
    state = jqram.State.uniform(qram)
    result = jqram.fidelity(qram, state, noise, seed=seed, rtol=0.01, postselect=postselect)
    return str(result), time.perf_counter() - start


def depth(plan: Plan) -> None:
    """The infidelity to 1%, with all addresses. The cases take turns."""
    header("n", "noise", "result", "seconds")
    with processes() as pool:
        cases = [(n, *case) for (n, _), case in _CASES.items()]
        rounds = [
            [pool.submit(_to_one_percent, *case, seed).result() for case in cases]
            for seed in range(1 + _ROUNDS)
        ]
    seconds = [median(took for _, took in column) for column in zip(*rounds[1:], strict=True)]
    for labels, (result, _), took in zip(_CASES, rounds[0], seconds, strict=True):
        row(*labels, result, took)
