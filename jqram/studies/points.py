"""The points of a sweep: one task each, with the parameters that it is stored under."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from jqram.aliases import Json
from jqram.engines.choice import method_names, prepare
from jqram.engines.protocol import Need, Request
from jqram.model.task import Task
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.sampling import ShotSource
from jqram.runtime.streams import Stream
from jqram.studies import identity


@dataclass(frozen=True)
class PlannedPoint:
    """One point to be measured. `described` are its parameters but for the method."""

    task: Task
    method: str
    described: Json

    @classmethod
    def checked(cls, task: Task, method: str, of_subject: Json, memory_limit: MemoryLimit) -> Self:
        """With the method that `"auto"` stands for. It raises whatever running it would raise."""
        asked = cls(task, method, of_subject | identity.run_parameters(task))
        return replace(asked, method=asked.source(Stream(0), memory_limit).method)

    @property
    def parameters(self) -> Json:
        """What makes it this point and no other."""
        return self.described | {"method": self.method}

    @cached_property
    def id(self) -> str:
        """A hash of the parameters."""
        return identity.point_id(self.parameters)

    def source(self, stream: Stream, memory_limit: MemoryLimit) -> ShotSource:
        """The shots that `fidelity` or `filtration` would take."""
        need = Need.FIDELITY if self.task.filtration is None else Need.FILTRATION
        return prepare(self._own_task(), self.method, Request(need, memory_limit)).losses(stream)

    def _own_task(self) -> Task:
        """Inputs of filtration keep their tables alive, so each run of a point gets a copy."""
        filtration = self.task.filtration
        if filtration is None:
            return self.task
        return self.task.filtered(replace(filtration.inputs), filtration.level)

    def as_in(self, ids: Container[str]) -> Self:
        """With a method that some stored points have for it already, if any has: first its own."""
        others = (replace(self, method=method) for method in (self.method, *method_names()))
        return next((other for other in others if other.id in ids), self)


def distinct(points: Iterable[PlannedPoint]) -> dict[str, PlannedPoint]:
    """The points by their ids, each once."""
    return {point.id: point for point in points}
