"""The no-jump factor of a reliable branch, in closed form."""

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.rates import DATA, ROUTER
from jqram.model.schedule import schedule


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
        n, qutrit = qram.address_bits, qram.routers == "qutrit"
        # A qudit holds a token, 32·word + bit, or `nothing`, whose cost is thrown away.
        address, going_in, coming_out, nothing = 0, 32, 64, 96
        cost = np.zeros(nothing + 1, complex)
        router, data = np.full(n, nothing), np.full(n, nothing)
        as_left = log_quiet[:, ROUTER, 1] * qutrit
        as_right = log_quiet[:, ROUTER, qram.router_levels - 1]
        for step, exposed in zip(schedule(n, qram.data_bits), noisy, strict=True):
            for i in step.inject:
                data[0] = address + n - 1 - i if data[0] == nothing else nothing
            for layer in step.internal_swap:
                router[layer], data[layer] = data[layer], router[layer]
            for layer in step.routing:
                data[[layer, layer + 1]] = data[[layer + 1, layer]]
            for _ in step.bus_out:
                data[0] = nothing
            for j in step.bus_in:
                data[0] = going_in + j
            for j in step.fetch:
                data[-1] = (coming_out if qutrit else going_in) + j
            self._constant += as_left[exposed & (router != nothing)].sum()
            np.add.at(cost, router[exposed], (as_right - as_left)[exposed])
            np.add.at(cost, data[exposed], log_quiet[exposed, DATA, 1])
        bits_of_byte = np.arange(256)[:, None] >> np.arange(8) & 1
        self._tables = cost[:nothing].reshape(3, 4, 8) @ bits_of_byte.T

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
