"""The device's half of `NoisyQuery`: what a query does to listed basis states."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32, UInt32

from jqram.arrays import logarithms, loops, ragged
from jqram.arrays.ragged import Rows
from jqram.engines.tree.faults import pruning
from jqram.engines.tree.faults.tree_spots import SpotList, Subtrees, TreeSpots
from jqram.engines.tree.faults.whole_layers import WholeLayers
from jqram.engines.tree.hardware.gate_errors import most_parts
from jqram.engines.tree.lanes import loop
from jqram.engines.tree.lanes.query import BlockRun, Factor
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables.launcher import Overflow


class GuidedShots(NamedTuple):
    """What fixes the Kraus operators of some shots: the spots, and copy 0, which decides them."""

    listed: SpotList
    subtrees: Subtrees
    address: Int32[Array, " shots"]
    bus: UInt32[Array, " shots"]
    is_held: Bool[Array, " spots"]  # by a lane that `holds_all`


class Request(NamedTuple):
    """The first `length` of some basis states, each in one of the shots."""

    shot: Array
    address: Array
    bus: Array
    length: Array
    prunes: Array  # leave out the reliable ones
    holds_all: Array  # follow the spots all over the tree, and not only those that reach the branch


class Effects(NamedTuple):
    """What happened to each basis state that was run, against copy 0."""

    has_run: Bool[Array, " lanes"]
    factor: Factor
    bus_error: UInt32[Array, " lanes"]
    tree: UInt32[Array, "lanes 2"]
    # The rest is for lanes that hold whole trees.
    is_first_negated: Bool[Array, " lanes"]  # did the fetches give copy 0 the wrong sign?
    outcome: Int32[Array, " parts"]  # by `BlockSpots.number`
    last_nodes: Int32[Array, "4 paths"]  # the turns of the last block, and the nodes of its copy 1


def apply(program: Program, shots: GuidedShots, request: Request) -> tuple[Effects, Overflow]:
    """Give a lane to the background, and to each basis state that needs one."""
    trees = TreeSpots(program, shots.listed, shots.subtrees)
    size = len(request.shot)
    is_unreliable = trees.is_unreliable(request.shot, request.address)
    is_needed = is_unreliable | (request.address == BACKGROUND)
    has_run = (ragged.slots(size) < request.length) & (is_needed | ~request.prunes)
    index, count = ragged.true_slots(has_run)
    is_below = is_unreliable & (request.address != BACKGROUND)
    shot, address, bus, is_below = Rows.of((*request[:3], is_below))[index]
    detours = trees.foreseen(address, trees.top_harmful_spot(shot, address), is_below)
    guide = shots.address, shots.bus
    queue, inputs_of = pruning.queue_of(count, shot, guide, (address, bus), loops.stored(detours))

    def record(run: BlockRun, effects: Effects) -> Effects:
        on_paths = run.on_paths
        run = run.renumbered(index)
        is_negated = (run.block.total("add", run.wrong_signs()[0]) & 1) == 1
        new = run.factor(logarithms.DIGITS), run.bus_error[1], run.tree_name(), is_negated
        is_known = on_paths.is_live & ragged.gather(run.is_finished, on_paths.path)
        outcome = ragged.scatter("set", effects.outcome, on_paths.number, run.outcome, is_known)
        last_nodes = jnp.concatenate([run.block.turns[None], run.nodes[:, 1]])
        return Effects._make((has_run, *run.store(effects[1:5], new), outcome, last_nodes))

    log = jnp.zeros((size, 2, logarithms.DIGITS), jnp.int32)
    nothing = Effects(
        has_run,
        Factor(log, jnp.zeros((size, len(program.no_jump.log_factor)), jnp.int32), has_run),
        request.bus,
        jnp.zeros((size, 2), jnp.uint32),
        has_run,
        jnp.full(most_parts(program) * len(shots.listed.anchor), -1, jnp.int32),
        jnp.zeros((4, program.shapes.paths), jnp.int32),
    )
    layers = request.holds_all * ((1 << program.layers) - 1)
    held = WholeLayers.of(trees, layers, shots.is_held, is_for_all=True)
    start = nothing, Overflow()
    return loop.run_lanes(program, queue, inputs_of, trees, record, start, held)
