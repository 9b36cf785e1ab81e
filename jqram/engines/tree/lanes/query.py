"""Running a block once: packing its inputs, taking the steps, and reading off the results."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from jqram.arrays import bits, logarithms, loops, ragged
from jqram.arrays.groups import SALTS, scramble
from jqram.arrays.kinds import Columns
from jqram.engines.shared import memory
from jqram.engines.tree.hardware import node_rates
from jqram.engines.tree.lanes import gates
from jqram.engines.tree.lanes.block import Block, LaneInputs
from jqram.engines.tree.lanes.block_spots import BlockSpots
from jqram.engines.tree.lanes.steps import Steps
from jqram.engines.tree.nodes import BACKGROUND, node_of
from jqram.engines.tree.program import Program


class Factor(NamedTuple):
    """The amplitude that copy 1 gained over copy 0, beyond a faultless query's, in integers."""

    log: Int32[Array, "lanes 2 digits"]  # as in `logarithms`
    counts: Int32[Array, "lanes counters"]  # of `NoJump`
    is_zero: Bool[Array, " lanes"]

    def size_and_phase(self, program: Program) -> tuple[Array, Array]:
        """The two parts of its logarithm, in single precision. The size of a zero is −∞."""
        size, phase = logarithms.size_and_phase(self.log)
        logs = program.no_jump.log_factor
        for i in range(len(logs)):
            size += self.counts[:, i] * logs.real[i]
            phase += self.counts[:, i] * logs.imag[i]
        return jnp.where(self.is_zero, -jnp.inf, size), phase


class BlockRun(NamedTuple):
    """How a block ended. What is known of a whole lane is in the slot of its first path.

    For a lane that escaped, only what happened before the escape holds.
    """

    program: Program
    block: Block
    inputs: LaneInputs
    on_paths: BlockSpots
    outcome: Int32[Array, " spots"]
    nodes: Int32[Array, "3 2 paths"]  # in each copy, the routers at L, those at R, and the data
    bus_error: UInt32[Array, "2 paths"]  # XOR with the faultless output
    word: UInt32[Array, "2 paths"]  # the memory at each copy's address
    is_negated: Bool[Array, "2 paths"]  # by the fetches of this path's last node
    counts: list[Array]  # as in `Lanes`
    escaped: Int32[Array, "2 paths"]
    last_step_inside: Int32[Array, "2 paths"]
    bad_address: Int32[Array, " paths"]  # one whose word is out of range, or −1
    # These two are filled in by `verdict.judge`.
    is_finished: Any = None  # for every path of a lane whose result this run is
    is_annihilated: Any = None

    def store(self, tables: Columns, values: Columns) -> Columns:
        """Write the values of the finished lanes into tables with a row for each lane."""
        is_due = self.is_finished & self.block.is_first
        return ragged.scatter("set", tables, self.block.lane, values, is_due)

    def renumbered(self, number: Array) -> "BlockRun":
        """With lane i going by `number[i]`."""
        return self._replace(block=self.block._replace(lane=ragged.gather(number, self.block.lane)))

    @property
    def differs(self) -> Int32[Array, " paths"]:
        """The layers in which the two copies ended differently."""
        left, right, data = self.nodes[:, 0] ^ self.nodes[:, 1]
        return left | right | data

    def wrong_signs(self) -> Int32[Array, "2 paths"]:
        """An odd sum over a lane means that the fetches gave a copy the wrong sign."""
        is_due = bits.is_odd(self.inputs.bus & self.word) & (self.inputs.address != BACKGROUND)
        is_due &= self.block.is_first & self.program.router.fetches_signs
        return (self.is_negated ^ is_due).astype(jnp.int32)

    def factor(self, digits: int = logarithms.SINGLE_PRECISION_DIGITS) -> Factor:
        """Add up what the spots, the fetches and the no-jump operators gave each lane."""
        program = self.program
        block = self.block
        on_paths = self.on_paths
        gained = ragged.gather(program.operators.log_factor, self.outcome)[..., :digits]
        log = ragged.scatter("add", 0 * gained, on_paths.first, gained, on_paths.is_live)
        if program.node_rates is not None:
            by_node = node_rates.log_factor(program, block.turns, self.counts[1])
            log += block.total("add", by_node[..., :digits])
        if program.router.fetches_signs:
            log = logarithms.negated(log, block.total("add", jnp.bitwise_xor(*self.wrong_signs())))
        first, second = _by_copy(self.counts[0]).swapaxes(0, 1)
        return Factor(log, block.total("add", (second - first).T), self.is_annihilated)

    def busy_nodes(self) -> Int32[Array, "2 paths"]:
        """How many of the nodes that each lane holds in the measured layers end up not idle."""
        left, right, data = self.nodes
        measured = self.program.postselection.measured
        busy = ((left * self.program.router.waits) | right | data) & self.block.owned & measured
        return self.block.total("add", lax.population_count(busy).T).T

    def tree_name(self) -> UInt32[Array, "paths 2"]:
        """A 64-bit hash of how the tree of copy 1 differs from that of copy 0, or 0 if in nothing.

        It is a sum over nodes, so it does not depend on which paths a lane happened to hold.
        """
        turns = self.block.turns
        nodes = self.nodes[:, 1]
        differs = self.differs

        def add_layer(height: Array, totals: list[Array]) -> list[Array]:
            node = node_of(turns, 1 << height).astype(jnp.uint32)
            is_counted = (differs >> height) & 1
            levels = jnp.uint32(
                sum(((word >> height) & 1) << i for i, word in enumerate(nodes)) + 1
            )
            hashes = (scramble(scramble(node ^ x) + levels * x) for x in map(jnp.uint32, SALTS))
            return [x + bits.where_set(is_counted, y) for x, y in zip(totals, hashes, strict=True)]

        names = self.program.over_layers(add_layer, [jnp.zeros(len(turns), jnp.uint32)] * 2)
        return self.block.total("add", jnp.stack(names, axis=1))


def _by_copy(words: Array) -> Array:
    return words.reshape(*words.shape[:-1], 2, -1).astype(jnp.int32)


def run(
    program: Program, block: Block, inputs: LaneInputs, lacks_child: Array, on_paths: BlockSpots
) -> BlockRun:
    """Look up the memory, lay the two copies end to end, and run the query."""
    size = program.shapes.paths
    word_type = jnp.uint16 if program.shapes.half_words else jnp.uint32
    is_queried = inputs.address != BACKGROUND
    address = jnp.maximum(inputs.address, 0)
    # These are the two words below each path, and then those at the addresses of its two copies.
    looked_up = loops.stored(jnp.concatenate([block.turns + jnp.arange(2)[:, None], address]))
    words, is_bad = loops.stored(memory.read(program, looked_up, inputs.which))

    def flat(words: Array) -> gates.Words:
        return jnp.broadcast_to(words.astype(word_type), (2, size)).ravel()

    paths = gates.Paths(
        router=program.router,
        turns=flat(block.turns),
        owned=flat(block.owned),
        parent=(block.parent + jnp.arange(2)[:, None] * size).ravel(),
        junction=flat(block.junction),
        from_previous=flat(bits.where_set(block.follows_parent, block.junction)),
        lacks_child=flat(lacks_child),
        left_word=flat(words[0]),
        right_word=flat(words[1]),
        address=flat(address),
        root=flat(bits.where_set(is_queried, block.owned & (1 << (program.layers - 1)))),
    )
    end = Steps(program, block, loops.stored(paths), on_paths).run(flat(inputs.bus))
    along, across, data, bus, sign = end.qudits
    ideal = program.router.ideal_bus(inputs.bus, words[2:])
    return BlockRun(
        *(program, block, inputs, on_paths, end.outcome),
        nodes=_by_copy(jnp.stack([*gates.turned(along, across, paths.turns), data])),
        bus_error=bits.where_set(is_queried, _by_copy(bus).astype(jnp.uint32) ^ ideal),
        word=words[2:],
        is_negated=_by_copy(sign) != 0,
        counts=end.counts,
        escaped=_by_copy(end.escaped),
        last_step_inside=_by_copy(end.last_step_inside),
        bad_address=jnp.where(is_bad & (block.owned != 0), looked_up, -1).max(axis=0),
    )
