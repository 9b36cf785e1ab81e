"""`filtration` and `filter_operation`: what repeating a noisy query under a control gains."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, cast, overload

import numpy as np

from jqram.aliases import KrausLike, Matrix, Seed, Vector
from jqram.arguments import checks, seeds
from jqram.circuits.circuit import Circuit
from jqram.engines.choice import prepare
from jqram.engines.protocol import Need, Request
from jqram.engines.shared.exact_filtration import MAX_DIMENSION, Operation, exact_scores
from jqram.model.channels import complete_matrices, unitary_matrix
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State, checked_state, dense_vector
from jqram.model.task import FiltrationInputs, Subject, Task
from jqram.results.filtration import FiltrationResult, of_inputs
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.sampling import collect
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Tally

QRAMs = QRAM | Circuit | Sequence[QRAM] | Sequence[Circuit]
States = State | Sequence[State]


@overload
def filtration(
    qram: QRAMs,
    state: States,
    noise: Noise | None = ...,
    level: int = ...,
    *args: Any,
    **kwargs: Any,
) -> FiltrationResult: ...
@overload
def filtration(
    qram: QRAMs,
    state: States,
    noise: Noise | None,
    level: Iterable[int],
    *args: Any,
    **kwargs: Any,
) -> list[FiltrationResult]: ...
def filtration(
    qram: QRAMs,
    state: States,
    noise: Noise | None = None,
    level: int | Iterable[int] = 1,
    ancilla: States | None = None,
    shots: int | None = None,
    seed: Seed = 0,
    method: str = "auto",
    *,
    rtol: float | None = None,
    memory_budget: float | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> FiltrationResult | list[FiltrationResult]:
    """Simulate error filtration, which spends 2ᵀ noisy queries and a post-selection on one good
    query.

    `qram` and `state` may be lists, so that input i has memory i and state i. The result
    is then that of an input drawn evenly from them.

    Args:
        qram: a `QRAM`, or a design, whose every call then gets fresh work qubits. In a list, QRAMs
            must differ only in their words, and designs must have the same widths.
        state: the input ψ on address and bus, or a list of them.
        noise: the noise in each query. All other gates are perfect.
        level: T, from 0 to 8, or a list of levels.
        ancilla: the state φ that the other calls act on, or one for each input. By default it is ψ.
        shots: how many shots to run for each input and level, 10,000 by default. With `rtol` it is
            a cap.
        seed: selects the random shots. The same seed gives the same result. An integer, a JAX key
            or a NumPy `Generator`.
        method: as in `fidelity`. `"auto"` picks one for each level.
        rtol: run until the standard error is at most this share of the infidelity. There is a
            warning if the cap on `shots` comes first.
        memory_budget: bytes of working memory, 512 MiB on a CPU. It never changes a result.
        batch_size: how many shots run at once, in place of what the budget allows.
        progress: whether to show a bar. By default, long runs show one in terminals and notebooks.

    Returns:
        A `FiltrationResult`, or a list of them for a list of levels.

    Raises:
        ValueError: if the inputs do not fit each other, or the method cannot take this noise or
            this size.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> noise = jqram.Noise(depolarizing=0.005)
        >>> result = jqram.filtration(qram, jqram.State.uniform(qram), noise, 2, method="exact")
        >>> round(result.suppression, 2), round(result.predicted_suppression, 2)
        (3.21, 3.41)
    """
    levels = checked_levels(level)
    inputs = _inputs(qram, state, ancilla)
    task = Task.checked(inputs.subjects[0], inputs.states[0], noise)
    goal = Goal.checked(shots, rtol)
    request = Request(Need.FILTRATION, MemoryLimit(memory_budget, batch_size), goal)
    stream = Stream(seeds.checked(seed))
    # Every level is prepared before any runs, so that one which is refused costs no time.
    sources = [prepare(task.filtered(inputs, t), method, request).losses(stream) for t in levels]
    read = of_inputs if _is_list(qram) or _is_list(state) else FiltrationResult.from_tally
    results = []
    for t, source in zip(levels, sources, strict=True):
        of_level = partial(read, level=t, method=source.method, scale=source.scale)
        results.append(collect(source, goal, of_level, progress))
    return results if np.iterable(level) else results[0]


def filter_operation(
    kraus: KrausLike,
    state: Vector,
    level: int | Iterable[int] = 1,
    ancilla: Vector | None = None,
    ideal: Matrix | None = None,
) -> FiltrationResult | list[FiltrationResult]:
    """Work out error filtration exactly, for any noisy operation of dimension up to 32.

    Args:
        kraus: the operation's Kraus matrices, or a channel of Qiskit, Aer, Cirq, PennyLane or
            QuTiP.
        state: the input ψ, as a dense vector.
        level: T, from 0 to 8, or a list of levels.
        ancilla: the state φ that the other calls act on. By default it is ψ.
        ideal: the unitary that the operation stands for. By default it is the identity.

    Returns:
        A `FiltrationResult`, or a list of them for a list of levels.

    Raises:
        ValueError: if the operation does not preserve the trace, or the dimensions differ.

    Examples:
        >>> import numpy as np, jqram
        >>> flips = [0.999**0.5 * np.eye(2), 0.001**0.5 * np.array([[0, 1], [1, 0]])]
        >>> round(jqram.filter_operation(flips, [1, 0], level=1).suppression, 3)
        1.996
    """
    matrices = complete_matrices(kraus)
    levels = checked_levels(level)
    size = checks.integer("the dimension", matrices.shape[1], 1, MAX_DIMENSION)
    psi = dense_vector(state)
    phi = dense_vector(state if ancilla is None else ancilla)
    unitary = np.eye(size) if ideal is None else unitary_matrix("ideal", ideal)
    if {len(psi), len(phi), len(unitary)} != {size}:
        raise ValueError(
            f"state, ancilla and ideal must have the Kraus matrices' dimension, {size}"
        )
    scores = partial(exact_scores, Operation.of(matrices, unitary), psi, phi)
    tallies = [(Tally.of(scores(t)[:, None]), t) for t in levels]
    results = [FiltrationResult.from_tally(*pair, "exact", 0.0) for pair in tallies]
    return results if np.iterable(level) else results[0]


def checked_levels(level: int | Iterable[int]) -> list[int]:
    """One level or several, as a list."""
    given: Any = level if np.iterable(level) else [level]
    levels = [checks.integer("level", t, 0, checks.MAX_FILTRATION_LEVEL) for t in given]
    if not levels:
        raise ValueError("level is an empty list")
    return levels


def _inputs(qram: QRAMs, state: States, ancilla: States | None) -> FiltrationInputs:
    """A single QRAM, state or ancilla serves every input."""
    subjects = cast(list[Subject], _listed("qram", qram))
    states = [checked_state("state", one) for one in _listed("state", state)]
    ancillas = states
    if ancilla is not None:
        ancillas = [checked_state("ancilla", one) for one in _listed("ancilla", ancilla)]
    for one in *states, *ancillas:
        one.check_fits(subjects[0])
    for index, other in enumerate(subjects):
        checks.instance("each qram", other, type(subjects[0]))
        if other._bits() != subjects[0]._bits():
            raise ValueError(
                f"the QRAMs must have the same widths, but number 0 is {subjects[0]} and number "
                f"{index} is {other}; give each the same data_bits, or make a call for each"
            )
    if _is_list(qram) and _is_list(state) and len(subjects) != len(states):
        raise ValueError(
            f"the lists differ in length: {len(subjects)} QRAMs and {len(states)} states; "
            "give one state for each QRAM"
        )
    count = max(len(subjects), len(states))
    if len(ancillas) not in (1, count):
        raise ValueError(f"give one ancilla, or one for each of the {count} states")
    return FiltrationInputs(
        subjects=tuple(subjects * (count // len(subjects))),
        states=tuple(states * (count // len(states))),
        ancillas=tuple(ancillas * (count // len(ancillas))),
    )


def _is_list(given: object) -> bool:
    """An array of numbers is no list of inputs, but a vector that was given as a state."""
    is_vector = hasattr(given, "shape") and getattr(given, "dtype", None) != np.dtype(object)
    return isinstance(given, Iterable) and not is_vector


def _listed(name: str, given: object) -> list[object]:
    listed = list(cast(Iterable, given)) if _is_list(given) else [given]
    if not listed:
        raise ValueError(f"{name} is an empty list")
    return listed
