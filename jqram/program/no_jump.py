"""A faultless branch in closed form: where its bits rest, and its no-jump factor."""

from functools import cache
from typing import Any

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.rates import DATA, ROUTER
from jqram.model.schedule import schedule
from jqram.program.branches import Input
from jqram.program.shapes import Shapes, rung
from jqram.program.tables import MAX_STEPS, NoJump

# A token is one bit of a branch: the offset of its word, plus its index in the word.
_ADDRESS, _GOING_IN, _COMING_OUT, NOTHING = 0, 32, 64, 96
_USUAL_COUNTERS = 4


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


def address_bit_on_its_way_in(n: int, k: int, routers: str) -> np.ndarray:
    """The address bit that each data qubit carries towards its router, or 0: [step − 1, layer]."""
    data = tokens(n, k, routers)[DATA]
    is_early = np.arange(len(data))[:, None] < 3 * n
    return np.where(is_early & (data < _GOING_IN), 1 << data % 32, 0)


class NoJumpFactor:
    """What operator 0 at every site does to a branch, relative to the background.

    In a faultless query each address and bus bit travels alone and rests in known qudits, so the
    logarithm of the factor is linear in the address, the bus going in and the bus coming out.
    Any other branch counts its excited qudits at each step, with one counter for each factor.
    """

    def __init__(self, qram: QRAM, log_no_jump: np.ndarray) -> None:
        """`log_no_jump` is [step − 1, layer, qudit, level]. At step 0 every qudit is idle."""
        self.is_trivial, self._qram = not log_no_jump.any(), qram
        router, data = tokens(qram.address_bits, qram.data_bits, qram.routers)
        as_left = log_no_jump[..., ROUTER, 1] * (qram.routers == "qutrit")
        as_right = log_no_jump[..., ROUTER, qram.router_levels - 1]
        as_data = log_no_jump[..., DATA, 1]
        self._constant = (as_left * (router != NOTHING)).sum()
        cost = np.zeros(NOTHING + 1, complex)
        np.add.at(cost, router, as_right - as_left)
        np.add.at(cost, data, as_data)
        bits_of_byte = np.arange(256)[:, None] >> np.arange(8) & 1
        self._by_byte = (cost[:NOTHING].reshape(3, 4, 1, 8) * bits_of_byte).sum(axis=3)

        logs = np.stack([as_left, as_right, as_data], axis=1)[..., ::-1]
        self.counter_logs = np.unique(logs[logs != 0])
        is_counted = logs == self.counter_logs[:, None, None, None]
        self._counted = is_counted @ (1 << np.arange(qram.address_bits))

    def log(self, address: np.ndarray, bus: np.ndarray, qram: QRAM | None = None) -> np.ndarray:
        """The complex logarithm of the factor of each faultless branch, perhaps in other words."""
        total = np.full(np.broadcast_shapes(address.shape, bus.shape), self._constant)
        if self.is_trivial:
            return total
        values = address, bus, bus ^ (qram or self._qram).lookup(address)
        for table, value in zip(self._by_byte, values, strict=True):
            for byte in np.flatnonzero(table.any(axis=1)):
                total += table[byte][value >> 8 * byte & 255]
        return total

    def of_state(self, given: Input | None, qram: QRAM | None = None) -> tuple[Any, Any, Any]:
        """`log_scale`, `overlap` and `loss`, as in `NoJump`."""
        if given is None or self.is_trivial:
            return 0j, 1.0, 0.0
        address, bus, weight = given.weighted()
        log = self.log(address, bus, qram)
        factor = np.exp(log - log.real.max())
        norm, mean = np.sqrt(np.sum(weight * np.abs(factor) ** 2)), np.sum(weight * factor)
        loss = np.sum(weight * np.abs(factor - mean) ** 2) / norm**2
        log_scale = log.real.max() + np.log(norm) + 1j * np.angle(mean)
        return log_scale, abs(mean) / norm, loss if loss > 1e-24 else 0.0

    def tables(self, shapes: Shapes, given: Input | None) -> NoJump:
        """What the kernels read, for a state."""
        log_scale, overlap, loss = self.of_state(given)
        count = len(self.counter_logs)
        # Where unused counters cost next to nothing, one program serves any usual noise.
        spare = (rung(count, _USUAL_COUNTERS) if shapes.skips else max(count, 1)) - count
        later = MAX_STEPS - 1 - self._counted.shape[1]
        return NoJump(
            counters=np.int32(count),
            counted=np.pad(self._counted, [(0, spare), (1, later), (0, 0)]).astype(np.uint32),
            log_factor=np.pad(self.counter_logs, (0, spare)).astype(np.complex64),
            by_byte=self._by_byte.astype(np.complex64),
            constant=np.complex64(self._constant - log_scale),
            log_scale=np.complex64(log_scale),
            overlap=np.float32(overlap),
            loss=np.float32(loss),
        )
