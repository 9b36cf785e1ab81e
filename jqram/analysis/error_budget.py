"""`error_budget`: how much of the infidelity each part of the noise is to blame for."""

from jqram.aliases import Seed
from jqram.arguments import checks, seeds
from jqram.circuits.circuit import Circuit
from jqram.engines.choice import prepare
from jqram.engines.protocol import Need, Request
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import Task
from jqram.results.error_budget import GROUPS, ErrorBudget
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream


def error_budget(
    design: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = 200_000,
    seed: Seed = 0,
    *,
    memory_budget: float | None = None,
) -> ErrorBudget:
    """How much infidelity each register, each size of gate and each step owes.

    All shares come from one run of pairs. The registers of a tree are `"router"` and `"data"`. Its
    gates on 2 qudits are the Internal-SWAPs, and those on 3 the Routings.

    Args:
        design: a `QRAM`, or a design that `method="pairs"` can take.
        state: the input on address and bus.
        noise: the noise model, besides any that is written into the circuit.
        shots: how many pairs to sample, from 64 up.
        seed: selects the random shots.
        memory_budget: bytes of working memory.

    Returns:
        An `ErrorBudget`. `plot.error_budget` draws it.

    Raises:
        ValueError: if a channel strikes in nearly every shot, a tree has a channel whose no-jump
            operator has phases, or a design post-selects or branches in the middle.

    Examples:
        >>> import jqram
        >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
        >>> noise = jqram.Noise({"work": 1e-4}, gates={2: 0, 3: 1e-3})
        >>> round(jqram.error_budget(design, jqram.State.uniform(design), noise).gates[3].value, 4)
        0.0035
    """
    shots = checks.integer("shots", shots, GROUPS, checks.MAX_SHOTS)
    stream = Stream(seeds.checked(seed))
    task = Task.checked(design, state, noise)
    prepared = prepare(task, "auto", Request(Need.ERROR_BUDGET, MemoryLimit(memory_budget)))
    return prepared.error_budget(stream, shots)
