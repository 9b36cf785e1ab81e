"""The static side of a program: how large its arrays are. No shape changes an answer."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from jqram.arrays.kinds import Ints

MAX_PATHS = 1 << 20
_CAPACITIES = "paths", "outputs", "lanes", "shots", "spots", "histories", "changes"
_GROWTH = 8
_LEAST = 1 << 8
_BYTES_PER_PATH = 600
_BYTES_PER_ENTRY = 160


@dataclass(frozen=True)
class Shapes:
    """Capacities, and the bounds of loops. Those that a method has no use for are 0."""

    paths: int  # in a block, which also has room for as many spots
    half_words: bool  # a path fits 16 bits, so a vector instruction takes twice as many
    outputs: int = 0  # shots in one call
    lanes: int = 0  # whose results are held at once
    shots: int = 0  # whose spots are listed at once
    spots: int = 0  # in that list
    histories: int = 0  # filtration: the ancilla's branches, for each value of the control
    changes: int = 0  # filtration: those that faults make to the memory's branches
    packs_nodes: bool = False  # (shot, node) fits one word, which sorts faster
    # On an accelerator, loops run to these fixed bounds. On a CPU they are None. See `loops`.
    steps: int | None = None
    layers: int | None = None
    # Below these capacities a single shot might not fit. They are no part of a program.
    least: dict[str, int] = field(default_factory=dict, compare=False, repr=False)

    @property
    def skips(self) -> bool:
        """Do loops stop when their work is done?"""
        return self.steps is None

    def bound(self, needed: Ints, most: int | None) -> Ints:
        """How often a loop turns, if turns past those that are `needed` change nothing."""
        return needed if self.skips or most is None else most

    @property
    def bytes(self) -> int:
        """About the working memory of one call."""
        entries = self.lanes + self.shots + self.spots + self.histories + self.changes
        return _BYTES_PER_PATH * self.paths + _BYTES_PER_ENTRY * entries + 4 * self.outputs

    def needing(self, **least: int) -> Self:
        """The same shapes, which may not shrink below some capacities."""
        return replace(self, least=self.least | least)

    def wider(self) -> Self:
        """Shapes for a lane that did not fit a block."""
        limit = max(MAX_PATHS, 8 * self.spots)  # a whole tree may be one lane
        if self.paths >= limit:
            raise ValueError(
                "the faults link one branch to over 2**20 paths or faults, which is past the "
                "limit; lower the rates or address_bits"
            )
        return replace(self, paths=min(self.paths * _GROWTH, limit)).needing(paths=2 * self.paths)

    def longer(self) -> Self:
        """Shapes for a shot whose spots, or changes, did not fit their list."""
        doubled: Any = {"spots": 2 * self.spots, "changes": 2 * self.changes}
        return replace(self, **doubled).needing(**doubled)

    def smaller(self) -> Self:
        """A quarter of each capacity, but no less than a shot needs."""
        sizes = ((name, getattr(self, name), self.least.get(name, 0)) for name in _CAPACITIES)
        quarters: Any = {name: min(x, max(x // 4, least, _LEAST)) for name, x, least in sizes}
        return replace(self, **quarters)
