"""A faultless branch in closed form: where its bits rest, and what the no-jump operators do."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import host, loops, ragged, rounding
from jqram.engines.shared.states import ListedState
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.noise.rules import Rule
from jqram.engines.tree.program import MAX_STEPS, Counters, NoJump, Program
from jqram.engines.tree.shapes import Shapes
from jqram.model.qram import QRAM
from jqram.model.rates import DATA, ROUTER
from jqram.model.router_types import RouterType
from jqram.model.schedule import Activity, Schedule

# The bits of a branch are numbered through three words: its address, and its bus going in and
# coming out.
ADDRESS = 0
GOING_IN = 32
COMING_OUT = 64
NOTHING = 96
_USUAL_COUNTERS = 4


@cache
def bits_held(schedule: Schedule, router: RouterType) -> np.ndarray:
    """Which bit each qudit on the path of a faultless branch holds, as [qudit, step, layer]."""
    held = np.full((2, schedule.layers), NOTHING)
    history = []
    in_router, in_data = held
    for step in schedule.steps:
        for i in step.inject:
            in_data[0] = ADDRESS + schedule.layers - 1 - i if in_data[0] == NOTHING else NOTHING
        for layer in step.internal_swap:
            in_router[layer], in_data[layer] = in_data[layer], in_router[layer]
        for layer in step.routing:
            in_data[[layer, layer + 1]] = in_data[[layer + 1, layer]]
        if step.bus_out:
            in_data[0] = NOTHING
        for j in step.bus_in:
            in_data[0] = GOING_IN + j
        for j in step.fetch:
            in_data[-1] = (GOING_IN if router.fetches_signs else COMING_OUT) + j
        history.append(held.copy())
    return np.stack(history, axis=1)


def counted_levels(router: RouterType) -> list[tuple[int, int]]:
    """What `Counters` count, as (qudit, level). Level 0 has the factor 1, so it adds nothing."""
    return [(ROUTER, router.left), (ROUTER, router.right), (DATA, 1)]


def padded_counters(layers: np.ndarray, shapes: Shapes, usual: int) -> Counters:
    """On a CPU an unused counter costs next to nothing, so one program has room for any `usual`."""
    count = len(layers)
    size = host.next_capacity(count, usual) if shapes.skips else max(count, 1)
    padding = (0, size - count), (0, MAX_STEPS - layers.shape[1]), (0, 0)
    return Counters(np.int32(count), np.pad(layers, padding).astype(np.uint32))


class NoJumpFactor:
    """What operator 0 at every site does to a branch, relative to the background.

    In a faultless query each address and bus bit travels alone and rests in known qudits. So the
    logarithm of the factor is linear in the address, the bus going in and the bus coming out. A
    branch with faults runs in a lane, which counts its excited qudits at each step instead.
    """

    def __init__(self, noisy_tree: NoisyTree, rule: Rule) -> None:
        n = noisy_tree.qram.address_bits
        self._qram = noisy_tree.qram
        is_active = noisy_tree.schedule.activities[Activity.ACTIVE]
        row = rule.row[np.arange(n), np.where(is_active, Activity.ACTIVE, Activity.IDLE)]
        logs = [
            rule.log_no_jump[row[..., q], level] for q, level in counted_levels(noisy_tree.router)
        ]
        as_left, as_right, as_data = logs
        self.is_trivial = not np.any(logs)
        in_router, in_data = bits_held(noisy_tree.schedule, noisy_tree.router)
        self._constant = (as_left * (in_router != NOTHING)).sum()
        cost = np.zeros(NOTHING + 1, complex)
        np.add.at(cost, in_router, as_right - as_left)
        np.add.at(cost, in_data, as_data)
        bits_of_byte = (np.arange(256)[:, None] >> np.arange(8)) & 1
        self._by_byte = (cost[:NOTHING].reshape(3, 4, 1, 8) * bits_of_byte).sum(axis=3)

        by_height = np.stack(logs, axis=1)[..., ::-1]
        self.counter_logs = np.unique(by_height[by_height != 0])
        self._counted = (by_height == self.counter_logs[:, None, None, None]) @ (1 << np.arange(n))

    def log(self, address: np.ndarray, bus: np.ndarray, qram: QRAM | None = None) -> np.ndarray:
        """The complex logarithm of each faultless branch's factor. `qram` may have other words."""
        total = np.full(np.broadcast_shapes(address.shape, bus.shape), self._constant)
        if self.is_trivial:
            return total
        values = address, bus, bus ^ (qram or self._qram).lookup(address)
        for table, value in zip(self._by_byte, values, strict=True):
            for byte in np.flatnonzero(table.any(axis=1)):
                total += table[byte][(value >> (8 * byte)) & 255]
        return total

    def of_state(
        self, state: ListedState | None, qram: QRAM | None = None
    ) -> tuple[complex, float, float]:
        """`log_scale`, `overlap` and `loss`, as in `NoJump`."""
        if state is None or self.is_trivial:
            return 0j, 1.0, 0.0
        address, bus, weight = state.weighted()
        log = np.where(weight > 0, self.log(address, bus, qram), -np.inf)
        factor = np.exp(log - log.real.max())
        norm = np.sqrt(np.sum(weight * np.abs(factor) ** 2))
        mean = np.sum(weight * factor)
        loss = np.sum(weight * np.abs(factor - mean) ** 2) / norm**2
        log_scale = log.real.max() + np.log(norm) + 1j * np.angle(mean)
        return log_scale, abs(mean) / norm, loss if loss > rounding.DOUBLE_CHANCE**2 else 0.0

    def tables(self, shapes: Shapes, state: ListedState | None) -> NoJump:
        """What the device reads, for a state."""
        log_scale, overlap, loss = self.of_state(state)
        counters = padded_counters(self._counted, shapes, _USUAL_COUNTERS)
        return NoJump(
            counters=counters,
            log_factor=host.padded(self.counter_logs, len(counters.layers), np.complex64),
            by_byte=self._by_byte.astype(np.complex64),
            constant=np.complex64(self._constant - log_scale),
            log_scale=np.complex64(log_scale),
            overlap=np.float32(overlap),
            loss=np.float32(loss),
        )


def log_factor(program: Program, address: Array, bus: Array, word: Array) -> Array:
    """`NoJumpFactor.log` on the device, less `NoJump.log_scale`. The memory there holds `word`."""
    table = program.no_jump
    values = jnp.stack([address.astype(bus.dtype), bus, bus ^ word])

    def add_byte(byte: Array, total: Array) -> Array:
        for i, value in enumerate(values):
            index = (4 * i + byte) * 256 + ((value.astype(jnp.int32) >> (8 * byte)) & 255)
            total += ragged.gather(table.by_byte.ravel(), index)
        return total

    size = 2 if program.shapes.half_words else 4
    turns = program.shapes.bound(size * (table.counters.used > 0), size)
    return loops.repeat(0, turns, add_byte, jnp.full(address.shape, table.constant))
