"""Running the rows that a sweep still lacks. In each round, every host runs one row.

Where rows end depends on no clock and no machine, so any number of hosts write the same file.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from jqram.arrays.host import next_power_of_two
from jqram.runtime import devices, hosts
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.sampling import ROUND, ShotSource, progress_bar, tally_of
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream
from jqram.studies.points import PlannedPoint
from jqram.studies.report import disjoint, merge
from jqram.studies.rows import Row
from jqram.version import __version__

_LANES_PER_ROW = 1 << 19  # about a second on a laptop: the most that a crash can cost


@dataclass
class _Progress:
    """A point, with the rows that it has so far."""

    name: str
    planned: PlannedPoint
    rows: list[Row]
    goal: Goal
    _is_precise: bool = False

    def is_precise(self, shots: range) -> bool:
        """Has the error bar made these shots needless? That is not known until they are next."""
        if not self.goal.may_stop_at(shots.start):
            return False
        if not self._is_precise and any(row.stop == shots.start for row in self.rows):
            self._is_precise = self.goal.is_met(merge(self.rows).result)
        return self._is_precise

    def missing(self, work: float) -> Iterator[range]:
        """The shots of each row to come, for as long as they seem to be needed."""
        size = min(next_power_of_two(max(16, int(_LANES_PER_ROW / work))), ROUND)
        later = list(self.rows)
        start = 0
        while start < self.goal.shots:
            if later and later[0].first_shot == start:
                start = later.pop(0).stop
                continue
            stop = min((start // size + 1) * size, self.goal.next_fixed_look(start))
            stop = min(stop, later[0].first_shot) if later else stop
            if self.is_precise(range(start, stop)):
                return
            yield range(start, stop)
            start = stop


Job = tuple[_Progress, ShotSource, range]


def _jobs(points: list[_Progress], seed: int, memory_limit: MemoryLimit) -> Iterator[Job]:
    for point in points:
        is_exact = point.planned.method == "exact"
        if is_exact and point.rows:
            continue
        source = point.planned.source(Stream(seed), memory_limit)
        for shots in [range(1)] if is_exact else point.missing(source.work):
            yield point, source, shots


def _run(seed: int, job: Job) -> Row:
    point, source, shots = job
    tally = tally_of(source, shots)
    where = __version__, devices.chosen()[0].platform
    return Row(
        point.name, {}, seed, shots.start, tally, source.scale, *where, source.rejection_scale
    )


def complete(
    planned: dict[str, PlannedPoint],
    stored: list[Row],
    append: Callable[[Row], None],
    goal: Goal,
    seed: int,
    memory_limit: MemoryLimit,
    progress: bool | None,
) -> list[list[Row]]:
    """The rows of each point, once they meet the goal."""
    found = defaultdict(list)
    for row in stored:
        if row.seed == seed:
            found[row.point].append(row)
    points = [_Progress(name, one, disjoint(found[name]), goal) for name, one in planned.items()]
    numbers = {name: number for number, name in enumerate(planned, start=1)}
    jobs = _jobs(points, seed, memory_limit)
    unsaved = list[Row]()

    def save_and_run(round_: list[Job]) -> Row | None:
        """Saving is part of the next round, so that all hosts hear of a failure to save."""
        while unsaved:
            append(unsaved.pop(0))
        return _run(seed, round_[hosts.index()]) if hosts.index() < len(round_) else None

    left = sum(max(goal.shots - sum(row.tally.shots for row in p.rows), 0) for p in points)
    with progress_bar(progress, left if goal.rtol is None else None) as bar:
        while (round_ := list(islice(jobs, hosts.count()))) or unsaved:
            rows = hosts.gather(partial(save_and_run, round_))
            for (point, _, shots), new in zip(round_, rows, strict=False):
                if new and not point.is_precise(shots):
                    point.rows.append(new._replace(parameters=point.planned.parameters))
                    unsaved.append(point.rows[-1])
                bar.set_description(f"point {numbers[point.name]}/{len(points)}", refresh=False)
                bar.update(len(shots))
    return [point.rows for point in points]
