"""The device's side of "pairs" for a design.

A *lane* is |i⟩⟨j| for two basis states. Its *copies* i and j are bits b and b + 16 of one word, so
a spot touches one word for each of its qubits. With post-selection a shot has a second lane, which
meets the same spots. It starts as |i⟩⟨i|, and finds the probability of success.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.elementary import power_of_two
from jqram.arrays.random import Use
from jqram.engines.circuit.methods.pairs.coins import Coins
from jqram.engines.circuit.methods.pairs.wide import WideTables
from jqram.engines.circuit.methods.pairs.wiring import SELECTED, WORK, Searchable, Wiring
from jqram.engines.circuit.packed import kernel, spots
from jqram.engines.circuit.packed.kernel import Evolved, Noisiness, Rows
from jqram.engines.circuit.packed.spots import SortedSpots, Struck
from jqram.engines.circuit.packed.tables import (
    GATE_ERROR,
    MAX_TABLE_QUBITS,
    SIZE_UNIT,
    Moments,
    PackedShapes,
    Sites,
    Table,
)
from jqram.engines.shared import branches
from jqram.engines.shared.pair_scores import shortfall
from jqram.engines.shared.tables import Branches

_BOTH_COPIES = 0x10001


class PairTables(NamedTuple):
    """A design, its noise and its input."""

    circuit: Moments
    sites: Sites
    wiring: Wiring
    start: Branches
    ideal: Branches
    # With post-selection, [site's number, address or bus]: the wire of a channel that acts on the
    # input and turns its coherences into populations. Without, None.
    mixing: Table
    coins: Coins | None
    wide: WideTables | None
    shapes: PackedShapes

    @property
    def lanes(self) -> int:
        """How many a shot has."""
        return 1 if self.mixing is None else 2

    @property
    def shots(self) -> int:
        """The most in one call."""
        return 16 * self.shapes.words // self.lanes


def losses(tables: PairTables, stream: Array, shots: Array) -> tuple[Array, Array]:
    """The losses [lane, shot] of the first shots of a stream, and how many of those were run.

    The mean of the first lane's is 1 − P·F, and that of the second's is 1 − P.
    """
    listed = drawn_spots(tables, stream, shots)
    kept, phase, _ = scores(tables, listed)
    kept, angle = loops.stored((kept, kernel.radians(phase)))
    return shortfall(jnp.float32(1), kept, angle), listed.shots


def drawn_spots(tables: PairTables, stream: Array, shots: Array) -> SortedSpots:
    """Those of the first shots of a stream."""
    key = random.shot_keys(stream, ragged.slots(tables.shots))
    return spots.draw(tables.sites, tables.shapes, key, shots)


def scores(
    tables: PairTables, listed: SortedSpots, *, notes_entries: bool = False
) -> tuple[Array, Array, Array | None]:
    """The score of each [lane, shot], as a number and a further phase, which may be tiny.

    If it `notes_entries`, it also gives the row of `Sites.factors` that each spot drew.
    """
    shapes = tables.shapes
    key = listed.key
    start, ideal = (Searchable(state, shapes) for state in (tables.start, tables.ideal))
    rank = branches.draw(start, random.words(key, Use.BRANCH, ragged.slots(2)[:, None]))
    address, bus, _ = branches.ranked(start, rank)
    values = jnp.stack([address.astype(jnp.uint32), bus])
    values = values[:, :, None]  # [register, copy, lane, shot]
    amplitude = branches.ranked_amplitude(start, rank)
    if tables.lanes > 1:
        diagonal, weight = _nearly_diagonal(tables, start, listed, values[:, 0, 0], amplitude[0])
        values = jnp.concatenate([values, diagonal[:, :, None]], axis=2)

    factors = jnp.zeros((16 * shapes.words, 3), jnp.int32)
    noise = Noisiness(tables.sites, listed, partial(_strike, tables, key))
    entries = jnp.full_like(listed.site, -1) if notes_entries else None
    packed = tables.wiring.packed(values)._replace(record=(factors, entries))
    if tables.coins is not None:
        packed = packed._replace(rows=tables.coins.tossed(packed.rows, key, shapes))
        if tables.coins.is_unfair is not None:
            packed = packed._replace(size=jnp.zeros(packed.phase.shape, jnp.float32))
    end = kernel.run(tables.circuit, shapes, packed, noise)
    values = tables.wiring.values(end.rows).reshape(values.shape)
    phase = end.phase.reshape(2, -1)
    factors, entries = end.record
    size, noise_phase, annihilations = factors.T.reshape(3, tables.lanes, -1)

    wanted = branches.amplitude(ideal, values[0, :, 0].astype(jnp.int32), values[1, :, 0])
    first, second = loops.stored(wanted / amplitude)
    kept = (first.conj() * second)[None]
    if tables.lanes > 1:
        is_population = (values[:, 0, 1] == values[:, 1, 1]).all(axis=0)
        kept = jnp.concatenate([kept, bits.where_set(is_population, weight)[None]])
    angle = kernel.radians(phase[0] - phase[1]).reshape(kept.shape)
    kept *= jnp.exp(size * SIZE_UNIT) * lax.complex(jnp.cos(angle), jnp.sin(angle))
    if end.size is not None:
        kept *= jnp.exp(end.size.reshape(2, *kept.shape).sum(axis=0))
    is_kept = (annihilations == 0) & ~_is_lost(tables.wiring, end.rows).reshape(kept.shape)
    return bits.where_set(is_kept, kept), noise_phase, entries


def _nearly_diagonal(
    tables: PairTables, start: Searchable, listed: SortedSpots, values: Array, amplitude: Array
) -> tuple[Array, Array]:
    """The copies of the second lane, and their weight.

    Only populations count towards success. They come from populations of the input, unless a spot
    falls on a mixing site. The second copy then has either value of that wire, at twice the weight.
    """
    is_spot = listed.site < tables.sites.count
    struck = spots.looked_up(tables.sites, tables.shapes, listed.key, *listed[:2], is_spot)
    wire = ragged.gather(tables.mixing, struck.site.number)
    flips = wire * (struck.word[1][0] & 1)[:, None]
    is_mixing = wire.any(axis=1)
    found = jnp.column_stack([flips, is_mixing.astype(jnp.uint32)])
    totals = jnp.zeros((tables.shots, 3), jnp.uint32)
    totals = ragged.scatter("add", totals, struck.shot, found, struck.is_live & is_mixing).T
    other = values ^ totals[:2]
    ratio = branches.amplitude(start, other[0].astype(jnp.int32), other[1]) / amplitude
    return jnp.stack([values, other], axis=1), ratio.conj() * power_of_two(jnp.int32(totals[2]))


def _strike(tables: PairTables, key: Wide, struck: Struck, now: Evolved) -> Evolved:
    """Each spot reads the levels of its lanes, and draws what becomes of them."""
    rows = now.rows
    struck = spots.where_met(tables.sites, tables.shapes, struck, rows, struck.shot)
    words = tables.shapes.words
    outcomes = tables.sites.thresholds.shape[1]
    lane = jnp.maximum(struck.shot, 0) + tables.shots * ragged.slots(tables.lanes)[:, None]
    bit = (lane >> (words.bit_length() - 1)).astype(jnp.uint32)[:, None]
    place = struck.rows * words + (lane & (words - 1))[:, None]  # [lane, qubit, spot]
    old = bits.where_set(struck.has_row, (ragged.gather(rows.ravel(), place) >> bit) & _BOTH_COPIES)
    old = loops.stored(old)

    own = (old | (old >> 15))[:, :MAX_TABLE_QUBITS] & 3
    levels = sum(own[:, j] << (2 * j) for j in range(own.shape[1])).astype(jnp.int32)  # type: ignore[union-attr]
    if tables.wide is not None:
        is_wide, first_pauli = tables.wide.first_pauli(tables.sites, struck)
        levels = loops.stored(jnp.where(is_wide, first_pauli, levels))
    outcome = loops.stored(spots.outcome(tables.sites, struck, levels))
    entry = (struck.site.table + levels) * (outcomes + 1) + outcome
    factor = ragged.gather(tables.sites.factors, entry)
    drawn = spots.two_bits(struck, outcome & (outcomes - 1))
    flips = (drawn | (drawn << 15)) & _BOTH_COPIES
    if tables.shapes.site_qubits > 1:
        is_error = struck.site.table == GATE_ERROR
        flips = jnp.where(is_error, (drawn & 1) * _BOTH_COPIES, flips)
        sign = ((drawn >> 1) & (old ^ (old >> 16))).sum(axis=1, dtype=jnp.uint32) << 31
        only_phase = sign.astype(jnp.int32)[..., None] * jnp.array([0, 1, 0], jnp.int32)
        factor = jnp.where(is_error[:, None], only_phase, factor)
    if tables.wide is not None:  # there is then no post-selection, and so one lane
        paulis = jnp.concatenate([levels, outcome])
        wide_flips, wide_factor = tables.wide.applied(struck, key, paulis, old[0])
        flips = jnp.where(is_wide, wide_flips, flips)
        factor += bits.where_set(is_wide[:, None], wide_factor)
    # Lanes share words, so their changes are added and not written.
    flat = ragged.scatter("add", rows.ravel(), place, ((old ^ flips) - old) << bit, struck.has_row)
    factors, entries = now.record
    factors = ragged.scatter("add", factors, lane, factor, struck.is_live)
    if entries is not None:
        entries = ragged.scatter("set", entries, struck.number, entry[0], struck.is_live)
    return now._replace(rows=flat.reshape(rows.shape), record=(factors, entries))


def _is_lost(wiring: Wiring, rows: Rows) -> Array:
    """Do the work qubits tell the copies of each lane apart, or does post-selection reject it?"""
    lost = wiring.with_role(WORK, rows ^ (rows >> 16)) | wiring.with_role(SELECTED, rows)
    return kernel.unpacked(kernel.in_any(lost))[:16] != 0
