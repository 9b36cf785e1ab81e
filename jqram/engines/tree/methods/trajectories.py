"""The methods "full" and "pruned", in which a shot is one whole trajectory.

A shot lists the spots of its whole tree, and gives a lane to each branch that they can reach, or
with "full" to every branch. `trajectory_scores.py` finds its loss from those lanes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged, random
from jqram.engines.shared import branches, states
from jqram.engines.tree.faults import pruning, tree_spots
from jqram.engines.tree.faults.pruning import PrunedShots
from jqram.engines.tree.faults.whole_layers import WholeLayers
from jqram.engines.tree.methods.trajectory_scores import Shares, score
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables import sizing
from jqram.engines.tree.tables.compiler import Compiled, compile_program
from jqram.engines.tree.tables.launcher import Overflow, while_it_fits
from jqram.model.state import State


class _SoFar(NamedTuple):
    """A loop's next shot or lane, and the `Shares` of the shots before it."""

    next: Array
    shares: Shares
    overflow: Overflow


def prepare(
    noisy_tree: NoisyTree, state: State, platform: str, shots: int | None = None, *, prunes: bool
) -> Compiled:
    """The program, with room for `shots` in a call."""
    listed = states.for_trajectories(noisy_tree.qram, state)
    size = sizing.for_trajectories(noisy_tree, platform, listed.count, prunes, shots)
    return compile_program(noisy_tree, size, listed).with_options(prunes=prunes)


def guides(program: Program, stream: Array) -> tuple[Array, Array]:
    """Copy 0 of each shot: a branch drawn by its weight, or the background if none is needed."""

    # This is a loop of 0 or 1 turns. Using its counter keeps XLA from hoisting the work out of it.
    def draw(zero: Array, _: tuple[Array, Array]) -> tuple[Array, Array]:
        key = random.shot_keys(stream, ragged.slots(program.shapes.shots) + zero)
        rank = branches.draw(program, random.words(key, random.Use.BRANCH))
        address, bus, _weight = branches.ranked(program, rank)
        return address, bus

    address = jnp.full(program.shapes.shots, BACKGROUND)
    background = address, jnp.zeros_like(address, jnp.uint32)
    return loops.repeat(0, program.options.is_guided.astype(jnp.int32), draw, background)


def losses(program: Program, stream: Array, shots: Array) -> tuple[Shares, Overflow]:
    """Those of the first shots of a stream. Each turn takes as many shots as fit one list."""
    every_shot = ragged.slots(program.shapes.shots)
    no_jump_loss = jnp.full(len(every_shot), program.no_jump.loss)
    faultless: Shares = (no_jump_loss,)
    has_background = program.options.is_guided  # as the first lane of each shot
    if program.postselection is not None:
        faultless = 0 * no_jump_loss, no_jump_loss
        has_background |= program.postselection.measured != 0

    def list_and_run(so_far: _SoFar) -> _SoFar:
        first_shot = jnp.stack(random.shot_number(stream, so_far.next))
        from_here = jnp.concatenate([stream[:2], first_shot])
        listed = tree_spots.draw(program, from_here, shots - so_far.next)
        guide = loops.stored(guides(program, from_here))
        pruned = pruning.prune(program, listed, guide, jnp.int32(has_background))
        found, overflow = _run_shots(program, pruned, faultless, so_far.overflow)
        is_listed = every_shot < listed.shots
        shares = ragged.scatter("set", so_far.shares, so_far.next + every_shot, found, is_listed)
        overflow = overflow._replace(is_too_long=overflow.is_too_long | (listed.shots == 0))
        return _SoFar(so_far.next + jnp.maximum(listed.shots, 1), shares, overflow)

    unknown = jnp.full(program.shapes.outputs, jnp.nan, jnp.float32)
    start = _SoFar(jnp.int32(0), (unknown,) * len(faultless), Overflow())
    end = while_it_fits(program, lambda so_far: so_far.next < shots, list_and_run, start)
    return end.shares, end.overflow


def _run_shots(
    program: Program, shots: PrunedShots, faultless: Shares, overflow: Overflow
) -> tuple[Shares, Overflow]:
    """Each turn takes as many whole shots as there is room for the lanes of."""
    lane_ends = shots.lane_ends
    measured = None
    if program.postselection is not None:
        measured = WholeLayers.of(shots.trees, program.postselection.measured, is_for_all=False)

    def run_some(so_far: _SoFar) -> _SoFar:
        first_lane = so_far.next
        stop_shot, lanes = pruning.whole_shots(program, shots, first_lane)
        chosen = pruning.choose_lanes(program, shots, first_lane, lanes)
        ended, overflow = pruning.run_branches(
            program, shots, chosen, lanes, so_far.overflow, measured
        )
        is_new = (lane_ends > first_lane) & (ragged.slots(len(lane_ends)) < stop_shot)
        found = score(program, lane_ends, shots.has_reliable, chosen, ended)
        return _SoFar(first_lane + lanes, bits.choose(is_new, found, so_far.shares), overflow)

    start = _SoFar(jnp.int32(0), faultless, overflow)
    end = while_it_fits(program, lambda so_far: so_far.next < lane_ends[-1], run_some, start)
    return end.shares, end.overflow
