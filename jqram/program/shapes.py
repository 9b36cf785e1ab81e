"""The static side of a program: how large its arrays are. No shape changes an answer."""

from dataclasses import dataclass, replace
from typing import Any

PLATFORMS = ("cpu", "cuda", "tpu")
MAX_PATHS = 1 << 20
_GROWTH = 8
_LEAST = 1 << 8
_BYTES_PER_PATH, _BYTES_PER_ENTRY = 600, 160


@dataclass(frozen=True)
class Shapes:
    """Capacities, and the bounds of loops. Those that a method has no use for are 0."""

    paths: int  # in a block, and as many spots on them
    half_words: bool  # paths fit 16 bits, which doubles the width of a vector
    outputs: int = 0  # shots in one call
    lanes: int = 0  # whose results are held at once
    shots: int = 0  # whose spots are listed at once
    spots: int = 0  # in that list
    histories: int = 0  # filtration: the ancilla's branches, for each value of the control
    changes: int = 0  # filtration: those that faults make to the memory's branches
    packs_nodes: bool = False  # (shot, node) fits one word, which sorts faster
    # An accelerator waits for the host at each test of a loop whose bound is data. There, loops
    # run to these bounds and skip nothing. On a CPU they are None.
    steps: int | None = None
    layers: int | None = None

    @property
    def skips(self) -> bool:
        """Do loops stop when their work is done?"""
        return self.steps is None

    def bound(self, needed: Any, most: int | None) -> Any:
        """How often a loop turns, if turns past those that are `needed` change nothing."""
        return needed if self.skips else most

    @property
    def bytes(self) -> int:
        """About the working memory of one call."""
        entries = self.lanes + self.shots + self.spots + self.histories + self.changes
        return _BYTES_PER_PATH * self.paths + _BYTES_PER_ENTRY * entries + 4 * self.outputs

    def wider(self) -> "Shapes":
        """Shapes for a lane that did not fit a block."""
        limit = max(MAX_PATHS, 8 * self.spots)  # a whole tree may be one lane
        if self.paths >= limit:
            raise ValueError(
                "the faults link one branch to over 2**20 paths or faults, which is past the "
                "limit; lower the rates or address_bits"
            )
        return replace(self, paths=min(self.paths * _GROWTH, limit))

    def longer(self) -> "Shapes":
        """Shapes for a shot whose spots, or changes, did not fit their list."""
        return replace(self, spots=2 * self.spots, changes=2 * self.changes)

    def smaller(self, least: "Shapes") -> "Shapes":
        """A quarter of each capacity, but no less than in `least`."""
        names = "paths", "outputs", "lanes", "shots", "spots", "histories", "changes"
        sizes = {name: getattr(self, name) for name in names}
        floors = {name: max(getattr(least, name), _LEAST) for name in names}
        quarters: Any = {n: min(size, max(size // 4, floors[n])) for n, size in sizes.items()}
        return replace(self, **quarters)


def rung(count: float, least: int, growth: int = _GROWTH) -> int:
    """The first of least, least·growth, … that holds `count`. Few rungs mean few compilations."""
    while least < count:
        least *= growth
    return least
