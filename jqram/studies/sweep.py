"""`sweep`: run a grid of points into a results file, resuming whatever it already holds."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from itertools import product
from typing import Any

import numpy as np
from tqdm import tqdm

from jqram.estimators.choice import sampled_method
from jqram.files.text import PathLike
from jqram.filtering import filtration
from jqram.model import checks
from jqram.model.channels import Channel
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.names import FILTRATION_METHODS, METHODS
from jqram.program.arrays import next_power_of_two
from jqram.program.basis import check_inputs
from jqram.program.compiler import Model
from jqram.runtime import devices
from jqram.runtime.batches import Budget
from jqram.runtime.sampling import ROUND, Goal, progress_bar, sample
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Tally
from jqram.studies.grid import StateSource, Task, axis, distinct, state_for
from jqram.studies.identity import memory_id
from jqram.studies.journal import journal
from jqram.studies.report import Point, disjoint, merge
from jqram.studies.rows import Row
from jqram.version import __version__

_LANES_PER_ROW = 1 << 19  # about a second on a laptop: the most that a crash can cost
_FIRST_LOOK = 1 << 10


def sweep(
    address_bits: Any = None,
    *,
    out: PathLike | None = None,
    data_bits: Any = None,
    routers: Any = "qutrit",
    depolarizing: Any = 0.0,
    damping: Any = 0.0,
    heating: Any = 0.0,
    sites: Any = "active",
    level: Any = None,
    channels: Sequence[Channel] = (),
    memory: Any = None,
    memory_seed: int = 0,
    state: StateSource = None,
    ancilla: StateSource = None,
    shots: int | None = None,
    rtol: float | None = None,
    seed: int = 0,
    method: str = "auto",
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> list[Point]:
    """Measure every combination of the arguments from `address_bits` to `level`.

    Each of those is one value or a list. Per-layer rates are one value, so they go in a list of
    their own: `depolarizing=[[1e-4, 2e-4]]`.

    Args:
        out: the CSV to append to. Shots that it already holds are not run again.
        level: filtration levels, or None for the plain fidelity.
        memory: the words, in place of a random memory drawn with `memory_seed`.
        state: a `State`, or a function from the QRAM to one; uniform by default. So is `ancilla`,
            which is by default the state.

    The rest are as in `fidelity`, and a point's result is the one that it or `filtration` gives.

    >>> points = sweep([2, 3], depolarizing=[1e-3, 1e-2], shots=100)
    >>> [(p.parameters["address_bits"], p.parameters["depolarizing"]) for p in points]
    [(2, 0.001), (2, 0.01), (3, 0.001), (3, 0.01)]
    """
    goal, seed, budget = Goal.checked(shots, rtol), checks.seed(seed), Budget(memory_budget)
    rates = {"depolarizing": depolarizing, "damping": damping, "heating": heating, "sites": sites}
    noises = [
        Noise(**dict(zip(rates, values, strict=True)), channels=channels)
        for values in product(*(axis(*item) for item in rates.items()))
    ]
    levels = [t if t is None else filtration.checked_levels(t)[0] for t in axis("level", level)]
    qrams = _qrams(address_bits, data_bits, routers, memory, memory_seed)
    tasks = distinct(
        task for qram in qrams for task in _tasks(qram, state, ancilla, noises, levels, method)
    )
    for task in tasks.values():
        task.check(budget)

    opened: Any = nullcontext(([], lambda row: None)) if out is None else journal(out)
    with opened as (stored, append):
        done = defaultdict(list)
        for row in stored:
            if row.seed == seed:
                done[row.point].append(row)
        done.update({point: disjoint(rows) for point, rows in done.items()})
        left = {p: max(goal.shots - sum(r.tally.shots for r in done[p]), 0) for p in tasks}
        total = sum(left.values()) if rtol is None else len(tasks)
        with progress_bar(progress, total, "shot" if rtol is None else "point") as bar:
            for number, (point, task) in enumerate(tasks.items(), start=1):
                bar.set_description(f"point {number}/{len(tasks)}", refresh=False)
                counter = bar if rtol is None else progress_bar(False, None)
                _finish(point, task, done[point], goal, seed, budget, append, counter)
                bar.update(rtol is not None)
    return [merge(done[point]) for point in tasks]


def _qrams(address_bits: Any, data_bits: Any, routers: Any, memory: Any, seed: int) -> list[QRAM]:
    if address_bits is None and memory is None:
        raise ValueError("give address_bits or a memory")
    sizes = axis("address_bits", address_bits), axis("data_bits", data_bits)
    grid = product(*sizes, axis("routers", routers))
    if memory is None:
        return [QRAM.random(n, 1 if k is None else k, seed, kind) for n, k, kind in grid]
    return [QRAM(memory, k, kind, address_bits=n) for n, k, kind in grid]


def _tasks(
    qram: QRAM,
    state: StateSource,
    ancilla: StateSource,
    noises: list[Noise],
    levels: list[int | None],
    method: str,
) -> Iterator[Task]:
    psi, phi = state_for(qram, State.uniform if state is None else state), state_for(qram, ancilla)
    check_inputs(qram, psi := checks.instance("state", psi, State))
    if phi is not None:
        check_inputs(qram, phi, "ancilla")
    words = memory_id(qram)
    for noise, level in product(noises, levels):
        model = Model(qram, noise)
        chosen = checks.one_of("method", method, METHODS if level is None else FILTRATION_METHODS)
        if chosen == "auto":
            chosen = sampled_method(model, psi) if level is None else "pruned"
        yield Task(model, words, psi, phi, level, chosen)


def _finish(
    point: str,
    task: Task,
    rows: list[Row],
    goal: Goal,
    seed: int,
    budget: Budget,
    append: Callable[[Row], None],
    bar: tqdm,
) -> None:
    """Add to `rows` until the goal is met. Where rows end depends on no clock and no machine."""

    def record(start: int, tally: Tally, scale: float) -> None:
        backend = devices.chosen()[0].platform
        rows.append(Row(point, task.parameters, seed, start, tally, scale, __version__, backend))
        append(rows[-1])

    if task.method == "exact":
        if not rows:
            record(0, task.exact_tally(), 0.0)
        return
    sampler = task.sampler(Stream(seed), budget)
    size = min(next_power_of_two(max(16, int(_LANES_PER_ROW / sampler.work))), ROUND)
    later, start = list(rows), 0
    while start < goal.shots:
        if later and later[0].first_shot == start:
            start = later.pop(0).stop
            continue
        if goal.rtol is not None and start >= _FIRST_LOOK and _error(rows) <= goal.rtol:
            return
        stop = min((start // size + 1) * size, goal.shots, *(row.first_shot for row in later[:1]))
        if goal.rtol is not None:
            stop = min(stop, max(2 * start, _FIRST_LOOK))
        record(start, Tally.of(sample(sampler, start, stop, bar)), sampler.scale)
        start = stop
    goal.warn_if_missed(_error(rows))


def _error(rows: list[Row]) -> float:
    return merge(rows).result.relative_error if rows else np.inf
