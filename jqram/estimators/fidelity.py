"""`fidelity`: check the input, pick a method, collect shots."""

from collections.abc import Sequence
from typing import Any

from jqram.arguments import checks, seeds
from jqram.arguments.seeds import Seed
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
    """F = ⟨Ψ|Tr_tree(ρ)|Ψ⟩ of one noisy query, where Ψ is the ideal output.

    Args:
        qram: a `QRAM`, or a design of your own: a `Circuit` with the registers `address` and `bus`.
            Its other qubits start at 0, and are traced out as the tree is.
        state: the input on address and bus.
        noise: the noise model. It may be left out, as for a circuit that has noise written in.
        seed: selects the random shots. An integer, a JAX key or a NumPy `Generator`.
        shots: how many to run; 10,000 by default. With `rtol` it is a cap, 10⁸ by default.
        method: `"pairs"` samples pairs of branches. `"pruned"` and `"full"` sample whole
            trajectories, evolving the unreliable branches or all of them. `"exact"` sums over
            all noise, for tiny QRAMs. `"auto"` takes the one expected to finish soonest. A
            design has `"pairs"` and `"full"`, and only the second lets its gates branch anywhere.
        postselect: measure the top so many layers afterwards, and keep the state only if they are
            idle. F is then that of the kept state, and the result has its `success`. For a
            design, name a work register that must end at 0, or a list of them.
        rtol: run until stderr ≤ rtol·infidelity. Reaching the cap first gives a warning.
        memory_budget: bytes of working memory, 512 MiB on a CPU. It never changes a result.
        batch_size: shots in a batch, in place of what the budget allows.
        progress: whether to show a bar; by default, for long runs in terminals and notebooks.

    Returns:
        A `FidelityResult`, with the fidelity, the infidelity and their standard error.

    >>> import jqram
    >>> qram = jqram.QRAM([1, 0, 1, 1])
    >>> noise = jqram.Noise(depolarizing=0.005)
    >>> round(jqram.fidelity(qram, jqram.State.uniform(qram), noise, method="exact").infidelity, 5)
    0.09463
    """
    goal, stream = Goal.checked(shots, rtol), Stream(seeds.checked(seed))
    budget, noise = Budget(memory_budget, batch_size), Noise() if noise is None else noise
    source: Any
    if isinstance(qram, Circuit):
        program = designs.prepare(qram, state, noise, postselect, method, devices.platform())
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
