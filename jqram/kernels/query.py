"""One noisy query, step by step, on every path of a block. Read it beside docs/model.md."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt, UInt32

from jqram.kernels import bits, gates, loops, memory, ragged
from jqram.kernels.block import Block, Inputs
from jqram.kernels.chunks import Chunk, Chunks
from jqram.kernels.gates import Paths, Tree, Words
from jqram.kernels.marks import ROUNDS, class_of, node_of
from jqram.kernels.spots import Spots, anchors_along
from jqram.kernels.strike import strike
from jqram.program.tables import BACKGROUND, BITS, KINDS, MAX_STEPS, Program, Steps, junction_rank


class Final(NamedTuple):
    """How a block ended. For a lane that escaped, it holds only up to that step."""

    nodes: Int32[Array, "3 paths"]  # the routers at L, those at R, and the data of copy 1
    differs: Int32[Array, " paths"]  # the layers in which the copies differ
    busy: Int32[Array, "2 paths"]  # the layers in which a node is not idle
    bus_error: UInt32[Array, "2 paths"]  # XOR with the faultless output, on a lane's first path
    word: UInt32[Array, "2 paths"]  # the memory at each copy's address
    is_negated: Bool[Array, "2 paths"]  # by the fetches of this path's last node
    excitations: Int32[Array, "counters paths"]  # excited qudit-steps, copy 1 minus copy 0
    log_by_node: Int32[Array, "paths 2 limbs"] | None  # the same, times `NodeCounters.log_factor`
    escaped: Int32[Array, "2 paths"]  # layers at which a router led out of the lane
    steps_before_escape: Int32[Array, "2 paths"]
    outcome: Int32[Array, " spots"]
    bad_address: Int32[Array, " paths"]  # one whose word is out of range, or −1


class _Running(NamedTuple):
    tree: Tree
    bus: Words
    sign: Words
    excitations: list[UInt[Array, "counters copies"]]  # for `NoJump`, and any `NodeCounters`
    escaped: Words
    steps_before_escape: Words
    outcome: Array


def _junctions(program: Program, block: Block) -> tuple[Any, Array]:
    """The junctions of paths that do not follow their parents, as (child, parent, layer), and for
    each step the span of them that Routing crosses."""
    size, slot = program.shapes.paths, ragged.slots(program.shapes.paths)
    junction = bits.where_set(~block.follows_parent, block.junction)
    if not program.shapes.skips:
        return (slot, block.parent, junction), jnp.zeros_like(program.routed).at[:, 1].set(size)
    rank = jnp.where(junction, junction_rank(bits.top_index(junction)), BITS)
    rank, child = ragged.sort_pairs(rank, slot, (size - 1).bit_length(), packed=True)
    spans = ragged.count_below(program.shapes, [rank], [program.routed])
    return (child, *ragged.gather((block.parent, junction), child)), spans


def _evolve(program: Program, block: Block, paths: Paths, bus: Words, spots: Spots) -> _Running:
    shapes, qutrit = program.shapes, program.qutrit
    hardware, tables = program.sites.hardware, [x for x in (program.no_jump, program.by_node) if x]
    junctions, routed = _junctions(program, block)
    junctions = Chunks.of(shapes, junctions)
    struck = Chunks.of(shapes, (spots.path, spots.marks, spots.is_live & (spots.aside == 0)))
    schedule = loops.stored(program.schedule.astype(bus.dtype))

    def gates_of(t: Array) -> Steps:
        return Steps(*loops.stored(ragged.gather(schedule, t)))

    def use_bus_and_memory(t: Array, state: _Running) -> _Running:
        now = gates_of(t)
        data, bus = gates.swap_bus(state.tree.data, state.bus, paths, now.bus_out)
        data, bus = gates.swap_bus(*loops.stored((data, bus)), paths, now.bus_in)
        read = gates.fetched(state.tree, paths, now.fetch)
        data, sign = (data ^ read, state.sign) if qutrit else (data, state.sign ^ read & data)
        return state._replace(tree=state.tree._replace(data=data), bus=bus, sign=sign)

    def internal_swap(t: Array, tree: Tree) -> Tree:
        return gates.internal_swap(tree, paths, gates_of(t).internal_swap, qutrit)

    def apply_spots(chunk: Chunk, carry: tuple[Tree, Array]) -> tuple[Tree, Array]:
        path, marks, is_held = chunk.columns
        tree, outcome = strike(program, carry[0], paths.turns, path, marks, is_held & chunk.is_live)
        return tree, chunk.store(carry[1], outcome)

    def apply_round(number: Array, carry: tuple[Tree, Array]) -> tuple[Tree, Array]:
        return struck.fold(
            ragged.gather(spots.by_round, number + jnp.arange(2)), apply_spots, carry
        )

    def count(t: Array, tree: Tree, table: Any, totals: Array) -> Array:
        def add(counter: Array, totals: Array) -> Array:
            masks = ragged.gather(table.counted.reshape(-1, 3), counter * MAX_STEPS + t)
            masks, total = loops.stored((masks.astype(bus.dtype), ragged.gather(totals, counter)))
            total = loops.stored(total + gates.excitations(tree, paths, *masks))
            return lax.dynamic_update_index_in_dim(
                totals, total, counter, 0, allow_negative_indices=False
            )

        return loops.repeat(0, shapes.bound(table.counters, len(totals)), add, totals)

    def step(t: Array, state: _Running) -> _Running:
        tree, now = state.tree, gates_of(t)
        escaped = loops.stored(state.escaped | gates.escapes(tree, paths, now.linking, qutrit))
        state = state._replace(
            escaped=escaped, steps_before_escape=state.steps_before_escape + (escaped == 0)
        )

        def route_across(chunk: Chunk, data: Words) -> Words:
            child, parent, bit = chunk.columns
            child, parent = gates.both_copies(tree, child), gates.both_copies(tree, parent)
            bit = bits.where_set(chunk.is_live, bit.astype(bus.dtype) & now.routing)
            return gates.route_across(tree._replace(data=data), parent, child, bit)

        data = gates.route(tree, now.routing) ^ gates.route_to_next(tree, paths, now.routing)
        data = gates.inject(data, paths, now.inject)
        data = junctions.fold(routed[t], route_across, data)
        state = state._replace(tree=tree._replace(data=data))
        is_used = now.bus_out | now.bus_in | now.fetch != 0
        state = loops.when(shapes, is_used, t, use_bus_and_memory, state)
        tree = loops.when(shapes, now.internal_swap != 0, t, internal_swap, state.tree)
        outcome, last_round = state.outcome, t
        if hardware is not None:
            first_round, last_round = ROUNDS * t, ROUNDS * t + ROUNDS - 1
            tree, outcome = loops.repeat(
                0,
                shapes.bound((ROUNDS - 1) * (hardware.parts > 1), ROUNDS - 1),
                lambda number, carry: apply_round(first_round + number, carry),
                (tree, outcome),
            )

        excitations = [
            count(t, tree, *both) for both in zip(tables, state.excitations, strict=True)
        ]
        tree, outcome = apply_round(last_round, (tree, outcome))
        return state._replace(tree=tree, excitations=excitations, outcome=outcome)

    first = shapes.bound(program.options.first_step, 0)
    last = shapes.bound(jnp.minimum(block.horizon(program).max(), program.last_step), shapes.steps)
    zero = jnp.zeros_like(bus)
    counters = [jnp.zeros((len(table.counted), len(bus)), bus.dtype) for table in tables]
    done = zero + jnp.int32(first - 1).astype(bus.dtype)  # step 0 wraps this round to 0
    start = _Running(gates.idle(paths, qutrit), bus, zero, counters, zero, done, 0 * spots.path)
    return loops.repeat(first, last + 1, step, start)


def _log_by_node(program: Program, block: Block, excitations: Array) -> Array:
    tables, anchors = program.by_node, anchors_along(program, block.turns)

    def add_counter(counter: Array, log: Array) -> Array:
        (kind, level), count = ragged.gather((tables.site, excitations), counter)
        anchor = node_of(block.turns, bits.lowest_bit(anchors & -1 << (kind >> 1 & BITS - 1)))
        row = ragged.gather(program.sites.row.ravel(), class_of(program, anchor) * KINDS + kind)
        first, second = count.astype(jnp.int32).reshape(2, -1, 1, 1)
        return log + (second - first) * ragged.gather(tables.log_factor, 3 * row + level)

    nothing = jnp.zeros((len(anchors), *tables.log_factor.shape[1:]), jnp.int32)
    counters = program.shapes.bound(tables.counters, len(tables.site))
    return loops.repeat(0, counters, add_counter, nothing)


def run(program: Program, block: Block, inputs: Inputs, unheld: Array, spots: Spots) -> Final:
    """Look up the memory, lay the two copies end to end, and run the query."""
    size, word_type = program.shapes.paths, jnp.uint16 if program.shapes.half_words else jnp.uint32
    is_queried, address = inputs.address != BACKGROUND, jnp.maximum(inputs.address, 0)
    looked_up = loops.stored(jnp.concatenate([block.turns + jnp.arange(2)[:, None], address]))
    which = 0 if inputs.which is None else inputs.which
    words, is_bad = loops.stored(memory.read(program, looked_up, which))

    def flat(words: Array) -> Words:
        return jnp.broadcast_to(words.astype(word_type), (2, size)).ravel()

    paths = Paths(
        turns=flat(block.turns),
        owned=flat(block.owned),
        parent=(block.parent + jnp.arange(2)[:, None] * size).ravel(),
        junction=flat(block.junction),
        from_previous=flat(bits.where_set(block.follows_parent, block.junction)),
        unheld=flat(unheld),
        left_word=flat(words[0]),
        right_word=flat(words[1]),
        address=flat(address),
        root=flat(bits.where_set(is_queried, block.owned & 1 << program.layers - 1)),
    )
    end = _evolve(program, block, loops.stored(paths), flat(inputs.bus), spots)

    def by_copy(words: Array) -> Array:
        return words.reshape(*words.shape[:-1], 2, size).astype(jnp.int32)

    tree = end.tree
    nodes = by_copy(jnp.stack([*gates.turned(tree.along, tree.across, paths.turns), tree.data]))
    along, across, data = (jnp.bitwise_xor(*by_copy(word)) for word in tree)
    right = inputs.bus ^ words[2:] if program.qutrit else inputs.bus
    excitations = by_copy(end.excitations[0])
    return Final(
        nodes=nodes[:, 1],
        differs=along | across | data,
        busy=(nodes[0] * program.qutrit | nodes[1] | nodes[2]) & block.owned,
        bus_error=bits.where_set(is_queried, by_copy(end.bus).astype(jnp.uint32) ^ right),
        word=words[2:],
        is_negated=by_copy(end.sign) != 0,
        excitations=excitations[:, 1] - excitations[:, 0],
        log_by_node=program.by_node and _log_by_node(program, block, end.excitations[1]),
        escaped=by_copy(end.escaped),
        steps_before_escape=by_copy(end.steps_before_escape),
        outcome=end.outcome,
        bad_address=jnp.where(is_bad & (block.owned != 0), looked_up, -1).max(axis=0),
    )
