"""Which method gives the fidelity of a design. No clock is read, so the choice never varies."""

from functools import cached_property

import numpy as np

from jqram.circuits.operations import Disturb, GateError
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.exact import ExactDesign
from jqram.engines.circuit.methods.ideal import ideal_output
from jqram.engines.circuit.methods.pairs.monomial import (
    Monomial,
    NoFramesError,
    NoPairsError,
    SelectedFramesError,
    monomial,
)
from jqram.engines.circuit.methods.pairs.program import (
    SHOTS_OF_A_SWEEP,
    SHOTS_TO_TRUST,
    PairProgram,
)
from jqram.engines.circuit.methods.trajectories import TrajectoryProgram
from jqram.model.task import Task
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.stopping import Goal

# These were measured on a CPU. Only their ratios matter, and only roughly.
_SECONDS_TO_START_PAIRS = 2.0  # for loading or compiling their programs
_SECONDS_PER_SPOT = 1e-6
_SECONDS_PER_ENTRY = 2e-8  # of the density matrix, in one step
_LOG_SQUARE_PER_SPOT = 0.5  # what a spot adds to the logarithm of the mean square of the weights


class Candidates:
    """The methods that can take a task. Each is made ready when it is first chosen.

    Attributes:
        cautions: the warnings about its noise.
        why_no_pairs: the error that they gave, if they were tried.
    """

    def __init__(
        self, task: Task, platform: str, memory_limit: MemoryLimit, *, is_full: bool
    ) -> None:
        self._platform = platform
        self._memory_limit = memory_limit
        self._design = Design(task)
        self._followed: Monomial | None = None
        self.cautions = self._design.cautions
        self.why_no_pairs: NoPairsError | None = None
        self._is_on_a_chip = task.noise.calibration is not None
        try:
            self._followed = None if is_full else monomial(self._design)
        except NoPairsError as error:
            self._note(error)
        self._is_on_a_chip |= self._followed is not None and self._followed.is_in_frames
        self._is_on_a_chip |= isinstance(self.why_no_pairs, SelectedFramesError)
        self._spots = _mean_spots(self._design) if self._is_on_a_chip else 0.0

    def _note(self, error: NoPairsError) -> None:
        self.why_no_pairs = type(error)(error.cause)  # with no traceback, which holds the design

    @cached_property
    def pairs(self) -> PairProgram | None:
        """None if they cannot take it."""
        if self._followed is None:
            return None
        try:
            program = PairProgram(self._followed, self._platform, self._memory_limit)
        except NoPairsError as error:
            self._note(error)
            return None
        self._followed = None
        if self._exact is None:
            del self._design  # it is larger than the tables
        return program

    @cached_property
    def trajectories(self) -> TrajectoryProgram:
        """They take any design."""
        design = self._design
        ideal = ideal_output(design, self._memory_limit)
        return TrajectoryProgram.of(
            design, design.ends.merged().instructions, ideal, design.selected
        )

    @cached_property
    def _exact(self) -> ExactDesign | None:
        """It is a candidate only for a compiled circuit, or under the noise of a chip."""
        return (
            ExactDesign.if_it_fits(self._design, self._memory_limit) if self._is_on_a_chip else None
        )

    def exact_if_quicker(self, goal: Goal | None) -> ExactDesign | None:
        """Pairs need as many more shots as the mean square of their weights, which is guessed
        before their tables are built."""
        if self._exact is None or self.why_no_pairs is not None:
            return self._exact
        square = np.exp(min(_LOG_SQUARE_PER_SPOT * self._spots, 50))
        shots = SHOTS_OF_A_SWEEP if goal is None else goal.likely_shots
        needed = max(
            shots * square if goal is None or goal.rtol else shots, SHOTS_TO_TRUST * square
        )
        by_pairs = _SECONDS_TO_START_PAIRS + needed * (1 + self._spots) * _SECONDS_PER_SPOT
        is_too_few = goal is not None and needed > goal.shots
        is_quicker = self._exact.entries * _SECONDS_PER_ENTRY < by_pairs
        if is_quicker or is_too_few or self.pairs is None or self.pairs.heavy_tails(goal):
            return self._exact
        return None

    def fallback(self, method: str) -> list[str]:
        """A warning for `"auto"`, if pairs have failed on gates that branch."""
        if not isinstance(self.why_no_pairs, NoFramesError | SelectedFramesError):
            return []
        return [
            f'pairs cannot take this design, so "auto" is "{method}": {self.why_no_pairs.cause}'
        ]


def _mean_spots(design: Design) -> float:
    """About how many faults a shot has."""
    total = 0.0
    for step in design.instructions:
        if isinstance(step, Disturb):
            total -= step.channel.change.trace().real / len(step.channel.change)
        elif isinstance(step, GateError):
            total += step.rate
    return total
