"""One register through the M calls of filtration, for each value of the control.

States are kept in the frame of the ideal queries, where a faultless call is the identity. A
branch then keeps its place in the arrays, and only its amplitude and its bus error change.
"""

from collections.abc import Sequence

import numpy as np

from jqram.estimators.noisy_query import Ranges
from jqram.model.checks import MAX_ADDRESS_BITS
from jqram.model.qram import QRAM
from jqram.model.state import State, branch_key
from jqram.program import arrays
from jqram.program.basis import working_state


class Inputs:
    """Several states as arrays [state, branch], sorted, and padded with amplitude 0."""

    def __init__(self, qram: QRAM, states: Sequence[State]) -> None:
        self.states = [working_state(qram, state) for state in states]
        self.width = max(map(len, self.states))
        rank = np.arange(self.width)
        columns = [state.ranked(np.minimum(rank, len(state) - 1)) for state in self.states]
        self.address, self.bus, self.amplitude = map(np.array, zip(*columns, strict=True))
        self.amplitude[rank >= np.array([[len(state)] for state in self.states])] = 0
        self.bus_type = np.min_scalar_type((1 << qram.data_bits) - 1)
        self.word = qram.lookup(self.address)
        self._places = (np.arange(len(states))[:, None] << MAX_ADDRESS_BITS | self.address).ravel()
        # Numbering the distinct (state, address) leaves room for the bus in one key.
        self._group = np.cumsum(arrays.starts_of_runs(self._places)).reshape(self.address.shape)
        self._keys = branch_key(self._group, self.bus).ravel()

    def pick(self, which: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A branch (address, bus) of each given state, drawn by |amplitude|²."""
        address, bus = np.zeros_like(which), np.zeros_like(which)
        for index in np.unique(which):
            mine = which == index
            address[mine], bus[mine], _ = self.states[index].pick(uniforms[mine])
        return address, bus

    def within(self, which: np.ndarray, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        """The (shot, branch) whose addresses lie in `ranges`, where shot s has state which[s]."""
        state = which[ranges.shot]
        ends = (state << MAX_ADDRESS_BITS) + np.stack([ranges.start, ranges.stop])
        index, branch = arrays.spread(*np.searchsorted(self._places, ends) - state * self.width)
        return ranges.shot[index], branch

    def locate(
        self, state: np.ndarray, branch: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where a bus error moves each branch: to another branch or to −1, and a name for it."""
        key = branch_key(self._group[state, branch], self.bus[state, branch] ^ error)
        flat = np.minimum(np.searchsorted(self._keys, key), len(self._keys) - 1)
        return np.where(self._keys[flat] == key, flat % self.width, -1), key


class Histories:
    """Amplitudes and bus errors as [shot, control value, branch]."""

    def __init__(self, inputs: Inputs, which: np.ndarray, calls: int) -> None:
        self.inputs, self.which = inputs, which
        self.amplitude = np.repeat(inputs.amplitude[which, None], calls, axis=1)
        self.error = np.zeros(self.amplitude.shape, inputs.bus_type)

    def copy(self, source: int, target: int) -> None:
        """Let one control value take over the state of another."""
        self.amplitude[:, target] = self.amplitude[:, source]
        self.error[:, target] = self.error[:, source]

    def overlaps(self) -> tuple[np.ndarray, np.ndarray]:
        """⟨history c|history c′⟩ as [shot, c, c′], and ⟨input|history c⟩ as [shot, c].

        This uses up the histories.
        """
        vectors = self.amplitude
        moved = np.flatnonzero(self.error != 0)
        shot, call, branch = np.unravel_index(moved[vectors.take(moved) != 0], vectors.shape)
        value = vectors[shot, call, branch]
        vectors[shot, call, branch] = 0
        column, key = self.inputs.locate(self.which[shot], branch, self.error[shot, call, branch])
        known = column >= 0
        vectors[shot[known], call[known], column[known]] = value[known]

        # Basis states outside the input get columns of their own, numbered within each shot.
        shot, call, key, value = shot[~known], call[~known], key[~known], value[~known]
        order = np.lexsort((key, shot))
        shot, call, key, value = shot[order], call[order], key[order], value[order]
        column = np.cumsum(arrays.starts_of_runs(shot) | arrays.starts_of_runs(key))
        column -= column[np.searchsorted(shot, shot)]
        strays = np.zeros((*vectors.shape[:2], column.max(initial=0) + 1), complex)
        strays[shot, call, column] = value

        # Unlike a matrix product, `vecdot` starts no BLAS threads to fight with the workers.
        own, other = (np.vecdot(x[:, :, None], x[:, None]) for x in (vectors, strays))
        return own + other, np.vecdot(self.inputs.amplitude[self.which, None], vectors)
