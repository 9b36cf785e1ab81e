"""Reading the input state on the device. The *rank* of a branch is its place in sorted order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.kinds import Columns, Ints
from jqram.arrays.random import Use
from jqram.engines.shared.tables import Branches, Buckets, MemoryTables
from jqram.model.router_types import RouterType


class LoopBounds(Protocol):
    """The sizes of a program, as far as they say how often a loop turns."""

    def bound(self, needed: Array, most: int) -> Array | int | None: ...


class HasBranches(Protocol):
    """Any tables that hold a state."""

    @property
    def branches(self) -> Branches: ...

    @property
    def shapes(self) -> LoopBounds: ...


class HasWorkingBasis(HasBranches, Protocol):
    """Tables whose state may have to be put into the working basis as it is read."""

    @property
    def router(self) -> RouterType: ...

    @property
    def memory(self) -> MemoryTables: ...


Tables = TypeVar("Tables", bound=HasBranches)


def of_state(program: Tables, index: Array) -> Tables:
    """A dataclass with several states, as one in which each element reads the state it names."""
    branches = program.branches
    named = branches._replace(state=ragged.gather(branches.state, index))
    return replace(program, branches=named)  # type: ignore[type-var]


def _at(program: HasBranches, columns: Columns, rank: Ints) -> Columns:
    return ragged.gather(columns, program.branches.state.first + rank)


def _search(
    program: HasBranches, buckets: Buckets, shift: Array, keys: Sequence[Array], *needle: Array
) -> Array:
    """How many listed keys are below each needle."""
    first, rows = program.branches.state[:2]
    bucket = jnp.clip(jnp.int32(needle[0] >> shift), 0, rows - 1)
    start = bits.where_set(bucket, _at(program, buckets.ends, bucket - 1))
    span = loops.stored((first + start, first + _at(program, buckets.ends, bucket)))
    longest = program.shapes.bound(buckets.longest, len(keys[0]))
    return ragged.count_below(keys, needle, *span, longest) - first


def draw(program: HasBranches, word: Wide) -> Array:
    """Turn random words into the ranks of branches, drawn by their weights."""
    branches = program.branches
    state = program.branches.state
    needle = word[0], word[1] | 1  # never 0, so that a weight of 0 is never drawn
    listed = _search(program, branches.by_weight, state.weight_shift, branches.cumulative, *needle)
    uniform = bits.high_product(word[0], state.total.astype(jnp.uint32)).astype(jnp.int32)
    return jnp.where(state.is_uniform, uniform, listed)


def draw_working(
    program: HasWorkingBasis, word: Wide, key: Wide, number: Ints
) -> tuple[Array, Array]:
    """Turn random words into an address and a bus in the working basis.

    If the state is listed before its Hadamards, every bus value is as likely as any other. It is
    then drawn from the shot's `key`, and `number` tells the draws of one shot apart.
    """
    address, bus, _ = ranked(program, draw(program, word))
    if not program.router.fetches_signs:
        return address, bus
    any_bus = random.word(key, Use.BUS, number) >> (32 - program.memory.data_bits)
    return address, jnp.where(program.branches.state.is_before_hadamards, any_bus, bus)


def ranked(program: HasBranches, rank: Array) -> tuple[Array, Array, Array]:
    """The address, the bus and the weight of the branches at places in sorted order."""
    branches = program.branches
    state = program.branches.state
    address = rank >> state.bus_bits
    bus = rank & ((1 << state.bus_bits) - 1)
    uniform = address, bus.astype(jnp.uint32), _at(program, branches.weight, 0)
    listed = _at(program, (branches.address, branches.bus, branches.weight), rank)
    return bits.choose(state.is_uniform, uniform, listed)


def ranked_amplitude(program: HasBranches, rank: Array) -> Array:
    """The amplitude of the branches at places in sorted order, in `unit`s."""
    branches = program.branches
    return jnp.where(branches.state.is_uniform, 1, _at(program, branches.amplitude, rank))


def unit(program: HasBranches) -> Array:
    """The unit of amplitudes. In a uniform state it is the amplitude of each branch."""
    branches = program.branches
    return jnp.where(branches.state.is_uniform, jnp.sqrt(_at(program, branches.weight, 0)), 1)


def _listed_below(program: HasBranches, *needle: Array) -> Array:
    branches = program.branches
    keys = (branches.address, branches.bus)[: len(needle)]
    return _search(program, branches.by_address, branches.state.address_shift, keys, *needle)


def count_below(program: HasBranches, address: Array) -> Array:
    """How many branches have an address below each given one."""
    state = program.branches.state
    uniform = jnp.minimum(address << state.bus_bits, state.total)
    return jnp.where(state.is_uniform, uniform, _listed_below(program, address))


def _term(program: HasBranches, address: Array, rank: Array) -> tuple[Array, Array, Array]:
    """Is the branch of this rank at `address`? Then its bus and its amplitude."""
    branches = program.branches
    at, bus, value = _at(program, (branches.address, branches.bus, branches.amplitude), rank)
    return (at == address) & (rank < branches.state.total), bus, value


def amplitude(program: HasBranches, address: Array, bus: Array) -> Array:
    """⟨address, bus|state⟩ of a state that is listed in the working basis, in `unit`s."""
    state = program.branches.state
    is_there, found, value = _term(program, address, _listed_below(program, address, bus))
    uniform = state.is_before_hadamards | ((bus >> state.bus_bits.astype(jnp.uint32)) == 0)
    return jnp.where(state.is_uniform, uniform, bits.where_set(is_there & (found == bus), value))


def working_amplitude(program: HasWorkingBasis, address: Array, bus: Array) -> Array:
    """The same for any state.

    If it is listed before its Hadamards, this sums over the branches at the address. The result is
    then scaled so that the mean of |amplitude|² over all bus values is 1.
    """
    address = jnp.broadcast_to(address, bus.shape)
    if not program.router.fetches_signs:
        return amplitude(program, address, bus)
    is_summed = program.branches.state.is_before_hadamards & ~program.branches.state.is_uniform
    Sums = tuple[Array, Array, Array]

    def has_more(sums: Sums) -> Array:
        return (is_summed & _term(program, address, sums[0])[0]).any()

    def add_term(sums: Sums) -> Sums:
        rank, total, weight = sums
        is_there, data, value = _term(program, address, rank)
        value = bits.where_set(is_there, jnp.where(bits.is_odd(data & bus), -value, value))
        return rank + 1, total + value, weight + bits.squared(value)

    zero = jnp.zeros(bus.shape, jnp.float32)
    start = _listed_below(program, address), zero + 0j, zero
    _, total, weight = loops.while_loop(has_more, add_term, start)
    return jnp.where(is_summed, total / jnp.sqrt(weight), amplitude(program, address, bus))
