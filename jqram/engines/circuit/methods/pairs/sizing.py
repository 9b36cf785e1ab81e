"""The sizes of a design's tables and arrays. There are few of them, so that few programs exist."""

from dataclasses import replace
from math import isqrt

from jqram.arrays import host
from jqram.engines.circuit.packed.packing import Packed
from jqram.engines.circuit.packed.sites import Tabulated
from jqram.engines.circuit.packed.tables import PackedShapes

_LEAST_ROWS = 64
_LEAST_FRESH_ROWS = 256
_MOST_FRESH_WORDS = 1 << 22
_LEAST_LENGTH = 1 << 14
_ACCELERATOR_WORDS = 1 << 15


def rows_for(qubits: int) -> int:
    """How many rows the state has for its qubits."""
    return host.next_capacity(qubits, _LEAST_ROWS, 4)


def with_fresh_rows(shapes: PackedShapes, qubits: int) -> PackedShapes:
    """With room for the fresh qubits of measurements. Each is used briefly, and needs no cache."""
    if qubits <= shapes.rows:
        return shapes
    fresh = host.next_capacity(qubits - shapes.rows, _LEAST_FRESH_ROWS, 4)
    words = shapes.words
    while fresh * words > _MOST_FRESH_WORDS * (1 if shapes.skips else 16) and words > 32:
        words //= 2
    return replace(shapes, rows=shapes.rows + fresh, words=words)


def gates_in_a_moment(rows: int) -> int:
    """A design with more qubits can do more at once."""
    return min(isqrt(rows), 128)


def length_for(rows: int, *circuits: Packed) -> int:
    """That of the tables of gates and sites."""
    needed = max(circuit.length for circuit in circuits)
    return host.next_capacity(needed, max(_LEAST_LENGTH, 16 * rows), 4)


def shapes_for(rows: int, noise: Tabulated, moments: int, platform: str) -> PackedShapes:
    """A CPU's rows should fit its cache. An accelerator needs many more shots to fill it."""
    if platform == "cpu":
        words = max((1 << 13) // isqrt(rows), 32)
        spots = 1 << 15
        chunk = 128
    else:
        words = min(max((1 << 26) // rows, 32), _ACCELERATOR_WORDS)
        spots = _ACCELERATOR_WORDS << 6
        chunk = _ACCELERATOR_WORDS >> 1
    least = host.next_capacity(noise.most_spots, 1 << 11, 4)
    spots = max(spots, least)
    turns = None if platform == "cpu" else host.next_capacity(moments + spots // chunk, 256, 2)
    gates = gates_in_a_moment(rows)
    shapes = PackedShapes(rows, words, gates, spots, least, chunk, noise.site_qubits, turns)
    return replace(shapes, has_conditions=noise.has_conditions)
