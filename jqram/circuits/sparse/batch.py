"""A batch of shots on its way through a circuit. The host only launches programs."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jqram.arrays import host
from jqram.circuits import operations
from jqram.circuits.operations import Operation, Query, Rotation, Xor
from jqram.circuits.sparse import interpreter, oracles, pages, query_gate
from jqram.circuits.sparse.capacity import BatchSizes, past_the_limit
from jqram.circuits.sparse.terms import MAX_DEPTH, SPARSE, Terms
from jqram.circuits.sparse_state import SparseState
from jqram.model.qram import QRAM
from jqram.runtime import workers
from jqram.runtime.capacity import OutgrownError
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream
from jqram.tree.inputs import memory

_LAUNCHES_AHEAD = 4  # of the last that the host has waited for
_NO_QRAM = QRAM([0, 0])


class FinishedBatch(NamedTuple):
    """A finished batch on the host."""

    keys: np.ndarray  # [word, shot, slot]
    amplitudes: np.ndarray  # [shot, slot]
    weight: np.ndarray
    measurements: dict[str, np.ndarray]


def run_batch(
    circuit: Sequence[Operation],
    start: SparseState,
    stream: Stream,
    shots: range,
    sizes: BatchSizes,
) -> FinishedBatch:
    """Simulate as many of some shots of a stream as fit one batch."""
    shots = shots[: sizes.shots]
    terms, words, queries = _first_terms(start, sizes, len(shots)), start.layout.words, 0
    position, measured = stream.starting_at(shots.start), []
    # A page without look-ups takes any memory that the circuit has, to share a program.
    qrams = filter(None, map(pages.qram_of, operations.steps(circuit, once=True)))
    any_qram, operators = next(qrams, _NO_QRAM), pages.operators(circuit)
    words_of = cache(lambda qram: jax.device_put(memory.tables(qram)[0]))
    for index, (rows, qram, step) in enumerate(pages.launches(circuit)):
        if index % _LAUNCHES_AHEAD == _LAUNCHES_AHEAD - 1:
            _check(terms, sizes)
        if rows:
            page = pages.page(rows, words, operators), np.int32(len(rows))
            memory_and_shots = words_of(qram or any_qram), position
            terms, outcomes = call(interpreter.run, terms, *page, *memory_and_shots)
            keys = [getattr(row, "key", None) for row in rows]
            measured += [(key, outcomes, row) for row, key in enumerate(keys) if key is not None]
        if isinstance(step, Query):
            on, queries = pages.operands(step, words), queries + 1
            terms = query_gate.query(terms, on, step.source, stream.child(queries), shots)
        elif isinstance(step, Xor | Rotation):
            terms = _apply_function(terms, step, pages.operands(step, words))
    _check(terms, sizes)
    final_keys, amplitudes = (
        np.asarray(x).reshape(*x.shape[:-1], -1, 1 << sizes.depth)[..., : len(shots), :].copy()
        for x in terms[:2]
    )
    weight = np.exp(np.asarray(terms.log_weight, float)[: len(shots)])
    return FinishedBatch(final_keys, amplitudes, weight, _measurements(measured, len(shots)))


def _first_terms(start: SparseState, sizes: BatchSizes, shots: int) -> Terms:
    shape, used = (sizes.slots >> sizes.depth, 1 << sizes.depth), np.s_[..., :shots, : len(start)]
    keys = host.aligned((start.layout.words, *shape), np.uint32)
    amplitudes = host.aligned(shape, np.complex64)
    keys[used], amplitudes[used] = start.keys[:, None], start.amplitudes
    fields: Any = {
        "keys": keys.reshape(len(keys), -1),
        "amplitudes": amplitudes.ravel(),
        "dense": np.full(MAX_DEPTH, SPARSE, np.int32),
        "depth": np.int32(sizes.depth),
        "log_weight": np.zeros(sizes.most_shots, np.float32),
        "draws": np.int32(0),
        "limit": np.int32(sizes.limit),
        "most": np.int32(0),
        "is_full": np.bool_(False),
    }
    return Terms(**fields)


def _check(terms: Terms, sizes: BatchSizes) -> None:
    workers.check_wanted()
    # Reading a result that failed to allocate aborts; waiting for it raises.
    jax.block_until_ready(terms.amplitudes)
    if terms.is_full:
        raise OutgrownError(sizes.deeper())
    if int(terms.most) > int(terms.limit):
        raise past_the_limit(int(terms.most), int(terms.limit))


def _apply_function(terms: Terms, step: Xor | Rotation, on: oracles.Operands) -> Terms:
    function: Any = step.source
    x = call(oracles.read, terms, on)
    axis = np.array(step.axis, np.complex64) if isinstance(step, Rotation) else None
    found = call(oracles.apply_function, terms, on, x, *function(x), axis)
    terms, has_bad, bad = jax.block_until_ready(found)
    if has_bad:
        function.refuse(int(bad))
    return terms


def _measurements(measured: list[tuple[str, Any, int]], shots: int) -> dict[str, np.ndarray]:
    """The qubits of a register are measured from the least significant up."""
    found, values = defaultdict(list), {}
    for key, outcomes, row in measured:
        found[key].append(np.asarray(outcomes)[row >> 5, :shots] >> (row & 31) & 1)
    for key, bits in found.items():
        kind = np.int64 if len(bits) < 64 else object
        values[key] = np.sum([bit.astype(kind) << i for i, bit in enumerate(bits)], axis=0)
    return values
