"""The engine for any circuit that is a design of a QRAM."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from jqram.arguments.warning import warn
from jqram.circuits.circuit import Circuit
from jqram.engines import cache
from jqram.engines.circuit.methods import traced
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.exact import ExactDesign
from jqram.engines.circuit.methods.filtration.prepared import PreparedFiltration
from jqram.engines.circuit.methods.ideal import ideal_output
from jqram.engines.circuit.methods.pairs.monomial import NoPairsError
from jqram.engines.circuit.methods.pairs.program import PairLosses, PairProgram
from jqram.engines.circuit.methods.reweighting import shares
from jqram.engines.circuit.methods.reweighting.program import program_for
from jqram.engines.circuit.methods.reweighting.reweighted import ReweightedDesign
from jqram.engines.circuit.methods.states.whole_states import DesignStates, StatesProgram, replayed
from jqram.engines.circuit.methods.trajectories import TrajectoryLosses, TrajectoryProgram
from jqram.engines.protocol import Engine, Need, PreparedMethod, Request, TracedShots
from jqram.engines.shared.exact_source import ExactSource
from jqram.model.faults import AnyFault
from jqram.model.task import Task
from jqram.results.error_budget import ErrorBudget
from jqram.results.shot import Shot
from jqram.runtime import devices
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.sampling import ShotSource
from jqram.runtime.streams import Stream


class CircuitEngine(Engine):
    """`"pairs"` follows two basis states through the packed kernel, and `"full"` whole states
    through the sparse one. `"exact"` evolves the density matrix on the host. `"auto"` takes pairs
    unless something branches in the middle."""

    subject = Circuit
    methods: ClassVar[Mapping[Need, tuple[str, ...]]] = {
        Need.FIDELITY: ("pairs", "full", "exact"),
        Need.TRACED: ("pairs", "full"),
        Need.FILTRATION: ("pairs", "full", "exact"),
        Need.STATES: ("pruned", "full"),
        Need.DENSITY: ("exact",),
        Need.RESPONSE: ("pairs",),
        Need.ERROR_BUDGET: ("pairs",),
    }

    def prepare(self, task: Task, method: str, request: Request) -> PreparedMethod:
        """See `Engine.prepare`."""
        platform = request.platform or devices.platform()
        if task.filtration is not None:
            return PreparedFiltration(task, task.filtration, method, platform, request.memory_limit)
        if method == "exact":
            return _Exact(task, request.memory_limit)
        if request.need is Need.STATES:
            return _States(task, request.memory_limit)
        if request.need in (Need.RESPONSE, Need.ERROR_BUDGET):
            return _BySite(task, request)
        # A design's tables are large, so a circuit keeps only those of its last call.
        build = partial(_program, task, method, platform, request.memory_limit)
        content = task.content, platform, method == "full"
        program, cautions, why_no_pairs = cache.kept(task.subject, content, build, room=1)
        if why_no_pairs is not None and method == "pairs":
            raise NoPairsError(why_no_pairs)
        _warn_of(cautions)
        if isinstance(program, PairProgram):
            return _Pairs(program, request.memory_limit)
        return _Trajectories(program, request.memory_limit)


class _Program(NamedTuple):
    """The tables of a design, its warnings, and why pairs cannot take it if they were tried."""

    program: PairProgram | TrajectoryProgram
    cautions: list[str]
    why_no_pairs: str | None = None


def _program(task: Task, method: str, platform: str, memory_limit: MemoryLimit) -> _Program:
    design = Design(task)
    why_no_pairs = None
    if method != "full":
        try:
            return _Program(PairProgram(design, platform, memory_limit), design.cautions)
        except NoPairsError as error:
            if method == "pairs":
                raise
            why_no_pairs = error.cause
    ideal = ideal_output(design, memory_limit)
    instructions = design.ends.merged().instructions
    program = TrajectoryProgram.of(design, instructions, ideal, design.selected)
    return _Program(program, design.cautions, why_no_pairs)


def _warn_of(cautions: list[str]) -> None:
    for caution in cautions:
        warn(caution)


class _Pairs(PreparedMethod):
    method = "pairs"

    def __init__(self, program: PairProgram, memory_limit: MemoryLimit) -> None:
        self._program = program
        self._memory_limit = memory_limit

    def losses(self, stream: Stream) -> ShotSource:
        return PairLosses(self._program, stream, self._memory_limit)

    def traced(self, shots: int) -> TracedShots:
        return traced.of_pairs(self._program, shots)


class _Trajectories(PreparedMethod):
    method = "full"

    def __init__(self, program: TrajectoryProgram, memory_limit: MemoryLimit) -> None:
        self._program = program
        self._memory_limit = memory_limit

    def losses(self, stream: Stream) -> ShotSource:
        return TrajectoryLosses(self._program, stream, self._memory_limit)

    def traced(self, shots: int) -> TracedShots:
        return traced.of_trajectories(self._program, shots)


class _States(PreparedMethod):
    method = "full"

    def __init__(self, task: Task, memory_limit: MemoryLimit) -> None:
        def build() -> StatesProgram:
            return StatesProgram(Design(task), memory_limit)

        self._program = cache.kept(task.subject, (task.content, StatesProgram), build, room=1)
        self._memory_limit = memory_limit
        _warn_of(self._program.design.cautions)

    def states(self) -> DesignStates:
        return DesignStates(self._program, self._memory_limit)

    def replay(self, faults: list[AnyFault]) -> Shot:
        return replayed(self._program, faults, self._memory_limit)


class _Exact(PreparedMethod):
    method = "exact"

    def __init__(self, task: Task, memory_limit: MemoryLimit) -> None:
        design = Design(task)
        self._exact = ExactDesign(design, memory_limit)
        _warn_of(design.cautions)

    def losses(self, stream: Stream) -> ShotSource:
        return ExactSource(self._exact.losses)

    def density_matrix(self) -> np.ndarray:
        return self._exact.density_matrix()


class _BySite(PreparedMethod):
    """Pairs that keep the sites of the noise apart."""

    method = "pairs"

    def __init__(self, task: Task, request: Request) -> None:
        self._design = Design(task)
        self._noise = task.noise
        self._memory_limit = request.memory_limit
        _warn_of(self._design.cautions)
        self._program = program_for(self._design, request.need.value, request.memory_limit)

    def error_budget(self, stream: Stream, shots: int) -> ErrorBudget:
        return shares.error_budget(self._design, self._program, stream, shots, self._memory_limit)

    def reweighted(self, stream: Stream, shots: int, progress: bool | None) -> ReweightedDesign:
        design = self._design
        program = self._program
        source = PairLosses(program, stream, self._memory_limit)
        by_site = partial(shares.sensitivity, design, program, stream, shots, self._memory_limit)
        return ReweightedDesign(design, self._noise, program, source, shots, progress, by_site)
