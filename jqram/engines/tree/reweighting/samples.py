"""Pair samples, kept with everything that their likelihood under other rates depends on."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32, PyTree

from jqram.arrays import bits, host, ragged
from jqram.arrays.kinds import Ints
from jqram.engines.tree.hardware import gate_errors, node_rates
from jqram.engines.tree.lanes.query import BlockRun
from jqram.engines.tree.methods import pairs
from jqram.engines.tree.nodes import HEIGHTS, node_of
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables.launcher import Launcher, Overflow
from jqram.runtime.batches import batches
from jqram.runtime.sampling import progress_bar
from jqram.runtime.streams import Stream
from jqram.runtime.workers import in_parallel

# One call records so many for each path of a block.
_SHOTS_PER_PATH = 8
_SPOTS_PER_PATH = 32


class Failures(NamedTuple):
    """The samples with a loss. The others add nothing at any rates."""

    shot: np.ndarray
    loss: np.ndarray
    anchors: np.ndarray  # [height, sample]: how many of a layer's class had their spots drawn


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
    anchors: Int32[Array, "shots heights"]
    entries: Int32[Array, "entries 5"]  # `Draws`, or a shot, −1 and a special class
    length: Int32[Array, ""]  # of those; may be more than there was room for

    def extended(self, is_kept: Array, *columns: Ints) -> "_Log":
        """With some more entries."""
        ends = self.length + ragged.running_count(is_kept.ravel())
        rows = jnp.stack([jnp.broadcast_to(x, is_kept.shape).ravel() for x in columns], axis=1)
        entries = ragged.scatter("set", self.entries, ends - 1, rows, is_kept.ravel())
        return self._replace(entries=entries, length=ends[-1])


def _sample(program: Program, stream: Array, shots: Array) -> tuple[_Log, Overflow]:
    def record(run: BlockRun, log: _Log) -> _Log:
        block = run.block
        found = run.on_paths
        height = ragged.slots(HEIGHTS)
        is_new = run.is_finished & jnp.isnan(ragged.gather(log.loss, block.lane))
        log = log._replace(loss=run.store(log.loss, pairs.score(run)))
        has_failed = is_new & (ragged.gather(log.loss, block.lane) != 0)

        held = bits.where_set(has_failed, program.anchors_along(block.turns) & block.owned)
        is_held = ((held[:, None] >> height) & 1) == 1
        if program.node_rates is not None:
            own = node_rates.class_of(program, node_of(block.turns[:, None], 1 << height))
            log = log.extended(is_held & (own >= HEIGHTS), block.lane[:, None], -1, own, 0, 0)
            is_held &= own < HEIGHTS
        anchors = ragged.scatter("add", log.anchors, block.lane, is_held.astype(jnp.int32))
        is_kept = found.is_live & ragged.gather(has_failed, found.path)
        is_kept &= found.number % gate_errors.most_parts(program) == 0  # a gate error counts once
        where = ragged.gather(block.lane, found.path), found.spots.step, found.spots.kind
        return log._replace(anchors=anchors).extended(is_kept, *where, found.drawn_row, run.outcome)

    size = _SHOTS_PER_PATH * program.shapes.paths
    room = _SPOTS_PER_PATH * program.shapes.paths
    empty = jnp.zeros((size, HEIGHTS), jnp.int32), jnp.zeros((room, 5), jnp.int32), jnp.int32(0)
    start = _Log(jnp.full(size, jnp.nan, jnp.float32), *empty)
    return pairs.run(program, stream, jnp.minimum(shots, size), record, start)


def draw_failures(
    noisy_tree: NoisyTree, launch: Launcher, stream: Stream, shots: int, progress: bool | None
) -> Samples:
    """Run so many pair samples, and keep those that lose anything."""

    def run(batch: range) -> list[tuple[int, Samples]]:
        log = launch(_sample, lambda _: (stream.starting_at(batch.start), np.int32(len(batch))))
        if len(batch) > len(log.loss) or log.length > len(log.entries):
            return run(batch[: len(batch) // 2]) + run(batch[len(batch) // 2 :])
        return [(len(batch), _read(noisy_tree, launch, batch, log))]

    parts = []
    paths = launch.capacity.sizes.paths
    workers = launch.capacity.workers
    size = int(np.clip(_SPOTS_PER_PATH * paths / launch.compiled.work, 1, _SHOTS_PER_PATH * paths))
    with progress_bar(progress, shots) as bar:
        for done in in_parallel(run, batches(0, shots, size, workers), workers):
            parts += [part for _, part in done]
            bar.update(sum(count for count, _ in done))
    failures, *lists = (host.concatenate(columns) for columns in zip(*parts, strict=True))
    draws, specials = (x._replace(shot=np.searchsorted(failures.shot, x.shot)) for x in lists)
    return Samples(failures, draws, specials)


def _read(noisy_tree: NoisyTree, launch: Launcher, batch: range, log: PyTree) -> Samples:
    """From a `_Log` that has been copied to the host."""
    n = noisy_tree.qram.address_bits
    operators = launch.compiled.program.operators
    (failed,) = log.loss[: len(batch)].nonzero()
    loss = log.loss[failed].astype(float) * launch.compiled.unit
    failures = Failures(batch.start + failed, loss, log.anchors[failed, :n].T)

    entries = log.entries[: log.length].astype(int)
    entries = entries[np.argsort(entries[:, 0], kind="stable")] + [batch.start, 0, 0, 0, 0]
    shot, step, kind, row, outcome = entries[entries[:, 1] >= 0].T
    levels, operator = operators.levels_and_operator(outcome)
    _, count, size = noisy_tree.kraus.weight.shape
    outcome = ((levels[0] * size + levels[1]) * count + operator) * (
        row < len(noisy_tree.kraus.chance)
    )
    shots, _, of_class, *_ = entries[entries[:, 1] < 0].T
    return Samples(failures, Draws(shot, step, kind, row, outcome), Specials(shots, of_class))
