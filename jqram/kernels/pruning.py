"""Giving lanes to the branches below harmful spots, and running them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float32, Int32, UInt32

from jqram.kernels import bits, branches, lanes, loops, ragged
from jqram.kernels.bits import Wide
from jqram.kernels.block import Inputs, Queue, starting_paths
from jqram.kernels.detours import Detours, foreseen
from jqram.kernels.lanes import Errands, Run, Trouble
from jqram.kernels.ragged import Rows
from jqram.kernels.tree_spots import SpotList, Trees
from jqram.program.tables import BACKGROUND, QUDIT_KINDS, Program

NEGLIGIBLE = -30  # the logarithm of an amplitude that no longer counts beside the guide's
_ROUNDING = 5e-7  # of its terms, what single precision leaves of a sum that is exactly 0


class Shots(NamedTuple):
    """Shots whose spots are listed, and the branches that need lanes in each."""

    trees: Trees
    guide: tuple[Array, ...]  # the address and the bus of copy 0
    first_rank: Int32[Array, " spots"]  # the first branch below each spot
    unreliable_ends: Int32[Array, " spots"]  # prefix sums of the branches below the top spots
    has_reliable: Bool[Array, " shots"]
    lane_ends: Int32[Array, " shots"]
    backgrounds: Int32[Array, ""]  # 1 if each shot's first lane runs the background, or else 0
    which: Int32[Array, " shots"] | None  # of several inputs


class Lanes(NamedTuple):
    """Some consecutive lanes of those shots."""

    shot: Int32[Array, " lanes"]
    address: Int32[Array, " lanes"]
    bus: UInt32[Array, " lanes"]
    weight: Float32[Array, " lanes"]  # 0 for the background, and past the last lane
    rank: Int32[Array, " lanes"]  # of the branch in the state
    foreseen: Detours
    start: Int32[Array, ""]  # how many lanes come before these


class Ends(NamedTuple):
    """How each lane's branch ended, against copy 0."""

    size: Float32[Array, " lanes"]  # the logarithm of its factor; NaN until it is known
    phase: Float32[Array, " lanes"]
    bus_error: UInt32[Array, " lanes"]
    tree: Wide
    busy: tuple[Array, Array] | None = None  # with errands, `Run.busy_nodes` of each copy


def _with_state(program: Program, which: Array | None, shot: Array) -> Program:
    return program if which is None else branches.of_state(program, 2 * ragged.gather(which, shot))


def list_shots(
    program: Program,
    listed: SpotList,
    guide: tuple[Array, ...],
    backgrounds: Array,
    which: Array | None = None,
) -> Shots:
    """Branches are sorted by address, so those below a spot are a range."""
    trees, every = Trees.of(program, listed, guide[0]), ragged.slots(program.shapes.shots)
    total = _with_state(program, which, every).branches.state.total
    edges = listed.node + bits.lowest_bit(listed.node) * jnp.array([[-1], [1]])
    first, stop = branches.count_below(
        _with_state(program, which, listed.shot), loops.stored(edges)
    )
    ends = ragged.running_sum(trees.masks.is_top * (stop - first))

    unreliable = ragged.before(ends, listed.ends) - ragged.before(
        ends, ragged.before(listed.ends, every)
    )
    lanes = jnp.where(program.options.prunes, unreliable, total) + backgrounds
    lane_ends = ragged.running_sum(lanes * (every < listed.shots))
    return Shots(trees, guide, first, ends, unreliable < total, lane_ends, backgrounds, which)


def choose_lanes(program: Program, shots: Shots, first_lane: Array, count: Array) -> Lanes:
    """So many lanes, from the one with that number."""
    shapes, slot = program.shapes, ragged.slots(program.shapes.lanes)
    shot, place, _ = ragged.members(shapes, shots.lane_ends, first_lane + slot)
    rank = place - shots.backgrounds

    trees, ends = shots.trees, shots.unreliable_ends
    start, stop = loops.stored(trees.span(shot))
    index = loops.stored(ragged.before(ends, start) + rank)
    spot = ragged.count_below(shapes, [ends], [index + 1], start, stop, trees.longest_span)
    unreliable = ragged.gather(shots.first_rank, spot) + index - ragged.before(ends, spot)

    is_branch = (rank >= 0) & (slot < count)
    rank = loops.stored(jnp.where(program.options.prunes, unreliable, rank))
    address, bus, weight = branches.ranked(_with_state(program, shots.which, shot), rank)
    bus, weight = (bits.where_set(is_branch, column) for column in (bus, weight))
    shot, address = (
        jnp.where(slot < count, shot, shapes.shots),
        jnp.where(is_branch, address, BACKGROUND),
    )
    step, kind = trees.listed.marks.step, trees.listed.marks.kind & QUDIT_KINDS - 1
    excites_to = trees.masks.excites_to * program.options.prunes
    cause = Rows.of((trees.listed.node, step, kind, excites_to))[spot]
    layers, guess = foreseen(program, address, *cause)
    detours = Detours(bits.where_set(is_branch, layers), guess)
    return loops.stored(Lanes(shot, address, bus, weight, rank, detours, first_lane))


def run_lanes(
    program: Program,
    shots: Shots,
    chosen: Lanes,
    count: Array,
    trouble: Trouble,
    errands: Errands | None = None,
) -> tuple[Rows, Trouble]:
    """Returns rows of `Ends`."""
    guide = ragged.gather(shots.guide, chosen.shot)
    given = Rows.of(
        (*zip(guide, (chosen.address, chosen.bus), strict=True), chosen.shot, chosen.foreseen)
    )
    queue = Queue(
        count, ragged.running_sum(starting_paths((guide[0], chosen.address), chosen.foreseen))
    )

    def inputs_of(lane: Array) -> Inputs:
        address, bus, shot, detours = given[lane]
        which = ragged.gather(shots.which, shot)
        return Inputs(jnp.stack(address), jnp.stack(bus), shot, detours, which)

    def record(run: Run, ends: Rows) -> Rows:
        factor = run.factor()
        size, phase = factor.size_and_phase(program)
        size, phase = loops.stored((jnp.where(factor.is_zero, -jnp.inf, size), phase))
        name, busy = tuple(run.tree_name().T), None if errands is None else tuple(run.busy_nodes())
        return run.store(
            ends, Rows.of(Ends._make((size, phase, run.final.bus_error[1], name, busy)))
        )

    unknown, zero = jnp.full_like(chosen.weight, jnp.nan), jnp.zeros_like(chosen.bus)
    busy = None if errands is None else (0 * chosen.shot, 0 * chosen.shot)
    start = Rows.of(Ends(unknown, unknown, zero, (zero, zero), busy)), trouble
    return lanes.settle(program, queue, inputs_of, shots.trees, record, start, errands)


def cancelled(*terms: Array) -> Array:
    """The sum of some terms, or 0 if it is no more than their rounding."""
    total, size = sum(terms[1:], terms[0]), sum(map(jnp.abs, terms))
    return bits.where_set(jnp.abs(total) > _ROUNDING * size, total)
