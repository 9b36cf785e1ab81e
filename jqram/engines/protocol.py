"""The seam between the verbs and the engines. docs/contributing.md adds an engine step by step.

A verb checks its arguments into a `Task`, and says in a `Request` what it needs. An `Engine`
prepares one of its methods for that. The verb then makes its result from what the `PreparedMethod`
offers, and never learns which engine ran.
"""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float, Float32

from jqram.model.faults import AnyFault
from jqram.model.noise import Noise
from jqram.model.task import Task
from jqram.results.batch import Batch
from jqram.results.error_budget import ErrorBudget
from jqram.results.sensitivity import Sensitivity
from jqram.results.shot import Shot
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.sampling import ShotSource
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream


class Need(Enum):
    """What a verb can need. Each value is what error messages call it."""

    FIDELITY = "a fidelity"  # by `PreparedMethod.losses`
    FILTRATION = "filtration"  # by the same
    TRACED = "a sampler"  # by `traced`
    STATES = "whole states"  # by `states` and `replay`
    DENSITY = "a density matrix"  # by `density_matrix`
    RESPONSE = "a response"  # by `reweighted`
    ERROR_BUDGET = "an error budget"  # by `error_budget`


class Request(NamedTuple):
    """What a verb needs of a task, and within which limits.

    Attributes:
        goal: how long a single call means to run, which helps to pick a method and its sizes. It
            is None if the answer must not depend on that, as in a sweep that may be resumed.
        platform: the one to prepare for, if it is not the backend's.
    """

    need: Need
    memory_limit: MemoryLimit
    goal: Goal | None = None
    platform: str | None = None


class TracedShots(Protocol):
    """A pytree of tables, with a pure JAX function that runs some shots of them."""

    @property
    def shots(self) -> int:
        """How many shots a call runs."""

    @property
    def memory_function(self) -> Callable | None:
        """A user's function that the program holds, if any."""

    def losses(self, stream: Array) -> Float32[Array, " shots"]:
        """Those of the first shots of a stream. A shot that outgrows the tables is NaN."""


class WholeStates(Protocol):
    """The final states of any shots. Only a worker thread may ask for them."""

    @property
    def branches(self) -> int:
        """How many a `Batch` has for each shot, at least at first."""

    @property
    def addresses(self) -> np.ndarray | None:
        """The address of each of those, or None if each shot has its own."""

    @property
    def is_selected(self) -> bool:
        """Has a `Batch` its `success`?"""

    @property
    def bus_basis(self) -> str:
        """As in `Batch`."""

    @property
    def is_random(self) -> bool:
        """Can two shots differ?"""

    @property
    def workers(self) -> int:
        """How many threads may ask at once."""

    @property
    def shots_at_once(self) -> float:
        """About how many shots fill one launch."""

    def shots(self, stream: Stream, shots: range) -> Iterator[Shot]:
        """Some shots, on the host. All are simulated before the first is given."""

    def batch(self, stream: Stream, shots: range, rows: int) -> Batch:
        """The same shots on the device, padded to so many rows."""


class Reweighted(Protocol):
    """Samples of the loss, with how much likelier each would be under another noise."""

    @property
    def scale(self) -> float:
        """About the most that one sample can lose."""

    def weighted(self, noise: Noise) -> tuple[Float[Array, " kept"], Float[Array, " kept"]]:
        """The weight of each sample under `noise`, and its weighted loss.

        A weight is how much likelier the sample has become. Samples that lose nothing under any
        noise are left out.
        """

    def expected_share(self, noise: Noise) -> Float[Array, ""]:
        """The share of the samples that should still count under `noise`, by theory."""

    def unsampled(self, noise: Noise) -> Float[Array, ""] | float:
        """0, or NaN if `noise` raises a rate that was sampled at 0. Its gradient there is NaN.

        If that rate has a value, and is not traced, this is an error instead.
        """

    def sensitivity(self) -> Sensitivity:
        """What each site owes, at the sampled rates."""


class PreparedMethod:
    """One method of an engine, made ready for one task.

    It is asked only for what its engine's `methods` promise, so a subclass leaves the rest out.
    """

    method: str

    def losses(self, stream: Stream) -> ShotSource:
        """For each shot, 1 − F.

        With post-selection that is 1 − P and P·(1 − F), and with filtration 1 − F₀, 1 − P and
        P·(1 − F_T). The method "exact" has one shot, which is the answer.
        """
        raise NotImplementedError

    def traced(self, shots: int) -> TracedShots:
        """So many shots of `losses`, as a JAX function."""
        raise NotImplementedError

    def states(self) -> WholeStates:
        """The final state of each shot."""
        raise NotImplementedError

    def replay(self, faults: list[AnyFault]) -> Shot:
        """The final state after just these faults."""
        raise NotImplementedError

    def density_matrix(self) -> np.ndarray:
        """The exact ρ of address and bus, with |a⟩|b⟩ at the index a·2ᵏ + b."""
        raise NotImplementedError

    def reweighted(self, stream: Stream, shots: int, progress: bool | None) -> Reweighted:
        """So many shots, kept with all that their likelihood depends on."""
        raise NotImplementedError

    def error_budget(self, stream: Stream, shots: int) -> ErrorBudget:
        """What each part of the noise owes, from so many shots."""
        raise NotImplementedError


class Engine(Protocol):
    """A way to simulate one kind of subject.

    Attributes:
        subject: the class of what it can query.
        methods: the names of its methods for each need that it can meet.
    """

    subject: ClassVar[type]
    methods: ClassVar[Mapping[Need, tuple[str, ...]]]

    def prepare(self, task: Task, method: str, request: Request) -> PreparedMethod:
        """Make a method ready, or raise a `ValueError` that says why it cannot take the task.

        For `"auto"` it picks a method itself. It must read no clock for that, so that a seed always
        gives the same result.
        """
