"""Running lanes until each holds every node that it is ever linked to.

A *lane* is two classical inputs, copy 0 and copy 1, sent through the same spots on the same few
paths. Off those paths the two trees are equal and cancel, so they are never simulated.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from jqram.kernels import bits, loops, query, ragged, spots
from jqram.kernels.block import Block, Inputs, Leftover, Queue, lay_out, with_addresses
from jqram.kernels.detours import Detours, after_escape
from jqram.kernels.fingerprint import fingerprint
from jqram.kernels.query import Final
from jqram.kernels.spots import Source, Spots
from jqram.program.tables import BACKGROUND, LIMB_UNITS, MAX_STEPS, SIXTHS, Program

Results = TypeVar("Results")


class Trouble(NamedTuple):
    """Why some shots have no result."""

    is_too_wide: Bool[Array, ""]  # a lane outgrew the block
    is_too_long: Bool[Array, ""]  # a shot's spots outgrew their list
    bad_address: Int32[Array, ""]  # where the memory function is out of range, or −1

    @classmethod
    def none(cls) -> "Trouble":
        """All is well."""
        return cls(jnp.bool_(False), jnp.bool_(False), jnp.int32(-1))

    def stops(self, program: Program) -> Array:
        """Is it a waste to go on?"""
        return program.options.gives_up & (
            self.is_too_wide | self.is_too_long | (self.bad_address >= 0)
        )


class Factor(NamedTuple):
    """The amplitude that copy 1 gained over copy 0, beyond a faultless query's, in integers."""

    log: Int32[Array, "lanes 2 limbs"]  # as in `Operators.log_factor`
    excitations: Int32[Array, "lanes counters"]
    is_zero: Bool[Array, " lanes"]

    def size_and_phase(self, program: Program) -> tuple[Array, Array]:
        """Its logarithm in single precision. The phase is reduced first, to keep its digits."""
        turn = round(SIXTHS / LIMB_UNITS[0])
        size = self.log[:, 0, 0] * LIMB_UNITS[0] + self.log[:, 0, 1] * LIMB_UNITS[1]
        sixths = ((self.log[:, 1, 0] + turn // 2) % turn - turn // 2) * LIMB_UNITS[0]
        phase = (sixths + self.log[:, 1, 1] * LIMB_UNITS[1]) * (2 * jnp.pi / SIXTHS)
        logs = program.no_jump.log_factor
        for i in range(len(logs)):
            size += self.excitations[:, i] * logs.real[i]
            phase += self.excitations[:, i] * logs.imag[i]
        return size, phase


class Run(NamedTuple):
    """One run of a block. What is known of a whole lane is in the slot of its first path."""

    program: Program
    block: Block
    inputs: Inputs
    spots: Spots
    final: Final
    is_settled: Bool[Array, " paths"]  # for every path of a lane whose result this is
    is_dead: Bool[Array, " paths"]

    def store(self, tables: Any, values: Any) -> Any:
        """Write the values of the settled lanes into tables with a row for each lane."""
        where = self.is_settled & self.block.is_first
        put = partial(ragged.scatter, "set", where=where)
        return jax.tree.map(lambda table, new: put(table, self.block.lane, new), tables, values)

    def renumbered(self, place: Array) -> "Run":
        """With lane i going by the number `place[i]`."""
        return self._replace(block=self.block._replace(lane=ragged.gather(place, self.block.lane)))

    def wrong_signs(self) -> Int32[Array, "2 paths"]:
        """With qubit routers: an odd sum over a lane means that a copy lacks its faultless sign."""
        inputs, final = self.inputs, self.final
        is_due = bits.is_odd(inputs.bus & final.word) & (inputs.address != BACKGROUND)
        return (final.is_negated ^ (is_due & self.block.is_first)).astype(jnp.int32)

    def factor(self, limbs: int = 2) -> Factor:
        """Add up what the spots, the fetches and the no-jump operators gave each lane.

        Two limbs are enough for single precision.
        """
        block, final = self.block, self.final
        gained = ragged.gather(self.program.operators.log_factor, final.outcome)[..., :limbs]
        log = ragged.scatter(
            "add", jnp.zeros_like(gained), self.spots.first, gained, self.spots.is_live
        )
        if final.log_by_node is not None:
            log += block.total("add", final.log_by_node[..., :limbs])
        if not self.program.qutrit:
            negated = self.wrong_signs()
            count = block.total("add", negated[0] ^ negated[1])
            half_turn = jnp.zeros_like(log[0]).at[1, 0].set(round(SIXTHS / 2 / LIMB_UNITS[0]))
            log += (count & 1)[:, None, None] * half_turn
        return Factor(log, block.total("add", final.excitations.T), self.is_dead)

    def busy_nodes(self) -> Int32[Array, "2 paths"]:
        """How many of the nodes that each lane holds in the measured layers end up not idle."""
        counts = lax.population_count(self.final.busy & self.program.sites.hardware.measured)
        return self.block.total("add", counts.T).T

    def tree_name(self) -> UInt32[Array, "paths 2"]:
        """A 64-bit name for the tree of copy 1, which is 0 if it equals copy 0's."""
        names = fingerprint(self.program, self.block.turns, self.final.nodes, self.final.differs)
        return self.block.total("add", names.T)


class Errands(Protocol):
    """Further paths that lanes must hold, although no gate leads there."""

    def watched(self, inputs: Inputs) -> Array:
        """The layers in which each lane must hold every node that does not stay idle."""

    def wanted(self, block: Block, inputs: Inputs) -> Array:
        """The layers at which to leave each path."""

    def steer(self, inputs: Inputs, escape: Array, guess: Array) -> Array:
        """The turns of a detour that leaves at layer `escape`."""


def _right_until(
    program: Program, block: Block, found: Spots, final: Final, wanted: Array, watched: Array
) -> Any:
    """The last step that each lane got right, or MAX_STEPS, and the layers that need detours."""
    horizon = block.horizon(program)
    escaped = final.escaped & -2 << program.layers - block.view
    escaped = bits.where_set(final.steps_before_escape < horizon, escaped)
    step = jnp.where(escaped[0] | escaped[1], jnp.minimum(*final.steps_before_escape), horizon)
    right_until = block.total("min", jnp.where(wanted, 0, step), MAX_STEPS)
    if not program.qutrit or program.sites.hardware is not None:
        targets = program.operators.targets
        idle_goes_to = (
            ragged.gather(targets, (found.marks.row, final.outcome % targets.shape[1])) & 3
        )
        excites = found.is_live & (found.aside != 0) & (idle_goes_to != 0)
        excites &= found.marks.step < ragged.gather(horizon, found.path)
        if program.qutrit:  # a router in W keeps the child to itself
            excites &= ragged.gather(watched, found.path) >> found.marks.layer & 1 == 1
        wanted |= ragged.scatter("max", 0 * wanted, found.path, found.aside, excites)
        right_until = ragged.scatter("min", right_until, found.first, found.marks.step, excites)
    return right_until, escaped, wanted


def _judge(
    program: Program,
    block: Block,
    inputs: Inputs,
    found: Spots,
    final: Final,
    wanted: Array,
    watched: Array,
) -> tuple[Array, Array, Leftover]:
    """Which lanes are settled, which of those are dead, and what is left to do for the others."""
    right_until, escaped, wanted = _right_until(program, block, found, final, wanted, watched)
    is_fatal = found.is_live & ragged.gather(program.operators.is_fatal, final.outcome)
    never = jnp.full_like(wanted, MAX_STEPS + 1)
    is_dead = ragged.scatter("min", never, found.first, found.marks.step, is_fatal) <= right_until
    # A lane of the background that watches some layers does so for copy 0, which lives on.
    drops_dead = program.options.drops_dead & ((watched == 0) | (inputs.address[1] != BACKGROUND))
    is_settled = (right_until == MAX_STEPS) | is_dead & drops_dead

    has_run, is_held = ragged.slots(len(wanted)) < found.first_cut, block.owned != 0
    is_settled = loops.stored(ragged.gather(is_settled, block.first) & has_run & is_held)
    # If even the first lane's spots do not fit, they never will.
    is_kept = is_held & ~is_settled & ((found.first_cut > 0) | (block.first > 0))

    needed = escaped[0] | escaped[1] | wanted
    top = bits.top_bit(needed)
    address, steps = (
        jnp.where(escaped[1] & top, x[1], x[0]) for x in (inputs.address, final.steps_before_escape)
    )
    address = jnp.where((escaped[0] | escaped[1]) & top, address, BACKGROUND)
    guess = loops.stored(after_escape(program, block.turns, top, address, steps))
    is_clear = has_run & (ragged.gather(right_until, block.first) >= 3 * block.view)
    block = block._replace(view=jnp.minimum(block.view + 2 * is_clear, program.layers))
    return (
        is_settled,
        is_dead,
        Leftover.of(block, is_kept, Detours(bits.where_set(has_run, needed), guess)),
    )


def settle(
    program: Program,
    queue: Queue,
    inputs_of: Callable[[Array], Inputs],
    source: Source,
    record: Callable[[Run, Results], Results],
    start: tuple[Results, Trouble],
    errands: Errands | None = None,
) -> tuple[Results, Trouble]:
    """Run the lanes of a queue, a block at a time, and again with more paths if they escape.

    `record` is shown every run. It may see a lane settle twice, with the same result.
    """
    State = tuple[Leftover, Array, Any, Trouble]

    def is_unfinished(state: State) -> Array:
        last, waiting, _, trouble = state
        return ((waiting < queue.length) | (last.ends[-1] > 0)) & ~trouble.stops(program)

    def run_block(state: State) -> State:
        last, waiting, results, trouble = state
        layout = lay_out(program, last, queue, waiting)
        inputs = loops.stored(inputs_of(layout.block.lane))
        if errands is not None:
            turns = errands.steer(inputs, layout.escape, layout.block.turns)
            layout = layout._replace(block=layout.block._replace(turns=turns))
        block = with_addresses(program, layout, inputs)
        unheld = block.unheld()

        found = spots.on_paths(program, source, block, inputs, unheld)
        final = query.run(program, block, inputs, unheld, found)
        wanted = watched = 0 * unheld
        if errands is not None:
            wanted, watched = (
                unheld & errands.wanted(block, inputs),
                watched + errands.watched(inputs),
            )
        is_settled, is_dead, leftover = _judge(
            program, block, inputs, found, final, wanted, watched
        )
        if program.memory_function is not None:
            bad_address = bits.where_set(is_settled, final.bad_address + 1) - 1
            is_settled &= ragged.gather(block.total("max", bad_address, -1), block.first) < 0
            trouble = trouble._replace(
                bad_address=jnp.maximum(trouble.bad_address, bad_address.max())
            )
        results = record(Run(program, block, inputs, found, final, is_settled, is_dead), results)
        is_too_wide = trouble.is_too_wide | layout.is_too_wide | (found.first_cut == 0)
        return leftover, layout.waiting, results, trouble._replace(is_too_wide=is_too_wide)

    first = Leftover.nothing(program.shapes.paths), jnp.int32(0), *start
    return loops.while_loop(is_unfinished, run_block, first)[2:]
