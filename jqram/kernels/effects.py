"""A noisy query as an operator: what it does to listed basis states, and to whole trees."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32, UInt32

from jqram.kernels import lanes, ragged
from jqram.kernels.block import Inputs, Queue
from jqram.kernels.lanes import Factor, Run, Trouble
from jqram.kernels.spots import most_parts
from jqram.kernels.tree_spots import Masks, SpotList, Trees
from jqram.kernels.whole_layers import WholeLayers
from jqram.program.tables import BACKGROUND, LIMB_UNITS, Program


class Shots(NamedTuple):
    """What fixes the Kraus operators of some shots: the spots, and copy 0, which decides them."""

    listed: SpotList
    masks: Masks
    address: Int32[Array, " shots"]
    bus: UInt32[Array, " shots"]


class Request(NamedTuple):
    """The first `length` of some basis states, each in one of the shots."""

    shot: Int32[Array, " lanes"]
    address: Int32[Array, " lanes"]
    bus: UInt32[Array, " lanes"]
    length: Int32[Array, ""]
    prunes: Bool[Array, ""]  # leave out the reliable ones
    holds_all: Bool[Array, ""]  # follow every spot of the tree, and not only those that matter


class Effects(NamedTuple):
    """Of each basis state that was run, against copy 0."""

    has_run: Bool[Array, " lanes"]
    factor: Factor
    bus_error: UInt32[Array, " lanes"]
    tree: UInt32[Array, "lanes 2"]
    # The rest is for lanes that hold whole trees.
    is_first_negated: Bool[Array, " lanes"]  # did the fetches give copy 0 the wrong sign?
    outcome: Int32[Array, " parts"]  # by `Spots.number`
    last_nodes: Int32[Array, "4 paths"]  # the turns and `Final.nodes` of the last block


def apply(program: Program, shots: Shots, request: Request) -> tuple[Effects, Trouble]:
    """Give a lane to the background, and to each basis state that needs one."""
    trees, size = Trees(program, shots.listed, shots.masks), len(request.shot)
    is_needed = trees.is_unreliable(request.shot, request.address) | (request.address == BACKGROUND)
    has_run = (ragged.slots(size) < request.length) & (is_needed | ~request.prunes)
    place, count = ragged.true_places(has_run)

    def inputs_of(lane: Array) -> Inputs:
        shot, *own = ragged.gather(request[:3], ragged.gather(place, lane))
        both = zip(ragged.gather((shots.address, shots.bus), shot), own, strict=True)
        address, bus = map(jnp.stack, both)
        return Inputs(address, bus, shot)

    def record(run: Run, effects: Effects) -> Effects:
        block, final, spots = run.block, run.final, run.spots
        run = run.renumbered(place)
        negations = block.total("add", run.wrong_signs()[0] * (not program.qutrit))
        new = run.factor(len(LIMB_UNITS)), final.bus_error[1], run.tree_name(), negations & 1 == 1
        is_known = spots.is_live & ragged.gather(run.is_settled, spots.path)
        outcome = ragged.scatter("set", effects.outcome, spots.number, final.outcome, is_known)
        last_nodes = jnp.concatenate([block.turns[None], final.nodes])
        return Effects._make((has_run, *run.store(effects[1:5], new), outcome, last_nodes))

    log = jnp.zeros((size, 2, len(LIMB_UNITS)), jnp.int32)
    nothing = Effects(
        has_run,
        Factor(log, jnp.zeros((size, len(program.no_jump.counted)), jnp.int32), has_run),
        request.bus,
        jnp.zeros((size, 2), jnp.uint32),
        has_run,
        jnp.full(most_parts(program) * len(shots.listed.node), -1, jnp.int32),
        jnp.zeros((4, program.shapes.paths), jnp.int32),
    )
    start, held = (nothing, Trouble.none()), request.holds_all * ((1 << program.layers) - 1)
    errands = WholeLayers.of(trees, held, is_for_all=True)
    return lanes.settle(program, Queue(count), inputs_of, trees, record, start, errands)
