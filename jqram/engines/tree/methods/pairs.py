"""The method "pairs": sample two branches, and only the noise that can reach them.

F is a double sum over branches. A sample is one lane, whose copies are the bra and the ket of
|i⟩⟨j|. Its cost depends on neither 2ⁿ nor the number of branches.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, loops, random
from jqram.arrays.elementary import expm1
from jqram.arrays.kinds import Carry, Flags
from jqram.engines.shared import branches, states
from jqram.engines.shared.pair_scores import shortfall
from jqram.engines.tree.faults import pair_spots
from jqram.engines.tree.hardware import importance
from jqram.engines.tree.lanes import loop
from jqram.engines.tree.lanes.block import LaneInputs, Queue
from jqram.engines.tree.lanes.query import BlockRun
from jqram.engines.tree.noise import no_jump
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.noise.rules import pair_rule
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables import sizing
from jqram.engines.tree.tables.compiler import Compiled, compile_program
from jqram.engines.tree.tables.launcher import Overflow
from jqram.model.state import State


def prepare(
    noisy_tree: NoisyTree, state: State, platform: str, shots: int | None = None
) -> Compiled:
    """The program, with or without post-selection, and with room for `shots` in a call."""
    listed = states.for_pairs(noisy_tree.qram, state)
    shortcuts = not noisy_tree.reweightable
    rule, hazards = noisy_tree.with_hazards(pair_rule(noisy_tree.kraus, merge=shortcuts))
    if noisy_tree.postselect:
        size = sizing.for_postselected_pairs(noisy_tree, hazards, platform)
    else:
        same_path = listed.same_path if shortcuts else 1.0
        size = sizing.for_pairs(noisy_tree, hazards, platform, same_path, shots)
    compiled = compile_program(noisy_tree, size, listed, (rule, hazards))
    compiled = compiled.with_options(drops_annihilated=shortcuts)
    if (nodes := compiled.program.node_rates) is None:
        return compiled
    tables, scale, spots = importance.tables(hazards, listed, len(nodes.special))
    rejection = float(scale + (1 - scale) * compiled.program.postselection.waking)
    compiled = compiled._replace(work=size.work + spots, scale=scale, rejection_scale=rejection)
    return compiled.with_tables(importance=tables)


def losses(program: Program, stream: Array, shots: Array) -> tuple[tuple[Array, ...], Overflow]:
    """An unbiased estimate of (1 − F) / `Program.unit` from each of the first shots of a stream."""
    unknown = jnp.full(program.shapes.outputs, jnp.nan, jnp.float32)
    loss, overflow = run(program, stream, shots, lambda run, x: run.store(x, score(run)), unknown)
    return (loss,), overflow


def run(
    program: Program, stream: Array, shots: Array, record: Callable, results: Carry
) -> tuple[Carry, Overflow]:
    """Draw two branches for each shot, and run them as a lane. See `run_lanes` for `record`."""

    def inputs_of(shot: Array) -> LaneInputs:
        key = random.shot_keys(stream, shot)
        return LaneInputs(*importance.draw_pair(program, key), key)

    source = pair_spots.PairSpots(program)
    return loop.run_lanes(program, Queue(shots), inputs_of, source, record, (results, Overflow()))


def score(run: BlockRun) -> Array:
    """The loss of each lane, which estimates 1 − F."""
    program = run.program
    address, bus, *_ = run.inputs
    bra, ket = no_jump.log_factor(program, address, bus, run.word).imag
    loss = conditioned(pair_spots.hazard(program, address), *struck_loss(run), ket - bra)
    return loss * importance.weight(program, address)


def conditioned(hazard: Array, struck: Array, perfect: Array, phase: Array) -> Array:
    """The mean of two losses: `struck` if there is a spot, or else that of the no-jump `phase`."""
    return -expm1(-hazard) * struck + jnp.exp(-hazard) * perfect * 2 * jnp.sin(phase / 2) ** 2


def struck_loss(run: BlockRun, is_rejected: Flags = False) -> tuple[Array, Array]:
    """What each lane lacks of its perfect score, and that score, whose mean is 1."""
    program = run.program
    address, bus, *_ = run.inputs
    perfect, (bra, ket) = loops.stored(overlaps(program, address, bus, run.bus_error, run.word))
    kept = bits.where_set(~(is_lost(run) | is_rejected), bra.conj() * ket)
    phase = run.factor().size_and_phase(program)[1]
    return shortfall(perfect[0] * perfect[1], kept, phase), perfect[0] * perfect[1]


def is_lost(run: BlockRun) -> Array:
    """Was each lane annihilated, or do its final trees tell the copies apart?"""
    return run.is_annihilated | (run.block.total("min", -run.differs) != 0)


def overlaps(
    program: Program, address: Array, bus: Array, error: Array, word: Array
) -> tuple[Array, Array]:
    """What each branch adds to the overlap with the ideal output, over its chance of being drawn.

    The first result is for a faultless query, and the second for one with an `error` on the bus.
    """
    buses = jnp.stack(jnp.broadcast_arrays(bus, bus ^ error))
    own, wanted = loops.stored(branches.working_amplitude(program, address, buses))
    is_any_bus = program.branches.state.is_before_hadamards
    weight = bits.squared(own)
    chance = jnp.where(is_any_bus, 1, weight)
    perfect = jnp.where(is_any_bus, weight, 1)
    wanted = program.with_fetch_sign(wanted, error, word)
    return perfect, jnp.where(error != 0, own * wanted.conj() * (1 / chance), perfect)
