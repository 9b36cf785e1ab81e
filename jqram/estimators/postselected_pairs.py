"""The method "pairs" with post-selection. docs/engine.md derives it.

A sample has up to three lanes. The pair gives the overlap with the ideal output. Its first branch
against itself, under the same spots, gives the trace. That branch once more, with no spot on the
pair's paths but some in the top layers, gives what the tree does on its own.
"""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.estimators import pairs
from jqram.kernels import (
    bits,
    lanes,
    loops,
    marks,
    memory,
    no_jump,
    path_spots,
    ragged,
    random,
    spots,
    tilt,
)
from jqram.kernels.bits import Wide
from jqram.kernels.block import Inputs, Queue, below_fork
from jqram.kernels.elementary import expm1
from jqram.kernels.lanes import Run, Trouble
from jqram.kernels.ragged import Rows
from jqram.kernels.random import Use
from jqram.kernels.top_spots import Shot, TopSpots
from jqram.program.tables import Program

_PAIR, _TRACE, _SPARED = _ROLES = range(3)
_LEAST_SHARE = 1 / 16


def losses(program: Program, stream: Array, shots: Array) -> tuple[tuple[Array, ...], Trouble]:
    """Unbiased estimates of 1 − P and of P·(1 − F) from each of the first shots of a stream."""
    key = random.shot_keys(stream, ragged.slots(program.shapes.outputs))
    address, bus = loops.stored(tilt.draw_pair(program, key))
    hazard, waking = path_spots.hazard(program, address), program.sites.hardware.waking
    struck, spared = -expm1(-hazard), jnp.exp(-hazard)

    # Where the third lane has little weight, only a share of the samples run it.
    share = jnp.where(waking < struck, jnp.maximum(waking / struck, _LEAST_SHARE), 1)
    is_chosen = (random.fraction(random.word(key, Use.SHARE)) < share) & (waking > 0)
    word = memory.read(program, address)[0]
    weight = loops.stored(pairs.overlaps(program, address, bus, 0 * bus, word)[0])
    bra, ket = no_jump.log_factor(program, address, bus, word).imag
    perfect = weight[0] * weight[1]
    unharmed = pairs.shortfall(perfect, perfect + 0j, ket - bra)

    found, trouble = _run(program, shots, key, (address, bus), unharmed, is_chosen)
    loss, is_busy, woken = found[_PAIR], found[_TRACE], found[_SPARED] * waking / share
    loss -= perfect * is_busy
    loss = bits.where_set(~(jnp.abs(loss) <= pairs.ROUNDING * perfect), loss)
    wrong = pairs.conditioned(hazard, loss, perfect * (1 - woken), ket - bra)
    # Both weights have mean 1. Each multiplies only the difference from the case in which every
    # lane is rejected, so that its spread cannot hide that case.
    rejected = weight[0] * (struck * is_busy + spared * woken)
    rejected += (1 - weight[0]) * (struck + spared * waking)
    tilted = tilt.weight(program, address)
    return (waking + tilted * (rejected - waking), tilted * wrong), trouble


def _run(
    program: Program,
    shots: Array,
    key: Wide,
    pair: tuple[Array, Array],
    unharmed: Array,
    has_spared: Array,
) -> tuple[Array, Trouble]:
    """As [role, shot], the loss of the pair, and whether each other lane is rejected."""
    (address, bus), on_paths = pair, path_spots.PathSpots(program)
    struck = on_paths.along(address, address, key, spots.anchors_along(program, address))
    needs_second = struck[1] & below_fork(*address) & program.sites.hardware.measured != 0
    points = tuple(marks.count_points(program, key, at_least) for at_least in range(2))
    samples = Rows.of((key, tuple(address), tuple(bus), points, needs_second))

    # A lane whose result is plain gets no paths. Under T1 and T2, about half of all pairs are so.
    has_pair = ~on_paths.is_in_vain(address, key, struck) | (points[0] > 0)
    has_trace = has_pair & ((struck[0] != 0) | needs_second | (points[0] > 0))
    paths = jnp.stack([2 * has_pair, has_trace, has_spared], axis=1, dtype=jnp.int32).ravel()
    paths = bits.where_set(ragged.slots(len(paths)) < len(_ROLES) * shots, paths)

    def inputs_of(lane: Array) -> Inputs:
        key, pair, buses, points, needs_second = samples[lane // len(_ROLES)]
        is_pair, is_spared = (lane % len(_ROLES) == role for role in (_PAIR, _SPARED))
        address, bus = (jnp.stack([x[0], jnp.where(is_pair, x[1], x[0])]) for x in (pair, buses))
        count = jnp.where(is_spared, points[1], points[0])
        return Inputs(address, bus, Shot(key, pair, is_spared, count, needs_second & ~is_spared))

    def record(run: Run, values: Array) -> Array:
        is_busy = run.busy_nodes()[1] > 0
        loss = pairs.struck_loss(run, is_busy)[0]
        return run.store(values, jnp.where(run.block.lane % len(_ROLES) == _PAIR, loss, is_busy))

    source, queue = TopSpots(program), Queue(len(_ROLES) * shots, ragged.running_count(paths))
    plain = jnp.pad(unharmed[:, None], [(0, 0), (0, len(_ROLES) - 1)]).ravel()
    start = jnp.where(paths, jnp.nan, plain), Trouble.none()
    values, trouble = lanes.settle(program, queue, inputs_of, source, record, start, source)
    return values.reshape(-1, len(_ROLES)).T, trouble
