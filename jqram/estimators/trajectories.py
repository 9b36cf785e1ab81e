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
from jqram.kernels.whole_layers import WholeLayers
from jqram.program.tables import BACKGROUND, Program

# P·(1 − F) of each shot, where post-selection keeps P. Under `Hardware`, 1 − P comes first.
Losses = tuple[Array, ...]


def guides(program: Program, stream: Array) -> tuple[Array, Array]:
    """Copy 0 of each shot: a branch drawn by its weight, or the background if none is needed."""

    # A loop of 0 or 1 turns. Using its counter keeps XLA from hoisting the work out of it.
    def draw(zero: Array, _: tuple[Array, Array]) -> tuple[Array, Array]:
        key = random.shot_keys(stream, ragged.slots(program.shapes.shots) + zero)
        return branches.ranked(program, branches.draw(program, random.words(key, Use.BRANCH)))[:2]

    address = jnp.full(program.shapes.shots, BACKGROUND)
    background = address, jnp.zeros_like(address, jnp.uint32)
    return loops.repeat(0, program.options.is_guided.astype(jnp.int32), draw, background)


def losses(program: Program, stream: Array, shots: Array) -> tuple[Losses, Trouble]:
    """Those of the first shots of a stream."""
    hardware = program.sites.hardware
    has_background = program.options.is_guided | (hardware is not None and hardware.measured != 0)
    State = tuple[Array, Losses, Trouble]

    def list_and_run(state: State) -> State:
        done, loss, trouble = state
        first = bits.wide_sum((stream[2], stream[3]), (jnp.uint32(0), done.astype(jnp.uint32)))
        rest = jnp.concatenate([stream[:2], jnp.stack(first)])
        spots = tree_spots.draw(program, rest, shots - done)
        guide = loops.stored(guides(program, rest))
        listed = pruning.list_shots(program, spots, guide, jnp.int32(has_background))
        count, every = spots.shots, ragged.slots(program.shapes.shots)
        found, trouble = _run_shots(program, listed, trouble)
        both = zip(loss, found, strict=True)
        loss = tuple(ragged.scatter("set", x, done + every, y, every < count) for x, y in both)
        trouble = trouble._replace(is_too_long=trouble.is_too_long | (count == 0))
        return done + jnp.maximum(count, 1), loss, trouble

    unknown = jnp.full(program.shapes.outputs, jnp.nan, jnp.float32)
    start = jnp.int32(0), (unknown,) * (1 if hardware is None else 2), Trouble.none()
    return loops.while_loop(
        lambda state: (state[0] < shots) & ~state[2].stops(program), list_and_run, start
    )[1:]


def _run_shots(program: Program, shots: Shots, trouble: Trouble) -> tuple[Losses, Trouble]:
    """Take as many whole shots at a time as there is room for the lanes of."""
    shapes, ends, every = program.shapes, shots.lane_ends, ragged.slots(program.shapes.shots)
    faultless: Losses = (jnp.full(shapes.shots, program.no_jump.loss),)
    errands = None
    if (hardware := program.sites.hardware) is not None:
        errands = WholeLayers.of(shots.trees, hardware.measured, is_for_all=False)
        faultless = jnp.zeros_like(faultless[0]), *faultless
    State = tuple[Array, Losses, Trouble]

    def run_some(state: State) -> State:
        first_lane, loss, trouble = state
        stop = ragged.count_below(shapes, [ends], [first_lane + shapes.lanes + 1])
        count = ragged.before(ends, stop) - first_lane
        chosen = pruning.choose_lanes(program, shots, first_lane, count)
        ended, trouble = pruning.run_lanes(program, shots, chosen, count, trouble, errands)
        is_new = (ends > first_lane) & (every < stop)
        loss = jax.tree.map(partial(jnp.where, is_new), _score(program, shots, chosen, ended), loss)
        return first_lane + count, loss, trouble

    start = jnp.int32(0), faultless, trouble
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


def _score(program: Program, shots: Shots, chosen: Lanes, ended: Rows) -> Losses:
    """P − Σ_Q |⟨Ψ|φ_Q⟩|² / norm² for each shot, where Q runs over the final trees that are kept.

    Reliable branches share the background's tree and factor. Each lane is scored as a change to a
    state in which all branches are reliable, so that a small loss is a sum of small terms.
    """
    table, most, ends = program.no_jump, program.branches.state.total + 1, ended.columns()
    first_lanes = ragged.before(shots.lane_ends, ragged.slots(program.shapes.shots)) - chosen.start
    first = ended[first_lanes]
    background = jax.tree.map(partial(bits.where_set, program.options.is_guided), first)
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
    gained, replaced = chosen.weight * squared(factor), chosen.weight * squared(reliable)
    keeps_rest, changes = has_rest, [chosen.weight * (squared(factor) - squared(reliable))]
    if ends.busy is not None:
        # The background's lane holds all that is busy in copy 0. The others know what they change.
        keeps_rest &= first.busy[1] == 0
        is_kept = ragged.gather(first.busy[0], chosen.shot) + ends.busy[1] == ends.busy[0]
        is_rest_kept = ragged.gather(keeps_rest, chosen.shot)
        is_alive, reliable = is_alive & is_kept, bits.where_set(is_rest_kept, reliable)
        with_rest &= is_rest_kept
        kept = jnp.where(
            is_kept & is_rest_kept, changes[0], gained * is_kept - replaced * is_rest_kept
        )
        changes = [kept, gained * ~is_kept - replaced * ~is_rest_kept]
    term = chosen.weight * factor * _ideal_share(program, chosen, ends.bus_error, word)
    term = loops.stored(bits.where_set(is_alive, term))

    with_rest &= (ends.tree[0] == rest_tree[0]) & (ends.tree[1] == rest_tree[1])
    apart = bits.where_set(~with_rest, term)
    leader = groups.leaders(chosen.shot, ends.tree, apart != 0)
    real, imaginary = groups.sum_by(leader, [apart.real, apart.imag], len(leader), most)
    overlap = bits.where_set(with_rest, term) - chosen.weight * reliable
    changes = loops.stored([overlap.real, overlap.imag, real**2 + imaginary**2, *changes])
    real, imaginary, apart, kept, *rejected = groups.sum_by(
        chosen.shot, changes, len(has_rest), most
    )

    linear, squares = 2 * keeps_rest * table.overlap * real, real**2 + imaginary**2 + apart
    lost = keeps_rest * table.loss + pruning.cancelled(kept, -linear, -squares)
    rejected = [pruning.cancelled(x, jnp.float32(has_rest & ~keeps_rest)) for x in rejected]
    norm = jnp.maximum(sum(rejected, keeps_rest + kept), 1e-30)
    shares = (jnp.clip(x / norm, 0, 1) for x in (*rejected, lost))
    return tuple(
        ragged.scatter("set", x, chosen.shot, jnp.nan, jnp.isnan(ends.size)) for x in shares
    )
