"""From a `Batch` to the density matrix of some of its qubits, and to the weights of its bus."""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, groups, ragged
from jqram.engines.shared import density
from jqram.engines.shared.density import SplitStates
from jqram.results.batch import Batch


def _hadamard(rows: Array, qubits: list[int], axis: int = -1) -> Array:
    """Apply H to some bits of the index along one axis."""
    rows = jnp.moveaxis(rows, axis, -1)
    index = ragged.slots(rows.shape[-1])
    for bit in (1 << qubit for qubit in qubits):
        rows = (jnp.where(index & bit, -rows, rows) + rows[..., index ^ bit]) * 0.5**0.5
    return jnp.moveaxis(rows, -1, axis)


def _split(batch: Batch, value: Array, other_address: Array, other_bus: Array) -> SplitStates:
    """A branch's environment is its tree, and the bits of address and bus that are not kept."""
    shots, branches = batch.data.shape
    tree = ragged.slots(shots)[:, None] * (branches + 1) + batch.tree_ids
    name = other_address.astype(jnp.uint32), other_bus.astype(jnp.uint32)
    return SplitStates(batch.amplitudes, value, tree, name)


def density_matrices(batch: Batch, qubits: tuple[int, ...], data_bits: int) -> Array:
    """ρ of each shot on some qubits, least significant first. The bus has the first numbers."""
    address = batch.addresses
    bus = batch.data
    value = jnp.zeros(batch.data.shape, jnp.int32)
    for place, qubit in enumerate(qubits):
        if qubit < data_bits:
            bit = (bus >> qubit) & 1
            bus &= ~jnp.uint32(1 << qubit)
        else:
            bit = (address >> (qubit - data_bits)) & 1
            address &= ~(1 << (qubit - data_bits))
        value |= bit.astype(jnp.int32) << place
    values = 1 << len(qubits)
    matrices = density.density_matrices(_split(batch, value, address, bus), values, 0, values)
    turned = [i for i, qubit in enumerate(qubits) if qubit < data_bits and batch.bus_basis == "x"]
    return _hadamard(_hadamard(matrices, turned), turned, axis=-2)


def bus_weights(batch: Batch, address_index: Array, addresses: int, data_bits: int) -> Array:
    """The probability of each address and bus value, as [shot, address, value].

    `address_index` numbers the address of each branch among the distinct ones.
    """
    shots, branches = batch.data.shape
    values = 1 << data_bits
    first = (ragged.slots(shots)[:, None] * addresses + address_index) * values
    data = batch.data.astype(jnp.int32)
    amplitudes = batch.amplitudes
    if batch.bus_basis == "x":
        vectors, _ = density.vectors(_split(batch, data, batch.addresses, jnp.uint32(0)), 0, values)
        amplitudes = _hadamard(vectors, list(range(data_bits)))
        first = first.reshape(-1, 1)
        data = ragged.slots(values)
    weights = bits.squared(amplitudes).ravel()
    size = shots * addresses * values
    (totals,) = groups.sum_by((first + data).ravel(), [weights], size, jnp.int32(branches))
    return totals.reshape(shots, addresses, values)
