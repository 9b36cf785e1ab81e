"""The lane kernel: one whole query, in 32-bit integers, for a block of paths.

Sizes, rates, memories and the schedule are all arguments, so one compilation serves every QRAM
with the same kind of router.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32, UInt32

from jqram.engine import gates
from jqram.engine.gates import Copies, Paths, Tree, Words

MAX_STEPS = 256
CHUNKS_PER_BLOCK = 64  # sparse work is done in chunks of (paths in the block) / this

Carry = TypeVar("Carry")
PerStep = UInt32[Array, " steps"]


class Tables(NamedTuple):
    """What all lanes share. Row t of a per-step table holds the bits that step t acts on."""

    last_step: Int32[Array, ""]
    inject: PerStep
    internal_swap: PerStep
    routing: PerStep
    bus_out: PerStep
    bus_in: PerStep
    fetch: PerStep
    noisy: PerStep
    thresholds: UInt32[Array, "32 2 3 3 operators"]  # [layer's bit, qudit, level 0, level 1]
    targets: UInt32[Array, "32 2 operators"]  # two bits for each level
    meters: UInt32[Array, "meters 3"]  # the layers of left, right and data that each counts


class Block(NamedTuple):
    """Whole lanes, with their junctions and events sorted so that each step reads one slice."""

    paths: Paths
    bus: Copies
    junctions: Int32[Array, " junctions"]  # paths that hang from another
    junction_span: Int32[Array, "2 steps"]
    event_path: Int32[Array, " events"]
    event_site: UInt32[Array, " events"]  # 2·(index of the layer's bit) + qudit
    event_die: UInt32[Array, " events"]
    event_span: Int32[Array, "2 steps"]


class Final(NamedTuple):
    """The state of a block. It is void for a lane in which any path has `escaped`."""

    tree: Tree
    bus: Copies
    sign: Copies
    escaped: Copies  # layers at which a router led out of the lane
    calm: Copies  # the number of steps before the first escape
    metered: Int32[Array, "meters paths"]  # excited qudit-steps, copy 1 minus copy 0
    drawn: UInt32[Array, " events"]  # (3·level 0 + level 1)·operators + operator


def _when(bits: Array, change: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """Apply `change` if any bit is set. Unlike `lax.cond`, a loop updates arrays in place."""
    return lax.fori_loop(jnp.int32(0), (bits != 0).astype(jnp.int32), lambda _, c: change(c), carry)


def _in_chunks(
    span: Array, size: int, change: Callable[[Array, Array, Carry], Carry], carry: Carry
) -> Carry:
    """Call `change(start, live, carry)` on fixed-size chunks that cover `span`."""

    def chunk(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        start, carry = state
        return start + size, change(start, start + lax.iota(jnp.int32, size) < span[1], carry)

    return lax.while_loop(lambda state: state[0] < span[1], chunk, (span[0], carry))[1]


def _strike(
    tables: Tables, tree: Tree, path: Array, site: Array, die: Array, live: Array
) -> tuple[Tree, Array]:
    """Draw and apply the Kraus operator of each event."""
    shift, on_data = site >> 1, site & 1
    bits = Tree(*(None if word is None else (word[:, path] >> shift) & 1 for word in tree))
    router = bits.right if bits.left is None else bits.left + 2 * bits.right
    level = jnp.where(on_data == 1, bits.data, router)

    operators = tables.targets.shape[-1]
    levels = 3 * level[0] + level[1]
    row, operator = (9 * site + levels) * operators, jnp.zeros_like(die)
    for power in reversed(range(operators.bit_length() - 1)):
        bound = tables.thresholds.ravel()[row + operator + ((1 << power) - 1)]
        operator += (bound <= die).astype(jnp.uint32) << power
    new = (tables.targets.ravel()[site * operators + operator] >> (2 * level)) & 3

    def write(word: Array, old: Array, bit: Array, qudit: int) -> Array:
        change = gates.where_set(live & (on_data == qudit), (bit - old) << shift)
        return gates.add_at(word, path, change)

    data = write(tree.data, bits.data, new, 1)
    if tree.left is None or bits.left is None:
        tree = Tree(None, write(tree.right, bits.right, new, 0), data)
    else:
        left = write(tree.left, bits.left, new & 1, 0)
        tree = Tree(left, write(tree.right, bits.right, new >> 1, 0), data)
    return tree, levels * operators + operator


def _meter(tree: Tree, masks: Array) -> Array:
    """Count the excited qudits under each meter's masks, in copy 1 minus copy 0."""
    left, right, data = masks.T[:, :, None, None]
    routers = tree.right & right if tree.left is None else (tree.left & left) | (tree.right & right)
    count = lax.population_count(routers) + lax.population_count(tree.data & data)
    return count[:, 1].astype(jnp.int32) - count[:, 0].astype(jnp.int32)


def _scramble(x: Array) -> Array:
    """The MurmurHash3 finaliser, a bijection of 32-bit words."""
    x = (x ^ (x >> 16)) * jnp.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * jnp.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def _fingerprint(tree: Tree, turns: Words) -> UInt32[Array, "2 paths"]:
    """Sum a 64-bit hash of (node, qudits in copy 1) over the nodes where the copies differ."""
    words = [word for word in tree if word is not None]
    salts = jnp.array([[0x9E3779B9], [0x7F4A7C15]], jnp.uint32)

    def add_lowest(state: tuple[Array, Array]) -> tuple[Array, Array]:
        todo, total = state
        bit = todo & -todo
        node = (turns & -bit) | bit  # the middle of its address range, which no other node has
        qudits = sum(gates.where_set(w[1] & bit, jnp.uint32(1 << i)) for i, w in enumerate(words))
        hashed = _scramble(_scramble(node + salts) + (qudits + 1) * salts[::-1])
        return todo ^ bit, total + gates.where_set(bit, hashed)

    differ = jnp.zeros_like(turns)
    for word in words:
        differ |= word[0] ^ word[1]
    start = differ, jnp.zeros_like(tree.data)
    return lax.while_loop(lambda state: state[0].any(), add_lowest, start)[1]


def evolve(tables: Tables, block: Block, *, qutrit: bool) -> tuple[Final, Array]:
    """Run the query on a block. Returns its final state and a fingerprint of each path."""
    paths = block.paths
    size = paths.turns.size // CHUNKS_PER_BLOCK

    def step(t: Array, state: Final) -> Final:
        tree, bus, sign, escaped, calm, metered, drawn = state
        routing = tables.routing[t]
        escaped |= gates.escapes(tree, paths, routing, tables.internal_swap[t])
        calm += (escaped == 0).astype(jnp.uint32)

        def cross(start: Array, live: Array, data: Array) -> Array:
            child = lax.dynamic_slice(block.junctions, (start,), (2 * size,))
            return gates.route_across(tree._replace(data=data), paths, routing, child, live)

        def swap(tree: Tree) -> Tree:
            return gates.internal_swap(tree, paths, tables.internal_swap[t])

        def talk(words: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            data, bus, sign = words
            data, bus = gates.swap_bus(data, bus, paths, tables.bus_out[t])
            data, bus = gates.swap_bus(data, bus, paths, tables.bus_in[t])
            data, sign = gates.fetch(tree._replace(data=data), sign, paths, tables.fetch[t])
            return data, bus, sign

        def strike(start: Array, live: Array, carry: tuple[Tree, Array]) -> tuple[Tree, Array]:
            columns = block.event_path, block.event_site, block.event_die
            path, site, die = (lax.dynamic_slice(c, (start,), (size,)) for c in columns)
            tree, drawn = _strike(tables, carry[0], path, site, die, live)
            # What lands past the step's slice is overwritten by the steps that own it.
            return tree, lax.dynamic_update_slice(carry[1], drawn, (start,))

        data = gates.inject(gates.route(tree, paths, routing), paths, tables.inject[t])
        data = _in_chunks(block.junction_span[:, t], 2 * size, cross, data)
        talks = tables.bus_out[t] | tables.bus_in[t] | tables.fetch[t]
        data, bus, sign = _when(talks, talk, (data, bus, sign))
        tree = _when(tables.internal_swap[t], swap, tree._replace(data=data))
        metered += _meter(tree, tables.meters & tables.noisy[t])
        tree, drawn = _in_chunks(block.event_span[:, t], size, strike, (tree, drawn))
        return Final(tree, bus, sign, escaped, calm, metered, drawn)

    zero = jnp.zeros_like(block.bus)
    metered = jnp.zeros((len(tables.meters), paths.turns.size), jnp.int32)
    idle = Tree(zero if qutrit else None, zero, zero)
    start = Final(idle, block.bus, zero, zero, zero, metered, jnp.zeros_like(block.event_die))
    final = lax.fori_loop(jnp.int32(1), tables.last_step + 1, step, start)
    return final, _fingerprint(final.tree, paths.turns)
