"""One program for any gates: it reads them from a page, row by row."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex64, Int32, UInt8

from jqram.arrays import bits, loops, ragged
from jqram.arrays.elementary import log1p
from jqram.circuits.operations import Kind
from jqram.engines.circuit.sparse import oracles
from jqram.engines.circuit.sparse.dense import made_dense
from jqram.engines.circuit.sparse.draws import next_keys, pick
from jqram.engines.circuit.sparse.oracles import Operands
from jqram.engines.circuit.sparse.terms import (
    QubitTable,
    Terms,
    bit_of,
    counted,
    flipped,
    made_sparse,
    norms,
    stride_of,
    transformed,
)
from jqram.engines.shared import memory
from jqram.engines.shared.tables import MemoryTables

ROWS = 256

Outcomes = UInt8[Array, "rows shots"]  # the operator that each row drew


class Page(NamedTuple):
    """Some gates, with a row for each in every array."""

    kind: Int32[Array, " rows"]
    qubit: Int32[Array, " rows"]
    is_flip: Bool[Array, " rows"]  # a plain X, under any controls
    on: Operands  # x and y are for look-ups
    matrices: Complex64[Array, "rows operators 4"]
    upcoming: QubitTable  # the gate's qubit, and then those that had best be dense for later gates


def run(
    terms: Terms, page: Page, rows: Array, words: MemoryTables, stream: Array
) -> tuple[Terms, Outcomes]:
    """Apply the first rows of a page, to the first shots of a stream."""
    State = tuple[Array, Terms, Outcomes]

    def row(index: Array) -> Page:
        def entry(column: Array) -> Array:
            return lax.dynamic_index_in_dim(column, index, 0, False, allow_negative_indices=False)

        return jax.tree.map(entry, page)

    def lacks_room(index: Array, terms: Terms) -> Array:
        gate = row(index)
        return (gate.kind == Kind.BRANCHES) & (stride_of(terms, gate.qubit) == 0)

    def is_unfinished(state: State) -> Array:
        return (state[0] < rows) & ~state[1].has_failed

    def only_flips_keys(index: Array, terms: Terms) -> Array:
        gate = row(index)
        return gate.is_flip & (terms.dense != gate.qubit).all()

    def is_unitary(state: State) -> Array:
        index, terms, _ = state
        is_other = lacks_room(index, terms) | only_flips_keys(index, terms)
        return is_unfinished(state) & (row(index).kind <= Kind.BRANCHES) & ~is_other

    def flip_keys(state: State) -> State:
        """A run of flips on qubits that are not dense. It never touches the amplitudes."""
        index, terms, outcomes = state
        number = ragged.slots(ROWS)
        targets = page.qubit[:, None]
        is_due = page.is_flip & (targets != terms.dense).all(axis=1) & (number < rows)
        stop = jnp.where(is_due | (number < index), ROWS, number).min()
        controls = bits.where_set(
            ((index <= number) & (number < stop))[:, None], page.on.control.mask
        )

        def flip(index: Array, keys: Array) -> Array:
            return flipped(keys, row(index).qubit, row(index).on.control.is_met(keys))

        keys = loops.repeat(index, stop, flip, terms.keys)
        dense = made_sparse(terms.dense, lax.reduce_or(controls, [0]))
        return stop, terms._replace(keys=keys, dense=dense), outcomes

    def is_random(state: State) -> Array:
        kind = row(state[0]).kind
        return is_unfinished(state) & (kind > Kind.BRANCHES) & (kind != Kind.LOOKS_UP)

    def is_look_up(state: State) -> Array:
        return is_unfinished(state) & (row(state[0]).kind == Kind.LOOKS_UP)

    def apply_unitary(state: State) -> State:
        index, terms, outcomes = state
        return index + 1, _unitary(terms, row(index)), outcomes

    def apply_random(state: State) -> State:
        index, terms, outcomes = state
        terms, drawn = _random(terms, row(index), stream)
        return index + 1, terms, ragged.scatter("set", outcomes, index, drawn.astype(jnp.uint8))

    def look_up(state: State) -> State:
        index, terms, outcomes = state
        on = loops.stored(row(index).on)
        word = memory.stored_word(words, on.x.read(terms.keys).astype(jnp.int32))
        return index + 1, oracles.xor(terms, on, word), outcomes

    def apply_some(state: State) -> State:
        index, terms, outcomes = state
        due = index + lacks_room(index, terms)
        terms = loops.repeat(index, due, lambda i, x: made_dense(x, row(i).upcoming), terms)
        state = loops.while_loop(is_unitary, apply_unitary, (index, terms, outcomes))
        state = loops.while_loop(is_look_up, look_up, flip_keys(state))
        return loops.while_loop(is_random, apply_random, state) if has_choices else state

    has_choices = page.matrices.shape[1] > 1  # without any, a third less is compiled
    outcomes = jnp.zeros((ROWS * has_choices, len(terms.log_weight)), jnp.uint8)
    return loops.while_loop(is_unfinished, apply_some, (jnp.int32(0), terms, outcomes))[1:]


def _unitary(terms: Terms, gate: Page) -> Terms:
    gate, stride = loops.stored((gate, stride_of(terms, gate.qubit)))
    matrix = gate.matrices[0]
    amplitudes = transformed(terms, gate.qubit, stride, matrix, gate.on.control.is_met(terms.keys))

    def flip(qubit: Array, old: tuple[Array, Array]) -> tuple[Array, Array]:
        keys, dense = old
        return flipped(keys, qubit, gate.on.control.is_met(keys)), made_sparse(
            dense, gate.on.control.mask
        )

    flips = (stride == 0) & (matrix[0] == 0)
    keys, dense = loops.repeat(gate.qubit, gate.qubit + flips, flip, (terms.keys, terms.dense))
    terms = terms._replace(keys=keys, amplitudes=amplitudes, dense=dense)
    return counted(terms, gate.kind == Kind.BRANCHES)


def _random(terms: Terms, gate: Page, stream: Array) -> tuple[Terms, Array]:
    """Pick an operator for each shot, and apply it. Returns which, too."""
    shots = len(terms.log_weight)

    def measure(qubit: Array, _: Array) -> Array:
        cell = 2 * terms.shot + bit_of(terms.keys, qubit).astype(jnp.int32)
        return norms(terms.amplitudes, cell, 2 * shots).reshape(shots, 2)

    any_state = jnp.full((shots, 2), 0.5**0.5, jnp.float32)
    levels = loops.repeat(gate.qubit, gate.qubit + (gate.kind != Kind.MIXES), measure, any_state)
    squares = bits.squared(gate.matrices)
    zero, one = (levels[:, s, None] ** 2 * (squares[:, s] + squares[:, 2 + s]) for s in range(2))
    odds = loops.stored(zero + one)
    is_projected = gate.kind == Kind.PROJECTS
    drawn = bits.where_set(~is_projected, pick(odds, next_keys(terms, stream)[1]))

    matrix = ragged.gather(gate.matrices, drawn)
    norm = jnp.hypot(*(levels[:, s] * jnp.abs(matrix[:, s] + matrix[:, 2 + s]) for s in range(2)))
    matrix = loops.stored(matrix * bits.where_set(norm > 0, 1 / norm)[:, None])
    by_slot = ragged.gather(list(matrix.T), terms.shot)
    stride = stride_of(terms, gate.qubit)
    leaves = jnp.where(bit_of(terms.keys, gate.qubit), by_slot[1], by_slot[2]) != 0
    log_kept = jnp.where(norm > 0, -log1p(odds[:, 1] / odds[:, 0]), -jnp.inf)
    log_kept = jnp.where(odds[:, 0] < odds[:, 1], 2 * jnp.log(norm), log_kept)
    return terms._replace(
        keys=flipped(terms.keys, gate.qubit, leaves & (stride == 0)),
        amplitudes=transformed(terms, gate.qubit, stride, by_slot, True),
        log_weight=terms.log_weight + bits.where_set(is_projected, log_kept),
        draws=terms.draws + ~is_projected,
    ), drawn
