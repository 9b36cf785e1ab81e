"""Reducing sparse states to the density matrix of a few qubits, on the device.

A state is Σ_b a_b·|v_b⟩|e_b⟩, where v is the value of the qubits that are kept, and e is the
*environment*: all that is traced out. The branches of one environment make one vector φ_e on the
kept qubits, and ρ = Σ_e |φ_e⟩⟨φ_e|.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex64, Int32

from jqram.arrays import groups, ragged
from jqram.arrays.bits import Wide


class SplitStates(NamedTuple):
    """Some states, as [shot, branch]. Two branches have one environment if they agree in both
    `group` and `name`. No two shots share a group."""

    amplitudes: Complex64[Array, "shots branches"]
    value: Int32[Array, "shots branches"]
    group: Int32[Array, "shots branches"]
    name: Wide


def vectors(states: SplitStates, first: Array | int, columns: int) -> tuple[Array, Array]:
    """The entries of each φ_e, for so many values from the `first` on.

    It returns a row for each branch of each shot, and for each branch the row that it added to.
    That is the row of the first branch with its environment, and the other rows are 0.
    """
    count = states.amplitudes.size
    high, low = (jnp.broadcast_to(word, states.value.shape).ravel() for word in states.name)
    row = groups.first_equal(states.group.ravel(), (high, low), jnp.ones(count, bool))
    column = states.value.ravel() - first
    is_wanted = (column >= 0) & (column < columns)
    zero = jnp.zeros(count * columns, jnp.complex64)
    rows = ragged.scatter("add", zero, row * columns + column, states.amplitudes.ravel(), is_wanted)
    return rows.reshape(count, columns), row


def density_matrices(
    states: SplitStates, values: int, first: Array | int, columns: int
) -> Complex64[Array, "shots values columns"]:
    """So many columns of each shot's ρ, from the `first` on.

    ρ[v, w] = Σ_b a_b·conj(φ_e(b)[w]) over the branches with v_b = v. So a branch adds to one row.
    """
    shots, branches = states.amplitudes.shape
    rows, own_vector = vectors(states, first, columns)
    terms = (states.amplitudes.reshape(-1, 1) * ragged.gather(rows, own_vector).conj()).ravel()
    own_row = (ragged.slots(shots)[:, None] * values + states.value).reshape(-1, 1)
    entry = (own_row * columns + ragged.slots(columns)).ravel()
    size = shots * values * columns
    real, imaginary = groups.sum_by(entry, [terms.real, terms.imag], size, jnp.int32(branches))
    return (real + 1j * imaginary).reshape(shots, values, columns)
