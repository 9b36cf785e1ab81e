"""Lists of any length in arrays of a fixed one: look-ups, searches, running sums and sorting.

A *slot* is one position in such an array. It is *live* if the list reaches that far. Several lists
lie end to end, and are known by their `ends`, the prefix sums of their lengths.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Int32, PyTree

from jqram.arrays import bits, loops
from jqram.arrays.kinds import Columns, Flags, Ints

_SATURATED = (1 << 30) - 1
_UNROLLED = 8  # a running total then stays in a register for so many elements
_DROP = {"mode": "drop", "wrap_negative_indices": False}
NOWHERE = (1 << 31) - 1  # an index at which a store is dropped


def slots(count: int) -> Int32[Array, " count"]:
    """0, 1, … count − 1."""
    return lax.iota(jnp.int32, count)


def gather(table: Columns, index: Array | tuple[Array, ...]) -> Columns:
    """`table[index]`, for each array of a pytree. An index out of bounds reads the nearest end."""
    return jax.tree.map(lambda x: x.at[index].get(mode="clip", wrap_negative_indices=False), table)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """Vectors of one length, side by side. Moving whole rows takes one kernel, and not one each."""

    table: Int32[Array, "rows columns"]
    structure: PyTreeDef = field(metadata={"static": True})
    types: tuple[np.dtype, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, columns: PyTree) -> "Rows":
        """From a pytree of vectors, whose elements have at most 32 bits."""
        leaves, structure = jax.tree.flatten(columns)
        words = [x.view(jnp.int32) if x.dtype == jnp.float32 else jnp.int32(x) for x in leaves]
        table = loops.stored(jnp.stack(words, axis=1))
        return cls(table, structure, tuple(x.dtype for x in leaves))

    def columns(self) -> PyTree:
        """The pytree of vectors."""
        words = [self.table[..., i] for i in range(len(self.types))]
        return self.structure.unflatten(
            x.view(kind) if kind == jnp.float32 else x.astype(kind)
            for x, kind in zip(words, self.types, strict=True)
        )

    def __getitem__(self, index: Array) -> PyTree:
        return loops.stored(gather(self, index)).columns()


def scatter(how: str, table: Columns, index: Array, values: PyTree, where: Flags = True) -> Columns:
    """`table.at[index].<how>(values)` in pytrees, but not outside `where` or out of bounds."""
    index = jnp.where(where, index, NOWHERE)
    return jax.tree.map(lambda x, new: getattr(x.at[index], how)(new, **_DROP), table, values)


def _running(combine: Callable[[Array, Array], Array], values: Array) -> Array:
    """Fold each prefix: on a CPU one element after another, and elsewhere by doubling."""

    def in_order(values: Array) -> Array:
        def add(total: Array, value: Array) -> tuple[Array, Array]:
            return (combine(total, value),) * 2

        return lax.scan(add, 0 * values[0], values, unroll=_UNROLLED)[1]

    def by_doubling(values: Array) -> Array:
        def double(power: Array, total: Array) -> Array:
            before = slots(len(values)) - (1 << power)
            return combine(total, bits.where_set(before >= 0, gather(total, before)))

        return loops.repeat(0, (len(values) - 1).bit_length(), double, values)

    return lax.platform_dependent(values, cpu=in_order, default=by_doubling)


def running_sum(values: Array) -> Array:
    """Inclusive prefix sums, which wrap around."""
    return _running(jnp.add, values)


def running_count(counts: Array) -> Array:
    """Inclusive prefix sums of counts, which stop at 2³⁰ − 1."""
    return _running(lambda a, b: jnp.minimum(a + b, _SATURATED), counts.astype(jnp.int32))


def true_slots(flags: Array) -> tuple[Array, Array]:
    """The indices of the true flags, in order and padded, and how many there are."""
    ends = running_count(flags)
    return scatter("set", 0 * ends, ends - 1, slots(len(flags)), flags), ends[-1]


def count_below(
    keys: Sequence[Array],
    needle: Sequence[Array],
    start: Ints = 0,
    stop: Ints | None = None,
    longest: Ints | None = None,
) -> Array:
    """Bisect `keys[start:stop]` for the first index whose key is not below each needle.

    A key may have several words, the most significant first. No range is longer than `longest`.
    If that is a Python int, the search takes a fixed number of turns.
    """
    stop, longest = (len(keys[0]) if x is None else x for x in (stop, longest))
    turns = longest.bit_length() if isinstance(longest, int) else bits.top_index(longest) + 1

    def halve(turn: Array, found: Array) -> Array:
        further = found + (1 << (turns - 1 - turn))
        is_below: Flags = False
        for key, word in reversed(list(zip(gather(keys, further - 1), needle, strict=True))):
            is_below = (key < word) | ((key == word) & is_below)
        return jnp.where(is_below & (further <= stop), further, found)

    shape = jnp.broadcast_shapes(needle[0].shape, jnp.shape(start))
    return loops.repeat(0, turns, halve, jnp.broadcast_to(jnp.int32(start), shape))


class Members(NamedTuple):
    """The members of several lists, laid end to end."""

    owner: Array  # which list
    rank: Array  # within it
    is_live: Array


def members(ends: Array, index: Array) -> Members:
    """The members numbered `index`, of lists whose lengths have the prefix sums `ends`."""
    owner = count_below([ends], [index + 1])
    return Members(owner, index - before(ends, owner), index < ends[-1])


def spread(ends: Array, count: int, first: Ints = 0) -> Members:
    """The same for `count` members in a row, from number `first`. This needs no search.

    Each list that is not empty writes its number into the slot where it starts, and a running
    maximum carries that number on to the list's other members.
    """
    index = first + slots(count)
    next_ends = jnp.append(ends[1:], NOWHERE)
    starts = jnp.maximum(ends, first)
    zero = jnp.zeros_like(index)
    marks = scatter("set", zero, starts - first, slots(len(ends)) + 1, next_ends > starts)
    owner = _running(jnp.maximum, marks)
    return Members(owner, index - before(ends, owner), index < ends[-1])


def before(ends: Array, index: Array) -> Array:
    """The exclusive prefix sum at `index`, from the inclusive ones."""
    return bits.where_set(index > 0, gather(ends, index - 1))


def sort_pairs(
    major: Array, minor: Array, minor_bits: Ints, *, packed: bool
) -> tuple[Array, Array]:
    """Sort pairs of whole numbers. If a pair fits one word, XLA sorts it several times faster."""
    if not packed:
        major, minor = lax.sort((major, minor), num_keys=2, is_stable=False)
        return major, minor
    shift = jnp.uint32(minor_bits)
    both = lax.sort((major.astype(jnp.uint32) << shift) | minor.astype(jnp.uint32), is_stable=False)
    return (both >> shift).astype(jnp.int32), (both & ((1 << shift) - 1)).astype(jnp.int32)
