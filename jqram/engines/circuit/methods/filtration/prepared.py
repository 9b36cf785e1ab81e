"""Choosing a method of filtration for a design, and making it ready."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from jqram.arguments.warning import warn
from jqram.engines import cache
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.exact import ExactDesign
from jqram.engines.circuit.methods.filtration.pairs import FiltrationProgram, PairFiltration
from jqram.engines.circuit.methods.filtration.trajectories import TrajectoryFiltration
from jqram.engines.circuit.methods.pairs.monomial import NoFramesError, NoPairsError
from jqram.engines.protocol import PreparedMethod, Request
from jqram.engines.shared.exact_source import ExactSource
from jqram.engines.shared.several_inputs import SeveralInputs
from jqram.model.state import State
from jqram.model.task import Filtration, Task
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.sampling import ShotSource
from jqram.runtime.streams import Stream


class _Input(NamedTuple):
    """One design with its two states, ready for a method at any level."""

    design: Design
    ancilla: State
    pairs: FiltrationProgram | NoPairsError | None
    exact: ExactDesign | None


class PreparedFiltration(PreparedMethod):
    """`"auto"` takes pairs if they can take every input."""

    def __init__(
        self,
        task: Task,
        filtration: Filtration,
        method: str,
        platform: str,
        request: Request,
    ) -> None:
        self._level = filtration.level
        self._memory_limit = memory_limit = request.memory_limit
        build = partial(_inputs, task, filtration, method, platform, memory_limit)
        content = task.noise._content(), task.other_registers, method, platform
        self._inputs = cache.kept(filtration.inputs, content, build, room=1)  # for all levels
        self.method = method
        if method in ("auto", "pairs"):
            try:
                self._check_pairs()
                self.method = "pairs"
            except NoPairsError:
                if method == "pairs":
                    raise
                self.method = "full"
        cautions = [caution for one in self._inputs for caution in one.design.cautions]
        for one in self._inputs:
            if self.method == "pairs" and isinstance(one.pairs, FiltrationProgram):
                cautions += one.pairs.plain.heavy_tails(request.goal, calls=1 << self._level)
            elif isinstance(one.pairs, NoFramesError):
                cautions.append(
                    f'pairs cannot take this design, so "auto" is "full": {one.pairs.cause}'
                )
        for caution in dict.fromkeys(cautions):
            warn(caution)

    def _check_pairs(self) -> None:
        for one in self._inputs:
            if isinstance(one.pairs, NoPairsError):
                raise NoPairsError(one.pairs.cause)
            if one.pairs is not None:
                one.pairs.check_level(self._level)

    def losses(self, stream: Stream) -> ShotSource:
        """See `PreparedMethod.losses`."""
        if len(self._inputs) == 1:
            return self._source(self._inputs[0], stream)
        streams = map(stream.child, range(len(self._inputs)))
        return SeveralInputs(list(map(self._source, self._inputs, streams)))

    def _source(self, one: _Input, stream: Stream) -> ShotSource:
        if one.exact is not None:
            return ExactSource(partial(one.exact.filtration_scores, one.ancilla, self._level))
        if self.method == "pairs" and isinstance(one.pairs, FiltrationProgram):
            return PairFiltration(one.pairs, self._level, stream, self._memory_limit)
        return TrajectoryFiltration(
            one.design, one.ancilla, self._level, stream, self._memory_limit
        )


def _inputs(
    task: Task, filtration: Filtration, method: str, platform: str, memory_limit: MemoryLimit
) -> list[_Input]:
    inputs = filtration.inputs
    found = []
    each = zip(inputs.subjects, inputs.states, inputs.ancillas, strict=True)
    for subject, state, ancilla in each:
        own = replace(task, subject=subject, state=state, filtration=None)
        build = partial(_input, own, ancilla, method, platform, memory_limit)
        found.append(cache.kept(subject, (own.content, ancilla, method, platform), build, room=1))
    return found


def _input(
    task: Task, ancilla: State, method: str, platform: str, memory_limit: MemoryLimit
) -> _Input:
    design = Design(task)
    if design.is_selected:
        raise ValueError("filtration takes no circuit that has a postselect of its own")
    if method == "exact":
        exact = ExactDesign(design, memory_limit)
        exact.check_fits_filtration()
        return _Input(design, ancilla, None, exact)
    if method == "full":
        return _Input(design, ancilla, None, None)
    try:
        pairs = FiltrationProgram(design, ancilla, platform, memory_limit)
    except NoPairsError as error:
        return _Input(design, ancilla, type(error)(error.cause), None)  # with no traceback
    return _Input(design, ancilla, pairs, None)
