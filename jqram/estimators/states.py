"""Whole output states: `query` and `replay`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from jqram.engine import arrays, inspection
from jqram.engine.basis import check_inputs, hadamard
from jqram.engine.batching import Budget, batches
from jqram.engine.dice import Dice
from jqram.engine.kraus import composites, pauli_kraus
from jqram.engine.noisy_query import NoisyQuery, Record
from jqram.engine.spots import Spots
from jqram.estimators.fault_lists import faults_of, spots_of
from jqram.estimators.shot import Shot
from jqram.estimators.trajectories import Trajectories
from jqram.model import checks
from jqram.model.faults import Fault
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State

_BYTES_PER_BRANCH = 160
_CANCELLED = 1e-14  # relative to its row, what the Hadamards leave of an exact zero


def query(
    qram: QRAM,
    state: State,
    noise: Noise,
    shots: int = 1,
    seed: int = 0,
    method: str = "pruned",
    *,
    memory_budget: float | None = None,
    batch_size: int | None = None,
) -> Iterator[Shot]:
    """Stream the final state of each shot.

    These are the shots that `fidelity` averages for the same seed and method, which is
    `"pruned"` or `"full"`. See `fidelity` for the last two arguments.

    >>> import jqram
    >>> qram = jqram.QRAM([5, 0, 3, 6])
    >>> next(jqram.query(qram, jqram.State.uniform(qram), jqram.Noise())).data
    array([5, 0, 3, 6])
    """
    check_inputs(qram, state)
    checks.instance("noise", noise, Noise)
    shots, dice = checks.shots(shots), Dice(checks.seed(seed))
    prune = checks.one_of("method", method, ("auto", "pruned", "full")) != "full"
    noisy = NoisyQuery(qram, noise, Budget(memory_budget, batch_size))
    run = Trajectories(noisy, state, dice, prune=prune)
    spots = noisy.spots_per_shot
    size = noisy.budget.shots(spots, spots + 1, _BYTES_PER_BRANCH * len(run.state))
    describe = partial(faults_of, composites(qram, noise))
    return (
        shot
        for numbers in batches(0, shots, size)
        for shot in _final_states(run, run.draw(numbers), describe)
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
    spots, phase = spots_of(qram, faults)
    noisy = NoisyQuery(qram, Noise(), Budget(), pauli_kraus(qram))
    run = Trajectories(noisy, state, Dice(0), prune=prune)
    record = noisy.record(spots, np.zeros(1, int), np.zeros(1, int))
    return next(_final_states(run, record, lambda *_: faults, phase))


def _final_states(
    run: Trajectories,
    record: Record,
    describe: Callable[[Spots, np.ndarray], list],
    phase: complex = 1,
) -> Iterator[Shot]:
    noisy = run.query
    ranges, background = run.unreliable(record), noisy.background(record)
    shot, rank, effect = run.simulate(record, ranges)
    loss = run.loss(ranges, background, shot, rank, effect)
    survey = inspection.survey(noisy, record)

    right, sign = noisy.ideal(run.address, run.bus)
    log = background.log_factor[:, None] + noisy.quiet_log(run.address, run.bus)
    bus, tree = np.tile(right, (len(loss), 1)), np.repeat(background.tree[:, None], len(right), 1)
    log[shot, rank], tree[shot, rank] = effect.log_factor, effect.tree
    bus[shot, rank] ^= effect.bus_error
    log[:, run.amplitude == 0] = 0
    amplitude = np.exp(log) * (run.amplitude * sign)
    amplitude *= (phase * survey.phase / np.linalg.norm(amplitude, axis=1))[:, None]

    edges = np.searchsorted(record.spots.shot, np.arange(len(loss) + 1))
    input_order = np.argsort(run.state.order)

    def final_state(i: int) -> Shot:
        mine = np.arange(edges[i], edges[i + 1])
        spots = arrays.take(record.spots, mine)._replace(shot=np.zeros_like(mine))
        alone = Record(spots, record.address[[i]], record.bus[[i]])
        if noisy.qram.routers == "qutrit":
            source, data, values = input_order, bus[i, input_order], amplitude[i, input_order]
        else:
            source, data, values = _recombine(run, bus[i], tree[i], amplitude[i])

        def tree_of(branch: int) -> inspection.Nodes:
            origin = source[branch]
            return inspection.final_tree(noisy, alone, run.address[origin], run.bus[origin])

        faults = partial(describe, spots, survey.operator[mine])
        arrays_out = run.address[source], data, values, tree[i, source]
        return Shot(float(1 - loss[i]), *arrays_out, faults, tree_of)

    return map(final_state, range(len(loss)))


def _recombine(
    run: Trajectories, bus: np.ndarray, tree: np.ndarray, amplitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Apply the closing Hadamards to each group of branches with one address and one tree.

    Returns, for each output branch, a working branch with its tree, its data and its amplitude.
    """
    order = np.lexsort((tree, run.address))
    order = order[amplitude[order] != 0]
    new = arrays.starts_of_runs(run.address[order]) | arrays.starts_of_runs(tree[order])
    groups, values = int(new.sum()), 1 << run.query.qram.data_bits
    checks.listable("this shot's final state", groups * values, "use fewer addresses or data bits")
    rows = np.zeros((groups, values), complex)
    rows[np.cumsum(new) - 1, bus[order]] = amplitude[order]
    rows = hadamard(rows)
    group, data = np.nonzero(np.abs(rows) > _CANCELLED * np.abs(rows).max(axis=1, keepdims=True))
    return order[new][group], data, rows[group, data]
