"""One loop for any circuit that does not branch: the spots of a moment, and then its gates."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32, Int32, PyTree, UInt32

from jqram.arrays import bits, loops, ragged
from jqram.arrays.kinds import Flags
from jqram.engines.circuit.packed import spots as spot_lists
from jqram.engines.circuit.packed import tables
from jqram.engines.circuit.packed.spots import SortedSpots, Struck
from jqram.engines.circuit.packed.tables import GateRows, MomentRows, Moments, PackedShapes, Sites

Rows = UInt32[Array, "rows words"]
_ROWS_AT_ONCE = 4


class Evolved(NamedTuple):
    """Basis states on their way through a circuit. Bit b of word w is state [b, w]."""

    rows: Rows  # with the spare ones
    phase: Int32[Array, "32 words"]  # in 1/`TURN` of a turn
    size: Float32[Array, "32 words"] | None = None  # a logarithm, if any gate can change it
    record: PyTree = None  # whatever else the spots keep

    @classmethod
    def of(cls, rows: Rows) -> "Evolved":
        """At the start, when the spare rows are 0."""
        return cls(rows, jnp.zeros((32, rows.shape[1]), jnp.int32))


class Noisiness(NamedTuple):
    """The spots of a run, and how they act."""

    sites: Sites
    spots: SortedSpots
    strike: Callable[[Struck, Evolved], Evolved]


def run(
    circuit: Moments, shapes: PackedShapes, first: Evolved, noise: Noisiness | None = None
) -> Evolved:
    """Take some basis states through all moments."""
    State = tuple[Array, Evolved]  # how many spots have struck, and all else

    def moment(t: Array) -> MomentRows:
        return MomentRows(*ragged.gather(circuit.moments, t))

    def is_due(t: Array, state: State) -> Flags:
        return noise is not None and ragged.gather(noise.spots.site, state[0]) < moment(t).sites_end

    def strike_some(t: Array, state: State) -> State:
        assert noise is not None
        done, now = state
        end = moment(t).sites_end
        struck, count = spot_lists.read(noise.sites, shapes, noise.spots, done, end)
        return done + count, noise.strike(struck, now)

    def whole_moment(t: Array, state: State) -> State:
        if noise is not None:
            state = loops.while_loop(partial(is_due, t), partial(strike_some, t), state)
        return state[0], apply_gates(circuit, shapes, moment(t), state[1])

    def fixed_turn(_: Array, carry: tuple[Array, State]) -> tuple[Array, State]:
        """Each turn ends a moment or a whole chunk of spots, so their number is bounded."""
        t, state = carry
        state = state if noise is None else strike_some(t, state)
        is_clear = ~jnp.bool_(is_due(t, state))
        now = moment(t)
        now = now._replace(gates=bits.where_set(is_clear, now.gates))
        return t + is_clear, (state[0], apply_gates(circuit, shapes, now, state[1]))

    start = jnp.int32(0), first
    if shapes.skips:
        _, end = loops.repeat(0, circuit.count, whole_moment, start)
    else:
        _, (_, end) = loops.repeat(0, shapes.turns, fixed_turn, (jnp.int32(0), start))
    is_negative = unpacked(lax.reduce_xor(end.rows[: shapes.gates], [0]))
    return end._replace(phase=end.phase + (is_negative << 31))


def apply_gates(
    circuit: Moments, shapes: PackedShapes, moment: MomentRows, now: Evolved
) -> Evolved:
    """All gates of one moment, by a single formula.

    A controlled flip is x ^= y & control, where y is its first control. A controlled swap flips
    both x and y where they differ. A sign flips a row of signs. Any other factor flips nothing.
    """
    listed = lax.dynamic_slice_in_dim(
        circuit.gates, moment.first_gate, shapes.gates, allow_negative_indices=False
    )
    gate = GateRows(*listed.T)
    is_live = ragged.slots(shapes.gates) < moment.gates

    def flag(bit: int) -> Array:
        return -((gate.flags >> bit) & 1).astype(jnp.uint32)[:, None]

    x, y, control = loops.stored([ragged.gather(now.rows, row) for row in gate[:3]])
    change = (x & flag(tables.SWAPS)) ^ y ^ flag(tables.INVERTS_Y)
    change = loops.stored(change & (control ^ flag(tables.INVERTS_CONTROL)))
    multiplies = is_live & (flag(tables.MULTIPLIES)[:, 0] != 0)
    x, y = loops.stored((x ^ change, y ^ change))
    rows = ragged.scatter("set", now.rows, gate.x, x, is_live & ~multiplies)
    rows = ragged.scatter("set", rows, gate.y, y, is_live & (flag(tables.SWAPS)[:, 0] != 0))

    logs = now.phase, now.size
    terms = gate.phase, None if now.size is None else gate.size.view(jnp.float32)

    def multiply(index: Array, logs: PyTree) -> PyTree:
        own, where = loops.stored(ragged.gather((terms, change), index))
        return jax.tree.map(lambda log, term: log + term * unpacked(where), logs, own)

    if shapes.skips:
        logs = loops.accumulate(0, moment.has_factors * moment.gates, multiply, logs)
    else:
        where = bits.where_set(multiplies[:, None, None], unpacked(change))
        logs = jax.tree.map(lambda log, x: log + (x[:, None, None] * where).sum(0), logs, terms)
    return Evolved(rows, *logs, now.record)


def unpacked(row: Array) -> Int32[Array, "*rows 32 words"]:
    """The bit of each basis state."""
    return ((row[..., None, :] >> lax.iota(jnp.uint32, 32)[:, None]) & 1).astype(jnp.int32)


def in_any(rows: Rows) -> UInt32[Array, " words"]:
    """The OR of all rows. XLA on a CPU vectorises this, and not its own reduction."""
    while len(rows) % _ROWS_AT_ONCE == 0:
        rows = loops.stored(reduce(jnp.bitwise_or, jnp.split(rows, _ROWS_AT_ONCE)))
    return loops.stored(lax.reduce_or(rows, [0]))


def radians(phase: Array) -> Float32[Array, "..."]:
    """A phase as an angle between −π and π."""
    return phase.astype(jnp.float32) * (2 * jnp.pi / tables.TURN)


def transposed(words: UInt32[Array, "*blocks 32 words"]) -> UInt32[Array, "*blocks 32 words"]:
    """Exchange bit b of row r with bit r of row b: from values to the rows of their bits, or back.

    Each round swaps the off-diagonal quarters of every square of bits, from the largest down.
    """
    shape = words.shape
    mask = 0xFFFFFFFF
    for size in 16, 8, 4, 2, 1:
        mask = (mask ^ (mask << size)) & 0xFFFFFFFF
        halves = words.reshape(-1, 2, size * shape[-1])
        differ = ((halves[:, :1] >> size) ^ halves[:, 1:]) & jnp.uint32(mask)
        words = loops.stored(halves ^ (differ << jnp.array([[size], [0]], jnp.uint32)))
    return words.reshape(shape)
