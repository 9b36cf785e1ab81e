"""Whole output states: `query` and `replay`."""

from collections.abc import Iterable, Iterator
from functools import partial

from jqram.arguments import checks, seeds
from jqram.arguments.seeds import Seed
from jqram.estimators.shot import Shot
from jqram.model.faults import Fault
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.runtime.batches import Budget, batches
from jqram.runtime.streams import Stream
from jqram.tree.inputs.basis import check_inputs
from jqram.tree.methods.fault_lists import faults_of, spots_of
from jqram.tree.methods.noisy_query import NoisyQuery
from jqram.tree.methods.whole_states import WholeStates
from jqram.tree.noise.model import Model

_BYTES_PER_BRANCH, _BYTES_PER_SPOT = 200, 200
_SHOTS_AT_ONCE = 1 << 12


def query(
    qram: QRAM,
    state: State,
    noise: Noise,
    shots: int = 1,
    seed: Seed = 0,
    method: str = "pruned",
    *,
    memory_budget: float | None = None,
    batch_size: int | None = None,
) -> Iterator[Shot]:
    """Stream the final state of each shot.

    These are the shots that `fidelity` averages, in single precision, for the same seed and
    method, which is `"pruned"` or `"full"`. See `fidelity` for the last two arguments.

    >>> import jqram
    >>> qram = jqram.QRAM([5, 0, 3, 6])
    >>> next(jqram.query(qram, jqram.State.uniform(qram), jqram.Noise())).data
    array([5, 0, 3, 6])
    """
    check_inputs(qram, state)
    shots, stream = checks.shots(shots), Stream(seeds.checked(seed))
    prune = checks.one_of("method", method, ("auto", "pruned", "full")) != "full"
    model, budget = Model(qram, noise), Budget(memory_budget, batch_size)
    spots = model.guided[1].spots_in_tree
    outputs = WholeStates(NoisyQuery(model, budget, state, spots), state, prune)
    room = _BYTES_PER_BRANCH * len(outputs.state) + _BYTES_PER_SPOT * spots
    size = budget.shots(room, _SHOTS_AT_ONCE / (1 + spots))
    describe = partial(faults_of, model.kraus.groups)
    return (
        Shot(*fields)
        for numbers in batches(0, shots, size)
        for fields in outputs(outputs.query.draw(stream, numbers), describe)
    )


def replay(qram: QRAM, state: State, faults: Iterable[Fault], prune: bool = True) -> Shot:
    """The final state after the given faults. Those at one site act in the order listed.

    >>> import jqram
    >>> qram = jqram.QRAM([0, 1, 1, 0])
    >>> fault = jqram.Fault(step=7, layer=1, position=0, qudit="router", shift=1)
    >>> jqram.replay(qram, jqram.State.uniform(qram), [fault]).tree(0)
    {(0, 0): (1, 1)}
    """
    check_inputs(qram, state)
    if not isinstance(faults, Iterable):
        raise ValueError(f"faults must be a list of jqram.Fault, got {type(faults).__name__}")
    faults = list(faults)
    anchor, spots, phase = spots_of(qram, faults)
    noisy = NoisyQuery(Model(qram, Noise()), Budget(), held_spots=len(anchor))
    outputs = WholeStates(noisy, state, prune)
    return Shot(*next(outputs(noisy.given(anchor, spots), lambda _: faults, phase)))
