"""Whole output states: `query` and `replay`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from jqram.estimators import inspection
from jqram.estimators.fault_lists import faults_of, spots_of
from jqram.estimators.inspection import Struck
from jqram.estimators.noisy_query import Effect, NoisyQuery, Record
from jqram.estimators.shot import Shot
from jqram.model import checks, seeds
from jqram.model.faults import Fault
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.seeds import Seed
from jqram.model.state import State
from jqram.program import arrays
from jqram.program.basis import check_inputs, hadamard, ideal_query, working_state
from jqram.program.compiler import Model
from jqram.runtime.batches import Budget, batches
from jqram.runtime.streams import Stream
from jqram.runtime.tally import ROUNDING

_BYTES_PER_BRANCH, _BYTES_PER_SPOT = 200, 200
_SHOTS_AT_ONCE = 1 << 12
_CANCELLED = 1e-14  # relative to its row, what the Hadamards leave of an exact zero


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
    outputs = _Outputs(NoisyQuery(model, budget, state, spots), state, prune)
    room = _BYTES_PER_BRANCH * len(outputs.state) + _BYTES_PER_SPOT * spots
    size = budget.shots(room, _SHOTS_AT_ONCE / (1 + spots))
    describe = partial(faults_of, model.kraus.families)
    return (
        shot
        for numbers in batches(0, shots, size)
        for shot in outputs(outputs.query.draw(stream, numbers), describe)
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
    node, marks, phase = spots_of(qram, faults)
    noisy = NoisyQuery(Model(qram, Noise()), Budget(), held_spots=len(node))
    outputs = _Outputs(noisy, state, prune)
    return next(outputs(noisy.given(node, marks), lambda _: faults, phase))


class _Outputs:
    """The last step: from what the device found for each branch, to amplitudes in doubles."""

    def __init__(self, query: NoisyQuery, state: State, prune: bool) -> None:
        self.query, self._prune = query, prune
        self.state = working_state(query.qram, state)
        self.address, self.bus, self.amplitude = self.state.ranked(np.arange(len(self.state)))
        self._right, self._sign = ideal_query(query.qram, self.address, self.bus)
        self._input_order = np.argsort(self.state.order)

    def __call__(
        self, record: Record, describe: Callable[[Struck], list], phase: complex = 1
    ) -> Iterator[Shot]:
        shots, count = np.arange(record.edges[-1]), len(self.state)
        branches = np.tile(self.address, len(shots)), np.tile(self.bus, len(shots))
        effect, background = self.query.apply(
            record, shots.repeat(count), branches, prune=self._prune
        )
        struck, phases = inspection.survey(self.query, record)
        edges = np.searchsorted(struck.shot, np.arange(len(shots) + 1))
        for i in shots:
            mine = arrays.take(effect, slice(i * count, (i + 1) * count))
            faults = partial(describe, arrays.take(struck, slice(*edges[i : i + 2])))
            spots = record.of_shot(i)
            yield self._shot(mine, background.tree[i], phase * phases[i], faults, spots)

    def _shot(
        self, effect: Effect, usual_tree: int, phase: complex, faults: Callable, spots: tuple
    ) -> Shot:
        amplitude = self.amplitude * np.exp(np.where(self.amplitude != 0, effect.log_factor, 0))
        amplitude *= phase / np.sqrt(np.sum(amplitude.real**2 + amplitude.imag**2))
        fidelity = self._fidelity(effect, usual_tree, amplitude)
        bus, amplitude = self._right ^ effect.bus_error, amplitude * self._sign
        if self.query.qram.routers == "qutrit":
            source = self._input_order
            data, amplitude = bus[source], amplitude[source]
        else:
            source, data, amplitude = _recombine(self, bus, effect.tree, amplitude)
        address, names = self.address[source], effect.tree[source]
        trees = inspection.FinalTrees(self.query, spots, (address.copy(), self.bus[source]), names)
        return Shot(fidelity, address, data, amplitude, names, faults, trees)

    def _fidelity(self, effect: Effect, usual_tree: int, amplitude: np.ndarray) -> float:
        """Σ_Q |⟨Ψ|φ_Q⟩|² over the final trees Q."""
        wanted, (wrong,) = self.amplitude.copy(), effect.bus_error.nonzero()
        address, error = self.address[wrong], effect.bus_error[wrong]
        sign = ideal_query(self.query.qram, address, error)[1]
        wanted[wrong] = sign * self.state.amplitude(address, self.bus[wrong] ^ error)
        term, is_apart = wanted.conj() * amplitude, effect.tree != usual_tree
        group = np.unique(effect.tree[is_apart], return_inverse=True)[1]
        overlaps = np.append(arrays.sum_by(group, term[is_apart], 0), term[~is_apart].sum())
        fidelity = float(np.sum(np.abs(overlaps) ** 2))
        return fidelity if fidelity < 1 - ROUNDING else 1.0


def _recombine(
    run: _Outputs, bus: np.ndarray, tree: np.ndarray, amplitude: np.ndarray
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
