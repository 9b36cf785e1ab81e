"""One noisy query, step by step, on every path of a block. Read it beside docs/model.md."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged
from jqram.arrays.chunks import Chunk, ChunkedList
from jqram.engines.tree.hardware import gate_errors
from jqram.engines.tree.lanes import gates
from jqram.engines.tree.lanes.block import Block
from jqram.engines.tree.lanes.block_spots import BlockSpots
from jqram.engines.tree.lanes.gates import Paths, Qudits, Words
from jqram.engines.tree.lanes.strike import strike
from jqram.engines.tree.nodes import HEIGHTS
from jqram.engines.tree.program import MAX_STEPS, Counters, GateMasks, Program


class Lanes(NamedTuple):
    """The lanes of a block in the middle of a query."""

    qudits: Qudits
    outcome: Array  # of each spot that has acted
    counts: list[Array]  # for each set of `Counters`, [counter, copies]
    escaped: Array  # the layers at which a router has led out of the lane
    last_step_inside: Array  # the step before the first of those escapes


class Steps:
    """The query of one block."""

    def __init__(self, program: Program, block: Block, paths: Paths, on_paths: BlockSpots) -> None:
        self.program = program
        self.block = block
        self.paths = paths
        self.on_paths = on_paths
        self.skips = program.shapes.skips
        self.passes = gate_errors.passes(program)
        self.masks = GateMasks(*loops.stored(list(program.timing.gates.astype(paths.turns.dtype))))
        self.counters = [x.counters for x in (program.no_jump, program.node_rates) if x]
        self.spots = ChunkedList((on_paths.path, on_paths.spots, on_paths.is_held), self.skips)
        self.junctions, self.junctions_due = self._far_junctions()

    def step(self, t: Array, lanes: Lanes) -> Lanes:
        """The gates of the model's table, and then the noise."""
        lanes = self.note_escapes(t, lanes)
        lanes = self.route(t, lanes)
        lanes = self.inject(t, lanes)
        lanes = self.internal_swap(t, lanes)
        lanes = self.swap_bus_and_fetch(t, lanes)
        lanes = self.apply_gate_errors(t, lanes)
        lanes = self.count_for_no_jump(t, lanes)
        return self.apply_channels(t, lanes)

    def run(self, bus: Words) -> Lanes:
        """All steps, from an idle tree."""
        program = self.program
        zero = jnp.zeros_like(bus)
        first = program.shapes.bound(program.options.first_step, 0)
        last = jnp.minimum(self.block.last_valid_step(program).max(), program.timing.last_step)
        counts = [jnp.zeros((len(x.layers), len(bus)), bus.dtype) for x in self.counters]
        before_first = zero + jnp.int32(first - 1).astype(bus.dtype)  # −1 wraps, and wraps back
        qudits = gates.idle(self.paths, bus)
        outcome = 0 * self.on_paths.path
        start = Lanes(qudits, outcome, counts, zero, before_first)
        return loops.repeat(
            first, program.shapes.bound(last, program.shapes.steps) + 1, self.step, start
        )

    def note_escapes(self, t: Array, lanes: Lanes) -> Lanes:
        """A lane runs on after an escape, although what it finds from then on is void."""
        escaped = lanes.escaped | gates.escapes(
            lanes.qudits, self.paths, _at(self.masks.linking, t)
        )
        # Storing the qudits too tells XLA that this comes first, which saves it a copy of them.
        escaped, qudits = loops.stored((escaped, lanes.qudits))
        inside = lanes.last_step_inside + (escaped == 0)
        return lanes._replace(qudits=qudits, escaped=escaped, last_step_inside=inside)

    def route(self, t: Array, lanes: Lanes) -> Lanes:
        """Routing goes across a short list of junctions, and everywhere else it is bitwise."""
        layers = _at(self.masks.routing, t)

        def across(chunk: Chunk, qudits: Qudits) -> Qudits:
            child, parent, bit = chunk.columns
            ends = jnp.stack([gates.both_copies(self.paths, path) for path in (parent, child)])
            bit = bits.where_set(chunk.is_live, bit.astype(layers.dtype) & layers)
            return gates.route_across(qudits, ends, bit)

        qudits = self.junctions.fold(ragged.gather(self.junctions_due, t), across, lanes.qudits)
        return lanes._replace(qudits=gates.route(qudits, self.paths, layers))

    def inject(self, t: Array, lanes: Lanes) -> Lanes:
        """XLA fuses this into Routing, so skipping it would cost more than doing it."""
        qudits = gates.inject(lanes.qudits, self.paths, _at(self.masks.inject, t))
        return lanes._replace(qudits=qudits)

    def internal_swap(self, t: Array, lanes: Lanes) -> Lanes:
        """A CPU skips this at the steps at which no layer is due."""

        def act(t: Array, qudits: Qudits) -> Qudits:
            return gates.internal_swap(qudits, self.paths, _at(self.masks.internal_swap, t))

        is_due = self.masks.internal_swap != 0
        return lanes._replace(qudits=loops.when(self.skips, is_due, t, act, lanes.qudits))

    def swap_bus_and_fetch(self, t: Array, lanes: Lanes) -> Lanes:
        """These are due at few steps, so one test serves them all."""
        masks = self.masks
        paths = self.paths

        def act(t: Array, qudits: Qudits) -> Qudits:
            qudits = gates.swap_bus(qudits, paths, _at(masks.bus_out, t))
            qudits = gates.swap_bus(qudits, paths, _at(masks.bus_in, t))
            return gates.fetch(qudits, paths, _at(masks.fetch, t))

        is_due = (masks.bus_out | masks.bus_in | masks.fetch) != 0
        return lanes._replace(qudits=loops.when(self.skips, is_due, t, act, lanes.qudits))

    def apply_gate_errors(self, t: Array, lanes: Lanes) -> Lanes:
        """They take all passes of a step but the last."""
        first = t * self.passes
        count = self.passes - 1
        if not count:
            return lanes
        passes = self.program.shapes.bound(count * gate_errors.are_present(self.program), count)
        return loops.repeat(0, passes, lambda i, lanes: self._apply_pass(first + i, lanes), lanes)

    def count_for_no_jump(self, t: Array, lanes: Lanes) -> Lanes:
        """No-jump operators only scale a branch, so it is enough to count the excited qudits."""
        both = zip(self.counters, lanes.counts, strict=True)
        return lanes._replace(counts=[self._count(t, lanes.qudits, *one) for one in both])

    def apply_channels(self, t: Array, lanes: Lanes) -> Lanes:
        """Draw an operator at each spot of this step."""
        return self._apply_pass((t + 1) * self.passes - 1, lanes)

    def _apply_pass(self, number: Array, lanes: Lanes) -> Lanes:
        def apply_chunk(chunk: Chunk, lanes: Lanes) -> Lanes:
            path, spots, is_held = chunk.columns
            where = self.paths, path, spots, is_held & chunk.is_live
            qudits, outcome = strike(self.program.operators, lanes.qudits, *where)
            return lanes._replace(qudits=qudits, outcome=chunk.store(lanes.outcome, outcome))

        span = ragged.gather(self.on_paths.starts, number + jnp.arange(2))
        return self.spots.fold(span, apply_chunk, lanes)

    def _count(self, t: Array, qudits: Qudits, counters: Counters, counts: Array) -> Array:
        def add(counter: Array, counts: Array) -> Array:
            masks = ragged.gather(counters.layers.reshape(-1, 3), counter * MAX_STEPS + t)
            masks = loops.stored(masks.astype(counts.dtype))
            total = _at(counts, counter)
            total = loops.stored(total + gates.excitations(qudits, self.paths, *masks))
            return lax.dynamic_update_index_in_dim(
                counts, total, counter, 0, allow_negative_indices=False
            )

        return loops.repeat(0, self.program.shapes.bound(counters.used, len(counts)), add, counts)

    def _far_junctions(self) -> tuple[ChunkedList, Array]:
        """The junctions between paths that are not in adjacent slots, as (child, parent, layer).

        Also returns, for each step, the stretch of that list that Routing may cross.
        """
        block = self.block
        timing = self.program.timing
        size = self.program.shapes.paths
        child = ragged.slots(size)
        junction = bits.where_set(~block.follows_parent, block.junction)
        due = jnp.zeros_like(timing.routed).at[:, 1].set(size)
        if self.skips:
            rank = ragged.gather(timing.routing_rank, bits.top_index(junction))
            rank, child = bits.choose(junction, (rank, child), (HEIGHTS, 0))  # equal keys sort fast
            rank, child = ragged.sort_pairs(rank, child, (size - 1).bit_length(), packed=True)
            due = ragged.count_below([rank], [timing.routed])
        parent, junction = ragged.gather((block.parent, junction), child)
        return ChunkedList((child, parent, junction), self.skips), due


def _at(masks: Array, t: Array) -> Array:
    return lax.dynamic_index_in_dim(masks, t, keepdims=False, allow_negative_indices=False)
