"""What is left of each state of a batch once its tree, and some of its qubits, are traced out."""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, groups, ragged
from jqram.estimators.batch import Batch


def _hadamard(rows: Array, qubits: list[int], axis: int = -1) -> Array:
    """Apply H to some bits of the index along one axis."""
    index = ragged.slots(rows.shape[axis])
    rows = jnp.moveaxis(rows, axis, -1)
    for bit in (1 << qubit for qubit in qubits):
        rows = (jnp.where(index & bit, -rows, rows) + rows[..., index ^ bit]) * 0.5**0.5
    return jnp.moveaxis(rows, -1, axis)


def _vectors(
    batch: Batch, rest: tuple[Array, Array], value: Array, values: int
) -> tuple[Array, Array]:
    """Split each state into vectors on the kept qubits, whose `value` in each branch is given.

    Branches add to the same vector if they agree in their tree and in the `rest` of the address
    and of the bus. Returns a row for each branch of each shot, and for each the row that it added
    to. That is the row of the first such branch, and the other rows are 0.
    """
    shots, branches = shape = batch.data.shape
    tree = ragged.slots(shots)[:, None] * (branches + 1) + batch.tree_ids
    address, bus = (jnp.broadcast_to(x, shape).ravel().astype(jnp.uint32) for x in rest)
    row = groups.first_equal(tree.ravel(), (address, bus), jnp.ones(tree.size, bool))
    zero = jnp.zeros(tree.size * values, jnp.complex64)
    rows = ragged.scatter("add", zero, row * values + value.ravel(), batch.amplitudes.ravel())
    return rows.reshape(-1, values), row


def density_matrices(batch: Batch, qubits: tuple[int, ...], data_bits: int) -> Array:
    """ρ of each shot on some qubits, least significant first. The bus has the first numbers."""
    (shots, branches), values = batch.data.shape, 1 << len(qubits)
    address, bus, value = batch.addresses, batch.data, jnp.zeros(batch.data.shape, jnp.int32)
    for place, qubit in enumerate(qubits):
        if qubit < data_bits:
            bit, bus = bus >> qubit & 1, bus & ~jnp.uint32(1 << qubit)
        else:
            bit, address = address >> qubit - data_bits & 1, address & ~(1 << qubit - data_bits)
        value |= bit.astype(jnp.int32) << place
    vectors, row = _vectors(batch, (address, bus), value, values)

    # Each branch adds its amplitude, times the conjugate of its whole vector, to one row of ρ.
    terms = (batch.amplitudes.reshape(-1, 1) * ragged.gather(vectors, row).conj()).ravel()
    own_row = (ragged.slots(shots)[:, None] * values + value).reshape(-1, 1)
    entry, size = (own_row * values + ragged.slots(values)).ravel(), shots * values**2
    real, imaginary = groups.sum_by(entry, [terms.real, terms.imag], size, jnp.int32(branches))
    matrices = (real + 1j * imaginary).reshape(shots, values, values)
    turned = [i for i, qubit in enumerate(qubits) if qubit < data_bits and batch.bus_basis == "x"]
    return _hadamard(_hadamard(matrices, turned), turned, axis=-2)


def bus_weights(batch: Batch, address_index: Array, addresses: int, data_bits: int) -> Array:
    """The probability of each address and bus value, as [shot, address, value].

    `address_index` numbers the address of each branch among the distinct ones.
    """
    (shots, branches), values = batch.data.shape, 1 << data_bits
    first = (ragged.slots(shots)[:, None] * addresses + address_index) * values
    data, amplitudes = batch.data.astype(jnp.int32), batch.amplitudes
    if batch.bus_basis == "x":
        vectors = _vectors(batch, (batch.addresses, jnp.uint32(0)), data, values)[0]
        amplitudes = _hadamard(vectors, list(range(data_bits)))
        first, data = first.reshape(-1, 1), ragged.slots(values)
    weights, size = bits.squared(amplitudes).ravel(), shots * addresses * values
    (totals,) = groups.sum_by((first + data).ravel(), [weights], size, jnp.int32(branches))
    return totals.reshape(shots, addresses, values)
