"""A *stretch* of gates that do not branch, with its noise, through the packed kernel.

Each slot is one basis state there, and a spot acts on all the slots of its shot. If the odds of a
channel depend on the level, one *guide* for each shot, drawn by its weight, picks all operators.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, PyTree, UInt32

from jqram.arrays import bits, host, loops, ragged
from jqram.circuits import operations, registers
from jqram.circuits.channels import QubitChannel
from jqram.circuits.operations import Disturb, Gate, GateError, Instruction, Kind, Noisy, Swap
from jqram.engines.circuit.packed import kernel, outcomes, packing, sites, spots
from jqram.engines.circuit.packed.kernel import Evolved, Noisiness
from jqram.engines.circuit.packed.spots import Struck
from jqram.engines.circuit.packed.tables import (
    GATE_ERROR,
    SIZE_UNIT,
    Moments,
    PackedShapes,
    Sites,
    Table,
)
from jqram.engines.circuit.sparse.draws import guides, next_keys
from jqram.engines.circuit.sparse.terms import Terms, made_sparse, normalised
from jqram.runtime import devices

_GATES_IN_A_MOMENT = 8
_LEAST_LENGTH = 1 << 15
# How many spots there are in a call, and in a chunk.
_CPU_SPOTS = 1 << 14, 2
_ACCELERATOR_SPOTS = 1 << 18, 64


def can_be_packed(instruction: Instruction) -> bool:
    """Is it a mixture of Paulis, or else a gate or a channel on one qubit that does not branch?"""
    if isinstance(instruction, Disturb):
        return is_pauli(instruction) or not (instruction.qubits[1:] or instruction.channel.branches)
    if isinstance(instruction, Gate):
        return instruction.kind == Kind.PERMUTES
    return isinstance(instruction, Swap | GateError)


def is_pauli(noise: Noisy) -> bool:
    """Is it a mixture of Paulis?"""
    return isinstance(noise, GateError) or noise.channel.pauli_odds is not None


class StretchTables(NamedTuple):
    """What `apply` reads."""

    circuit: Moments
    sites: Sites | None
    entangled: Table  # the qubits that are no longer dense afterwards
    is_guided: Table  # an empty array if it is, and else None, so that each has its own program
    shapes: PackedShapes  # but for the words, which follow from the slots
    logs: Table | None = None  # in the same way, whether it gives a `SpotLog`


class SpotLog(NamedTuple):
    """What each spot drew."""

    shot: Int32[Array, " spots"]  # −1 where there is no spot
    site: Int32[Array, " spots"]  # its number in the stretch
    outcome: UInt32[Array, "words spots"]  # with two bits for each qubit


class Stretch:
    """Some instructions that `can_be_packed`, for keys of so many words.

    Attributes:
        sites: how many places it has where noise may strike.
        most_shots: how many shots have room for their spots, or None if there is no noise.
    """

    def __init__(self, instructions: Sequence[Gate | Swap | Noisy], words: int) -> None:
        packed = packing.pack(instructions, 32 * words, _GATES_IN_A_MOMENT, _no_jump)
        length = host.next_capacity(packed.length, _LEAST_LENGTH, 4)
        shapes = PackedShapes(32 * words, 0, _GATES_IN_A_MOMENT)
        noise = None
        self.sites = len(packed.noise)
        self.most_shots = None
        if packed.noise:
            noise = sites.tabulate(packed, length, outcomes.for_trajectories)
            least, chunk = _CPU_SPOTS if devices.platform() == "cpu" else _ACCELERATOR_SPOTS
            room = host.next_capacity(noise.most_spots, least, 4)
            shapes = replace(shapes, spots=room, chunk=chunk, site_qubits=noise.site_qubits)
            shapes = replace(shapes, has_conditions=noise.has_conditions)
            self.most_shots = noise.shots_that_fit(room)
        moving = (x for x in instructions if not (isinstance(x, Gate) and x.matrices[0][0]))
        entangled = registers.mask({q for x in moving for q in operations.qubits_of(x)}, words)
        is_blind = all(map(is_pauli, packed.noise)) and not packed.controls
        is_guided = None if is_blind else np.zeros(0, bool)
        circuit = packed.padded(length)
        table = noise and noise.sites
        self.tables = StretchTables(circuit, table, entangled, is_guided, shapes)


def _no_jump(channel: QubitChannel) -> complex:
    return outcomes.for_trajectories(channel).no_jump


def apply(
    terms: Terms, stretch: StretchTables, stream: Array, shots: Array
) -> tuple[Terms, SpotLog | None]:
    """Apply a stretch to the first `shots` shots of a stream."""
    words = len(terms.amplitudes) // 32
    shapes = replace(stretch.shapes, words=words)
    noise = None
    guide = None
    rows = kernel.transposed(terms.keys.reshape(-1, 32, words)).reshape(-1, words)
    start = Evolved.of(jnp.concatenate([jnp.zeros((shapes.spare, words), jnp.uint32), rows]))
    log = None
    if stretch.logs is not None and stretch.sites is not None:
        no_spot = jnp.full(shapes.spots, -1, jnp.int32)
        outcomes = jnp.zeros((-(-shapes.site_qubits // 16), shapes.spots), jnp.uint32)
        log = SpotLog(no_spot, no_spot, outcomes)
    start = start._replace(record=(jnp.zeros(words, jnp.uint32), log))  # first, Pauli errors' signs
    if stretch.is_guided is not None:
        terms, key = next_keys(terms, stream)
        guide = guides(terms, key)
        start = start._replace(size=jnp.zeros((32, words), jnp.float32))
    if stretch.sites is not None:
        terms, key = next_keys(terms, stream)
        listed = spots.draw(stretch.sites, shapes, key, shots)
        terms = terms._replace(is_full=terms.is_full | (listed.shots < shots))
        strike = partial(_strike, stretch.sites, shapes, terms.depth, guide)
        noise = Noisiness(stretch.sites, listed, strike)

    end = kernel.run(stretch.circuit, shapes, start, noise)
    signs, log = end.record
    amplitudes = _turned(terms.amplitudes, (end.phase + (kernel.unpacked(signs) << 31)).ravel())
    if end.size is not None and guide is not None:
        size = end.size.ravel() - ragged.gather(ragged.gather(end.size.ravel(), guide), terms.shot)
        amplitudes = loops.stored(bits.where_set(amplitudes != 0, amplitudes * jnp.exp(size)))
        amplitudes = normalised(terms, amplitudes)
    keys = kernel.transposed(end.rows[shapes.spare :].reshape(-1, 32, words))
    dense = made_sparse(terms.dense, stretch.entangled)
    keys = keys.reshape(terms.keys.shape)
    return terms._replace(keys=keys, amplitudes=amplitudes, dense=dense), log


def _strike(
    table: Sites,
    shapes: PackedShapes,
    depth: Array,
    guide: Array | None,
    struck: Struck,
    now: Evolved,
) -> Evolved:
    """Any factors, then Z and then X, on the bits that belong to each spot's shot."""
    words = now.rows.shape[1]
    levels = jnp.int32(0)
    shift = words.bit_length() - 1  # slot s is bit s >> shift of word s % words

    def bits_below(slot: Array) -> Array:
        count = (slot[:, None] + words - 1 - ragged.slots(words)) >> shift
        return bits.low_bits(count)

    if guide is not None:
        slot = ragged.gather(guide, struck.shot)
        struck = spots.where_met(table, shapes, struck, now.rows, slot)
        word = ragged.gather(now.rows, (struck.rows[0], slot & (words - 1)))
        levels = (word.astype(jnp.int32) >> (slot >> shift)) & 1
    outcome = spots.outcome(table, struck, levels)
    powers, shot = loops.stored((spots.two_bits(struck, outcome)[..., None], struck.shot))
    own = bits_below((shot + 1) << depth) ^ bits_below(shot << depth)
    old = loops.stored(ragged.gather(now.rows, struck.rows))
    if guide is not None:
        now = _multiplied(now, table, struck, outcome, own, old[0])
    signs, log = now.record
    signs ^= lax.reduce_xor(old & bits.where_set(powers >> 1, own), [0, 1])
    # Spots of different shots may share a word, so their changes are added and not written.
    change = (old ^ bits.where_set(powers & 1, own)) - old
    rows = ragged.scatter("add", now.rows, struck.rows, change, struck.has_row)
    return now._replace(rows=rows, record=(signs, log and _logged(log, struck, powers[..., 0])))


def _logged(log: SpotLog, struck: Struck, powers: Array) -> SpotLog:
    place = ragged.slots(len(powers))
    shifted = powers << (2 * (place % 16)).astype(jnp.uint32)[:, None]
    words = jnp.zeros((len(log.outcome), powers.shape[1]), jnp.uint32).at[place // 16].add(shifted)
    columns = struck.shot, struck.site.number, words.T
    old = log.shot, log.site, log.outcome.T
    shot, site, outcome = ragged.scatter("set", old, struck.number, columns, struck.is_live)
    return SpotLog(shot, site, outcome.T)


def _multiplied(
    now: Evolved, table: Sites, struck: Struck, outcome: Array, own: Array, level: Array
) -> Evolved:
    """One spot after another, so that the rounding ignores which of them share a chunk."""
    rows = struck.site.table[:, None] + jnp.arange(2)
    factors = ragged.gather(
        table.factors, rows * (table.thresholds.shape[1] + 1) + outcome[:, None]
    )
    size, phase, is_annihilated = jnp.moveaxis(factors, -1, 0)
    terms = phase, jnp.where(is_annihilated, -jnp.inf, size * SIZE_UNIT)
    own = bits.where_set((struck.is_live & (struck.site.table != GATE_ERROR))[:, None], own)

    def multiply(index: Array, logs: PyTree) -> PyTree:
        by_level, *rows = loops.stored(ragged.gather((terms, own, level), index))
        is_own, is_one = map(kernel.unpacked, rows)
        both = zip(logs, by_level, strict=True)
        return tuple(log + bits.where_set(is_own, jnp.where(is_one, x[1], x[0])) for log, x in both)

    phase, size = loops.accumulate(0, len(own), multiply, (now.phase, now.size))
    return now._replace(phase=phase, size=size)


def _turned(amplitudes: Array, phase: Array) -> Array:
    """Signs are exact, and need no sines."""
    rest = (phase << 1) >> 1  # within a quarter turn of 0

    def turn(index: Array, amplitudes: Array) -> Array:
        angle = kernel.radians(rest + index)
        return amplitudes * lax.complex(jnp.cos(angle), jnp.sin(angle))

    amplitudes = jnp.where(rest == phase, amplitudes, -amplitudes)
    return loops.repeat(0, rest.any().astype(jnp.int32), turn, amplitudes)
