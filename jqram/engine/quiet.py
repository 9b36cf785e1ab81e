"""A faultless branch in closed form: where its bits rest, and its no-jump factor."""

from functools import cache

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.rates import DATA, ROUTER
from jqram.model.schedule import schedule

# A token is one bit of a branch: the offset of its word, plus its index in the word.
_ADDRESS, _GOING_IN, _COMING_OUT, NOTHING = 0, 32, 64, 96


@cache
def tokens(n: int, k: int, routers: str) -> np.ndarray:
    """What each qudit on a faultless branch's path holds, as [qudit, step − 1, layer]."""
    held, history = np.full((2, n), NOTHING), []
    router, data = held
    for step in schedule(n, k):
        for i in step.inject:
            data[0] = _ADDRESS + n - 1 - i if data[0] == NOTHING else NOTHING
        for layer in step.internal_swap:
            router[layer], data[layer] = data[layer], router[layer]
        for layer in step.routing:
            data[[layer, layer + 1]] = data[[layer + 1, layer]]
        if step.bus_out:
            data[0] = NOTHING
        for j in step.bus_in:
            data[0] = _GOING_IN + j
        for j in step.fetch:
            data[-1] = (_COMING_OUT if routers == "qutrit" else _GOING_IN) + j
        history.append(held.copy())
    return np.stack(history, axis=1)


def address_bit_on_its_way_in(qram: QRAM) -> np.ndarray:
    """The address bit that each data qubit carries towards its router, or 0: [step − 1, layer]."""
    data = tokens(qram.address_bits, qram.data_bits, qram.routers)[DATA]
    is_early = np.arange(len(data))[:, None] < 3 * qram.address_bits
    return np.where(is_early & (data < _GOING_IN), 1 << data % 32, 0)


class QuietFactor:
    """What operator 0 at every site does to a faultless branch, relative to the background.

    In a faultless query each address and bus bit travels alone and rests in known qudits, so the
    logarithm of the factor is linear in the address, the bus going in and the bus coming out.
    """

    def __init__(self, qram: QRAM, log_quiet: np.ndarray, noisy: np.ndarray) -> None:
        self.is_trivial = not log_quiet.any()
        self._qram, self._constant = qram, 0j
        if self.is_trivial:
            return
        router, data = tokens(qram.address_bits, qram.data_bits, qram.routers)
        as_left = log_quiet[:, ROUTER, 1] * (qram.routers == "qutrit")
        as_right = log_quiet[:, ROUTER, qram.router_levels - 1]
        self._constant = (as_left * (noisy & (router != NOTHING))).sum()
        cost = np.zeros(NOTHING + 1, complex)
        np.add.at(cost, router, (as_right - as_left) * noisy)
        np.add.at(cost, data, log_quiet[:, DATA, 1] * noisy)
        bits_of_byte = np.arange(256)[:, None] >> np.arange(8) & 1
        self._tables = cost[:NOTHING].reshape(3, 4, 8) @ bits_of_byte.T

    def log(self, address: np.ndarray, bus: np.ndarray) -> np.ndarray:
        """The complex logarithm of the factor of each branch."""
        total = np.full(np.broadcast_shapes(address.shape, bus.shape), self._constant)
        if self.is_trivial:
            return total
        values = address, bus, bus ^ self._qram.lookup(address)
        for table, value in zip(self._tables, values, strict=True):
            for byte in np.flatnonzero(table.any(axis=1)):
                total += table[byte][value >> 8 * byte & 255]
        return total
