"""Hashing, finding equal rows, and sums whose rounding ignores the order of their terms."""

from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Int32

from jqram.arrays import bits, loops, ragged
from jqram.arrays.bits import Wide
from jqram.arrays.elementary import power_of_two

SALTS = 0x9E3779B9, 0x7F4A7C15  # for the two halves of a 64-bit hash
_DIGITS = 3
_LEAST_EXPONENT = -60  # so that the scale stays finite; terms below 2⁻⁸⁰ may be lost


def scramble(x: Array) -> Array:
    """The MurmurHash3 finaliser, a bijection of 32-bit words."""
    x = (x ^ (x >> 16)) * jnp.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * jnp.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def first_equal(shot: Int32[Array, " rows"], name: Wide, is_live: Array) -> Int32[Array, " rows"]:
    """For each live row, the first row of its shot that has the same name.

    Rows meet in a hash table. Those that equal the first row in their bucket are done, and the
    others try again with another hash.
    """
    slot = ragged.slots(len(shot))
    buckets = 2 << (len(shot).bit_length() - 1)
    State = tuple[Array, Array, Array]

    def meet(state: State) -> State:
        attempt, found, _ = state
        key = scramble(name[0] + scramble(name[1] + shot.astype(jnp.uint32)) + attempt)
        bucket = jnp.where(found < 0, (key % buckets).astype(jnp.int32), ragged.NOWHERE)
        firsts = ragged.scatter("min", jnp.full(buckets, len(shot)), bucket, slot)
        first = ragged.gather(firsts, bucket)
        theirs = ragged.gather((shot, *name), first)
        is_equal = (theirs[0] == shot) & (theirs[1] == name[0]) & (theirs[2] == name[1])
        found = jnp.where((found < 0) & is_equal, first, found)
        return attempt + 1, found, found.min() < 0

    start = jnp.uint32(0), jnp.where(is_live, -1, slot), jnp.bool_(True)
    return loops.while_loop(lambda state: state[2], meet, start)[1]


def sum_by(
    group: Int32[Array, " terms"], columns: list[Array], groups: int, most: Array
) -> list[Array]:
    """Add up each column over each group, which has at `most` so many terms.

    The terms are cut into integers, scaled to the group's largest. Those add up exactly, in any
    order, where a million floats would lose half of their digits.
    """
    width = jnp.minimum(29 - bits.top_index(most - 1), 16)
    exponent = (reduce(jnp.maximum, map(jnp.abs, columns)).view(jnp.int32) >> 23) - 126
    exponent = ragged.scatter("max", jnp.full(groups, _LEAST_EXPONENT), group, exponent)
    scale = power_of_two(width - ragged.gather(exponent, group))
    rest = loops.stored(jnp.stack(columns, axis=1) * scale[:, None])
    digits = []
    for _ in range(_DIGITS):
        digits.append(jnp.round(rest))
        rest = (rest - digits[-1]) * power_of_two(width + 1)
    terms = jnp.hstack(digits).astype(jnp.int32)
    totals = ragged.scatter("add", jnp.zeros((groups, terms.shape[1]), jnp.int32), group, terms)

    def column(index: int) -> Array:
        total = jnp.zeros(groups, jnp.float32)
        for digit in reversed(range(_DIGITS)):
            total = total * power_of_two(-width - 1) + totals[:, digit * len(columns) + index]
        return total * power_of_two(exponent - width)

    return [column(index) for index in range(len(columns))]
