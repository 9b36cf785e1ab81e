"""Whole trajectories: the methods "full" and "pruned"."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.kernels import (
    bits,
    branches,
    groups,
    loops,
    memory,
    no_jump,
    pruning,
    ragged,
    random,
    tree_spots,
)
from jqram.kernels.bits import squared
from jqram.kernels.lanes import Trouble
from jqram.kernels.pruning import Lanes, Shots
from jqram.kernels.ragged import Rows
from jqram.kernels.random import Use
from jqram.program.tables import BACKGROUND, Program


def guides(program: Program, stream: Array) -> tuple[Array, Array]:
    """Copy 0 of each shot: a branch drawn by its weight, or the background if none is needed."""

    # A loop of 0 or 1 turns. Using its counter keeps XLA from hoisting the work out of it.
    def draw(zero: Array, _: tuple[Array, Array]) -> tuple[Array, Array]:
        key = random.shot_keys(stream, ragged.slots(program.shapes.shots) + zero)
        return branches.ranked(program, branches.draw(program, random.words(key, Use.BRANCH)))[:2]

    address = jnp.full(program.shapes.shots, BACKGROUND)
    background = address, jnp.zeros_like(address, jnp.uint32)
    return loops.repeat(0, program.options.is_guided.astype(jnp.int32), draw, background)


def losses(program: Program, stream: Array, shots: Array) -> tuple[Array, Trouble]:
    """1 − F of each of the first shots of a stream."""
    State = tuple[Array, Array, Trouble]

    def list_and_run(state: State) -> State:
        done, loss, trouble = state
        first = bits.wide_sum((stream[2], stream[3]), (jnp.uint32(0), done.astype(jnp.uint32)))
        rest = jnp.concatenate([stream[:2], jnp.stack(first)])
        spots = tree_spots.draw(program, rest, shots - done)
        guide, backgrounds = (
            loops.stored(guides(program, rest)),
            jnp.int32(program.options.is_guided),
        )
        listed = pruning.list_shots(program, spots, guide, backgrounds)
        count, every = spots.shots, ragged.slots(program.shapes.shots)
        found, trouble = _run_shots(program, listed, trouble)
        loss = ragged.scatter("set", loss, done + every, found, every < count)
        trouble = trouble._replace(is_too_long=trouble.is_too_long | (count == 0))
        return done + jnp.maximum(count, 1), loss, trouble

    start = jnp.int32(0), jnp.full(program.shapes.outputs, jnp.nan, jnp.float32), Trouble.none()
    return loops.while_loop(
        lambda state: (state[0] < shots) & ~state[2].stops(program), list_and_run, start
    )[1:]


def _run_shots(program: Program, shots: Shots, trouble: Trouble) -> tuple[Array, Trouble]:
    """Take as many whole shots at a time as there is room for the lanes of."""
    shapes, ends, every = program.shapes, shots.lane_ends, ragged.slots(program.shapes.shots)
    State = tuple[Array, Array, Trouble]

    def run_some(state: State) -> State:
        first_lane, loss, trouble = state
        stop = ragged.count_below(shapes, [ends], [first_lane + shapes.lanes + 1])
        count = ragged.before(ends, stop) - first_lane
        chosen = pruning.choose_lanes(program, shots, first_lane, count)
        ended, trouble = pruning.run_lanes(program, shots, chosen, count, trouble)
        is_new = (ends > first_lane) & (every < stop)
        return (
            first_lane + count,
            jnp.where(is_new, _score(program, shots, chosen, ended), loss),
            trouble,
        )

    start = jnp.int32(0), jnp.full(shapes.shots, program.no_jump.loss), trouble
    return loops.while_loop(
        lambda state: (state[0] < ends[-1]) & ~state[2].stops(program), run_some, start
    )[1:]


def _ideal_share(program: Program, chosen: Lanes, error: Array, word: Array) -> Array:
    """The conjugate amplitude of the ideal output where each branch ended, over that of its own."""
    # Any other look-up is wasted, so keep it cached.
    address = bits.where_set(error, chosen.address)
    own = branches.ranked_amplitude(program, chosen.rank)
    wanted = branches.amplitude(program, address, chosen.bus ^ error)
    if not program.qutrit:
        wanted = jnp.where(bits.is_odd(error & word), -wanted, wanted)
    return jnp.where(error, own * wanted.conj() * (1 / squared(own)), 1)


def _score(program: Program, shots: Shots, chosen: Lanes, ended: Rows) -> Array:
    """1 − Σ_Q |⟨Ψ|φ_Q⟩|² / norm² for each shot, where Q runs over its final trees.

    Reliable branches share the background's tree and factor. Each lane is scored as a change to a
    state in which all branches are reliable, so that a small loss is a sum of small terms.
    """
    table, most, ends = program.no_jump, program.branches.state.total + 1, ended.columns()
    first_lanes = ragged.before(shots.lane_ends, ragged.slots(program.shapes.shots)) - chosen.start
    background = jax.tree.map(
        partial(bits.where_set, program.options.is_guided), ended[first_lanes]
    )
    has_rest = shots.has_reliable & (background.size > pruning.NEGLIGIBLE)
    shared = has_rest * table.log_scale + bits.where_set(has_rest, lax.complex(*background[:2]))
    with_rest, *shared_log, rest_tree = Rows.of(
        (has_rest, shared.real, shared.imag, background.tree)
    )[chosen.shot]

    word = memory.read(program, jnp.maximum(chosen.address, 0))[0]
    is_alive = (chosen.weight != 0) & (ends.size > -jnp.inf)
    factor = bits.where_set(is_alive, jnp.exp(lax.complex(*ends[:2]) - lax.complex(*shared_log)))
    reliable = jnp.exp(no_jump.log_factor(program, chosen.address, chosen.bus, word))
    factor, reliable = loops.stored(
        (factor, bits.where_set(with_rest & (chosen.weight != 0), reliable))
    )
    term = chosen.weight * factor * _ideal_share(program, chosen, ends.bus_error, word)
    term = loops.stored(bits.where_set(is_alive, term))

    with_rest &= (ends.tree[0] == rest_tree[0]) & (ends.tree[1] == rest_tree[1])
    apart = bits.where_set(~with_rest, term)
    leader = groups.leaders(chosen.shot, ends.tree, apart != 0)
    real, imaginary = groups.sum_by(leader, [apart.real, apart.imag], len(leader), most)
    overlap = bits.where_set(with_rest, term) - chosen.weight * reliable
    norm = chosen.weight * (squared(factor) - squared(reliable))
    changes = loops.stored([norm, overlap.real, overlap.imag, real**2 + imaginary**2])
    norm, real, imaginary, apart = groups.sum_by(chosen.shot, changes, len(has_rest), most)

    linear, squares = 2 * has_rest * table.overlap * real, real**2 + imaginary**2 + apart
    lost = has_rest * table.loss + pruning.cancelled(norm, -linear, -squares)
    loss = jnp.clip(lost / jnp.maximum(has_rest + norm, 1e-30), 0, 1)
    return ragged.scatter("set", loss, chosen.shot, jnp.nan, jnp.isnan(ends.size))
