"""The *working basis*, in which the tree sees the bus.

With qubit routers that is the basis after a Hadamard on each bit of the bus, and before the closing
ones. With qutrit routers it is the user's own.
"""

import numpy as np

from jqram.arguments import checks
from jqram.arrays import host
from jqram.model.qram import QRAM, has_hadamards
from jqram.model.state import State


def hadamard(rows: np.ndarray) -> np.ndarray:
    """Apply H to every bit of the last axis's index."""
    count, size = rows.shape
    for bit in range(size.bit_length() - 1):
        low, high = np.moveaxis(rows.reshape(count, -1, 2, 1 << bit), 2, 0)
        rows = np.stack([low + high, low - high], axis=2)
    return rows.reshape(count, size) / np.sqrt(size)


def working_branches(qram: QRAM, state: State) -> int:
    """How many branches a state has in the working basis."""
    return state.address_count << qram.data_bits if has_hadamards(qram) else len(state)


def check_listable(qram: QRAM, state: State) -> None:
    """Refuse a state that has too many branches in the working basis."""
    advice = f"give fewer branches or, {checks.USE_PAIRS}"
    checks.listable("the state", len(state), advice)
    count = working_branches(qram, state)
    checks.listable("the state, with its bus in the Hadamard basis,", count, advice)


def working_state(qram: QRAM, state: State) -> State:
    """`state` as the tree sees it, with every branch listed."""
    check_listable(qram, state)
    if not has_hadamards(qram):
        return state
    addresses, data, amplitudes = state.ranked(np.arange(len(state)))
    new = host.starts_of_runs(addresses)
    values = 1 << qram.data_bits
    rows = np.zeros((new.sum(), values), complex)
    rows[np.cumsum(new) - 1, data] = amplitudes
    bus = np.tile(np.arange(values), len(rows))
    return State(np.repeat(addresses[new], values), bus, hadamard(rows).ravel())


def ideal_query(qram: QRAM, address: np.ndarray, bus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A faultless query in the working basis: the bus that it leaves, and the sign."""
    word = qram.lookup(address)
    if has_hadamards(qram):
        return bus, host.parity_sign(bus & word)
    return bus ^ word, np.ones(word.shape)
