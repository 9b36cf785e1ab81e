"""The methods "full" and "pruned", in which a shot is one whole trajectory."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, groups, loops, ragged, random, rounding
from jqram.arrays.bits import squared
from jqram.arrays.ragged import Rows
from jqram.model.state import State
from jqram.tree.faults import pruning, tree_spots
from jqram.tree.faults.pruning import BranchLanes, PrunedShots
from jqram.tree.faults.whole_layers import WholeLayers
from jqram.tree.inputs import branches, memory, states
from jqram.tree.nodes import BACKGROUND
from jqram.tree.noise import no_jump
from jqram.tree.noise.model import Model
from jqram.tree.program import Program
from jqram.tree.tables import sizing
from jqram.tree.tables.compiler import Compiled, compile_program
from jqram.tree.tables.launcher import Overflow, while_it_fits

# The last is P·(1 − F) of each shot, where post-selection keeps the share P. A program that can
# post-select gives 1 − P before it.
Shares = tuple[Array, ...]
_State = tuple[Array, Shares, Overflow]


def prepare(
    model: Model, state: State, platform: str, shots: int | None = None, *, prunes: bool
) -> Compiled:
    """The program, with room for `shots` in a call."""
    listed = states.for_trajectories(model.qram, state)
    size = sizing.for_trajectories(model, platform, listed.count, prunes, shots)
    return compile_program(model, size, listed).with_options(prunes=prunes)


def guides(program: Program, stream: Array) -> tuple[Array, Array]:
    """Copy 0 of each shot: a branch drawn by its weight, or the background if none is needed."""

    # This is a loop of 0 or 1 turns. Using its counter keeps XLA from hoisting the work out of it.
    def draw(zero: Array, _: tuple[Array, Array]) -> tuple[Array, Array]:
        key = random.shot_keys(stream, ragged.slots(program.shapes.shots) + zero)
        rank = branches.draw(program, random.words(key, random.Use.BRANCH))
        return branches.ranked(program, rank)[:2]

    address = jnp.full(program.shapes.shots, BACKGROUND)
    background = address, jnp.zeros_like(address, jnp.uint32)
    return loops.repeat(0, program.options.is_guided.astype(jnp.int32), draw, background)


def losses(program: Program, stream: Array, shots: Array) -> tuple[Shares, Overflow]:
    """Those of the first shots of a stream. Each turn takes as many shots as fit one list."""
    selection, every = program.postselection, ragged.slots(program.shapes.shots)
    has_background = program.options.is_guided | (selection is not None and selection.measured != 0)
    faultless: Shares = (jnp.full(len(every), program.no_jump.loss),)
    faultless = faultless if selection is None else (0 * faultless[0], *faultless)

    def list_and_run(state: _State) -> _State:
        done, loss, overflow = state
        rest = jnp.concatenate([stream[:2], jnp.stack(random.shot_number(stream, done))])
        listed = tree_spots.draw(program, rest, shots - done)
        guide = loops.stored(guides(program, rest))
        pruned = pruning.prune(program, listed, guide, jnp.int32(has_background))
        found, overflow = _run_shots(program, pruned, faultless, overflow)
        loss = ragged.scatter("set", loss, done + every, found, every < listed.shots)
        overflow = overflow._replace(is_too_long=overflow.is_too_long | (listed.shots == 0))
        return done + jnp.maximum(listed.shots, 1), loss, overflow

    unknown = jnp.full(program.shapes.outputs, jnp.nan, jnp.float32)
    start = jnp.int32(0), (unknown,) * len(faultless), Overflow()
    return while_it_fits(program, lambda x: x[0] < shots, list_and_run, start)[1:]


def _run_shots(
    program: Program, shots: PrunedShots, faultless: Shares, overflow: Overflow
) -> tuple[Shares, Overflow]:
    """Each turn takes as many whole shots as there is room for the lanes of."""
    ends, selection = shots.lane_ends, program.postselection
    measured = selection and WholeLayers.of(shots.trees, selection.measured, is_for_all=False)

    def run_some(state: _State) -> _State:
        first, loss, overflow = state
        stop, count = pruning.whole_shots(program, shots, first)
        chosen = pruning.choose_lanes(program, shots, first, count)
        ended, overflow = pruning.run_branches(program, shots, chosen, count, overflow, measured)
        is_new = (ends > first) & (ragged.slots(len(ends)) < stop)
        loss = bits.choose(is_new, score(program, ends, shots.has_reliable, chosen, ended), loss)
        return first + count, loss, overflow

    start = jnp.int32(0), faultless, overflow
    return while_it_fits(program, lambda x: x[0] < ends[-1], run_some, start)[1:]


def _ideal_share(program: Program, chosen: BranchLanes, error: Array, word: Array) -> Array:
    """The conjugate amplitude of the ideal output where each branch ended, over that of its own."""
    # A branch with no error needs no look-up, so it reads address 0, which stays in the cache.
    wanted = branches.amplitude(program, bits.where_set(error, chosen.address), chosen.bus ^ error)
    own = branches.ranked_amplitude(program, chosen.rank)
    wanted = program.with_fetch_sign(wanted, error, word)
    return jnp.where(error, own * wanted.conj() * (1 / squared(own)), 1)


def score(
    program: Program, lane_ends: Array, has_reliable: Array, chosen: BranchLanes, ended: Rows
) -> Shares:
    """P − Σ_Q |⟨Ψ|φ_Q⟩|² / norm² for each shot, where Q runs over the final trees that are kept.

    The reliable branches, here called the rest, share the background's tree and factor. Start from
    a state in which all branches are reliable. Each lane then replaces its own branch in that
    state, so that a small loss is a sum of small terms.
    """
    table, most, ends = program.no_jump, program.branches.state.total + 1, ended.columns()

    # Factors are measured against that of the rest, unless the rest is gone.
    first = ended[ragged.before(lane_ends, ragged.slots(len(lane_ends))) - chosen.start]
    background = jax.tree.map(partial(bits.where_set, program.options.is_guided), first)
    has_rest = has_reliable & (background.size > rounding.NEGLIGIBLE_LOG)
    shared = has_rest * table.log_scale + bits.where_set(has_rest, lax.complex(*background[:2]))
    by_shot = Rows.of((has_rest, shared.real, shared.imag, background.tree))
    with_rest, *shared_log, rest_tree = by_shot[chosen.shot]

    # A lane has some `factor`. Had its branch been reliable, that would have been `reliable`.
    word = memory.read(program, jnp.maximum(chosen.address, 0))[0]
    is_alive = (chosen.weight != 0) & (ends.size > -jnp.inf)
    factor = bits.where_set(is_alive, jnp.exp(lax.complex(*ends[:2]) - lax.complex(*shared_log)))
    reliable = jnp.exp(no_jump.log_factor(program, chosen.address, chosen.bus, word))
    reliable = bits.where_set(with_rest & (chosen.weight != 0), reliable)
    factor, reliable = loops.stored((factor, reliable))
    gained, replaced = chosen.weight * squared(factor), chosen.weight * squared(reliable)
    keeps_rest, norms = has_rest, [chosen.weight * (squared(factor) - squared(reliable))]
    if ends.busy is not None:
        # The background's lane holds all measured nodes that are busy in copy 0. Another lane knows
        # how many more or fewer its own branch leaves busy. The norm splits into kept and rejected.
        keeps_rest &= first.busy[1] == 0
        is_kept = ragged.gather(first.busy[0], chosen.shot) + ends.busy[1] == ends.busy[0]
        is_rest_kept = ragged.gather(keeps_rest, chosen.shot)
        is_alive, reliable = is_alive & is_kept, bits.where_set(is_rest_kept, reliable)
        with_rest &= is_rest_kept
        kept = gained * is_kept - replaced * is_rest_kept
        kept = jnp.where(is_kept & is_rest_kept, norms[0], kept)
        norms = [kept, gained * ~is_kept - replaced * ~is_rest_kept]

    # Lanes that end in the tree of the rest change its overlap. The others interfere in groups.
    term = chosen.weight * factor * _ideal_share(program, chosen, ends.bus_error, word)
    term = loops.stored(bits.where_set(is_alive, term))
    with_rest &= (ends.tree[0] == rest_tree[0]) & (ends.tree[1] == rest_tree[1])
    apart = bits.where_set(~with_rest, term)
    group = groups.first_equal(chosen.shot, ends.tree, apart != 0)
    real, imaginary = groups.sum_by(group, [apart.real, apart.imag], len(group), most)
    overlap = bits.where_set(with_rest, term) - chosen.weight * reliable
    columns = loops.stored([overlap.real, overlap.imag, real**2 + imaginary**2, *norms])
    sums = groups.sum_by(chosen.shot, columns, len(has_rest), most)
    real, imaginary, apart, kept, *rejected = sums

    linear, squares = 2 * keeps_rest * table.overlap * real, real**2 + imaginary**2 + apart
    lost = keeps_rest * table.loss + rounding.cancelled(kept, -linear, -squares)
    rejected = [rounding.cancelled(x, jnp.float32(has_rest & ~keeps_rest)) for x in rejected]
    norm = jnp.maximum(sum(rejected, keeps_rest + kept), rounding.TINY)
    shares, is_unknown = (jnp.clip(x / norm, 0, 1) for x in (*rejected, lost)), jnp.isnan(ends.size)
    return tuple(ragged.scatter("set", x, chosen.shot, jnp.nan, is_unknown) for x in shares)
