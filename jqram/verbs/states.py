"""Whole output states: `query`, `query_batches` and `replay`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

import jax
import numpy as np

from jqram.aliases import Seed
from jqram.arguments import checks, seeds
from jqram.arrays.host import next_power_of_two
from jqram.circuits.circuit import Circuit
from jqram.engines.choice import prepare
from jqram.engines.protocol import Need, Request
from jqram.model.faults import Fault, QubitFault, ReadoutFault
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import Task
from jqram.results.batch import Batch
from jqram.results.shot import Shot
from jqram.runtime import devices, workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream

Made = TypeVar("Made")

_BYTES_PER_BRANCH = 128  # while a batch is built, and while it and the next wait to be read
_SMALL_ENTRIES = 1 << 20
_MAX_ENTRIES = 1 << 30  # of one array on the device, whose indices have 32 bits


class WantedShots:
    """The checked arguments of a call for whole states, and the batches that it is cut into."""

    def __init__(
        self, task: Task, shots: int, seed: Seed, method: str, memory_limit: MemoryLimit
    ) -> None:
        self.shots = checks.shots(shots)
        self.stream = Stream(seeds.checked(seed))
        self.states = prepare(task, method, Request(Need.STATES, memory_limit)).states()
        self.branches = self.states.branches
        self._memory_limit = memory_limit

    def batch_size(self, more_bytes: int = 0) -> int:
        """The user's, or else a power of two. A shot may need so many more bytes than its state."""
        if self._memory_limit.batch_size:
            return self._memory_limit.batch_size
        # The last launch of a batch is only partly filled, so a batch takes several if it is small.
        launch = self.states.shots_at_once
        most = np.clip(_SMALL_ENTRIES / self.branches, 2 * launch, 8 * launch)
        for_each_worker = -(-self.shots // self._memory_limit.workers)
        useful = np.clip(next_power_of_two(for_each_worker), launch / 4, most)
        size = self._memory_limit.shots(_BYTES_PER_BRANCH * self.branches + more_bytes, useful)
        return 1 << (size.bit_length() - 1)

    def each(self, work: Callable[[range], Made], size: int) -> Iterator[Made]:
        """Do some work for each batch of shots. Worker threads stay a few batches ahead."""
        jobs = (range(i, min(i + size, self.shots)) for i in range(0, self.shots, size))
        return workers.in_parallel(work, jobs, self.states.workers)

    def each_batch(self, work: Callable[[Batch, int], Made], more_bytes: int = 0) -> Iterator[Made]:
        """The same for `work(batch, count)`. Rows of a batch past that count are only padding."""
        size = self.batch_size(more_bytes)
        rows = min(size, next_power_of_two(self.shots))
        if rows * self.branches > _MAX_ENTRIES:
            raise ValueError(
                f"a batch of {rows:,} shots has over 2**30 amplitudes; lower batch_size or "
                "memory_budget"
            )

        def run(shots: range) -> Made:
            batch = self.states.batch(self.stream, shots, rows)
            return jax.block_until_ready(work(batch, len(shots)))

        return self.each(run, size)


def query(
    qram: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = 1,
    seed: Seed = 0,
    method: str = "auto",
    *,
    memory_budget: float | None = None,
    batch_size: int | None = None,
) -> Iterator[Shot]:
    """Stream the final state of each shot, with its faults and its trees or work qubits.

    For a tree, these are the shots that `fidelity` averages for the same seed and method. To
    compute something from very many of them, `query_batches` is quicker.

    Args:
        qram: a `QRAM`, or a design.
        state: the input on address and bus.
        noise: the noise model, if any.
        shots: how many shots to run.
        seed: selects the random shots. An integer, a JAX key or a NumPy `Generator`.
        method: `"pruned"`, which `"auto"` takes, simulates only the branches of a tree that a fault
            can reach. `"full"` simulates all of them, and gives the same states. For a design the
            two are one method.
        memory_budget: bytes of working memory, 512 MiB on a CPU. It never changes a shot.
        batch_size: how many shots are simulated at once, in place of what the budget allows.

    Returns:
        An iterator with a `Shot` for each shot. Shots are simulated as it advances.

    Raises:
        ValueError: if the state does not fit the QRAM or has over 2²⁴ branches, if a channel
            cannot be sampled, or if a design leaves garbage in its work qubits.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([5, 0, 3, 6])
        >>> next(jqram.query(qram, jqram.State.uniform(qram), jqram.Noise())).data
        array([5, 0, 3, 6])
    """
    task = Task.checked(qram, state, noise)
    wanted = WantedShots(task, shots, seed, method, MemoryLimit(memory_budget, batch_size))
    batches = wanted.each(partial(wanted.states.shots, wanted.stream), wanted.batch_size())
    return (shot for batch in batches for shot in batch)


def query_batches(
    qram: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = 1,
    seed: Seed = 0,
    method: str = "auto",
    *,
    memory_budget: float | None = None,
    batch_size: int | None = None,
) -> Iterator[Batch]:
    """Stream the shots of `query` in batches, as JAX arrays that stay on the device.

    All batches but the last have the same shape, so a jitted function of a batch compiles at most
    twice. With several devices, all of them simulate, and the batches arrive on the first.

    Args:
        qram: a `QRAM`, or a design.
        state: the input on address and bus.
        noise: the noise model, if any.
        shots: how many shots to run in all.
        seed: selects the random shots. An integer, a JAX key or a NumPy `Generator`.
        method: `"pruned"` or `"full"`, as in `query`.
        memory_budget: bytes of working memory, 512 MiB on a CPU. It never changes a shot.
        batch_size: how many shots a batch has, in place of what the budget allows.

    Returns:
        An iterator of `Batch` objects, in the order of the shots.

    Raises:
        ValueError: as `query` does, or if a batch would have over 2³⁰ amplitudes.

    Examples:
        How often does address 2 read the wrong word?

        >>> import jqram
        >>> qram = jqram.QRAM([5, 0, 3, 6])
        >>> inputs = qram, jqram.State.uniform(qram), jqram.Noise(depolarizing=0.005)
        >>> batches = jqram.query_batches(*inputs, shots=100_000)
        >>> wrong = sum(int((batch.data[:, 2] != 3).sum()) for batch in batches)
        >>> round(wrong / 100_000, 2)
        0.08
    """
    task = Task.checked(qram, state, noise)
    wanted = WantedShots(task, shots, seed, method, MemoryLimit(memory_budget, batch_size))
    first_device = devices.chosen()[0]

    def deliver(batch: Batch, count: int) -> Batch:
        is_full = count == len(batch.fidelity)
        return jax.device_put(batch if is_full else _first_rows(batch, count), first_device)

    return wanted.each_batch(deliver)


@partial(jax.jit, static_argnums=1)
def _first_rows(batch: Batch, count: int) -> Batch:
    return batch._with_shots(lambda array: array[:count])


def replay(
    qram: QRAM | Circuit,
    state: State,
    faults: Iterable[Fault] | Iterable[QubitFault | ReadoutFault],
    prune: bool = True,
) -> Shot:
    """The final state of a query that suffers just the given faults.

    Under Pauli noise, the `faults` of a `Shot` replay to that shot. Any noise that is written into
    a design is left out. Its measurements and resets come out as they did in that shot, or for a
    list of your own as they do in one random shot.

    Args:
        qram: a `QRAM`, or a design.
        state: the input on address and bus.
        faults: the Pauli errors, each a `Fault` for a tree or a `QubitFault` for a design. Those at
            one site act in the order listed. A design also takes a `ReadoutFault`.
        prune: whether to simulate only the branches that the faults can reach. The state is the
            same either way.

    Returns:
        A `Shot`.

    Raises:
        ValueError: if a fault lies outside the QRAM or its steps, or is of the wrong kind.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([0, 1, 1, 0])
        >>> fault = jqram.Fault(step=7, layer=1, position=0, qudit="router", shift=1)
        >>> jqram.replay(qram, jqram.State.uniform(qram), [fault]).tree(0)
        {(0, 0): (1, 1)}

        What does one X on the first work qubit of a look-up do?

        >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
        >>> fault = jqram.QubitFault(step=1, register="work", index=0, shift=1)
        >>> jqram.replay(design, jqram.State.uniform(design), [fault]).fidelity
        0.0
    """
    task = Task.checked(qram, state, None)
    if not isinstance(faults, Iterable):
        raise ValueError(
            f"faults must be a list of jqram.Fault or jqram.QubitFault, got {type(faults).__name__}"
        )
    prepared = prepare(task, "pruned" if prune else "full", Request(Need.STATES, MemoryLimit()))
    return prepared.replay(faults if isinstance(faults, list) else list(faults))
