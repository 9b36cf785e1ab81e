"""Whole trajectories: the methods "full" and "pruned"."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float32, Int32, UInt32

from jqram.kernels import (
    bits,
    branches,
    groups,
    lanes,
    loops,
    memory,
    no_jump,
    ragged,
    random,
    tree_spots,
)
from jqram.kernels.bits import Wide
from jqram.kernels.block import Inputs, Queue, starting_paths
from jqram.kernels.detours import Detours, foreseen
from jqram.kernels.lanes import Run, Trouble
from jqram.kernels.ragged import Rows
from jqram.kernels.random import Use
from jqram.kernels.tree_spots import Trees
from jqram.program.tables import BACKGROUND, Program

_ROUNDING = 5e-7  # of its terms, what single precision leaves of a loss that is exactly 0
_NEGLIGIBLE = -30  # the logarithm of an amplitude that no longer counts beside the guide's


class _Shots(NamedTuple):
    """Shots whose spots are listed, and the branches that need lanes in each."""

    trees: Trees
    guide: tuple[Array, Array]  # the address and the bus of copy 0
    first_rank: Int32[Array, " spots"]  # the first branch below each spot
    unreliable_ends: Int32[Array, " spots"]  # prefix sums of the branches below the top spots
    has_reliable: Bool[Array, " shots"]
    lane_ends: Int32[Array, " shots"]


class _Lanes(NamedTuple):
    """The lanes of some whole shots. With a guide, each shot's first runs the background."""

    shot: Int32[Array, " lanes"]
    address: Int32[Array, " lanes"]
    bus: UInt32[Array, " lanes"]
    weight: Float32[Array, " lanes"]  # 0 for the background, and past the last lane
    rank: Int32[Array, " lanes"]  # of the branch in the state
    foreseen: Detours
    start: Int32[Array, ""]  # how many lanes come before these


class _Ends(NamedTuple):
    """How each lane's branch ended, against copy 0."""

    size: Float32[Array, " lanes"]  # the logarithm of its factor; NaN until it is known
    phase: Float32[Array, " lanes"]
    bus_error: UInt32[Array, " lanes"]
    tree: Wide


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
        listed = _list_shots(program, jnp.concatenate([stream[:2], jnp.stack(first)]), shots - done)
        count, every = listed.trees.listed.shots, ragged.slots(program.shapes.shots)
        found, trouble = _run_shots(program, listed, trouble)
        loss = ragged.scatter("set", loss, done + every, found, every < count)
        trouble = trouble._replace(is_too_long=trouble.is_too_long | (count == 0))
        return done + jnp.maximum(count, 1), loss, trouble

    start = jnp.int32(0), jnp.full(program.shapes.outputs, jnp.nan, jnp.float32), Trouble.none()
    return loops.while_loop(
        lambda state: (state[0] < shots) & ~state[2].stops(program), list_and_run, start
    )[1:]


def _list_shots(program: Program, stream: Array, shots: Array) -> _Shots:
    """Branches are sorted by address, so those below a spot are a range."""
    listed, guide = tree_spots.draw(program, stream, shots), loops.stored(guides(program, stream))
    trees, total = Trees.of(program, listed, guide[0]), program.branches.total
    edges = listed.node + bits.lowest_bit(listed.node) * jnp.array([[-1], [1]])
    first, stop = branches.count_below(program, loops.stored(edges))
    ends = ragged.running_sum(trees.masks.is_top * (stop - first))

    every = ragged.slots(program.shapes.shots)
    unreliable = ragged.before(ends, listed.ends) - ragged.before(
        ends, ragged.before(listed.ends, every)
    )
    lanes = jnp.where(program.options.prunes, unreliable, total) + program.options.is_guided
    lane_ends = ragged.running_sum(lanes * (every < listed.shots))
    return _Shots(trees, guide, first, ends, unreliable < total, lane_ends)


def _run_shots(program: Program, shots: _Shots, trouble: Trouble) -> tuple[Array, Trouble]:
    """Take as many whole shots at a time as there is room for the lanes of."""
    shapes, ends, every = program.shapes, shots.lane_ends, ragged.slots(program.shapes.shots)
    State = tuple[Array, Array, Trouble]

    def run_some(state: State) -> State:
        first_lane, loss, trouble = state
        stop = ragged.count_below(shapes, [ends], [first_lane + shapes.lanes + 1])
        count = ragged.before(ends, stop) - first_lane
        chosen = _choose_lanes(program, shots, first_lane, count)
        ended, trouble = _run_lanes(program, shots, chosen, count, trouble)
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


def _choose_lanes(program: Program, shots: _Shots, first_lane: Array, count: Array) -> _Lanes:
    shapes, slot = program.shapes, ragged.slots(program.shapes.lanes)
    shot, place, _ = ragged.members(shapes, shots.lane_ends, first_lane + slot)
    rank = place - program.options.is_guided

    trees, ends = shots.trees, shots.unreliable_ends
    start, stop = loops.stored(trees.span(shot))
    index = loops.stored(ragged.before(ends, start) + rank)
    spot = ragged.count_below(shapes, [ends], [index + 1], start, stop, trees.longest_span)
    unreliable = ragged.gather(shots.first_rank, spot) + index - ragged.before(ends, spot)

    is_branch = (rank >= 0) & (slot < count)
    rank = loops.stored(jnp.where(program.options.prunes, unreliable, rank))
    address, bus, weight = branches.ranked(program, rank)
    bus, weight = (bits.where_set(is_branch, column) for column in (bus, weight))
    shot, address = (
        jnp.where(slot < count, shot, shapes.shots),
        jnp.where(is_branch, address, BACKGROUND),
    )
    step, kind, _ = trees.listed.marks
    excites_to = program.operators.targets[kind, trees.masks.if_idle].astype(jnp.int32) & 3
    cause = Rows.of((trees.listed.node, step, kind, excites_to * program.options.prunes))[spot]
    layers, guess = foreseen(program, address, *cause)
    detours = Detours(bits.where_set(is_branch, layers), guess)
    return loops.stored(_Lanes(shot, address, bus, weight, rank, detours, first_lane))


def _run_lanes(
    program: Program, shots: _Shots, chosen: _Lanes, count: Array, trouble: Trouble
) -> tuple[Rows, Trouble]:
    """Returns rows of `_Ends`."""
    guide = ragged.gather(shots.guide, chosen.shot)
    given = Rows.of(
        (*zip(guide, (chosen.address, chosen.bus), strict=True), chosen.shot, chosen.foreseen)
    )
    queue = Queue(
        count, ragged.running_sum(starting_paths((guide[0], chosen.address), chosen.foreseen))
    )

    def inputs_of(lane: Array) -> Inputs:
        address, bus, shot, detours = given[lane]
        return Inputs(jnp.stack(address), jnp.stack(bus), shot, detours)

    def record(run: Run, ends: Rows) -> Rows:
        factor = run.factor()
        size, phase = factor.size_and_phase(program)
        size, phase = loops.stored((jnp.where(factor.is_zero, -jnp.inf, size), phase))
        name = run.tree_name()
        return run.store(
            ends, Rows.of(_Ends(size, phase, run.final.bus_error[1], (name[:, 0], name[:, 1])))
        )

    unknown, zero = jnp.full_like(chosen.weight, jnp.nan), jnp.zeros_like(chosen.bus)
    nothing = Rows.of(_Ends(unknown, unknown, zero, (zero, zero)))
    return lanes.settle(program, queue, inputs_of, shots.trees, record, (nothing, trouble))


def _ideal_share(program: Program, chosen: _Lanes, error: Array, word: Array) -> Array:
    """The conjugate amplitude of the ideal output where each branch ended, over that of its own."""
    address = bits.where_set(
        error, chosen.address
    )  # any other look-up is wasted, so keep it cached
    own = branches.ranked_amplitude(program, chosen.rank)
    wanted = branches.amplitude(program, address, chosen.bus ^ error)
    if not program.qutrit:
        wanted = jnp.where(bits.is_odd(error & word), -wanted, wanted)
    return jnp.where(error, own * wanted.conj() * (1 / _squared(own)), 1)


def _score(program: Program, shots: _Shots, chosen: _Lanes, ended: Rows) -> Array:
    """1 − Σ_Q |⟨Ψ|φ_Q⟩|² / norm² for each shot, where Q runs over its final trees.

    Reliable branches share the background's tree and factor. Each lane is scored as a change to a
    state in which all branches are reliable, so that a small loss is a sum of small terms.
    """
    table, most, ends = program.no_jump, program.branches.total + 1, ended.columns()
    first_lanes = ragged.before(shots.lane_ends, ragged.slots(program.shapes.shots)) - chosen.start
    background = jax.tree.map(
        partial(bits.where_set, program.options.is_guided), ended[first_lanes]
    )
    has_rest = shots.has_reliable & (background.size > _NEGLIGIBLE)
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
    norm = chosen.weight * (_squared(factor) - _squared(reliable))
    changes = loops.stored([norm, overlap.real, overlap.imag, real**2 + imaginary**2])
    norm, real, imaginary, apart = groups.sum_by(chosen.shot, changes, len(has_rest), most)

    linear, squares = 2 * has_rest * table.overlap * real, real**2 + imaginary**2 + apart
    change, terms = norm - linear - squares, jnp.abs(norm) + jnp.abs(linear) + squares
    lost = has_rest * table.loss + bits.where_set(jnp.abs(change) > _ROUNDING * terms, change)
    loss = jnp.clip(lost / jnp.maximum(has_rest + norm, 1e-30), 0, 1)
    return ragged.scatter("set", loss, chosen.shot, jnp.nan, jnp.isnan(ends.size))


def _squared(z: Array) -> Array:
    return z.real**2 + z.imag**2
