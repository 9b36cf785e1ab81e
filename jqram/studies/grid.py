"""The points of a sweep: every combination of its axes."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jqram.arguments import annotated
from jqram.estimators.choice import method_for_shots
from jqram.estimators.losses import Losses
from jqram.filtering.choice import choose_method
from jqram.filtering.filtration import check_exact_fits, exact_tallies
from jqram.filtering.inputs import FiltrationInputs
from jqram.filtering.sampler import Filtration
from jqram.model.qram import QRAM
from jqram.model.rates import QUDITS
from jqram.model.state import HasRegisters, State
from jqram.names import GATES, METHODS
from jqram.runtime.batches import Budget
from jqram.runtime.sampling import ShotSource
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Tally
from jqram.studies import identity
from jqram.tree.methods import exact
from jqram.tree.noise.model import Model
from jqram.typing import StateSource


def axis(name: str, values: Any) -> list[Any]:
    """One value or several, as a list. Rates that are labelled by qudit or by gate are one."""
    annotated.refuse_masked(name, values)
    keys = GATES if name == "gates" else QUDITS
    is_labelled = annotated.is_table(values) or annotated.has_label(values, keys)
    values = annotated.by_label(name, values, keys) if is_labelled else values
    is_many = np.iterable(values) and not isinstance(values, str | Mapping)
    listed: list[Any] = list(values) if is_many else [values]
    if not listed:
        raise ValueError(f"{name} is an empty list")
    return listed


def state_for(qram: QRAM | HasRegisters, source: StateSource) -> State | None:
    """A state as given, or as a function makes it for this QRAM or circuit."""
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
        qram, rest = self.model.qram, (self.level, self.method, self.state, self.ancilla)
        sizes = {"address_bits": qram.address_bits, "data_bits": qram.data_bits}
        own = sizes | {"routers": qram.routers, "memory": self.memory_id}
        return own | identity.run_parameters(self.model.noise, self.model.postselect, *rest)

    def chosen(self) -> "Task":
        """With the method that `"auto"` stands for."""
        if self.method != "auto":
            return self
        if self.level is None:
            return replace(self, method=method_for_shots(self.model, self.state))
        return replace(self, method=choose_method(self.model, self._inputs(), self.level))

    def check(self, budget: Budget) -> None:
        """Raise now whatever running the point would raise."""
        if self.method != "exact":
            self.sampler(Stream(0), budget)
        elif self.level is None:
            exact.check_fits(self.model.qram, instead="pairs")
        else:
            check_exact_fits(self.model.qram)

    def sampler(self, stream: Stream, budget: Budget) -> ShotSource:
        """The sampler that `fidelity` or `filtration` would use."""
        if self.level is None:
            return Losses(self.model, self.state, self.method, stream, budget)
        return Filtration(self.model, self._inputs(), self.level, self.method, stream, budget)

    def exact_tally(self) -> Tally:
        """The exact answer, as a tally of one."""
        if self.level is None:
            return exact.tally(self.model, self.state)
        return exact_tallies(self._inputs(), self.model.noise, [self.level])[0]

    def _inputs(self) -> FiltrationInputs:
        return FiltrationInputs([self.model.qram], [self.state], [self.ancilla or self.state])


def as_in(task: Any, points: Container[str]) -> Any:
    """A task with a method that some points have for it already, if any has: first its own."""
    methods = task.method, *METHODS[1:]
    ids = {identity.point_id(task.parameters | {"method": one}): one for one in methods}
    return replace(task, method=next((ids[name] for name in ids if name in points), task.method))


def distinct(tasks: Iterable[Any]) -> dict[str, Any]:
    """The tasks, of QRAMs or of designs, by their point's id, each once."""
    return {identity.point_id(task.parameters): task for task in tasks}
