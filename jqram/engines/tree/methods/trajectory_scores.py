"""The loss of a whole trajectory, from the lanes of its unreliable branches.

A trajectory leaves Σ_Q |φ_Q⟩|Q⟩, where Q runs over the final trees. Its fidelity is
Σ_Q |⟨Ψ|φ_Q⟩|² / norm. The reliable branches, here called the *rest*, are never listed. They share
the background's tree and factor, so start from the state r in which every branch is reliable, with
‖r‖ = 1 and ⟨Ψ|r⟩ = o. Each lane then replaces its own branch in that state:

    norm = 1 + Δ,       Δ = Σ_lanes |α|²·(|f|² − |u|²)
    ⟨Ψ|φ_rest⟩ = o + δ,  δ = Σ_lanes |α|²·(g·f·[it left the tree of the rest] − u)
    norm·(1 − F) = (1 − o²) + (Δ − 2·o·Re δ − |δ|² − Σ_other Q |⟨Ψ|φ_Q⟩|²)

Here α is the branch's amplitude, f its factor, u the factor that it would have had if reliable, and
g what `_ideal_share` gives. A small loss is thus a sum of small terms. If no branch is reliable, or
a jump has annihilated the rest, then r, o and u are 0.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, groups, loops, ragged, rounding
from jqram.arrays.bits import Wide, squared
from jqram.arrays.ragged import Rows
from jqram.engines.shared import branches, memory
from jqram.engines.tree.faults.pruning import BranchLanes, LaneEnds
from jqram.engines.tree.noise import no_jump
from jqram.engines.tree.program import Program

# The last is P·(1 − F) of each shot, where post-selection keeps the share P. A program that can
# post-select gives 1 − P before it.
Shares = tuple[Array, ...]


class _Rest(NamedTuple):
    """The reliable branches of each shot, or of each lane's shot."""

    exists: Array
    log_size: Array  # of their factor, against which those of the lanes are measured
    phase: Array
    tree: Wide


class _Kept(NamedTuple):
    """What post-selection leaves. Without any, that is everything."""

    rest: Array  # [shot]: does the rest exist, and pass?
    lane: Array | bool  # does each lane pass?
    rest_of_lane: Array | bool  # does the rest of its shot?
    norms: list[Array]  # what each lane adds to the kept norm, and then to any rejected one


def score(
    program: Program, lane_ends: Array, has_reliable: Array, chosen: BranchLanes, ended: Rows
) -> Shares:
    """The `Shares` of each shot. Shot s has the lanes up to `lane_ends[s]`."""
    ends: LaneEnds = ended.columns()
    first_lane = ended[ragged.before(lane_ends, ragged.slots(len(lane_ends))) - chosen.start]
    rest = _rest(program, has_reliable, first_lane)
    own_rest: _Rest = Rows.of(rest)[chosen.shot]

    word, _ = memory.read(program, jnp.maximum(chosen.address, 0))
    is_alive = (chosen.weight != 0) & (ends.size > -jnp.inf)
    log_factor = lax.complex(ends.size, ends.phase) - lax.complex(own_rest.log_size, own_rest.phase)
    factor = bits.where_set(is_alive, jnp.exp(log_factor))  # f
    no_jump_factor = jnp.exp(no_jump.log_factor(program, chosen.address, chosen.bus, word))
    reliable = bits.where_set(own_rest.exists & (chosen.weight != 0), no_jump_factor)  # u
    factor, reliable = loops.stored((factor, reliable))
    kept = _kept(chosen, ends, first_lane, rest.exists, factor, reliable)

    # Lanes that end in the tree of the rest change its overlap. The others interfere in groups.
    term = chosen.weight * factor * _ideal_share(program, chosen, ends.bus_error, word)
    term = loops.stored(bits.where_set(is_alive & kept.lane, term))
    is_same_tree = (ends.tree[0] == own_rest.tree[0]) & (ends.tree[1] == own_rest.tree[1])
    joins_rest = own_rest.exists & kept.rest_of_lane & is_same_tree
    replaced = bits.where_set(jnp.asarray(kept.rest_of_lane), reliable)
    to_rest = bits.where_set(joins_rest, term) - chosen.weight * replaced
    most_lanes = program.branches.state.total + 1
    to_other_trees = _by_tree(chosen, ends, bits.where_set(~joins_rest, term), most_lanes)

    columns = loops.stored([to_rest.real, to_rest.imag, to_other_trees, *kept.norms])
    sums = groups.sum_by(chosen.shot, columns, len(rest.exists), most_lanes)
    shares = _shares(program, rest.exists, kept.rest, sums)
    is_unknown = jnp.isnan(ends.size)
    return tuple(ragged.scatter("set", x, chosen.shot, jnp.nan, is_unknown) for x in shares)


def _rest(program: Program, has_reliable: Array, first_lane: LaneEnds) -> _Rest:
    """With a guide, a shot's first lane is the background. Without, the background is copy 0."""
    background = jax.tree.map(partial(bits.where_set, program.options.is_guided), first_lane)
    exists = has_reliable & (background.size > rounding.NEGLIGIBLE_LOG)
    of_background = bits.where_set(exists, lax.complex(background.size, background.phase))
    log = exists * program.no_jump.log_scale + of_background
    return _Rest(exists, log.real, log.imag, background.tree)


def _kept(
    chosen: BranchLanes,
    ends: LaneEnds,
    first_lane: LaneEnds,
    has_rest: Array,
    factor: Array,
    reliable: Array,
) -> _Kept:
    """Split each lane's part of Δ into what is kept and what is rejected.

    The background's lane holds all measured nodes that are busy in copy 0. Another lane knows how
    many more or fewer its own branch leaves busy. A branch passes if it leaves none.
    """
    change = chosen.weight * (squared(factor) - squared(reliable))
    if ends.busy is None or first_lane.busy is None:
        return _Kept(has_rest, True, True, [change])
    all_busy_in_copy_0, busy_in_background = first_lane.busy
    busy_in_copy_0, busy_in_branch = ends.busy
    keeps_rest = has_rest & (busy_in_background == 0)
    passes = ragged.gather(all_busy_in_copy_0, chosen.shot) + busy_in_branch == busy_in_copy_0
    rest_passes = ragged.gather(keeps_rest, chosen.shot)
    gained = chosen.weight * squared(factor)
    replaced = chosen.weight * squared(reliable)
    kept = jnp.where(passes & rest_passes, change, gained * passes - replaced * rest_passes)
    rejected = gained * ~passes - replaced * ~rest_passes
    return _Kept(keeps_rest, passes, rest_passes, [kept, rejected])


def _ideal_share(program: Program, chosen: BranchLanes, error: Array, word: Array) -> Array:
    """The conjugate amplitude of the ideal output where each branch ended, over that of its own."""
    # A branch with no error needs no look-up, so it reads address 0, which stays in the cache.
    wanted = branches.amplitude(program, bits.where_set(error, chosen.address), chosen.bus ^ error)
    own = branches.ranked_amplitude(program, chosen.rank)
    wanted = program.with_fetch_sign(wanted, error, word)
    return jnp.where(error, own * wanted.conj() * (1 / squared(own)), 1)


def _by_tree(chosen: BranchLanes, ends: LaneEnds, term: Array, most_lanes: Array) -> Array:
    """|⟨Ψ|φ_Q⟩|² on the first lane of each final tree Q of a shot, and 0 on its other lanes."""
    group = groups.first_equal(chosen.shot, ends.tree, term != 0)
    real, imaginary = groups.sum_by(group, [term.real, term.imag], len(group), most_lanes)
    return real**2 + imaginary**2


def _shares(program: Program, has_rest: Array, keeps_rest: Array, sums: list[Array]) -> Shares:
    """From the sums over each shot's lanes: δ, the other trees, Δ, and any rejected part of Δ."""
    real, imaginary, other_trees, norm_change, *rejected_changes = sums
    linear = 2 * keeps_rest * program.no_jump.overlap * real
    squares = real**2 + imaginary**2 + other_trees
    lost = keeps_rest * program.no_jump.loss + rounding.cancelled(norm_change, -linear, -squares)
    rejected_rest = jnp.float32(has_rest & ~keeps_rest)
    rejected = [rounding.cancelled(change, rejected_rest) for change in rejected_changes]
    norm = jnp.maximum(sum(rejected, keeps_rest + norm_change), rounding.TINY)
    return tuple(jnp.clip(share / norm, 0, 1) for share in (*rejected, lost))
