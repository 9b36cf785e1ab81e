"""Packing lanes of any width into the kernel's fixed shapes, and running them on the devices."""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from jqram.engine import arrays, devices
from jqram.engine.forest import Forest
from jqram.engine.kernel import CHUNKS_PER_BLOCK, JUNCTION_CHUNKS, MAX_STEPS, Block, Final, evolve
from jqram.engine.program import RANKS, Program, junction_rank

_EVENTS_PER_PATH = 2
_GROWTH = 8  # between the block sizes on offer, for lanes that no smaller block can hold
_PARENT_ROW = 2


class Work(NamedTuple):
    """Host arrays for any number of lanes. The first group is per path, the second per event."""

    forest: Forest
    touchy: np.ndarray
    inputs: tuple[np.ndarray, np.ndarray, np.ndarray]  # address, root and bus, as [copy, path]

    path: np.ndarray
    step: np.ndarray
    site: np.ndarray
    die: np.ndarray


@cache
def compiled(routers: str) -> Callable[[Any, Any], Any]:
    """The jitted, sharded kernel."""
    return devices.one_block_each(partial(evolve, qutrit=routers == "qutrit"))


def empty_blocks(count: int, size: int, word: type = np.uint32) -> Any:
    """A stack of blocks, with room for the last chunk of each list to overhang."""
    overhang = size // CHUNKS_PER_BLOCK

    def zeros(*shape: int, dtype: type = np.uint32) -> Any:
        return np.zeros((count, *shape), dtype)

    return Block(
        shared=zeros(7, size, dtype=word),
        inputs=zeros(3, 2, size, dtype=word),
        junctions=zeros(size + JUNCTION_CHUNKS * overhang),
        junction_span=zeros(2, MAX_STEPS, dtype=np.int32),
        events=zeros(3, _EVENTS_PER_PATH * size + overhang),
        event_span=zeros(2, MAX_STEPS, dtype=np.int32),
    )


def run(program: Program, work: Work) -> Any:
    """Evolve lanes, and return a `Final` of host arrays. Blocks that do not fit are halved."""
    while True:
        size = program.block_size
        try:
            return _run(program, work, size)
        except jax.errors.JaxRuntimeError as error:
            if not devices.is_out_of_memory(error) or size <= CHUNKS_PER_BLOCK:
                raise
            program.block_size = size // 2


def _cut(work: Work, size: int) -> tuple[int, np.ndarray, np.ndarray]:
    """A size that holds the widest lane, and the path and the event at which each block begins."""
    count = len(work.forest.lane)
    paths = np.append(work.forest.first, count)
    events = np.append(0, np.cumsum(np.bincount(work.path, minlength=count)))[paths]
    while size < max(np.diff(paths).max(), np.diff(events).max() / _EVENTS_PER_PATH):
        size *= _GROWTH
    cuts = [0]
    while cuts[-1] < len(paths) - 1:
        by_paths = paths.searchsorted(paths[cuts[-1]] + size, "right")
        by_events = events.searchsorted(events[cuts[-1]] + _EVENTS_PER_PATH * size, "right")
        cuts.append(int(min(by_paths, by_events)) - 1)
    return size, paths[cuts], events[cuts]


def _pack(program: Program, work: Work, size: int, cuts: np.ndarray) -> tuple[Any, np.ndarray]:
    """Fill a whole number of blocks for each device. Also returns the order of the events."""
    forest, blocks, width = work.forest, len(cuts) - 1, devices.mesh().size
    block_of = np.repeat(np.arange(blocks), np.diff(cuts))

    def sort(path: np.ndarray, rank: np.ndarray, ranks: int) -> tuple[np.ndarray, np.ndarray]:
        keys = block_of[path] * ranks + rank
        counts = np.bincount(keys, minlength=blocks * ranks)
        return arrays.small_argsort(keys, blocks * ranks), np.append(0, np.cumsum(counts))

    order, step_edges = sort(work.path, work.step, MAX_STEPS)
    child = np.flatnonzero(forest.owned != program.qram.size - 1)
    rank = junction_rank(np.bitwise_count(forest.owned[child]))
    by_rank, rank_edges = sort(child, rank, RANKS)

    stack = empty_blocks(
        -(-blocks // width) * width, size, program.word if size <= 1 << 16 else np.uint32
    )
    shared = forest.turns, forest.owned, forest.parent, forest.unheld, work.touchy
    for b, (start, stop) in enumerate(pairwise(cuts.tolist())):
        words = [program.qram.lookup(forest.turns[start:stop] + side) for side in range(2)]
        for row, column in enumerate([column[start:stop] for column in shared] + words):
            stack.shared[b, row, : stop - start] = column
        stack.shared[b, _PARENT_ROW, : stop - start] -= start
        for row, column in enumerate(work.inputs):
            stack.inputs[b, row, :, : stop - start] = column[:, start:stop]

        edges = rank_edges[RANKS * b : RANKS * (b + 1) + 1]
        mine = by_rank[edges[0] : edges[-1]]
        stack.junctions[b, : len(mine)] = child[mine] - start
        stack.junction_span[b] = edges[program.routed_ranks] - edges[0]

        edges = step_edges[MAX_STEPS * b : MAX_STEPS * (b + 1) + 1]
        mine = order[edges[0] : edges[-1]]
        for row, column in enumerate((work.path[mine] - start, work.site[mine], work.die[mine])):
            stack.events[b, row, : len(mine)] = column
        stack.event_span[b] = edges[:-1] - edges[0], edges[1:] - edges[0]
    return stack, order


def _run(program: Program, work: Work, size: int) -> Any:
    size, path_cuts, event_cuts = _cut(work, size)
    stack, order = _pack(program, work, size, path_cuts)
    kernel, width = compiled(program.qram.routers), devices.mesh().size
    results = [
        kernel(program.tables, Block(*(field[b : b + width] for field in stack)))
        for b in range(0, len(stack.shared), width)
    ]

    def unpad(stacks: tuple, cuts: np.ndarray) -> Any:
        rows = (row for stack in stacks for row in np.asarray(stack))
        used = zip(rows, np.diff(cuts).tolist(), strict=False)
        return np.concatenate([row[..., :length] for row, length in used], axis=-1)

    *per_path, sorted_drawn = zip(*results, strict=True)
    drawn = np.empty(len(order), np.uint32)
    drawn[order] = unpad(sorted_drawn, event_cuts)
    return Final._make([*(unpad(field, path_cuts) for field in per_path), drawn])
