"""`filtration` and `filter_operation`: check the input, pick a method, collect the levels."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, overload

import numpy as np

from jqram.arguments import checks, seeds
from jqram.circuits.circuit import Circuit
from jqram.circuits.methods.design import Design
from jqram.filtering import designs
from jqram.filtering.choice import choose_method
from jqram.filtering.exact import MAX_DIMENSION, Operation, exact_scores
from jqram.filtering.inputs import FiltrationInputs
from jqram.filtering.result import FiltrationResult, of_inputs
from jqram.filtering.sampler import Filtration
from jqram.model.channels import complete_matrices, unitary_matrix
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State, checked_state, dense_vector
from jqram.names import METHODS
from jqram.runtime.batches import Budget
from jqram.runtime.sampling import collect
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Tally
from jqram.tree.inputs.basis import check_inputs
from jqram.tree.methods import exact
from jqram.tree.noise.model import Model
from jqram.typing import KrausLike, Matrix, Seed, Vector

QRAMs = QRAM | Sequence[QRAM] | Circuit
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
    qram: QRAMs, state: States, noise: Noise | None, level: Iterable[int], *args: Any, **kwargs: Any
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

    `qram`, `state` and `ancilla` may be lists, so that input i has memory i and state i. The result
    is then that of an input drawn evenly from them.

    Args:
        qram: a `QRAM`, or a list of QRAMs that differ only in their words. It may also be one
            design, whose every call then gets fresh work qubits.
        state: the input ψ on address and bus, or a list of them.
        noise: the noise in each query. All other gates are perfect.
        level: T, from 0 to 8, or a list of levels.
        ancilla: the state φ that the other calls act on, or one for each input. By default it is ψ.
        shots: how many shots to run for each input and level, 10,000 by default. With `rtol` it is
            a cap.
        seed: selects the random shots. The same seed gives the same result. An integer, a JAX key
            or a NumPy `Generator`.
        method: as in `fidelity`. `"auto"` takes `"pairs"` or `"pruned"` for each level. A design
            has only `"full"`.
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
    noise, levels = Noise() if noise is None else noise, checked_levels(level)
    goal, stream = Goal.checked(shots, rtol), Stream(seeds.checked(seed))
    budget = Budget(memory_budget, batch_size)
    is_list = not (isinstance(qram, QRAM | Circuit) and isinstance(state, State))
    read = of_inputs if is_list else FiltrationResult.from_tally
    samplers: list[Any]
    if isinstance(qram, Circuit):
        checks.one_of("for the filtration of a design, method", method, designs.METHODS)
        design = Design(qram, checked_state("state", state), noise)
        (phi := checked_state("ancilla", state if ancilla is None else ancilla)).check_fits(qram)
        samplers = [designs.DesignFiltration(design, phi, t, stream, budget) for t in levels]
    else:
        inputs = _inputs(qram, state, ancilla)
        model, is_auto = (
            Model(inputs.qrams[0], noise),
            checks.one_of("method", method, METHODS) == "auto",
        )
        methods = [choose_method(model, inputs, t) if is_auto else method for t in levels]
        if "exact" in methods:
            tallies = zip(exact_tallies(inputs, noise, levels), levels, strict=True)
            results = [read(tally, t, "exact", 0.0) for tally, t in tallies]
            return results if np.iterable(level) else results[0]
        chosen = zip(levels, methods, strict=True)
        samplers = [Filtration(model, inputs, t, name, stream, budget) for t, name in chosen]
    results = []
    for t, sampler in zip(levels, samplers, strict=True):
        of_level = partial(read, level=t, method=sampler.method, scale=sampler.scale)
        results.append(collect(sampler, goal, of_level, progress))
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
    matrices, levels = complete_matrices(kraus), checked_levels(level)
    size = checks.integer("the dimension", matrices.shape[1], 1, MAX_DIMENSION)
    psi, phi = dense_vector(state), dense_vector(state if ancilla is None else ancilla)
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


def check_exact_fits(qram: QRAM) -> None:
    """Refuse a QRAM that is past the limit of exact filtration."""
    if not checks.exact_fits(qram, filtered=True):
        raise ValueError(
            'filtration with method="exact" is limited to n <= 2 and n + k <= 4, but this QRAM '
            f'has n = {qram.address_bits} and k = {qram.data_bits}; use method="pairs"'
        )


def exact_tallies(inputs: FiltrationInputs, noise: Noise, levels: list[int]) -> list[Tally]:
    """For each level, the exact scores as a tally of one shot."""
    check_exact_fits(inputs.qrams[0])

    @lru_cache(16)
    def operation(qram: QRAM) -> Operation:
        index = np.arange(qram.size << qram.data_bits)
        ideal = np.eye(len(index))[index ^ qram.memory[index >> qram.data_bits]]
        return Operation(ideal, exact.change_of_query(Model(qram, noise)))

    scores = [
        [exact_scores(operation(qram), psi.to_dense(qram), phi.to_dense(qram), t) for t in levels]
        for qram, psi, phi in zip(inputs.qrams, inputs.states, inputs.ancillas, strict=True)
    ]
    by_level = np.array(scores).swapaxes(0, 1)[..., None]
    return [Tally.of(rows if len(rows) > 1 else rows[0]) for rows in by_level]


def _inputs(qram: QRAMs, state: States, ancilla: States | None) -> FiltrationInputs:
    """A single QRAM, state or ancilla serves every input."""
    qrams, states = _listed("qram", qram), _listed("state", state)
    ancillas = states if ancilla is None else _listed("ancilla", ancilla)
    first = checks.instance("qram", qrams[0], QRAM)
    for index, other in enumerate(qrams):
        if repr(checks.instance("each qram", other, QRAM)) != repr(first):
            raise ValueError(
                f"the QRAMs must differ in their words alone, but number 0 is {first} and number "
                f"{index} is {other}; give each the same data_bits, or make a call for each"
            )
    for name, listed in ("state", states), ("ancilla", ancillas):
        for one in listed:
            check_inputs(first, one, name)
    if len(qrams) != len(states) and not (isinstance(qram, QRAM) or isinstance(state, State)):
        raise ValueError(
            f"the lists differ in length: {len(qrams)} QRAMs and {len(states)} states; "
            "give one state for each QRAM"
        )
    count = max(len(qrams), len(states))
    if len(ancillas) not in (1, count):
        raise ValueError(f"give one ancilla, or one for each of the {count} states")
    return FiltrationInputs(
        *(listed * (count // len(listed)) for listed in (qrams, states, ancillas))
    )


def _listed(name: str, given: Any) -> list[Any]:
    is_vector = hasattr(given, "shape") and getattr(given, "dtype", None) != np.dtype(object)
    listed = list(given) if isinstance(given, Iterable) and not is_vector else [given]
    if not listed:
        raise ValueError(f"{name} is an empty list")
    return listed
