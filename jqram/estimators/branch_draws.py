"""Drawing pairs of branches in the working basis, without listing them."""

from typing import NamedTuple

import numpy as np

from jqram.engine import arrays
from jqram.engine.basis import working_state
from jqram.engine.dice import Dice, Use
from jqram.model.checks import MAX_BRANCHES
from jqram.model.qram import QRAM
from jqram.model.state import State

_COPIES = np.arange(2)[:, None]
_TERMS_AT_ONCE = 1 << 18


class Drawn(NamedTuple):
    """Branches as [copy, shot], with the probability that each had of being drawn."""

    address: np.ndarray
    bus: np.ndarray
    amplitude: np.ndarray
    probability: np.ndarray


class DirectDraws:
    """Branches of a state that is already in the working basis, drawn by |α|²."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.amplitude = state.amplitude

    def draw(self, dice: Dice, shots: np.ndarray) -> Drawn:
        """Two branches for each shot."""
        address, bus, amplitude = self.state.pick(dice.uniform(Use.BRANCH, shots, _COPIES))
        return Drawn(address, bus, amplitude, amplitude.real**2 + amplitude.imag**2)


class HadamardDraws:
    """An address drawn by its weight, and any of the 2ᵏ Hadamard-basis values with equal odds."""

    def __init__(self, state: State, data_bits: int) -> None:
        self.state, self.values = state, 1 << data_bits

    def draw(self, dice: Dice, shots: np.ndarray) -> Drawn:
        """Two branches for each shot."""
        address = self.state.pick(dice.uniform(Use.BRANCH, shots, _COPIES))[0]
        bus = dice.words(Use.BRANCH, shots, 2).astype(np.int64) & (self.values - 1)
        amplitude, weight = self._sum_over_data(address, bus)
        return Drawn(address, bus, amplitude, weight / self.values)

    def amplitude(self, address: np.ndarray, bus: np.ndarray) -> np.ndarray:
        """⟨address, bus|H^⊗k|state⟩."""
        return self._sum_over_data(address, bus)[0]

    def _sum_over_data(self, address: np.ndarray, bus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, stop = self.state.rank(address.ravel()), self.state.rank(address.ravel() + 1)
        amplitude, weight = np.zeros(address.size, complex), np.zeros(address.size)
        size = max(1, _TERMS_AT_ONCE // (stop - start).max(initial=1))
        for first in range(0, address.size, size):
            part = slice(first, first + size)
            which, rank = arrays.spread(start[part], stop[part])
            _, data, term = self.state.ranked(rank)
            sign = arrays.parity_sign(data & bus.ravel()[part][which])
            amplitude[part] = arrays.sum_by(which, term * sign, 0)
            weight[part] = arrays.sum_by(which, np.abs(term) ** 2, 0)
        return amplitude.reshape(bus.shape) / np.sqrt(self.values), weight.reshape(bus.shape)


def branch_draws(qram: QRAM, state: State) -> DirectDraws | HadamardDraws:
    """The better way to draw from `state`."""
    if qram.routers == "qutrit":
        return DirectDraws(state)
    # Several data values at an address interfere; listing the result weights the draws by it.
    addresses = state.address_count
    if addresses < len(state) and addresses << qram.data_bits <= MAX_BRANCHES // 16:
        return DirectDraws(working_state(qram, state))
    return HadamardDraws(state, qram.data_bits)
