"""Final states on the host. The device counted in integers, so they have double precision."""

from functools import cached_property

import jax
import numpy as np

from jqram.arguments import checks
from jqram.arrays import host, logarithms, rounding
from jqram.engines.shared.basis import hadamard, ideal_query
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.states.changes import ChangedBranches, StateQuery
from jqram.results.shot import OutputBranches

_ENTRIES_AT_ONCE = 1 << 12


class FinalStates:
    """The states of some shots. Only their changes are stored, and a state is built on request."""

    def __init__(self, query: StateQuery, changes: ChangedBranches, phase: complex = 1) -> None:
        """All shots gain a further `phase`."""
        (shots, ends, _, chosen), effects, digits = jax.device_get(changes)
        self.query = query
        self.shots = int(shots)
        lanes = slice(ends[shots - 1])
        logs = query.noisy.no_jump.counter_logs
        high, low = effects.tree[lanes].T.astype(np.uint64)
        log = logarithms.to_complex(effects.factor.log[lanes])
        tree = (high << 32) | low
        log += (effects.factor.counts[lanes, : len(logs)] * logs).sum(axis=1)
        log[effects.factor.is_zero[lanes]] = -np.inf
        self._phase = phase * np.exp(logarithms.to_complex(digits[:shots]))

        # Reliable branches take the factor and the tree of the background. With no guide it is
        # copy 0 itself, and has no lane.
        is_branch = chosen.address[lanes] != BACKGROUND
        shot = chosen.shot[lanes]
        self._usual_log = np.zeros(shots, complex)
        self._usual_tree = np.zeros(shots, np.uint64)
        self._usual_log[shot[~is_branch]] = log[~is_branch]
        self._usual_tree[shot[~is_branch]] = tree[~is_branch]

        self._shot = shot[is_branch]
        self._log = log[is_branch]
        self._tree = tree[is_branch]
        self._place = query.place[chosen.rank[lanes][is_branch]]
        self._error = effects.bus_error[lanes][is_branch].astype(np.int64)
        self._starts = np.searchsorted(self._shot, np.arange(shots + 1))
        self._latest: tuple[range, tuple[np.ndarray, ...]] = range(0), ()

    def _amplitudes(self, first: int, stop: int) -> np.ndarray:
        """Those of some shots as [shot, branch], less the signs of a faultless query."""
        query = self.query
        lanes = slice(self._starts[first], self._starts[stop])
        log = self._usual_log[first:stop, None] + query.no_jump
        log[self._shot[lanes] - first, self._place[lanes]] = self._log[lanes]
        # A branch with no weight may have any factor, even one that overflows.
        found = query.amplitude * np.exp(np.where(query.amplitude, log, 0))
        return found * (self._phase[first:stop] / np.sqrt(np.vecdot(found, found).real))[:, None]

    def _rows(self, first: int, stop: int) -> tuple[np.ndarray, ...]:
        """The addresses, bus values, amplitudes and trees of some shots, in the working basis."""
        query = self.query
        lanes = slice(self._starts[first], self._starts[stop])
        changed = self._shot[lanes] - first, self._place[lanes]
        address, bus = (np.tile(x, (stop - first, 1)) for x in (query.address, query.right_bus))
        tree = self._usual_tree[first:stop, None].repeat(len(query.address), axis=1)
        bus[changed] ^= self._error[lanes]
        tree[changed] = self._tree[lanes]
        return address, bus, self._amplitudes(first, stop) * query.sign, tree

    def branches(self, shot: int) -> OutputBranches:
        """The state of one shot. Small states are built together with those of the next shots."""
        built, rows = self._latest
        if shot not in built:
            count = 1 + _ENTRIES_AT_ONCE // len(self.query.address)
            built = range(shot, min(shot + count, self.shots))
            rows = self._rows(built.start, built.stop)
            self._latest = built, rows
        address, bus, amplitude, tree = rows
        row = shot - built.start
        if self.query.has_hadamards:
            return _recombined(self.query, bus[row], amplitude[row], tree[row])
        return OutputBranches(address[row], bus[row], amplitude[row], tree[row], slice(None))

    @cached_property
    def fidelities(self) -> list[float]:
        """Σ_Q |⟨Ψ|φ_Q⟩|² over the final trees Q, for each shot."""
        query = self.query
        shot = self._shot
        place = self._place
        tree = self._tree
        wanted = query.amplitude[place]
        (wrong,) = self._error.nonzero()
        address = query.address[place[wrong]]
        bus = query.bus[place[wrong]]
        error = self._error[wrong]
        sign = ideal_query(query.noisy_tree.qram, address, error)[1]
        wanted[wrong] = sign * query.state.amplitude(address, bus ^ error)

        amplitudes = self._amplitudes(0, self.shots)
        term = wanted.conj() * amplitudes[shot, place]
        is_apart = tree != self._usual_tree[shot]
        amplitudes[shot, place] = 0
        usual = np.vecdot(query.amplitude, amplitudes)
        usual += host.sum_by(shot[~is_apart], term[~is_apart], self.shots)

        shot = shot[is_apart]
        tree = tree[is_apart]
        term = term[is_apart]
        order, is_first = _groups(shot, tree)
        overlaps = host.sum_by(np.cumsum(is_first) - 1, term[order], 0)
        apart = host.sum_by(shot[order][is_first], np.abs(overlaps) ** 2, self.shots)
        fidelity = np.abs(usual) ** 2 + apart
        return np.where(fidelity < 1 - rounding.DOUBLE_LOSS, fidelity, 1.0).tolist()


def _groups(major: np.ndarray, tree: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order that puts equal pairs side by side, and where in it each new pair starts."""
    order = np.lexsort((tree, major))
    return order, host.starts_of_runs(major[order]) | host.starts_of_runs(tree[order])


def _recombined(
    query: StateQuery, bus: np.ndarray, amplitude: np.ndarray, tree: np.ndarray
) -> OutputBranches:
    """Apply the closing Hadamards to each group of branches with one address and one tree."""
    (live,) = amplitude.nonzero()
    order, is_first = _groups(query.address[live], tree[live])
    order = live[order]
    groups = int(is_first.sum())
    values = 1 << query.noisy_tree.qram.data_bits
    checks.listable("this shot's final state", groups * values, "use fewer addresses or data bits")
    rows = np.zeros((groups, values), complex)
    rows[np.cumsum(is_first) - 1, bus[order]] = amplitude[order]
    rows = hadamard(rows)
    sizes = np.abs(rows)
    group, data = np.nonzero(sizes > rounding.DOUBLE_SUM * sizes.max(axis=1, keepdims=True))
    source = order[is_first][group]
    return OutputBranches(query.address[source], data, rows[group, data], tree[source], source)
