"""The lane kernel: one whole query, in integers of at most 32 bits, for a block of paths.

Sizes, rates, memories and the schedule are all arguments, so one compilation serves every QRAM
with the same kind of router.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32, UInt

from jqram.engine import gates
from jqram.engine.fingerprint import fingerprint
from jqram.engine.gates import Paths, Tree, Words, gather

MAX_STEPS = 256
CHUNKS_PER_BLOCK = 64  # sparse work is done in chunks of (paths in the block) / this
JUNCTION_CHUNKS = 4  # junctions are cheaper and more numerous, so they take several chunks at once

Carry = TypeVar("Carry")
PerStep = UInt[Array, " steps"]
Spans = Int32[Array, "2 steps"]


class Tables(NamedTuple):
    """What all lanes share. Entry t of a per-step table holds the bits that step t acts on."""

    layers: Int32[Array, ""]
    last_step: UInt[Array, ""]
    inject: PerStep
    internal_swap: PerStep
    routing: PerStep
    linking: PerStep  # layers that act on the child that they point to
    bus_out: PerStep
    bus_in: PerStep
    fetch: PerStep
    noisy: PerStep
    thresholds: UInt[Array, "32 2 3 3 operators"]  # [layer's bit, qudit, level 0, level 1]
    targets: UInt[Array, "32 2 operators"]  # two bits for each level
    meters: UInt[Array, "meters 3"]  # the layers of left, right and data that each counts


_MASKS = (
    "inject",
    "internal_swap",
    "routing",
    "linking",
    "bus_out",
    "bus_in",
    "fetch",
    "noisy",
    "meters",
)


class Block(NamedTuple):
    """Whole lanes, with their junctions and events sorted so that each step reads one slice."""

    shared: UInt[Array, "7 paths"]  # the fields of `Paths` that both copies share
    inputs: UInt[Array, "3 2 paths"]  # address, root and bus of each copy
    junctions: UInt[Array, " junctions"]  # paths that hang from another
    junction_span: Spans
    events: UInt[Array, "3 events"]  # path, 2·(index of the layer's bit) + qudit, die
    event_span: Spans


class Final(NamedTuple):
    """How a block ended. It is void for a lane in which any path has `escaped`."""

    nodes: UInt[Array, "3 paths"]  # left, right and data of copy 1
    fingerprint: UInt[Array, "2 paths"]
    bus: UInt[Array, "2 paths"]
    sign: UInt[Array, "2 paths"]
    escaped: UInt[Array, "2 paths"]  # layers at which a router led out of the lane
    calm: UInt[Array, "2 paths"]  # the number of steps before the first escape
    metered: Int32[Array, "meters paths"]  # excited qudit-steps, copy 1 minus copy 0
    drawn: UInt[Array, " events"]  # (3·level 0 + level 1)·operators + operator


class _Running(NamedTuple):
    tree: Tree
    bus: Words
    sign: Words
    escaped: Words
    calm: Words
    metered: UInt[Array, "meters copies"]
    drawn: UInt[Array, " events"]


def _when(bits: PerStep, t: Array, change: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """Call `change(t, carry)` if step t has any of `bits` set.

    Unlike `lax.cond`, a loop of 0 or 1 turns updates arrays in place. `change` must use the t
    that it is given, or XLA hoists its work out of the loop and does it at every step.
    """
    return lax.fori_loop(t, t + (bits[t] != 0), change, carry)


def _in_chunks(
    span: Array, size: int, change: Callable[[Array, Array, Carry], Carry], carry: Carry
) -> Carry:
    """Call `change(start, live, carry)` on fixed-size chunks that cover `span`."""
    first, stop = span

    def chunk(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        start, carry = state
        return start + size, change(start, start + lax.iota(jnp.int32, size) < stop, carry)

    return lax.while_loop(lambda state: state[0] < stop, chunk, (first, carry))[1]


def _slice(words: Array, start: Array, size: int) -> Array:
    return lax.dynamic_slice_in_dim(words, start, size, axis=-1, allow_negative_indices=False)


def _draw(tables: Tables, site: Array, level: Array, die: Array) -> tuple[Array, Array]:
    """Bisect for the operator that each die picks. Returns the new levels and `Final.drawn`."""
    operators = tables.targets.shape[-1]
    levels = 3 * level[0] + level[1]
    row, operator = (9 * site + levels) * operators, jnp.zeros_like(die)
    for power in reversed(range(operators.bit_length() - 1)):
        bound = gather(tables.thresholds.ravel(), row + operator + ((1 << power) - 1))
        operator += (bound <= die).astype(jnp.uint32) << power
    targets = gather(tables.targets.ravel(), site * operators + operator)
    return (targets >> (2 * level)) & 3, levels * operators + operator


def _strike(
    tables: Tables, tree: Tree, turns: Words, events: Array, live: Array, qutrit: bool
) -> tuple[Tree, Array]:
    """Draw and apply the Kraus operator of each event."""
    path, site, die = events
    index = path + lax.broadcasted_iota(jnp.uint32, (2, 1), 0) * (turns.size // 2)
    shift, on_data = site >> 1, site & 1 == 1
    turn = (gather(turns, path) >> shift) & 1
    old = Tree(*((gather(word, index) >> shift) & 1 for word in tree))
    left, right = gates.turned(old.along, old.across, turn)
    router = left + 2 * right if qutrit else right
    level, drawn = _draw(tables, site, jnp.where(on_data, old.data, router), die)
    left, right = (level & 1, level >> 1) if qutrit else (level ^ 1, level)
    new = Tree(*gates.turned(left, right, turn), level)
    hits = live & ~on_data, live & ~on_data, live & on_data
    words = (
        gates.add_at(
            word, index, gates.where_set(hit, (after - before) << shift).astype(word.dtype)
        )
        for word, before, after, hit in zip(tree, old, new, hits, strict=True)
    )
    return Tree(*words), drawn


def _meter(tree: Tree, turns: Words, masks: Array) -> Array:
    """Count the excited qudits under each meter's masks."""
    on_left, on_right, on_data = masks.T[:, :, None]
    left, right = gates.turned(tree.along, tree.across, turns)
    routers = (left & on_left) | (right & on_right)
    return lax.population_count(routers) + lax.population_count(tree.data & on_data)


def evolve(tables: Tables, block: Block, *, qutrit: bool) -> Final:
    """Run the query on a block."""
    count = block.shared.shape[1]
    size = count // CHUNKS_PER_BLOCK
    copy_start = lax.broadcasted_iota(jnp.uint32, (2, 1), 0) * count
    address, root, bus = block.inputs.reshape(3, -1)
    paths = Paths(*jnp.tile(block.shared, 2), address=address, root=root)  # type: ignore[misc]
    paths = paths._replace(parent=(paths.parent.reshape(2, -1) + copy_start).ravel())
    narrowed = {name: getattr(tables, name).astype(bus.dtype) for name in _MASKS}
    tables = tables._replace(**narrowed)
    children = (block.junctions + copy_start).T.ravel()
    junctions = gather(paths.parent, children), children, gather(paths.owned, children) + 1

    def step(t: Array, state: _Running) -> _Running:
        tree, bus, sign, escaped, calm, metered, drawn = state
        routing = tables.routing[t]
        escaped |= gates.escapes(tree, paths, tables.linking[t], qutrit)
        calm += (escaped == 0).astype(calm.dtype)

        def cross(start: Array, live: Array, data: Array) -> Array:
            parent, child, bit = (
                _slice(words, start, JUNCTION_CHUNKS * size) for words in junctions
            )
            bit = gates.where_set(live, bit & routing)
            return gates.route_across(tree._replace(data=data), parent, child, bit)

        def swap(t: Array, tree: Tree) -> Tree:
            return gates.internal_swap(tree, paths, tables.internal_swap[t], qutrit)

        def use_bus(t: Array, words: tuple[Words, Words]) -> tuple[Words, Words]:
            words = gates.swap_bus(*words, paths, tables.bus_out[t])
            return gates.swap_bus(*words, paths, tables.bus_in[t])

        def fetch(t: Array, words: tuple[Words, Words]) -> tuple[Words, Words]:
            (data, sign), bit = words, gates.fetched(tree, paths, tables.fetch[t])
            return (data ^ bit, sign) if qutrit else (data, sign ^ (bit & data))

        def strike(start: Array, live: Array, carry: tuple[Tree, Array]) -> tuple[Tree, Array]:
            events = _slice(block.events, start, size)
            tree, drawn = _strike(tables, carry[0], paths.turns, events, live, qutrit)
            # What lands past the step's slice is overwritten by the steps that own it.
            return tree, lax.dynamic_update_slice(carry[1], drawn, (start,))

        data = gates.inject(gates.route(tree, routing), paths, tables.inject[t])
        data = _in_chunks(2 * block.junction_span[:, t], JUNCTION_CHUNKS * size, cross, data)
        data, bus = _when(tables.bus_out | tables.bus_in, t, use_bus, (data, bus))
        data, sign = _when(tables.fetch, t, fetch, (data, sign))
        tree = _when(tables.internal_swap, t, swap, tree._replace(data=data))
        metered += _meter(tree, paths.turns, tables.meters & tables.noisy[t])
        tree, drawn = _in_chunks(block.event_span[:, t], size, strike, (tree, drawn))
        return _Running(tree, bus, sign, escaped, calm, metered, drawn)

    zero, drawn = jnp.zeros_like(bus), jnp.zeros_like(block.events[0])
    metered = jnp.zeros((len(tables.meters), bus.size), bus.dtype)
    start = _Running(gates.idle(paths, qutrit), bus, zero, zero, zero, metered, drawn)
    end = lax.fori_loop(jnp.uint32(1), tables.last_step + 1, step, start)

    nodes = jnp.stack([*gates.turned(end.tree.along, end.tree.across, paths.turns), end.tree.data])
    first, second = nodes[:, :count], nodes[:, count:]
    return Final(
        nodes=second,
        fingerprint=fingerprint(first, second, block.shared[0], tables.layers),
        bus=end.bus.reshape(2, count),
        sign=end.sign.reshape(2, count),
        escaped=end.escaped.reshape(2, count),
        calm=end.calm.reshape(2, count),
        metered=end.metered[:, count:].astype(jnp.int32) - end.metered[:, :count].astype(jnp.int32),
        drawn=end.drawn,
    )
