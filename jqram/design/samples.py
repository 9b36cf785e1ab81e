"""Pair samples, kept with everything that their likelihood under other rates depends on."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32

from jqram.estimators import pairs
from jqram.kernels import bits, marks, ragged, spots
from jqram.kernels.lanes import Run, Trouble
from jqram.program import arrays
from jqram.program.compiler import Model
from jqram.program.tables import BITS, GATE_PARTS, Program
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
    anchors: np.ndarray  # [bit, sample]: how many of a layer's class had their spots drawn


class Draws(NamedTuple):
    """The spots of those samples. `outcome` indexes [level 0, level 1, operator]."""

    shot: np.ndarray
    step: np.ndarray
    kind: np.ndarray
    row: np.ndarray
    outcome: np.ndarray


class Specials(NamedTuple):
    """The special anchors that had their spots drawn in those samples."""

    shot: np.ndarray
    of_class: np.ndarray


class Samples(NamedTuple):
    """In the last two, `shot` indexes the failures."""

    failures: Failures
    draws: Draws
    specials: Specials


class _Log(NamedTuple):
    loss: Float32[Array, " shots"]
    anchors: Int32[Array, "shots bits"]
    entries: Int32[Array, "entries 5"]  # `Draws`, or a shot, −1 and a special class
    length: Int32[Array, ""]  # of those; may be more than there was room for

    def extended(self, is_kept: Array, *columns: Any) -> "_Log":
        """With some more entries."""
        ends = self.length + ragged.running_count(is_kept.ravel())
        rows = jnp.stack([jnp.broadcast_to(x, is_kept.shape).ravel() for x in columns], axis=1)
        entries = ragged.scatter("set", self.entries, ends - 1, rows, is_kept.ravel())
        return self._replace(entries=entries, length=ends[-1])


def _sample(program: Program, stream: Array, shots: Array) -> tuple[_Log, Trouble]:
    def record(run: Run, log: _Log) -> _Log:
        block, found = run.block, run.spots
        is_new = run.is_settled & jnp.isnan(ragged.gather(log.loss, block.lane))
        log = log._replace(loss=run.store(log.loss, pairs.score(run)))
        has_failed = is_new & (ragged.gather(log.loss, block.lane) != 0)

        held = bits.where_set(has_failed, spots.anchors_along(program, block.turns) & block.owned)
        is_held = held[:, None] >> ragged.slots(BITS) & 1 == 1
        is_kept, row = found.is_live & ragged.gather(has_failed, found.path), found.marks.row
        if found.drawn_row is not None:
            nodes = marks.node_of(block.turns[:, None], 1 << ragged.slots(BITS))
            of_class = marks.class_of(program, nodes)
            log = log.extended(
                is_held & (of_class >= BITS), block.lane[:, None], -1, of_class, 0, 0
            )
            is_held, is_kept = (
                is_held & (of_class < BITS),
                is_kept & (found.number % GATE_PARTS == 0),
            )
            row = found.drawn_row
        anchors = ragged.scatter("add", log.anchors, block.lane, is_held.astype(jnp.int32))
        where = ragged.gather(block.lane, found.path), found.marks.step, found.marks.kind
        return log._replace(anchors=anchors).extended(is_kept, *where, row, run.final.outcome)

    size, room = _SHOTS_PER_PATH * program.shapes.paths, _SPOTS_PER_PATH * program.shapes.paths
    empty = jnp.zeros((size, BITS), jnp.int32), jnp.zeros((room, 5), jnp.int32), jnp.int32(0)
    start = _Log(jnp.full(size, jnp.nan, jnp.float32), *empty)
    return pairs.settle(program, stream, jnp.minimum(shots, size), record, start)


def draw_failures(
    model: Model, launch: Launcher, stream: Stream, shots: int, progress: bool | None
) -> Samples:
    """Run `shots` pair samples."""

    def run(batch: range) -> list[tuple[int, Samples]]:
        log = launch(_sample, lambda _: (stream.starting_at(batch.start), np.int32(len(batch))))
        if len(batch) > len(log.loss) or log.length > len(log.entries):
            return run(batch[: len(batch) // 2]) + run(batch[len(batch) // 2 :])
        return [(len(batch), _read(model, launch, batch, log))]

    parts, paths = [], launch.shapes.paths
    size = int(np.clip(_SPOTS_PER_PATH * paths / launch.compiled.work, 1, _SHOTS_PER_PATH * paths))
    with progress_bar(progress, shots) as bar:
        for done in in_parallel(run, batches(0, shots, size, launch.workers), launch.workers):
            parts += [part for _, part in done]
            bar.update(sum(count for count, _ in done))
    failures, *lists = (arrays.concatenate(columns) for columns in zip(*parts, strict=True))
    draws, specials = (x._replace(shot=np.searchsorted(failures.shot, x.shot)) for x in lists)
    return Samples(failures, draws, specials)


def _read(model: Model, launch: Launcher, batch: range, log: Any) -> Samples:
    n, width = model.qram.address_bits, launch.compiled.program.operators.targets.shape[1]
    (failed,) = log.loss[: len(batch)].nonzero()
    loss = log.loss[failed].astype(float) * launch.compiled.unit
    failures = Failures(batch.start + failed, loss, log.anchors[failed, :n].T)

    entries = log.entries[: log.length].astype(int)
    entries = entries[np.argsort(entries[:, 0], kind="stable")] + [batch.start, 0, 0, 0, 0]
    shot, step, kind, row, outcome = entries[entries[:, 1] >= 0].T
    levels, operator = np.divmod(outcome % (9 * width), width)
    outcome = (levels * model.kraus.weight.shape[1] + operator) * (row < len(model.kraus.chance))
    shots, _, of_class, *_ = entries[entries[:, 1] < 0].T
    return Samples(failures, Draws(shot, step, kind, row, outcome), Specials(shots, of_class))
