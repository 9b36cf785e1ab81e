"""The engine for the paper's QRAM, at any depth. docs/engine.md follows one fault through it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import ClassVar, TypeVar, cast

import numpy as np

from jqram.engines import cache
from jqram.engines.protocol import Engine, Need, PreparedMethod, Request
from jqram.engines.shared.basis import working_branches
from jqram.engines.shared.exact_source import ExactSource
from jqram.engines.tree import choice, losses
from jqram.engines.tree.filtration import exact as exact_filtration
from jqram.engines.tree.filtration.scores import FiltrationScores
from jqram.engines.tree.losses import Losses, TracedLosses
from jqram.engines.tree.methods import exact
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.reweighting.reweighted import ReweightedPairs
from jqram.engines.tree.states.whole_states import TreeStates, replayed
from jqram.model.faults import AnyFault, Fault
from jqram.model.qram import QRAM
from jqram.model.rates import QUDITS
from jqram.model.state import State, UniformState
from jqram.model.task import Subject, Task
from jqram.model.words import RandomWords
from jqram.results.error_budget import ErrorBudget
from jqram.results.fidelity import FidelityResult
from jqram.results.shot import Shot
from jqram.runtime import devices
from jqram.runtime.sampling import ShotSource
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Estimate

Tables = TypeVar("Tables")

_ENTRIES_KEPT = 8  # a task has one for its noise, and one for each method's program
_SMALL = 1 << 16  # words, or branches


class TreeEngine(Engine):
    """It simulates only the few paths of the tree that a branch and its faults can reach."""

    subject = QRAM
    methods: ClassVar[Mapping[Need, tuple[str, ...]]] = {
        Need.FIDELITY: ("full", "pruned", "pairs", "exact"),
        Need.FILTRATION: ("full", "pruned", "pairs", "exact"),
        Need.TRACED: ("pairs", "pruned", "full"),
        Need.STATES: ("pruned", "full"),
        Need.DENSITY: ("exact",),
        Need.RESPONSE: ("pairs",),
        Need.ERROR_BUDGET: ("pairs",),
    }

    def prepare(self, task: Task, method: str, request: Request) -> PreparedMethod:
        """See `Engine.prepare`."""
        if task.filtration is not None:
            _check_alike(task.filtration.inputs.subjects)
        return _TreeMethod(task, method, request, self._owner(task))

    def _owner(self, task: Task) -> object | None:
        """What keeps the tables of a task.

        They refer to the QRAM and to the state, so they would keep those alive. The engine
        therefore keeps only those of small inputs. Those of filtration last for one call of a verb.
        """
        if task.filtration is not None:
            return task.filtration.inputs
        return self if _is_small(cast(QRAM, task.subject), task.state) else None


def _check_alike(qrams: Sequence[Subject]) -> None:
    """All inputs of filtration share one tree."""
    for index, other in enumerate(qrams):
        if repr(other) != repr(qrams[0]):
            raise ValueError(
                f"the QRAMs must differ in their words alone, but number 0 is {qrams[0]} and "
                f"number {index} is {other}; make a call for each"
            )


def _is_small(qram: QRAM, state: State) -> bool:
    is_random = isinstance(qram._source, RandomWords)
    is_short = isinstance(qram._source, np.ndarray) and qram.size <= _SMALL
    is_implicit = isinstance(state, UniformState)
    return (is_random or is_short) and (is_implicit or working_branches(qram, state) <= _SMALL)


class _TreeMethod(PreparedMethod):
    def __init__(self, task: Task, method: str, request: Request, owner: object | None) -> None:
        self._task = task
        self._request = request
        self._owner = owner
        self._platform = request.platform or devices.platform()
        qram = cast(QRAM, task.subject)
        layers = cast(int, task.postselect)
        if request.need in (Need.RESPONSE, Need.ERROR_BUDGET):
            self._tree = NoisyTree(qram, task.noise, reweightable=True)
        else:
            content = qram, task.noise._content(), layers
            self._tree = self._kept(content, partial(NoisyTree, qram, task.noise, layers))
        self.method = choice.method_for(self._tree, task, request) if method == "auto" else method

    def _kept(self, content: Hashable, build: Callable[[], Tables]) -> Tables:
        return cache.kept(self._owner, content, build, _ENTRIES_KEPT)

    def losses(self, stream: Stream) -> ShotSource:
        state = self._task.state
        filtration = self._task.filtration
        memory_limit = self._request.memory_limit
        if filtration is not None and self.method == "exact":
            return exact_filtration.source(filtration, self._task.noise)
        if filtration is not None:
            return FiltrationScores(self._tree, filtration, self.method, stream, memory_limit)
        if self.method == "exact":
            exact.check_fits(self._tree.qram, instead="pairs")
            return ExactSource(partial(exact.losses, self._tree, state))
        build = partial(losses.prepare, self._tree, state, self.method, self._platform)
        kernel, compiled = self._kept((self._task.content, self.method, self._platform), build)
        shots = self._request.goal.likely_shots if self._request.goal else 0
        is_selected = bool(self._task.postselect)
        return Losses(kernel, compiled, self.method, is_selected, stream, memory_limit, shots)

    def traced(self, shots: int) -> TracedLosses:
        _, compiled = losses.prepare(
            self._tree, self._task.state, self.method, self._platform, shots
        )
        return TracedLosses(compiled.with_options(gives_up=False).program, self.method)

    def states(self) -> TreeStates:
        prunes = self.method == "pruned"
        return TreeStates(self._tree, self._task.state, self._request.memory_limit, prunes)

    def replay(self, faults: list[AnyFault]) -> Shot:
        prunes = self.method == "pruned"
        given = cast(list[Fault], faults)  # `replayed` checks them
        return replayed(self._tree, self._task.state, given, self._request.memory_limit, prunes)

    def density_matrix(self) -> np.ndarray:
        return exact.density_matrix(self._tree, self._task.state)

    def reweighted(self, stream: Stream, shots: int, progress: bool | None) -> ReweightedPairs:
        memory_limit = self._request.memory_limit
        return ReweightedPairs.drawn(
            self._tree, self._task.state, stream, shots, memory_limit, progress
        )

    def error_budget(self, stream: Stream, shots: int) -> ErrorBudget:
        if self._tree.hazards.in_tree:
            return self.reweighted(stream, shots, None).error_budget()
        steps = np.zeros(self._tree.schedule.last_step + 1)
        registers = dict.fromkeys(QUDITS, Estimate(0.0, 0.0))
        total = FidelityResult(0.0, 0.0, shots, self.method)
        return ErrorBudget(total, registers, {}, Estimate(steps, steps))
