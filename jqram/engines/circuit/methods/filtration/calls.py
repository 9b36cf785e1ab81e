"""One noisy call of a design, on the device: forwards for a ket, and backwards for its bra.

Each shot is one basis state of the packed kernel. The ket leaves a `Trace`, which holds its work
qubits and what each spot did to it. Tracing the work qubits out means that the bra ends with the
same ones. So the bra starts from them, meets the same spots in the opposite order, and counts only
if it arrives with all work qubits at 0.
"""

from functools import partial
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32

from jqram.arrays import bits, loops, ragged
from jqram.arrays.bits import Wide
from jqram.arrays.kinds import Table
from jqram.engines.circuit.methods.pairs.wiring import WORK, Values, Wiring
from jqram.engines.circuit.packed import kernel, spots
from jqram.engines.circuit.packed.kernel import Evolved, Noisiness, Rows
from jqram.engines.circuit.packed.spots import SortedSpots, Struck
from jqram.engines.circuit.packed.tables import (
    GATE_ERROR,
    MAX_TABLE_QUBITS,
    Moments,
    PackedShapes,
    Sites,
)


class CallTables(NamedTuple):
    """A design with its noise, and the same in the opposite order."""

    forwards: Moments
    ket_sites: Sites
    backwards: Moments
    bra_sites: Sites
    place_for_bra: Table  # where each of the `ket_sites` stands among the `bra_sites`
    note_bits: Table  # how many a spot needs to note what it did to the ket
    wiring: Wiring
    shapes: PackedShapes

    @property
    def shots(self) -> int:
        """The most in one launch."""
        return 32 * self.shapes.words


class Walk(NamedTuple):
    """A basis state of address and bus for each shot, and the factor that it has met so far."""

    values: Values
    size: Int32[Array, " shots"]  # the logarithm of the factor's size, in `SIZE_UNIT`s
    phase: Int32[Array, " shots"]  # from gates, in 1/`TURN` of a turn
    noise_phase: Int32[Array, " shots"]  # from spots. It is kept apart, as it may be tiny
    is_lost: Bool[Array, " shots"]  # the factor is 0

    @classmethod
    def starting_at(cls, values: Values) -> Self:
        """With the factor 1."""
        zero = jnp.zeros(values.shape[1], jnp.int32)
        return cls(values, zero, zero, zero, zero != 0)


class Trace(NamedTuple):
    """What a bra must know of its ket's call."""

    work: Rows  # as the ket left them
    spots: SortedSpots  # in the bra's order
    notes: Int32[Array, " spots"]  # for each qubit of a spot, the ket's level k + 2·(it flipped)


def forwards(
    tables: CallTables, ket: Walk, key: Wide, is_struck: Array, shots: Array
) -> tuple[Walk, Trace]:
    """A call in which the shots that are struck have at least one spot, and the others none."""
    listed = spots.draw(tables.ket_sites, tables.shapes, key, shots, is_struck)
    record = jnp.zeros(tables.shots, jnp.int32), jnp.zeros_like(listed.site)
    start = tables.wiring.packed(ket.values)._replace(record=record)
    noise = Noisiness(tables.ket_sites, listed, partial(_strike_ket, tables))
    end = kernel.run(tables.forwards, tables.shapes, start, noise)
    noise_phase, notes = end.record
    after = ket._replace(
        values=tables.wiring.values(end.rows),
        phase=ket.phase + end.phase.ravel(),
        noise_phase=ket.noise_phase + noise_phase,
    )
    work = tables.wiring.with_role(WORK, end.rows)
    return after, Trace(work, *_in_order_for_bra(tables, listed, notes, shots))


def backwards(tables: CallTables, bra: Walk, trace: Trace) -> Walk:
    """The same call for a bra, from its end to its start."""
    factors = jnp.zeros((tables.shots, 3), jnp.int32)
    start = tables.wiring.packed(bra.values, trace.work)._replace(record=factors)
    strike = partial(_strike_bra, tables, trace.notes)
    noise = Noisiness(tables.bra_sites, trace.spots, strike)
    end = kernel.run(tables.backwards, tables.shapes, start, noise)
    size, noise_phase, annihilations = end.record.T
    has_work = kernel.unpacked(kernel.in_any(tables.wiring.with_role(WORK, end.rows))).ravel()
    return Walk(
        values=tables.wiring.values(end.rows),
        size=bra.size + size,
        phase=bra.phase + end.phase.ravel(),
        noise_phase=bra.noise_phase + noise_phase,
        is_lost=bra.is_lost | (annihilations != 0) | (has_work != 0),
    )


def _in_order_for_bra(
    tables: CallTables, listed: SortedSpots, notes: Array, shots: Array
) -> tuple[SortedSpots, Array]:
    """Each spot is sorted as one word, which carries its note along."""
    count = tables.ket_sites.count
    is_spot = (listed.site < count) & (listed.shot >= 0)
    site = jnp.where(is_spot, ragged.gather(tables.place_for_bra, listed.site), count)
    shot_and_note = bits.where_set(is_spot, (listed.shot << tables.note_bits) | notes)
    width = bits.top_index(shots - 1) + 1 + tables.note_bits
    site, shot_and_note = ragged.sort_pairs(site, shot_and_note, width, packed=True)
    shot = shot_and_note >> tables.note_bits
    return listed._replace(site=site, shot=shot), shot_and_note - (shot << tables.note_bits)


class _Qubits(NamedTuple):
    """Where the qubits of some spots lie in the rows, as [qubit, spot], and their levels."""

    place: Array
    bit: Array
    level: Array

    @classmethod
    def of(cls, struck: Struck, rows: Rows) -> Self:
        words = rows.shape[1]
        shot = jnp.maximum(struck.shot, 0)
        bit = (shot >> (words.bit_length() - 1)).astype(jnp.uint32)
        place = struck.rows * words + (shot & (words - 1))
        level = bits.where_set(struck.has_row, (ragged.gather(rows.ravel(), place) >> bit) & 1)
        return cls(place, bit, loops.stored(level))

    def flipped(self, struck: Struck, rows: Rows, flips: Array) -> Rows:
        """Shots share words, so their changes are added and not written."""
        change = ((self.level ^ flips) - self.level) << self.bit
        flat = ragged.scatter("add", rows.ravel(), self.place, change, struck.has_row)
        return flat.reshape(rows.shape)


def _number_of(digits: Array, digit_bits: int) -> Array:
    """From a digit for each qubit of a spot, as [qubit, spot]."""
    own = digits[:MAX_TABLE_QUBITS].astype(jnp.int32)
    return (own << (digit_bits * ragged.slots(len(own)))[:, None]).sum(axis=0, dtype=jnp.int32)


def _sign(powers: Array, level: Array) -> Array:
    """The phase from the powers of Z of a gate error, which act before its flips."""
    return (((powers >> 1) & level).sum(axis=0, dtype=jnp.uint32) << 31).astype(jnp.int32)


def _strike_ket(tables: CallTables, struck: Struck, now: Evolved) -> Evolved:
    sites = tables.ket_sites
    struck = spots.where_met(sites, tables.shapes, struck, now.rows, struck.shot)
    noise_phase, notes = now.record
    qubits = _Qubits.of(struck, now.rows)
    outcome = loops.stored(spots.outcome(sites, struck, _number_of(qubits.level, 2)))
    powers = spots.two_bits(struck, outcome)
    flips = powers & 1
    sign = _sign(powers, qubits.level)
    noise_phase = ragged.scatter("add", noise_phase, struck.shot, sign, struck.is_live)
    has_table = struck.is_live & (struck.site.table != GATE_ERROR)
    note = _number_of(qubits.level + 2 * flips, 2)
    notes = ragged.scatter("set", notes, struck.number, note, has_table)
    return now._replace(rows=qubits.flipped(struck, now.rows, flips), record=(noise_phase, notes))


def _strike_bra(tables: CallTables, notes: Array, struck: Struck, now: Evolved) -> Evolved:
    """A gate error draws what it drew for the ket. A table draws from the spot's other word."""
    sites = tables.bra_sites
    struck = spots.where_met(sites, tables.shapes, struck, now.rows, struck.shot)
    qubits = _Qubits.of(struck, now.rows)
    outcomes = sites.thresholds.shape[1]
    shift = 2 * ragged.slots(len(qubits.level))[:MAX_TABLE_QUBITS, None]
    of_ket = (ragged.gather(notes, struck.number) >> shift) & 3
    row = _number_of(of_ket + 4 * qubits.level[:MAX_TABLE_QUBITS].astype(jnp.int32), 3)
    high, low = struck.word
    outcome = loops.stored(spots.outcome(sites, struck._replace(word=(low, high)), row))
    powers = spots.two_bits(struck, outcome & (outcomes - 1))
    flips = powers & 1
    by_table = ragged.gather(sites.factors, (struck.site.table + row) * (outcomes + 1) + outcome)
    by_error = _sign(powers, qubits.level ^ flips)[:, None] * jnp.array([0, 1, 0], jnp.int32)
    factor = jnp.where((struck.site.table == GATE_ERROR)[:, None], by_error, by_table)
    factors = ragged.scatter("add", now.record, struck.shot, factor, struck.is_live)
    return now._replace(rows=qubits.flipped(struck, now.rows, flips), record=factors)
