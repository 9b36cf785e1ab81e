"""Merging rows into points."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add

from jqram.aliases import Json, PathLike
from jqram.files import text
from jqram.results.fidelity import FidelityResult
from jqram.results.filtration import FiltrationResult
from jqram.studies import rows
from jqram.studies.rows import Row


@dataclass(frozen=True)
class Point:
    """One point of a study, as `sweep` and `report` return it.

    Attributes:
        parameters: a dict of what was simulated, with the names of the results file's columns.
        result: the `FidelityResult` or `FiltrationResult` of all its shots.
        seeds: the seeds that those shots came from.

    Examples:
        >>> import jqram
        >>> (point,) = jqram.sweep(3, depolarizing=1e-3, shots=100)
        >>> point.parameters["address_bits"], point.result.shots
        (3, 100)
    """

    parameters: Json
    result: FidelityResult | FiltrationResult
    seeds: tuple[int, ...]

    def to_dict(self) -> Json:
        """Write the point in JSON's types, for instance as a row of a pandas table.

        Returns:
            A dict of the parameters and of the result's attributes. `seed` is None if there are
            several.

        Examples:
            >>> import jqram
            >>> jqram.sweep(3, depolarizing=1e-3, shots=100)[0].to_dict()["shots"]
            100
        """
        seed = self.seeds[0] if len(self.seeds) == 1 else None
        return self.parameters | {"seed": seed, "seeds": list(self.seeds)} | self.result.to_dict()


def report(*paths: PathLike) -> list[Point]:
    """Read the points of results files. Shots that are in several files count once.

    Args:
        *paths: one or more files that `sweep` wrote.

    Returns:
        A list with a `Point` for each set of parameters.

    Raises:
        ValueError: if a file cannot be read, is damaged, or has a newer format.

    Examples:
        >>> import tempfile, jqram
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     points = jqram.sweep(3, depolarizing=1e-3, shots=100, out=f"{folder}/results.csv")
        ...     jqram.report(f"{folder}/results.csv") == points
        True
    """
    if not paths:
        raise ValueError("give at least one results file")
    by_point = defaultdict(list)
    for path in paths:
        try:
            found = rows.parse(text.read_bytes(path), str(path))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        for row in found:
            by_point[row.point].append(row)
    return [merge(group) for group in by_point.values()]


def merge(group: list[Row]) -> Point:
    """Add up the rows of one point."""
    parameters = group[0].parameters
    scale = group[0].scale
    method = parameters["method"]
    level = parameters["level"]
    seeds = sorted({row.seed for row in group})
    streams = sorted({row.stream for row in group})
    chosen = [row for s in streams for row in disjoint(r for r in group if r.stream == s)]
    tally = reduce(add, (row.tally for row in (chosen[:1] if method == "exact" else chosen)))
    if level is None:
        result = FidelityResult.from_tally(tally, method, scale, group[0].rejection_scale)
        return Point(parameters, result, tuple(seeds))
    return Point(parameters, FiltrationResult.from_tally(tally, level, method, scale), tuple(seeds))


def disjoint(group: Iterable[Row]) -> list[Row]:
    """The rows that cover the most shots with none twice, in order."""
    ordered = sorted(group, key=lambda row: (row.stop, row.first_shot))
    stops = [row.stop for row in ordered]
    best = [0]
    for row in ordered:
        best.append(max(best[-1], best[bisect_right(stops, row.first_shot)] + row.tally.shots))
    chosen = []
    count = len(ordered)
    while count:
        if best[count] == best[count - 1]:
            count -= 1
        else:
            chosen.append(ordered[count - 1])
            count = bisect_right(stops, chosen[-1].first_shot)
    return chosen[::-1]
