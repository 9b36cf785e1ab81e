"""Pair samples, kept with everything that their likelihood under other rates depends on."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32

from jqram.estimators import pairs
from jqram.kernels import ragged, spots
from jqram.kernels.lanes import Run, Trouble
from jqram.program import arrays
from jqram.program.compiler import Model
from jqram.program.tables import BITS, Program
from jqram.runtime.batches import batches
from jqram.runtime.launcher import Launcher
from jqram.runtime.sampling import progress_bar
from jqram.runtime.streams import Stream
from jqram.runtime.workers import in_parallel

_SHOTS_PER_PATH, _SPOTS_PER_PATH = 8, 32  # what one call records, for each path of a block


class Failures(NamedTuple):
    """The samples with a loss. The others add nothing at any rates."""

    shot: np.ndarray
    loss: np.ndarray
    nodes: np.ndarray  # [layer, sample]: how many nodes had their spots drawn


class Draws(NamedTuple):
    """The spots of those samples. `outcome` indexes [level 0, level 1, operator]."""

    shot: np.ndarray
    step: np.ndarray
    layer: np.ndarray
    qudit: np.ndarray
    outcome: np.ndarray


class _Log(NamedTuple):
    loss: Float32[Array, " shots"]
    anchors: Int32[Array, "shots bits"]  # how many the lane held in each layer
    spots: Int32[Array, "spots 3"]  # shot, step and outcome, of the lanes with a loss
    spot_count: Int32[Array, ""]  # may be more than there was room for


def _sample(program: Program, stream: Array, shots: Array) -> tuple[_Log, Trouble]:
    def record(run: Run, log: _Log) -> _Log:
        block, found = run.block, run.spots
        is_new = run.is_settled & jnp.isnan(ragged.gather(log.loss, block.lane))
        loss = run.store(log.loss, pairs.score(run))
        has_failed = is_new & (ragged.gather(loss, block.lane) != 0)

        held = spots.anchors_along(program, block.turns) & block.owned
        by_bit = held[:, None] >> ragged.slots(BITS) & 1
        anchors = ragged.scatter("add", log.anchors, block.lane, by_bit, has_failed)

        is_kept = found.is_live & ragged.gather(has_failed, found.path)
        ends = log.spot_count + ragged.running_count(is_kept)
        rows = ragged.gather(block.lane, found.path), found.marks.step, run.final.outcome
        listed = ragged.scatter("set", log.spots, ends - 1, jnp.stack(rows, axis=1), is_kept)
        return _Log(loss, anchors, listed, ends[-1])

    size, room = _SHOTS_PER_PATH * program.shapes.paths, _SPOTS_PER_PATH * program.shapes.paths
    empty = jnp.zeros((size, BITS), jnp.int32), jnp.zeros((room, 3), jnp.int32), jnp.int32(0)
    start = _Log(jnp.full(size, jnp.nan, jnp.float32), *empty)
    return pairs.settle(program, stream, jnp.minimum(shots, size), record, start)


def draw_failures(
    model: Model, launch: Launcher, stream: Stream, shots: int, progress: bool | None
) -> tuple[Failures, Draws]:
    """Run `shots` pair samples. `Draws.shot` then indexes the failures."""

    def run(batch: range) -> list[tuple[int, Failures, Draws]]:
        log = launch(_sample, lambda _: (stream.starting_at(batch.start), np.int32(len(batch))))
        if len(batch) > len(log.loss) or log.spot_count > len(log.spots):
            return run(batch[: len(batch) // 2]) + run(batch[len(batch) // 2 :])
        return [(len(batch), *_read(model, launch, batch, log))]

    parts, paths = [], launch.shapes.paths
    size = int(np.clip(_SPOTS_PER_PATH * paths / launch.compiled.work, 1, _SHOTS_PER_PATH * paths))
    with progress_bar(progress, shots) as bar:
        for done in in_parallel(run, batches(0, shots, size, launch.workers), launch.workers):
            parts += [part for _, *part in done]
            bar.update(sum(count for count, *_ in done))
    failures, draws = (arrays.concatenate(columns) for columns in zip(*parts, strict=True))
    return failures, draws._replace(shot=np.searchsorted(failures.shot, draws.shot))


def _read(model: Model, launch: Launcher, batch: range, log: Any) -> tuple[Failures, Draws]:
    n, width = model.qram.address_bits, launch.compiled.program.operators.targets.shape[1]
    (failed,) = log.loss[: len(batch)].nonzero()
    nodes = log.anchors[failed, :n].T[::-1]
    if model.qram.routers == "qubit":
        nodes = np.cumsum(nodes, axis=0, dtype=np.int32)  # an anchor's chain runs to the last layer
    loss = log.loss[failed].astype(float) * launch.compiled.unit

    rows = log.spots[: log.spot_count].astype(int)
    shot, step, outcome = rows[np.argsort(rows[:, 0], kind="stable")].T
    bit, qudit, levels, operator = np.unravel_index(outcome, (BITS, 2, 9, width))
    outcome = levels * model.kraus.weight.shape[2] + operator
    draws = Draws(batch.start + shot, step, n - 1 - bit, qudit, outcome)
    return Failures(batch.start + failed, loss, nodes), draws
