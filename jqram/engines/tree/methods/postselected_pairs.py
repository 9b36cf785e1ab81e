"""The method "pairs" with post-selection. docs/methods.md derives it.

A sample has up to three lanes. The pair gives the overlap with the ideal output. Its first branch
against itself, under the same spots, gives the trace. That branch once more, with no spot on the
pair's paths but some in the measured layers, gives what the tree does on its own.
"""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged, random, rounding
from jqram.arrays.elementary import expm1
from jqram.engines.shared import memory
from jqram.engines.tree.faults import drawing, pair_spots
from jqram.engines.tree.faults.measured_spots import MeasuredShot, MeasuredSpots
from jqram.engines.tree.hardware import importance
from jqram.engines.tree.lanes import loop
from jqram.engines.tree.lanes.block import LaneInputs, Queue
from jqram.engines.tree.lanes.query import BlockRun
from jqram.engines.tree.methods import pairs
from jqram.engines.tree.nodes import below_fork
from jqram.engines.tree.noise import no_jump
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables.launcher import Overflow

_PAIR, _TRACE, _UNSTRUCK = _ROLES = range(3)
_LEAST_SHARE = 1 / 16


def losses(program: Program, stream: Array, shots: Array) -> tuple[tuple[Array, ...], Overflow]:
    """Unbiased estimates of 1 − P and of P·(1 − F) from each of the first shots of a stream."""
    key = random.shot_keys(stream, ragged.slots(program.shapes.outputs))
    address, bus = loops.stored(importance.draw_pair(program, key))
    hazard = pair_spots.hazard(program, address)
    waking = program.postselection.waking
    struck = -expm1(-hazard)
    unstruck = jnp.exp(-hazard)

    # Where the third lane has little weight, only a share of the samples run it.
    share = jnp.where(waking < struck, jnp.maximum(waking / struck, _LEAST_SHARE), 1)
    is_chosen = (random.fraction(random.word(key, random.Use.SHARE)) < share) & (waking > 0)
    word = memory.read(program, address)[0]
    weight = loops.stored(pairs.overlaps(program, address, bus, 0 * bus, word)[0])
    bra, ket = no_jump.log_factor(program, address, bus, word).imag
    perfect = weight[0] * weight[1]
    unharmed = pairs.shortfall(perfect, perfect + 0j, ket - bra)

    found, overflow = _run(program, shots, key, (address, bus), unharmed, is_chosen)
    loss = found[_PAIR]
    is_busy = found[_TRACE]
    woken = found[_UNSTRUCK] * waking / share
    loss -= perfect * is_busy
    loss = bits.where_set(~(jnp.abs(loss) <= rounding.PRODUCT * perfect), loss)
    wrong = pairs.conditioned(hazard, loss, perfect * (1 - woken), ket - bra)
    # The branch's weight and the importance weight each have the mean 1. If every lane is rejected,
    # their spread should not hide that. So each multiplies only the difference from that case.
    rejected = weight[0] * (struck * is_busy + unstruck * woken)
    rejected += (1 - weight[0]) * (struck + unstruck * waking)
    correction = importance.weight(program, address)
    return (waking + correction * (rejected - waking), correction * wrong), overflow


def _run(
    program: Program,
    shots: Array,
    key: bits.Wide,
    pair: tuple[Array, Array],
    unharmed: Array,
    has_third: Array,
) -> tuple[Array, Overflow]:
    """As [role, shot], the loss of the pair, and whether each other lane is rejected."""
    address, bus = pair
    on_pair = pair_spots.PairSpots(program)
    struck = program.anchors_along(address) & on_pair.along(address, address, key)
    needs_second = (struck[1] & below_fork(*address) & program.postselection.measured) != 0
    listed = tuple(drawing.count_in_tree(program, key, at_least) for at_least in range(2))
    samples = ragged.Rows.of((key, tuple(address), tuple(bus), listed, needs_second))

    # A lane that no spot can harm gets no paths. Under T1 and T2, that is about half of all pairs.
    has_pair = ~on_pair.is_harmless(address, key, struck) | (listed[0] > 0)
    has_trace = has_pair & ((struck[0] != 0) | needs_second | (listed[0] > 0))
    paths = jnp.stack([2 * has_pair, has_trace, has_third], axis=1, dtype=jnp.int32).ravel()
    paths = bits.where_set(ragged.slots(len(paths)) < len(_ROLES) * shots, paths)

    def inputs_of(lane: Array) -> LaneInputs:
        key, pair, buses, listed, needs_second = samples[lane // len(_ROLES)]
        is_pair, is_third = (lane % len(_ROLES) == role for role in (_PAIR, _UNSTRUCK))
        address, bus = (jnp.stack([x[0], jnp.where(is_pair, x[1], x[0])]) for x in (pair, buses))
        count = jnp.where(is_third, listed[1], listed[0])
        shot = MeasuredShot(key, pair, is_third, count, needs_second & ~is_third)
        return LaneInputs(address, bus, shot)

    def record(run: BlockRun, values: Array) -> Array:
        is_busy = run.busy_nodes()[1] > 0
        loss = pairs.struck_loss(run, is_busy)[0]
        return run.store(values, jnp.where(run.block.lane % len(_ROLES) == _PAIR, loss, is_busy))

    source = MeasuredSpots(program)
    queue = Queue(len(_ROLES) * shots, ragged.running_count(paths))
    without_lanes = jnp.pad(unharmed[:, None], [(0, 0), (0, len(_ROLES) - 1)]).ravel()
    start = jnp.where(paths, jnp.nan, without_lanes), Overflow()
    values, overflow = loop.run_lanes(program, queue, inputs_of, source, record, start, source)
    return values.reshape(-1, len(_ROLES)).T, overflow
