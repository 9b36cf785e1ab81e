"""The working basis. With qubit routers, the tree sees the bus after a Hadamard on each bit."""

import numpy as np

from jqram.model import checks
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.program import arrays


def hadamard(rows: np.ndarray) -> np.ndarray:
    """Apply H to every bit of the last axis's index."""
    count, size = rows.shape
    for bit in range(size.bit_length() - 1):
        low, high = np.moveaxis(rows.reshape(count, -1, 2, 1 << bit), 2, 0)
        rows = np.stack([low + high, low - high], axis=2)
    return rows.reshape(count, size) / np.sqrt(size)


def check_listable(qram: QRAM, state: State) -> None:
    """Refuse a state that has too many branches in the working basis."""
    advice = f"give fewer branches or, {checks.USE_PAIRS}"
    checks.listable("the state", len(state), advice)
    if qram.routers == "qubit":
        count = state.address_count << qram.data_bits
        checks.listable("the state, with its bus in the Hadamard basis,", count, advice)


def working_state(qram: QRAM, state: State) -> State:
    """`state` as the tree sees it, with every branch listed."""
    check_listable(qram, state)
    if qram.routers == "qutrit":
        return state
    addresses, data, amplitudes = state.ranked(np.arange(len(state)))
    new = arrays.starts_of_runs(addresses)
    values = 1 << qram.data_bits
    rows = np.zeros((new.sum(), values), complex)
    rows[np.cumsum(new) - 1, data] = amplitudes
    bus = np.tile(np.arange(values), len(rows))
    return State(np.repeat(addresses[new], values), bus, hadamard(rows).ravel())


def ideal_query(qram: QRAM, address: np.ndarray, bus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A faultless query in the working basis: the bus that it leaves, and the sign."""
    word = qram.lookup(address)
    if qram.routers == "qubit":
        return bus, arrays.parity_sign(bus & word)
    return bus ^ word, np.ones(word.shape)


def check_inputs(qram: QRAM, state: State, name: str = "state") -> None:
    """Check that `state` is an input to `qram`."""
    if hasattr(state, "shape") or hasattr(state, "__array__"):
        raise ValueError(f"{name} must be a jqram.State; use jqram.State.from_dense(qram, vector)")
    checks.instance(name, state, State).check_fits(checks.instance("qram", qram, QRAM))
