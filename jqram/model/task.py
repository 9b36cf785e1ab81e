"""What a verb asks of an engine: a query, its input, its noise and its post-selection."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, cast

from jqram.arguments import checks
from jqram.model.noise import Noise
from jqram.model.state import State, checked_state

# What post-selection wants to find idle: so many of a tree's top layers, or some of a design's
# registers. It is 0 or empty if there is no post-selection.
Selection = int | tuple[str, ...]


class Subject(Protocol):
    """What is queried, which is a `QRAM` or a design."""

    @property
    def _version(self) -> Hashable:
        """It differs for any other subject, and for this one once it has changed."""

    def _bits(self) -> tuple[int, int]:
        """The widths of the address and of the bus."""

    def _selection(self, postselect: object) -> Selection:
        """A user's `postselect`, checked."""

    def _summary(self) -> str:
        """A few words on what kind of QRAM it is."""


@dataclass(frozen=True, eq=False)
class FiltrationInputs:
    """For each input of error filtration: what is queried, the state ψ and the ancilla φ."""

    subjects: tuple[Subject, ...]
    states: tuple[State, ...]
    ancillas: tuple[State, ...]

    def __len__(self) -> int:
        return len(self.subjects)


@dataclass(frozen=True)
class Filtration:
    """Error filtration with 2^level calls. All levels of one call share their `inputs`."""

    inputs: FiltrationInputs
    level: int


@dataclass(frozen=True, eq=False)
class Task:
    """A verb's arguments, checked. Two tasks are equal if their `content` is.

    Attributes:
        subject, state: what is queried, and its input. With filtration, those of the first input.
        noise: a copy of the user's, which no change in place reaches.
        other_registers: names that the noise may use although the subject lacks them. In a sweep
            they are the registers of the other designs.
    """

    subject: Subject
    state: State
    noise: Noise
    postselect: Selection
    filtration: Filtration | None = None
    other_registers: tuple[str, ...] = ()

    @classmethod
    def checked(cls, subject: object, state: object, noise: object, postselect: object = 0) -> Self:
        """The task of a user's arguments. None stands for no noise, and for no post-selection."""
        queried = cast(Subject, subject)
        given = checked_state("state", state)
        given.check_fits(queried)
        noise = Noise() if noise is None else checks.instance("noise", noise, Noise)
        selection = queried._selection(0 if postselect is None else postselect)
        return cls(queried, given, noise._snapshot(), selection)

    def filtered(self, inputs: FiltrationInputs, level: int) -> Self:
        """The same, with error filtration."""
        return replace(self, filtration=Filtration(inputs, level))

    @cached_property
    def content(self) -> Hashable:
        """All that an answer depends on. A `State` never changes, so it stands for itself."""
        asked = self.postselect, self.filtration, self.other_registers
        return self.subject._version, self.state, self.noise._content(), *asked

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Task) and self.content == other.content

    def __hash__(self) -> int:
        return hash(self.content)
