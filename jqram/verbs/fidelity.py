"""`fidelity`: how close a noisy query comes to the ideal one."""

from collections.abc import Sequence

from jqram.aliases import Seed
from jqram.arguments import seeds
from jqram.circuits.circuit import Circuit
from jqram.engines.choice import prepare
from jqram.engines.protocol import Need, Request
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import Task
from jqram.results.fidelity import FidelityResult
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.sampling import collect
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Tally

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
            can reach or all of them. `"exact"` sums over all noise, for a tiny tree or a design of
            up to 13 qubits. `"auto"` takes the one that should finish soonest.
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
    task = Task.checked(qram, state, noise, postselect)
    goal = Goal.checked(shots, rtol)
    request = Request(Need.FIDELITY, MemoryLimit(memory_budget, batch_size), goal)
    stream = Stream(seeds.checked(seed))
    source = prepare(task, method, request).losses(stream)

    def result(tally: Tally) -> FidelityResult:
        return FidelityResult.from_tally(tally, source.method, source.scale, source.rejection_scale)

    return collect(source, goal, result, progress)
