"""Whole states: from what the device found for each branch, to amplitudes in double precision."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jqram.arguments import checks
from jqram.arrays import host, rounding
from jqram.model.state import State
from jqram.tree.inputs.basis import hadamard, ideal_query, working_state
from jqram.tree.methods import inspection
from jqram.tree.methods.noisy_query import Effect, NoisyQuery, Record


class WholeStates:
    """The outputs of a noisy query for one input state."""

    def __init__(self, query: NoisyQuery, state: State, prune: bool) -> None:
        self.query, self._prune = query, prune
        self.state = working_state(query.qram, state)
        self.address, self.bus, self.amplitude = self.state.ranked(np.arange(len(self.state)))
        self._right, self._sign = ideal_query(query.qram, self.address, self.bus)
        self._input_order = np.argsort(self.state.order)

    def __call__(
        self, record: Record, describe: Callable[[inspection.DrawnSpots], list], phase: complex = 1
    ) -> Iterator[tuple]:
        """The fields of each `Shot` of a record. `describe` names the faults of one."""
        shots, count = np.arange(record.edges[-1]), len(self.state)
        branches = np.tile(self.address, len(shots)), np.tile(self.bus, len(shots))
        shot = shots.repeat(count)
        effect, background = self.query.apply(record, shot, branches, prune=self._prune)
        struck, phases = inspection.survey(self.query, record)
        edges = np.searchsorted(struck.shot, np.arange(len(shots) + 1))
        for i in shots:
            mine = host.take(effect, slice(i * count, (i + 1) * count))
            faults = partial(describe, host.take(struck, slice(*edges[i : i + 2])))
            spots = record.of_shot(i)
            yield self._shot(mine, background.tree[i], phase * phases[i], faults, spots)

    def _shot(
        self, effect: Effect, usual_tree: int, phase: complex, faults: Callable, spots: tuple
    ) -> tuple:
        amplitude = self.amplitude * np.exp(np.where(self.amplitude != 0, effect.log_factor, 0))
        amplitude *= phase / np.sqrt(np.sum(amplitude.real**2 + amplitude.imag**2))
        fidelity = self._fidelity(effect, usual_tree, amplitude)
        bus, amplitude = self._right ^ effect.bus_error, amplitude * self._sign
        if not self.query.model.router.fetches_signs:
            source = self._input_order
            data, amplitude = bus[source], amplitude[source]
        else:
            source, data, amplitude = _recombine(self, bus, effect.tree, amplitude)
        address, names = self.address[source], effect.tree[source]
        trees = inspection.FinalTrees(self.query, spots, (address.copy(), self.bus[source]), names)
        return fidelity, address, data, amplitude, names, faults, trees

    def _fidelity(self, effect: Effect, usual_tree: int, amplitude: np.ndarray) -> float:
        """Σ_Q |⟨Ψ|φ_Q⟩|² over the final trees Q."""
        wanted, (wrong,) = self.amplitude.copy(), effect.bus_error.nonzero()
        address, error = self.address[wrong], effect.bus_error[wrong]
        sign = ideal_query(self.query.qram, address, error)[1]
        wanted[wrong] = sign * self.state.amplitude(address, self.bus[wrong] ^ error)
        term, is_apart = wanted.conj() * amplitude, effect.tree != usual_tree
        group = np.unique(effect.tree[is_apart], return_inverse=True)[1]
        overlaps = np.append(host.sum_by(group, term[is_apart], 0), term[~is_apart].sum())
        fidelity = float(np.sum(np.abs(overlaps) ** 2))
        return fidelity if fidelity < 1 - rounding.DOUBLE_LOSS else 1.0


def _recombine(
    run: WholeStates, bus: np.ndarray, tree: np.ndarray, amplitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Apply the closing Hadamards to each group of branches with one address and one tree.

    Returns, for each output branch, a working branch with its tree, its data and its amplitude.
    """
    order = np.lexsort((tree, run.address))
    order = order[amplitude[order] != 0]
    new = host.starts_of_runs(run.address[order]) | host.starts_of_runs(tree[order])
    groups, values = int(new.sum()), 1 << run.query.qram.data_bits
    checks.listable("this shot's final state", groups * values, "use fewer addresses or data bits")
    rows = np.zeros((groups, values), complex)
    rows[np.cumsum(new) - 1, bus[order]] = amplitude[order]
    rows = hadamard(rows)
    largest = np.abs(rows).max(axis=1, keepdims=True)
    group, data = np.nonzero(np.abs(rows) > rounding.DOUBLE_SUM * largest)
    return order[new][group], data, rows[group, data]
