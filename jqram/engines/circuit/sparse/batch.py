"""A batch of shots on its way through a circuit. The host only launches programs."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jqram.arrays import host
from jqram.circuits import operations
from jqram.circuits.conditions import RecordBit
from jqram.circuits.operations import Disturb, Query, Rotation, Xor
from jqram.circuits.sparse_state import SparseState
from jqram.engines.circuit.sparse import (
    interpreter,
    kraus,
    oracles,
    pages,
    query_gate,
    resets,
    stretches,
)
from jqram.engines.circuit.sparse.capacity import BatchSizes, past_the_limit
from jqram.engines.circuit.sparse.kraus import KrausTables
from jqram.engines.circuit.sparse.log import Log
from jqram.engines.circuit.sparse.plan import PageRows, Plan
from jqram.engines.circuit.sparse.resets import Resets
from jqram.engines.circuit.sparse.stretches import Stretch
from jqram.engines.circuit.sparse.terms import MAX_DEPTH, SPARSE, Terms
from jqram.engines.shared import memory
from jqram.runtime import devices, workers
from jqram.runtime.capacity import OutgrownError
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream

_LAUNCHES_AHEAD = 4  # of the last that the host has waited for


class FinishedBatch(NamedTuple):
    """A finished batch on the host."""

    keys: np.ndarray  # [word, shot, slot]
    amplitudes: np.ndarray  # [shot, slot]
    weight: np.ndarray
    measurements: dict[str, np.ndarray]
    log: Log | None


Measured = dict[RecordBit, tuple[Array, int]]  # the outcomes of a page, and a row of those


def evolved(
    plan: Plan,
    terms: Terms,
    stream: Stream,
    shots: range,
    sizes: BatchSizes,
    log: Log | None = None,
) -> tuple[Terms, Measured]:
    """Take a batch, which holds some shots of a stream, through a circuit."""
    words = len(terms.keys)
    queries = 0
    position = stream.starting_at(shots.start)
    measured = Measured()
    # A CPU reads the host's tables in place. Any other device gets one copy for all pages.
    placed = (lambda table: table) if devices.platform() == "cpu" else jax.device_put
    words_of = cache(lambda qram: placed(memory.tables(qram)[0]))
    for index, launch in enumerate(plan):
        if index % _LAUNCHES_AHEAD == _LAUNCHES_AHEAD - 1:
            _check(terms, sizes)
        if isinstance(launch, PageRows):
            page = pages.page(launch.rows, words, plan.operators), np.int32(len(launch.rows))
            terms, outcomes = call(interpreter.run, terms, *page, words_of(launch.qram), position)
            records = enumerate(map(operations.record_of, launch.rows))
            measured |= {record: (outcomes, row) for row, record in records if record is not None}
            if log is not None:
                log.add_page(launch, outcomes)
        elif isinstance(launch, Stretch):
            if launch.most_shots and len(shots) > launch.most_shots:
                raise OutgrownError(replace(sizes, useful_shots=launch.most_shots))
            tables = launch.tables._replace(logs=None if log is None else np.zeros(0, bool))
            terms, spots = call(stretches.apply, terms, tables, position, np.int32(len(shots)))
            if log is not None:
                log.add_stretch(launch, spots)
        elif isinstance(launch, Disturb):
            terms, outcomes = call(kraus.apply, terms, KrausTables.of(launch, words), position)
            if log is not None:
                log.add_channel(outcomes)
        elif isinstance(launch, Resets):
            terms, found = call(resets.apply, terms, launch.mask, position)
            if log is not None:
                log.add_resets(launch, found)
        elif isinstance(launch, Query):
            on = pages.operands(launch, words)
            queries = queries + 1
            terms = query_gate.query(terms, on, launch.source, stream.child(queries), shots)
        else:
            terms = _apply_function(terms, launch, pages.operands(launch, words))
    _check(terms, sizes)
    return terms, measured


def run_batch(
    plan: Plan,
    start: SparseState,
    stream: Stream,
    shots: range,
    sizes: BatchSizes,
    *,
    logs: bool = False,
) -> FinishedBatch:
    """Simulate as many of some shots of a stream as fit one batch."""
    shots = shots[: sizes.shots]
    log = Log(len(shots)) if logs else None
    terms = first_terms(start, sizes, len(shots))
    terms, measured = evolved(plan, terms, stream, shots, sizes, log)
    final_keys, amplitudes = (
        np.asarray(x).reshape(*x.shape[:-1], -1, 1 << sizes.depth)[..., : len(shots), :].copy()
        for x in terms[:2]
    )
    weight = np.exp(np.asarray(terms.log_weight, float)[: len(shots)])
    return FinishedBatch(final_keys, amplitudes, weight, _measurements(measured, len(shots)), log)


def first_terms(start: SparseState, sizes: BatchSizes, shots: int) -> Terms:
    """A batch in which so many shots hold one state."""
    shape = (sizes.slots >> sizes.depth, 1 << sizes.depth)
    used = np.s_[..., :shots, : len(start)]
    keys = host.aligned((start.layout.words, *shape), np.uint32)
    amplitudes = host.aligned(shape, np.complex64)
    keys[used] = start.keys[:, None]
    amplitudes[used] = start.amplitudes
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


def _measurements(measured: Measured, shots: int) -> dict[str, np.ndarray]:
    """The value of each key, from the last record of each of its bits."""
    wide = {key for key, bit in measured if bit >= 63}
    values: dict[str, np.ndarray] = {}
    for (key, bit), (outcomes, row) in measured.items():
        found = np.asarray(outcomes)[row, :shots].astype(object if key in wide else np.int64)
        values[key] = values.get(key, 0) + (found << bit)
    return values
