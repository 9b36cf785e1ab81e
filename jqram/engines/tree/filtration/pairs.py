"""Error filtration by pairs, whose cost is free of 2ⁿ. docs/methods.md derives it.

A sample is one term of the kept state, in which the ket swaps at one call and the bra at a later
one. Each call is then a lane, or a phase if no spot strikes it. Buses are kept in the frame of the
ideal queries, where a faultless call is the identity.

`samples.py` draws the term, `sequences.py` takes it from call to call, and `terms.py` scores it.
This file runs the lanes that those need.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged, random
from jqram.arrays.ragged import Rows
from jqram.arrays.random import Use
from jqram.engines.tree.faults import pair_spots
from jqram.engines.tree.filtration import samples, sequences, terms
from jqram.engines.tree.filtration.inputs import ListedInputs
from jqram.engines.tree.filtration.samples import Sample
from jqram.engines.tree.filtration.sequences import (
    DEPARTURES,
    GOOD,
    LANES,
    PLAIN,
    REJECTION,
    SUCCESS,
    CallResult,
    Sequences,
)
from jqram.engines.tree.lanes import loop
from jqram.engines.tree.lanes.block import LaneInputs, Queue
from jqram.engines.tree.lanes.query import BlockRun
from jqram.engines.tree.methods import pairs
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.noise.rules import pair_rule
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables import sizing
from jqram.engines.tree.tables.compiler import Compiled, compile_program
from jqram.engines.tree.tables.launcher import Overflow, while_it_fits


class _SoFar(NamedTuple):
    is_over: Array  # the last calls have run
    sequences: Sequences
    outcome: CallResult  # of the latest lanes, as [lane, sample]
    overflow: Overflow


def prepare(tree: NoisyTree, inputs: ListedInputs, level: int, platform: str) -> Compiled:
    """The program. A sample has about five lanes, and one more for each other struck call."""
    rule, hazards = tree.with_hazards(pair_rule(tree.kraus))
    size = sizing.for_pairs(tree, hazards, platform)
    struck_calls = -np.expm1(-hazards.on_path) * 2**level
    samples_at_once = size.shapes.outputs // 8
    size = size._replace(work=(5 + struck_calls) * size.work)
    size = size.with_shapes(outputs=samples_at_once, lanes=LANES * samples_at_once)
    compiled = compile_program(tree, size, None, (rule, hazards))
    return inputs.added_to(compiled, level, whole_states=False)


def scores(
    program: Program, stream: Array, runs: Array, first_input: Array
) -> tuple[tuple[Array, Array], Overflow]:
    """(1 − F₀, 1 − good, kept − good) of the first samples of a stream, and how many those are.

    They are in `Program.unit`s, and the last in their square.
    """
    slot = ragged.slots(program.shapes.outputs)
    is_wanted = slot < runs
    sample = samples.draw(program, stream, (first_input + slot) % program.filtration.inputs)
    first_spot, hazard = loops.stored(sequences.first_spot(sample))

    def run_calls(so_far: _SoFar) -> _SoFar:
        """Take each sequence through one call. The last calls run together, at the very end."""
        before = so_far.sequences
        is_live = before.weight != 0
        is_early = is_live & (before.call < sample.last)
        is_over = ~is_early.any()
        is_shared = before.call[REJECTION] < sample.first

        # An early call runs on the lane GOOD for the first sequence, and SUCCESS for the second.
        never = jnp.zeros_like(is_shared)
        early_lanes = never, is_early[DEPARTURES], is_early[REJECTION] & ~is_shared, never
        last_lanes = is_live[DEPARTURES], is_live[DEPARTURES], is_live[REJECTION], is_wanted
        is_due = jnp.where(is_over, jnp.stack(last_lanes), jnp.stack(early_lanes))
        given = _lane_inputs(program, sample, before)
        outcome, overflow = _run_lanes(program, given, is_due, so_far.overflow)

        def by_sequence(by_lane: Array) -> Array:
            return jnp.where(is_shared, by_lane[GOOD], by_lane[GOOD : SUCCESS + 1])

        struck = sequences.strike(
            program, sample, before, jax.tree.map(by_sequence, outcome), first_spot
        )
        after = sequences.skip(program, sample, struck, first_spot)
        return _SoFar(is_over, bits.choose(is_early, after, before), outcome, overflow)

    first_calls = sequences.skip(
        program, sample, Sequences.start(program, sample, is_wanted), first_spot
    )
    nothing = CallResult.all_lost((LANES, len(slot)))
    start = _SoFar(jnp.bool_(False), first_calls, nothing, Overflow())
    end = while_it_fits(program, lambda so_far: ~so_far.is_over, run_calls, start)
    found = terms.scores(program, sample, end.sequences, end.outcome, first_spot, hazard)
    return (found, runs), end.overflow


def _lane_inputs(program: Program, sample: Sample, now: Sequences) -> Rows:
    """The lanes of the trace and the overlap share their spots, so that most of them cancel."""
    bra, ket = sequences.lane_copies(program, sample, now)
    noise_of_lane = jnp.array([DEPARTURES, DEPARTURES, REJECTION, PLAIN])[:, None]
    call = bits.where_set(noise_of_lane != PLAIN, sequences.by_lane(now.call))
    key = random.words(sample.key, Use.CALL, noise_of_lane, call)
    columns = (bra.address, ket.address), (bra.bus, ket.bus), key, sample.which
    return Rows.of(jax.tree.map(lambda x: jnp.broadcast_to(x, call.shape).ravel(), columns))


def _run_lanes(
    program: Program, given: Rows, is_due: Array, overflow: Overflow
) -> tuple[CallResult, Overflow]:
    """Run the lanes that are due, each given that there is a spot on its paths."""
    index, count = ragged.true_slots(is_due.ravel())

    def inputs_of(lane: Array) -> LaneInputs:
        address, bus, key, which = given[ragged.gather(index, lane)]
        return LaneInputs(jnp.stack(address), jnp.stack(bus), key, which=which)

    def record(run: BlockRun, outcomes: Rows) -> Rows:
        _, phase = run.factor().size_and_phase(program)
        found = Rows.of(CallResult(pairs.is_lost(run), phase, *run.bus_error))
        return run.renumbered(index).store(outcomes, found)

    source = pair_spots.PairSpots(program)
    start = Rows.of(CallResult.all_lost(index.shape)), overflow
    outcomes, overflow = loop.run_lanes(program, Queue(count), inputs_of, source, record, start)
    return CallResult(*(column.reshape(is_due.shape) for column in outcomes.columns())), overflow
