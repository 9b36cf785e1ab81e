"""Packing lanes of any width into the kernel's fixed shapes, and running them on the devices."""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from jqram.engine import arrays, devices
from jqram.engine.gates import Paths
from jqram.engine.kernel import CHUNKS_PER_BLOCK, MAX_STEPS, Block, Final, evolve
from jqram.engine.program import Program, junction_rank

_EVENTS_PER_PATH = 4
_GROWTH = 8  # between the block sizes on offer, for lanes that no smaller block can hold


@cache
def compiled(routers: str) -> Callable[[Any, Any], Any]:
    """The jitted, sharded kernel."""
    return devices.one_block_each(partial(evolve, qutrit=routers == "qutrit"))


def empty_blocks(count: int, size: int) -> Block:
    """A stack of blocks, with room for the last chunk of each list to overhang."""
    overhang = 2 * size // CHUNKS_PER_BLOCK
    events = _EVENTS_PER_PATH * size + overhang

    def zeros(*shape: int, dtype: type = np.uint32) -> Any:
        return np.zeros((count, *shape), dtype)

    paths = Paths(
        turns=zeros(size),
        owned=zeros(size),
        parent=zeros(size, dtype=np.int32),
        unheld=zeros(size),
        touchy=zeros(size),
        memory=zeros(2, size),
        address=zeros(2, size),
        root=zeros(2, size),
    )
    return Block(
        paths,
        bus=zeros(2, size),
        junctions=zeros(size + overhang, dtype=np.int32),
        junction_span=zeros(2, MAX_STEPS, dtype=np.int32),
        event_path=zeros(events, dtype=np.int32),
        event_site=zeros(events),
        event_die=zeros(events),
        event_span=zeros(2, MAX_STEPS, dtype=np.int32),
    )


def run(program: Program, *work: Any) -> tuple[Final, np.ndarray]:
    """Evolve host arrays of paths and events; see `_run`. Shrinks blocks that do not fit."""
    while True:
        size = program.block_size
        try:
            return _run(program, size, *work)
        except jax.errors.JaxRuntimeError as error:
            if not devices.is_out_of_memory(error) or size <= CHUNKS_PER_BLOCK:
                raise
            program.block_size = size // 2


def _cut(path_edges: np.ndarray, event_edges: np.ndarray, size: int) -> list[int]:
    """The lanes at which blocks begin, and the end."""
    cuts = [0]
    while cuts[-1] < len(path_edges) - 1:
        by_paths = path_edges.searchsorted(path_edges[cuts[-1]] + size, "right")
        room = _EVENTS_PER_PATH * size
        by_events = event_edges.searchsorted(event_edges[cuts[-1]] + room, "right")
        cuts.append(int(min(by_paths, by_events)) - 1)
    return cuts


def _run(
    program: Program,
    size: int,
    first: np.ndarray,
    paths: Any,
    bus: np.ndarray,
    path: np.ndarray,
    step: np.ndarray,
    site: np.ndarray,
    die: np.ndarray,
) -> tuple[Final, np.ndarray]:
    """`first` is the first path of each lane; the last four arguments describe the events."""
    count = len(paths.turns)
    path_edges = np.append(first, count)
    event_edges = np.append(0, np.cumsum(np.bincount(path, minlength=count)))[path_edges]
    widest = max(np.diff(path_edges).max(), np.diff(event_edges).max() / _EVENTS_PER_PATH)
    while size < widest:
        size *= _GROWTH
    cuts = _cut(path_edges, event_edges, size)
    path_cuts, event_cuts, blocks = path_edges[cuts], event_edges[cuts], len(cuts) - 1
    block_of = np.repeat(np.arange(blocks), np.diff(path_cuts))

    def sort(keys: np.ndarray, ranks: int) -> tuple[np.ndarray, np.ndarray]:
        counts = np.bincount(keys, minlength=blocks * ranks)
        return arrays.small_argsort(keys, blocks * ranks), np.append(0, np.cumsum(counts))

    order, step_edges = sort(block_of[path] * MAX_STEPS + step, MAX_STEPS)
    path, site, die = path[order], site[order], die[order]
    child = np.flatnonzero(paths.parent != np.arange(count))
    rank = junction_rank(arrays.top_bit_index(paths.owned[child] + 1))
    by_rank, rank_edges = sort(block_of[child] * 32 + rank, 32)
    child = child[by_rank]

    width = devices.mesh().size
    stack: Any = empty_blocks(-(-blocks // width) * width, size)
    for b, ((start, stop), (early, late)) in enumerate(
        zip(pairwise(path_cuts), pairwise(event_cuts), strict=True)
    ):
        for padded, column in zip((*stack.paths, stack.bus), (*paths, bus), strict=True):
            padded[b, ..., : stop - start] = column[..., start:stop]
        stack.paths.parent[b, : stop - start] -= start
        edges = rank_edges[32 * b : 32 * b + 33]
        stack.junctions[b, : edges[-1] - edges[0]] = child[edges[0] : edges[-1]] - start
        stack.junction_span[b] = edges[program.routed_ranks] - edges[0]
        stack.event_path[b, : late - early] = path[early:late] - start
        stack.event_site[b, : late - early] = site[early:late]
        stack.event_die[b, : late - early] = die[early:late]
        edges = step_edges[MAX_STEPS * b : MAX_STEPS * (b + 1) + 1] - early
        stack.event_span[b] = edges[:-1], edges[1:]

    kernel = compiled(program.qram.routers)
    columns, structure = jax.tree.flatten(stack)
    results = [
        kernel(program.tables, structure.unflatten([c[b : b + width] for c in columns]))
        for b in range(0, blocks, width)
    ]

    def unpad(lengths: list[int], *stacks: Any) -> np.ndarray:
        rows = (row for stack in stacks for row in np.asarray(stack))
        return np.concatenate([r[..., :n] for r, n in zip(rows, lengths, strict=False)], axis=-1)

    drawn = np.empty(len(order), np.uint32)
    drawn[order] = unpad(np.diff(event_cuts).tolist(), *(final.drawn for final, _ in results))
    per_path = [(final._replace(drawn=None), fingerprint) for final, fingerprint in results]
    final, fingerprint = jax.tree.map(partial(unpad, np.diff(path_cuts).tolist()), *per_path)
    return final._replace(drawn=drawn), fingerprint
