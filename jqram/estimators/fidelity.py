"""`fidelity`: check the input, pick a method, collect shots."""

from functools import partial

from jqram.engine.basis import check_inputs
from jqram.engine.batching import Budget
from jqram.engine.dice import Dice
from jqram.engine.noisy_query import NoisyQuery
from jqram.estimators import exact
from jqram.estimators.choice import choose_method
from jqram.estimators.pairs import Pairs
from jqram.estimators.result import FidelityResult
from jqram.estimators.sampling import Goal, Sampler, collect
from jqram.estimators.trajectories import Trajectories
from jqram.model import checks
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State

METHODS = ("auto", "full", "pruned", "pairs", "exact")


def fidelity(
    qram: QRAM,
    state: State,
    noise: Noise,
    shots: int | None = None,
    seed: int = 0,
    method: str = "auto",
    *,
    rtol: float | None = None,
    memory_budget: float | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> FidelityResult:
    """F = ⟨Ψ|Tr_tree(ρ)|Ψ⟩ of one noisy query, where Ψ is the ideal output.

    Args:
        shots: how many to run; 10,000 by default. With `rtol` it is a cap, 10⁸ by default.
        method: `"pairs"` samples pairs of branches. `"pruned"` and `"full"` sample whole
            trajectories, evolving the unreliable branches or all of them. `"exact"` sums over
            all noise, for tiny QRAMs. `"auto"` takes the one expected to finish soonest.
        rtol: run until stderr ≤ rtol·infidelity. Reaching the cap first gives a warning.
        memory_budget: bytes of working memory, 512 MiB by default. It never changes a result.
        batch_size: shots in a batch, in place of what the budget allows.
        progress: whether to show a bar; by default, for long runs in terminals and notebooks.

    >>> import jqram
    >>> qram = jqram.QRAM([1, 0, 1, 1])
    >>> noise = jqram.Noise(depolarizing=0.005)
    >>> round(jqram.fidelity(qram, jqram.State.uniform(qram), noise, method="exact").infidelity, 5)
    0.09463
    """
    check_inputs(qram, state)
    checks.instance("noise", noise, Noise)
    goal, dice = Goal.checked(shots, rtol), Dice(checks.seed(seed))
    budget = Budget(memory_budget, batch_size)
    if checks.one_of("method", method, METHODS) == "auto":
        method = choose_method(qram, state, noise, goal)
    if method == "exact":
        exact.check_fits(qram, instead="pairs")
        return FidelityResult(exact.infidelity(qram, state, noise), 0.0, 0, method)
    sampler = make_sampler(qram, state, noise, method, dice, budget)
    read = partial(FidelityResult.from_tally, method=method, scale=sampler.scale)
    return collect(sampler, goal, read, progress)


def make_sampler(
    qram: QRAM, state: State, noise: Noise, method: str, dice: Dice, budget: Budget
) -> Sampler:
    """The sampler of `"pairs"`, `"pruned"` or `"full"`."""
    if method == "pairs":
        return Pairs(qram, state, noise, dice, budget)
    return Trajectories(NoisyQuery(qram, noise, budget), state, dice, prune=method == "pruned")
