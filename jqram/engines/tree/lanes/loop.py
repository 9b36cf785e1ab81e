"""The one loop that runs lanes, each until it holds every node that it is ever linked to."""

from collections.abc import Callable
from typing import Protocol

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jqram.arrays import bits, loops, ragged
from jqram.arrays.kinds import Carry
from jqram.engines.tree.lanes import block_spots, query, verdict
from jqram.engines.tree.lanes.block import LaneInputs, Leftover, Queue, lay_out, with_addresses
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables.launcher import Overflow, while_it_fits


class ExtraPaths(Protocol):
    """Further paths that lanes must hold, although no gate leads there, as for post-selection."""

    def watched(self, inputs: LaneInputs) -> Array:
        """The layers in which each lane must hold every node that does not stay idle."""

    def wanted(self, turns: Array, inputs: LaneInputs) -> Array:
        """The layers at which a further path must leave each path."""

    def steer(self, inputs: LaneInputs, escape: Array, guess: Array) -> Array:
        """The turns of a detour that leaves in the layer `escape`, in place of the usual guess."""


def run_lanes(
    program: Program,
    queue: Queue,
    inputs_of: Callable[[Array], LaneInputs],
    source: block_spots.SpotSource,
    record: Callable[[query.BlockRun, Carry], Carry],
    start: tuple[Carry, Overflow],
    extra: ExtraPaths | None = None,
) -> tuple[Carry, Overflow]:
    """Run the lanes of a queue, a block at a time, and again with more paths if they escape.

    Args:
        inputs_of: gives the inputs of the lanes with some numbers.
        record: is shown every run, and updates the results. It may see a lane finish twice, with
            the same result.
        start: the results so far, and what has overflowed so far.
    """
    State = tuple[Leftover, Array, PyTree, Overflow]

    def is_unfinished(state: State) -> Array:
        last, waiting, *_ = state
        return (waiting < queue.length) | (last.ends[-1] > 0)

    def run_block(state: State) -> State:
        last, waiting, results, overflow = state
        planned = lay_out(program, last, queue, waiting)
        inputs = loops.stored(inputs_of(planned.block.lane))
        if extra is not None:
            turns = extra.steer(inputs, planned.escape, planned.block.turns)
            planned = planned._replace(block=planned.block._replace(turns=turns))
        block = with_addresses(program, planned, inputs)
        lacks_child = block.lacks_child()

        on_paths = block_spots.on_paths(program, source, block, inputs, lacks_child)
        run = query.run(program, block, inputs, lacks_child, on_paths)

        wanted = watched = 0 * lacks_child
        if extra is not None:
            wanted = lacks_child & extra.wanted(block.turns, inputs)
            watched += extra.watched(inputs)
        run, leftover = verdict.judge(run, wanted, watched)
        run, overflow = _without_bad_words(run, overflow)
        is_too_wide = overflow.is_too_wide | planned.is_too_wide | (on_paths.first_cut == 0)
        overflow = overflow._replace(is_too_wide=is_too_wide)
        return leftover, planned.waiting, record(run, results), overflow

    first = Leftover.nothing(program.shapes.paths), jnp.int32(0), *start
    return while_it_fits(program, is_unfinished, run_block, first)[2:]


def _without_bad_words(run: query.BlockRun, overflow: Overflow) -> tuple[query.BlockRun, Overflow]:
    """A lane gets no result if it read a word of the memory function that is out of range."""
    if run.program.memory_function is None:
        return run, overflow
    bad = bits.where_set(run.is_finished, run.bad_address + 1) - 1
    is_good = ragged.gather(run.block.total("max", bad, -1), run.block.first) < 0
    overflow = overflow._replace(bad_address=jnp.maximum(overflow.bad_address, bad.max()))
    return run._replace(is_finished=run.is_finished & is_good), overflow
