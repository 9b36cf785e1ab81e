"""Drawing where noise strikes in each shot, and reading those spots back in the order of time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from jqram.arrays import bits, loops, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.kinds import Flags
from jqram.arrays.random import Use
from jqram.engines.circuit.packed.tables import GATE_ERROR, PackedShapes, SiteRows, Sites

_QUBITS_PER_WORD = 16


class SortedSpots(NamedTuple):
    """The spots of some shots, sorted by site. The padding has a site past the last."""

    site: Int32[Array, " spots"]
    shot: Int32[Array, " spots"]  # −1 for a spot that repeats the one before it
    key: Wide  # of each shot
    shots: Int32[Array, ""]  # how many had room for their spots


class Struck(NamedTuple):
    """Some spots, each with its site and its random words."""

    number: Int32[Array, " spots"]  # in the `SortedSpots`
    site: SiteRows
    shot: Int32[Array, " spots"]
    is_live: Bool[Array, " spots"]
    rows: Int32[Array, "qubits spots"]
    has_row: Bool[Array, "qubits spots"]
    word: tuple[UInt32[Array, "draws spots"], UInt32[Array, "draws spots"]]


def draw(
    sites: Sites, shapes: PackedShapes, key: Wide, shots: Array, is_noisy: Flags = True
) -> SortedSpots:
    """The spots of as many of the first `shots` keys as fit. A shot has none unless `is_noisy`.

    A shot has a Poisson number of points, each of which falls on a site by its hazard. A site is
    struck if any point falls on it, so two points on one site must count as one spot.
    """
    is_wanted = ragged.slots(len(key[0])) < shots
    slot = ragged.slots(shapes.spots)
    count = sites.spots.draw(0, random.words(key, Use.COUNT), shapes.skips) + sites.certain_count
    ends = ragged.running_count(bits.where_set(is_wanted & is_noisy, count))
    fits = is_wanted & (ends <= shapes.spots)
    shot = ragged.running_sum(ragged.scatter("add", jnp.zeros_like(slot), ends, 1))
    rank = slot - ragged.before(ends, shot)
    site = sites.where.draw(random.words(ragged.gather(key, shot), Use.SITE, rank))
    site = jnp.where(rank < sites.certain_count, ragged.gather(sites.certain, rank), site)

    shot_bits = bits.top_index(shots - 1) + 1
    is_listed = slot < bits.where_set(fits, ends).max()
    site = jnp.where(is_listed, site, sites.count)
    shot = bits.where_set(is_listed, shot)
    site, shot = ragged.sort_pairs(site, shot, shot_bits, packed=True)
    is_new = (site != jnp.roll(site, 1)) | (shot != jnp.roll(shot, 1)) | (slot == 0)
    padding = jnp.full(shapes.chunk, sites.count)
    columns = [jnp.concatenate([x, padding]) for x in (site, jnp.where(is_new, shot, -1))]
    site, shot = loops.stored(columns)
    return SortedSpots(site, shot, key, fits.sum(dtype=jnp.int32))


def read(
    sites: Sites, shapes: PackedShapes, spots: SortedSpots, start: Array, end: Array
) -> tuple[Struck, Array]:
    """A chunk of spots from number `start` on, and how many of them are at sites before `end`."""
    site, shot = (
        lax.dynamic_slice_in_dim(x, start, shapes.chunk, allow_negative_indices=False)
        for x in spots[:2]
    )
    is_due = site < end
    struck = looked_up(sites, shapes, spots.key, site, shot, is_due)
    return struck._replace(number=start + struck.number), is_due.sum(dtype=jnp.int32)


def looked_up(
    sites: Sites, shapes: PackedShapes, key: Wide, site: Array, shot: Array, is_due: Array
) -> Struck:
    """What there is to know of some spots."""
    found = SiteRows(*loops.stored(ragged.gather(sites.sites, site)).T)
    place = ragged.slots(shapes.site_qubits)[:, None]
    is_live = is_due & (shot >= 0)
    draws = ragged.slots(-(-shapes.site_qubits // _QUBITS_PER_WORD))[:, None]
    word = random.words(loops.stored(ragged.gather(key, shot)), Use.OUTCOME, found.number, draws)
    rows = ragged.gather(sites.rows, found.first + place)
    has_row = is_live & (place < found.size)
    return Struck(ragged.slots(len(site)), found, shot, is_live, rows, has_row, word)


def where_met(
    sites: Sites, shapes: PackedShapes, struck: Struck, rows: Array, state: Array
) -> Struck:
    """Leave out the spots whose condition fails. `state` is a basis state of each spot's shot."""
    if not shapes.has_conditions:
        return struck
    words = rows.shape[1]
    control = ragged.gather(sites.rows, struck.site.first + struck.site.size)
    word = ragged.gather(rows, (control >> 1, state & (words - 1))).astype(jnp.int32)
    is_met = loops.stored((((word >> (state >> (words.bit_length() - 1))) ^ control) & 1) == 0)
    return struck._replace(is_live=struck.is_live & is_met, has_row=struck.has_row & is_met)


def outcome(sites: Sites, struck: Struck, levels: Array | int = 0) -> Array:
    """What a table draws for each spot, at these levels."""
    thresholds = ragged.gather(sites.thresholds, struck.site.table + levels)
    passed = (struck.word[0][0] >> 1)[:, None] >= loops.stored(thresholds)
    return passed.sum(axis=-1, dtype=jnp.int32)


def two_bits(struck: Struck, code: Array) -> Array:
    """An outcome's two bits for each qubit, as [..., qubit, spot].

    A gate error needs no table, and draws its own powers of X and Z. From 16 qubits on, they are
    all 0 in fewer than 1 in 2³² draws, which is not worth ruling out.
    """
    place = ragged.slots(len(struck.rows))
    shift = (2 * (place % _QUBITS_PER_WORD)).astype(jnp.uint32)[:, None]
    found = code.astype(jnp.uint32)[..., None, :] >> shift
    if len(place) > 1:
        high, low = struck.word
        size = struck.site.size.astype(jnp.uint32)
        narrow = 1 + bits.scaled((high[0], low[0]), (1 << (2 * size)) - 1)[0]
        drawn = jnp.where(size < _QUBITS_PER_WORD, narrow, high[place // _QUBITS_PER_WORD])
        found = jnp.where(struck.site.table == GATE_ERROR, drawn >> shift, found)
    return bits.where_set(struck.has_row, found & 3)
