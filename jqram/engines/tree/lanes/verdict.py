"""After a run of a block: which lanes are finished, and which detours the others need."""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged
from jqram.engines.tree.lanes.block import Leftover
from jqram.engines.tree.lanes.detours import Detours, after_escape
from jqram.engines.tree.lanes.query import BlockRun
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.program import MAX_STEPS

_LAYERS_GAINED = 2  # by a lane that has reached the end of its depth with no escape


def judge(run: BlockRun, wanted: Array, watched: Array) -> tuple[BlockRun, Leftover]:
    """A lane is finished if it got every step right, or was annihilated while it was still right.

    `wanted` and `watched` are as in `ExtraPaths`.
    """
    program = run.program
    block = run.block
    on_paths = run.on_paths
    right_until, escaped, wanted = _last_right_step(run, wanted, watched)
    is_fatal = on_paths.is_live & ragged.gather(program.operators.is_fatal, run.outcome)
    never = jnp.full_like(wanted, MAX_STEPS + 1)
    fatal_step = ragged.scatter("min", never, on_paths.first, on_paths.spots.step, is_fatal)
    is_annihilated = fatal_step <= right_until
    # Post-selection needs to know how copy 0 ends, and learns it from the lane of the background.
    # That lane must therefore run to the end, even if the background itself is annihilated.
    is_needed = (watched != 0) & (run.inputs.address[1] == BACKGROUND)
    is_dropped = is_annihilated & program.options.drops_annihilated & ~is_needed
    is_finished = ragged.gather((right_until == MAX_STEPS) | is_dropped, block.first)

    has_run = ragged.slots(len(wanted)) < on_paths.first_cut
    is_used = block.owned != 0
    is_finished = loops.stored(is_finished & has_run & is_used)
    # If even the spots of the first lane do not fit, they never will, and it is given up.
    is_kept = is_used & ~is_finished & ((on_paths.first_cut > 0) | (block.first > 0))
    detours = _detours(run, escaped, bits.where_set(has_run, escaped[0] | escaped[1] | wanted))
    is_clear = has_run & (ragged.gather(right_until, block.first) >= block.last_valid_step(program))
    depth = jnp.minimum(block.depth + _LAYERS_GAINED * is_clear, program.layers)
    leftover = Leftover.of(block._replace(depth=depth), is_kept, detours)
    return run._replace(is_finished=is_finished, is_annihilated=is_annihilated), leftover


def _last_right_step(run: BlockRun, wanted: Array, watched: Array) -> tuple[Array, Array, Array]:
    """The last step that each lane got right, which is MAX_STEPS if it got all of them right.

    Also returns the escapes that count, and `wanted` with the layers at which a spot off the paths
    woke a node that the lane must hold.
    """
    program = run.program
    block = run.block
    on_paths = run.on_paths
    valid = block.last_valid_step(program)
    escaped = run.escaped & (block.simulated(program) << 1)
    escaped = bits.where_set(run.last_step_inside < valid, escaped)
    step = jnp.where(escaped[0] | escaped[1], jnp.minimum(*run.last_step_inside), valid)
    right_until = block.total("min", jnp.where(wanted, 0, step), MAX_STEPS)
    if on_paths.off_path is not None:
        spots = on_paths.spots
        operator = program.operators.levels_and_operator(run.outcome)[1]
        wakes = (program.operators.target(spots.row, operator) != 0) & ~on_paths.is_held
        wakes &= on_paths.is_live & (spots.step < ragged.gather(valid, on_paths.path))
        if program.router.waits:  # no gate reaches that node, so only post-selection can see it
            wakes &= ((ragged.gather(watched, on_paths.path) >> spots.site.height) & 1) == 1
        wanted |= ragged.scatter("max", 0 * wanted, on_paths.path, on_paths.off_path, wakes)
        right_until = ragged.scatter("min", right_until, on_paths.first, spots.step, wakes)
    return right_until, escaped, wanted


def _detours(run: BlockRun, escaped: Array, layers: Array) -> Detours:
    """The top detour of a path follows the copy that escaped there, if one did."""
    top = bits.top_bit(layers)
    first, second = zip(run.inputs.address, run.last_step_inside, strict=True)
    address, step = bits.choose(escaped[1] & top, second, first)
    address = jnp.where((escaped[0] | escaped[1]) & top, address, BACKGROUND)
    guess = after_escape(run.program, run.block.turns, top, address, step)
    return Detours(layers, loops.stored(guess))
