"""`fidelity`: check the input, pick a method, collect shots."""

from collections.abc import Sequence
from typing import Any

from jqram.arguments import checks, seeds
from jqram.circuits.circuit import Circuit
from jqram.circuits.methods import choice as designs
from jqram.estimators.choice import choose_method
from jqram.estimators.losses import Losses, model_of
from jqram.estimators.result import FidelityResult
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.names import METHODS
from jqram.runtime import devices
from jqram.runtime.batches import Budget
from jqram.runtime.sampling import collect
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream
from jqram.tree.inputs.basis import check_inputs
from jqram.tree.methods import exact
from jqram.typing import Seed

Postselect = int | str | Sequence[str] | None  # layers of a tree, or registers of a design


def fidelity(
    qram: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int | None = None,
    seed: Seed = 0,
    method: str = "auto",
    *,
    postselect: Postselect = 0,
    rtol: float | None = None,
    memory_budget: float | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> FidelityResult:
    """Find the fidelity of one noisy query, with an error bar.

    That is F = ⟨Ψ|Tr_tree(ρ)|Ψ⟩, where ρ is the state after the query and Ψ is the ideal output.

    Args:
        qram: a `QRAM`, or a design of your own, which is a `Circuit` with the registers `address`
            and `bus`. Its other qubits start at 0, and are traced out as the tree is.
        state: the input on address and bus.
        noise: the noise model. It may be left out, as for a circuit that has noise written in.
        shots: how many shots to run, 10,000 by default. With `rtol` it is a cap, 10⁸ by default.
        seed: selects the random shots. The same seed gives the same result. An integer, a JAX key
            or a NumPy `Generator`.
        method: `"pairs"` samples two branches at a time, and is nearly always the quickest.
            `"pruned"` and `"full"` sample whole states, and evolve either the branches that a fault
            can reach or all of them. `"exact"` sums over all noise, for tiny QRAMs. `"auto"` takes
            the one that should finish soonest. A design has `"pairs"` and `"full"`.
        postselect: measure so many of the top layers afterwards, and keep the state only if they
            are idle. F is then that of the kept state. For a design, name a work register that must
            end at 0, or a list of them.
        rtol: run until the standard error is at most this share of the infidelity. There is a
            warning if the cap on `shots` comes first.
        memory_budget: bytes of working memory, 512 MiB on a CPU. It never changes a result.
        batch_size: how many shots run at once, in place of what the budget allows.
        progress: whether to show a bar. By default, long runs show one in terminals and notebooks.

    Returns:
        A `FidelityResult`, with the fidelity, the infidelity and their standard error.

    Raises:
        ValueError: if the state does not fit the QRAM, the method cannot take this noise or this
            size, or a design leaves garbage in its work qubits.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> noise = jqram.Noise(depolarizing=0.005)
        >>> result = jqram.fidelity(qram, jqram.State.uniform(qram), noise, method="exact")
        >>> round(result.infidelity, 5)
        0.09463
    """
    goal, stream = Goal.checked(shots, rtol), Stream(seeds.checked(seed))
    budget, noise = Budget(memory_budget, batch_size), Noise() if noise is None else noise
    source: Any
    if isinstance(qram, Circuit):
        platform = devices.platform()
        program = designs.prepare(qram, state, noise, postselect, method, platform, budget)
        source = designs.losses_of(program, stream, budget)
    else:
        check_inputs(qram, state)
        model = model_of(qram, state, noise, 0 if postselect is None else postselect)
        if checks.one_of("method", method, METHODS) == "auto":
            method = choose_method(model, state, goal)
        if method == "exact":
            exact.check_fits(qram, instead="pairs")
            return FidelityResult.from_tally(exact.tally(model, state), method, 0.0)
        source = Losses(model, state, method, stream, budget, goal.likely_shots)
    described = source.method, source.scale, source.rejection_scale
    return collect(source, goal, lambda x: FidelityResult.from_tally(x, *described), progress)
