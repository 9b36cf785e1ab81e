"""The density matrix of a register, in each of some finished shots."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import host, ragged
from jqram.circuits import registers
from jqram.circuits.registers import Register
from jqram.engines.circuit.sparse.terms import QubitTable, name_of
from jqram.engines.shared import density
from jqram.engines.shared.density import SplitStates
from jqram.runtime import workers

_ENTRIES_AT_ONCE = 1 << 22


def density_matrices(register: Register, keys: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """ρ as [shot, row, column], from keys [word, shot, slot] and amplitudes [shot, slot].

    A large state takes several launches, each for some of the columns.
    """
    words, shots, slots = keys.shape
    rows = host.next_power_of_two(shots)  # so that few shapes are compiled
    keys = host.padded(keys, (words, rows, slots), np.uint32)
    amplitudes = host.padded(amplitudes, (rows, slots), np.complex64)
    values = 1 << len(register)
    columns = int(np.clip(_ENTRIES_AT_ONCE // (rows * slots), 1, values))
    tables = QubitTable.of(register), ~registers.mask(register, words)

    def some_columns(first: int) -> np.ndarray:
        found = _some_columns(keys, amplitudes, *tables, np.int32(first), values, columns)
        return np.asarray(found)[:shots]

    parts = workers.in_parallel(some_columns, range(0, values, columns), 1)
    return np.concatenate(list(parts), axis=-1, dtype=complex)


@partial(jax.jit, static_argnames=("values", "columns"))
def _some_columns(
    keys: Array,
    amplitudes: Array,
    register: QubitTable,
    other_qubits: Array,
    first: Array,
    values: int,
    columns: int,
) -> Array:
    """The environment of a basis state is a hash of all of its other qubits."""
    shape = amplitudes.shape
    flat = keys.reshape(len(keys), -1)
    value = register.read(flat).astype(jnp.int32).reshape(shape)
    high, low = name_of(flat & other_qubits[:, None])
    shot = jnp.broadcast_to(ragged.slots(shape[0])[:, None], shape)
    states = SplitStates(amplitudes, value, shot, (high.reshape(shape), low.reshape(shape)))
    return density.density_matrices(states, values, first, columns)
