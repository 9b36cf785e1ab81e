"""The points of a sweep: every combination of its axes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jqram.estimators import exact
from jqram.estimators.noisy_query import NoisyQuery
from jqram.estimators.sampler import Losses
from jqram.filtering.filtration import check_exact_fits, exact_tallies
from jqram.filtering.protocol import Filtration
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.program.compiler import Model
from jqram.runtime.batches import Budget
from jqram.runtime.sampling import Sampler
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Tally
from jqram.studies import identity

StateSource = State | Callable[[QRAM], State] | None


def axis(name: str, values: Any) -> list[Any]:
    """One value or several, as a list."""
    is_many = np.iterable(values) and not isinstance(values, str | Mapping)
    listed: list[Any] = list(values) if is_many else [values]
    if not listed:
        raise ValueError(f"{name} is an empty list")
    return listed


def state_for(qram: QRAM, source: StateSource) -> State | None:
    """A state as given, or as a function makes it for this QRAM."""
    return source(qram) if callable(source) else source


@dataclass(frozen=True)
class Task:
    """One point to be measured. `level` is None for a plain fidelity."""

    model: Model
    memory_id: str
    state: State
    ancilla: State | None
    level: int | None
    method: str

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """What makes it this point and no other."""
        has_ancilla = self.level is not None
        return {
            "address_bits": self.model.qram.address_bits,
            "data_bits": self.model.qram.data_bits,
            "routers": self.model.qram.routers,
            **identity.noise_parameters(self.model.noise),
            "level": self.level,
            "method": self.method,
            "memory": self.memory_id,
            "state": identity.state_id(self.state),
            "ancilla": identity.state_id(self.ancilla or self.state) if has_ancilla else None,
        }

    def check(self, budget: Budget) -> None:
        """Raise now whatever running the point would raise."""
        if self.method != "exact":
            self.sampler(Stream(0), budget)
        elif self.level is None:
            exact.check_fits(self.model.qram, instead="pairs")
        else:
            check_exact_fits(self.model.qram)

    def sampler(self, stream: Stream, budget: Budget) -> Sampler:
        """The sampler that `fidelity` or `filtration` would use."""
        if self.level is None:
            return Losses(self.model, self.state, self.method, stream, budget)
        query, prune = NoisyQuery(self.model, budget), self.method == "pruned"
        return Filtration(query, *self._inputs(), self.level, stream, budget, prune=prune)

    def exact_tally(self) -> Tally:
        """The exact answer, as a tally of one."""
        if self.level is None:
            return Tally.of(np.array([[exact.infidelity(self.model, self.state)]]))
        return exact_tallies(self.model, *self._inputs(), [self.level])[0]

    def _inputs(self) -> tuple[list[State], list[State]]:
        return [self.state], [self.ancilla or self.state]


def distinct(tasks: Iterable[Task]) -> dict[str, Task]:
    """The tasks by their point's id, each once."""
    return {identity.point_id(task.parameters): task for task in tasks}
