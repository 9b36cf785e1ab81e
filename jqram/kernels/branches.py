"""Reading the input state: drawing branches, and finding their amplitudes."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, loops, ragged
from jqram.kernels.bits import Wide
from jqram.program.tables import Buckets, Program


def _search(program: Program, buckets: Buckets, keys: Sequence[Array], *needle: Array) -> Array:
    """How many listed keys are below each needle."""
    bucket = needle[0] >> buckets.shift.astype(needle[0].dtype)
    span = loops.stored([ragged.gather(buckets.starts, jnp.int32(bucket) + i) for i in range(2)])
    longest = ragged.Longest(buckets.longest, len(keys[0]))
    return ragged.count_below(program.shapes, keys, needle, span[0], span[1], longest)


def draw(program: Program, word: Wide) -> Array:
    """Turn random words into the ranks of branches, drawn by their weights."""
    branches = program.branches
    listed = _search(program, branches.by_weight, branches.cumulative, word[0], word[1] | 1)
    uniform = bits.high_product(word[0], branches.total.astype(jnp.uint32)).astype(jnp.int32)
    return jnp.where(branches.is_uniform, uniform, listed)


def ranked(program: Program, rank: Array) -> tuple[Array, Array, Array]:
    """The address, the bus and the weight of the branches at places in sorted order."""
    branches = program.branches
    address, bus = rank >> branches.bus_bits, rank & (1 << branches.bus_bits) - 1
    uniform = address, bus.astype(jnp.uint32), branches.weight[0]
    listed = ragged.gather((branches.address, branches.bus, branches.weight), rank)
    address, bus, weight = (
        jnp.where(branches.is_uniform, *both) for both in zip(uniform, listed, strict=True)
    )
    return address, bus, weight


def ranked_amplitude(program: Program, rank: Array) -> Array:
    """The amplitude of the branches at places in sorted order, in the units of `amplitude`."""
    branches = program.branches
    return jnp.where(branches.is_uniform, 1, ragged.gather(branches.amplitude, rank))


def _listed_below(program: Program, *needle: Array) -> Array:
    branches = program.branches
    keys = branches.address, branches.bus
    return _search(program, branches.by_address, keys[: len(needle)], *needle)


def count_below(program: Program, address: Array) -> Array:
    """How many branches have an address below each given one."""
    uniform = jnp.minimum(address << program.branches.bus_bits, program.branches.total)
    return jnp.where(program.branches.is_uniform, uniform, _listed_below(program, address))


def amplitude(program: Program, address: Array, bus: Array) -> Array:
    """⟨address, bus|state⟩ of a state in the working basis, times a constant."""
    branches = program.branches
    rank = _listed_below(program, address, bus)
    found = ragged.gather((branches.address, branches.bus, branches.amplitude), rank)
    listed = bits.where_set((found[0] == address) & (found[1] == bus), found[2])
    uniform = branches.is_before_hadamards | (bus >> branches.bus_bits.astype(jnp.uint32) == 0)
    return jnp.where(branches.is_uniform, uniform, listed)


def transformed_amplitude(program: Program, address: Array, bus: Array) -> Array:
    """The same, for a state that may be listed before its Hadamards, in units that make the mean
    of |amplitude|² over the bus values of one address 1."""
    branches = program.branches
    is_summed = branches.is_before_hadamards & ~branches.is_uniform

    def term(rank: Array) -> tuple[Array, Array, Array]:
        at, data, value = ragged.gather((branches.address, branches.bus, branches.amplitude), rank)
        return is_summed & (at == address) & (rank < branches.total), data, value

    def add_term(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rank, total, weight = state
        is_live, data, value = term(rank)
        value = bits.where_set(is_live, jnp.where(bits.is_odd(data & bus), -value, value))
        return rank + 1, total + value, weight + value.real**2 + value.imag**2

    zero = jnp.zeros(bus.shape, jnp.float32)
    start = jnp.broadcast_to(_listed_below(program, address), bus.shape), zero + 0j, zero
    _, total, weight = loops.while_loop(lambda state: term(state[0])[0].any(), add_term, start)
    return jnp.where(is_summed, total / jnp.sqrt(weight), amplitude(program, address, bus))
