"""The working basis. With qubit routers, the tree sees the bus after a Hadamard on each bit."""

import numpy as np

from jqram.engine import arrays
from jqram.model import checks
from jqram.model.qram import QRAM
from jqram.model.state import State


def hadamard(rows: np.ndarray) -> np.ndarray:
    """Apply H to every bit of the last axis's index."""
    count, size = rows.shape
    for bit in range(size.bit_length() - 1):
        low, high = np.moveaxis(rows.reshape(count, -1, 2, 1 << bit), 2, 0)
        rows = np.stack([low + high, low - high], axis=2)
    return rows.reshape(count, size) / np.sqrt(size)


def working_state(qram: QRAM, state: State) -> State:
    """`state` as the tree sees it, with every branch listed."""
    advice = 'use method="pairs", which lists none'
    checks.listable("the state", len(state), advice)
    if qram.routers == "qutrit":
        return state
    addresses, data, amplitudes = state.ranked(np.arange(len(state)))
    new = arrays.starts_of_runs(addresses)
    values = 1 << qram.data_bits
    checks.listable("the state, with its bus in the Hadamard basis,", new.sum() * values, advice)
    rows = np.zeros((new.sum(), values), complex)
    rows[np.cumsum(new) - 1, data] = amplitudes
    bus = np.tile(np.arange(values), len(rows))
    return State(np.repeat(addresses[new], values), bus, hadamard(rows).ravel())


def check_inputs(qram: QRAM, state: State, name: str = "state") -> None:
    """Check that `state` is an input to `qram`."""
    checks.instance(name, state, State).check_fits(checks.instance("qram", qram, QRAM))
