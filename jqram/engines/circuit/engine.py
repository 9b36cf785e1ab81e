"""The engine for any circuit that is a design of a QRAM."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from jqram.arguments.warning import warn
from jqram.circuits.circuit import Circuit
from jqram.engines import cache
from jqram.engines.circuit.choice import Candidates
from jqram.engines.circuit.methods import traced
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.exact import ExactDesign
from jqram.engines.circuit.methods.filtration.prepared import PreparedFiltration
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
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream


class CircuitEngine(Engine):
    """`"pairs"` follows two basis states through the packed kernel, and `"full"` whole states
    through the sparse one. `"exact"` evolves the density matrix on the host. `choice.py` picks one
    for `"auto"`."""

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
            return PreparedFiltration(task, task.filtration, method, platform, request)
        if method == "exact":
            design = Design(task)
            exact = ExactDesign(design, request.memory_limit)
            _warn_of(design.cautions)
            return _Exact(exact)
        if request.need is Need.STATES:
            return _States(task, request.memory_limit)
        if request.need in (Need.RESPONSE, Need.ERROR_BUDGET):
            return _BySite(task, request)
        # A design's tables are large, so a circuit keeps only those of its last call.
        is_full = method == "full"
        build = partial(Candidates, task, platform, request.memory_limit, is_full=is_full)
        candidates = cache.kept(task.subject, (task.content, platform, is_full), build, room=1)
        return _chosen(candidates, method, request)


def _chosen(candidates: Candidates, method: str, request: Request) -> PreparedMethod:
    prepared: PreparedMethod
    may_be_exact = method == "auto" and request.need is Need.FIDELITY
    if may_be_exact and (exact := candidates.exact_if_quicker(request.goal)) is not None:
        prepared = _Exact(exact)
    elif candidates.pairs is not None:
        prepared = _Pairs(candidates.pairs, request.memory_limit)
        _warn_of(candidates.pairs.heavy_tails(request.goal))
    elif method == "pairs" and candidates.why_no_pairs is not None:
        raise NoPairsError(candidates.why_no_pairs.cause)
    else:
        prepared = _Trajectories(candidates.trajectories, request.memory_limit)
    _warn_of([*candidates.cautions, *candidates.fallback(prepared.method)])
    return prepared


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

    def __init__(self, exact: ExactDesign) -> None:
        self._exact = exact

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
        _warn_of(self._program.heavy_tails(Goal(shots)))
        return shares.error_budget(self._design, self._program, stream, shots, self._memory_limit)

    def reweighted(self, stream: Stream, shots: int, progress: bool | None) -> ReweightedDesign:
        design = self._design
        program = self._program
        _warn_of(program.heavy_tails(Goal(shots)))
        source = PairLosses(program, stream, self._memory_limit)
        by_site = partial(shares.sensitivity, design, program, stream, shots, self._memory_limit)
        return ReweightedDesign(design, self._noise, program, source, shots, progress, by_site)
