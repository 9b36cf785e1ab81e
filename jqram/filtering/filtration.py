"""`filtration` and `filter_operation`: check the input, pick a method, collect the levels."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, overload

import numpy as np

from jqram.estimators import exact
from jqram.estimators.noisy_query import NoisyQuery
from jqram.filtering.exact import MAX_DIMENSION, Operation, exact_scores
from jqram.filtering.protocol import Filtration
from jqram.filtering.result import FiltrationResult
from jqram.model import checks, seeds
from jqram.model.channels import complete_matrices, unitary_matrix
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.seeds import Seed
from jqram.model.state import State, normalised
from jqram.names import FILTRATION_METHODS
from jqram.program.basis import check_inputs
from jqram.program.compiler import Model
from jqram.runtime.batches import Budget
from jqram.runtime.sampling import Goal, collect
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Tally

MAX_LEVEL = 8

States = State | Sequence[State]


@overload
def filtration(
    qram: QRAM, state: States, noise: Noise, level: int = ..., *args: Any, **kwargs: Any
) -> FiltrationResult: ...
@overload
def filtration(
    qram: QRAM, state: States, noise: Noise, level: Iterable[int], *args: Any, **kwargs: Any
) -> list[FiltrationResult]: ...
def filtration(
    qram: QRAM,
    state: States,
    noise: Noise,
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
    """Filter a noisy query at level T: 2ᵀ calls under a control that is then post-selected.

    Args:
        state: ψ, or a list of them. A list gives the result for an input drawn evenly from it:
            P is the mean over the states, and F_T is that of all the kept outputs together.
        level: T from 0 to 8, or a list of levels for a list of results.
        ancilla: φ, or one for each state. By default φ = ψ.
        shots: runs of each state at each level; 10,000 by default.
        method: `"pruned"` (which `"auto"` takes), `"full"`, or `"exact"` for tiny QRAMs.

    The other arguments are those of `fidelity`; `rtol` applies to 1 − F_T.

    >>> import jqram
    >>> qram = jqram.QRAM([1, 0, 1, 1])
    >>> noise = jqram.Noise(depolarizing=0.005)
    >>> result = jqram.filtration(qram, jqram.State.uniform(qram), noise, 2, method="exact")
    >>> round(result.suppression, 2), round(result.predicted_suppression, 2)
    (3.21, 3.41)
    """
    states = _listed(qram, state, "state")
    ancillas = states if ancilla is None else _listed(qram, ancilla, "ancilla")
    if len(ancillas) not in (1, len(states)):
        raise ValueError(f"give one ancilla, or one for each of the {len(states)} states")
    ancillas = ancillas * (len(states) // len(ancillas))
    model = Model(qram, noise)
    goal, stream = Goal.checked(shots, rtol), Stream(seeds.checked(seed))
    budget, levels = Budget(memory_budget, batch_size), checked_levels(level)

    if checks.one_of("method", method, FILTRATION_METHODS) == "exact":
        tallies = exact_tallies(model, states, ancillas, levels)
        results = [_exact_result(*pair) for pair in zip(tallies, levels, strict=True)]
    else:
        query, prune = NoisyQuery(model, budget), method != "full"
        samplers = [
            Filtration(query, states, ancillas, t, stream, budget, prune=prune) for t in levels
        ]
        results = []
        for t, sampler in zip(levels, samplers, strict=True):
            read = partial(FiltrationResult.from_tally, level=t, method=sampler.method)
            results.append(collect(sampler, goal, partial(read, scale=sampler.scale), progress))
    return results if np.iterable(level) else results[0]


def filter_operation(
    kraus: Any, state: Any, level: int | Iterable[int] = 1, ancilla: Any = None, ideal: Any = None
) -> Any:
    """Exact error filtration of any noisy operation, of dimension up to 32.

    Args:
        kraus: its Kraus matrices, or a channel of Qiskit, Aer, Cirq or QuTiP.
        state: ψ as a dense vector. `ancilla` is φ, by default the same.
        level: T, or a list of levels for a list of results.
        ideal: the unitary that the operation stands for; the identity by default.

    >>> flips = [0.999**0.5 * np.eye(2), 0.001**0.5 * np.array([[0, 1], [1, 0]])]
    >>> round(filter_operation(flips, [1, 0], level=1).suppression, 3)
    1.996
    """
    matrices, levels = complete_matrices(kraus), checked_levels(level)
    size = checks.integer("the dimension", matrices.shape[1], 1, MAX_DIMENSION)
    psi, phi = normalised(state), normalised(state if ancilla is None else ancilla)
    unitary = np.eye(size) if ideal is None else unitary_matrix("ideal", ideal)
    if {len(psi), len(phi), len(unitary)} != {size}:
        raise ValueError(
            f"state, ancilla and ideal must have the Kraus matrices' dimension, {size}"
        )
    scores = partial(exact_scores, Operation.of(matrices, unitary), psi, phi)
    results = [_exact_result(Tally.of(scores(t)[:, None]), t) for t in levels]
    return results if np.iterable(level) else results[0]


def checked_levels(level: int | Iterable[int]) -> list[int]:
    """One level or several, as a list."""
    given: Any = level if np.iterable(level) else [level]
    levels = [checks.integer("level", t, 0, MAX_LEVEL) for t in given]
    if not levels:
        raise ValueError("level is an empty list")
    return levels


def check_exact_fits(qram: QRAM) -> None:
    """Refuse a QRAM that is past the limit of exact filtration."""
    if qram.address_bits > 2 or qram.address_bits + qram.data_bits > 4:
        raise ValueError(
            'filtration with method="exact" is limited to n <= 2 and n + k <= 4, but this QRAM '
            f'has n = {qram.address_bits} and k = {qram.data_bits}; use method="pruned", '
            "with a state that it can list"
        )


def exact_tallies(
    model: Model, states: list[State], ancillas: list[State], levels: list[int]
) -> list[Tally]:
    """For each level, the exact scores as a tally of one."""
    check_exact_fits(qram := model.qram)
    index = np.arange(qram.size << qram.data_bits)
    ideal = np.eye(len(index))[index ^ qram.memory[index >> qram.data_bits]]
    operation = Operation(ideal, exact.change_of_query(model))
    runs = [(a.to_dense(qram), b.to_dense(qram)) for a, b in zip(states, ancillas, strict=True)]
    scores = [[exact_scores(operation, psi, phi, t) for psi, phi in runs] for t in levels]
    return [Tally.of(np.mean(rows, axis=0)[:, None]) for rows in scores]


def _exact_result(tally: Tally, level: int) -> FiltrationResult:
    return FiltrationResult.from_tally(tally, level, "exact", 0.0)


def _listed(qram: QRAM, given: States, name: str) -> list[State]:
    states = list(given) if isinstance(given, Iterable) else [given]
    if not states:
        raise ValueError(f"{name} is an empty list")
    for state in states:
        check_inputs(qram, state, name)
    return states
