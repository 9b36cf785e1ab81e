"""Grouping lanes by their final trees, and sums whose rounding ignores the order of their terms."""

from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Int32

from jqram.kernels import bits, loops, ragged
from jqram.kernels.bits import Wide
from jqram.kernels.elementary import power_of_two
from jqram.kernels.fingerprint import scramble

_LIMBS = 3
_LEAST_EXPONENT = -60  # so that the scale stays finite; terms below 2⁻⁸⁰ may be lost


def leaders(shot: Int32[Array, " lanes"], name: Wide, is_live: Array) -> Int32[Array, " lanes"]:
    """For each live lane, the first lane of its shot with the same name.

    Lanes meet in a hash table. The first in each bucket leads its equals, and the rest try again.
    """
    slot, buckets = ragged.slots(len(shot)), 2 << len(shot).bit_length() - 1
    State = tuple[Array, Array, Array]

    def meet(state: State) -> State:
        attempt, leader, _ = state
        key = scramble(name[0] + scramble(name[1] + shot.astype(jnp.uint32)) + attempt)
        bucket = jnp.where(leader < 0, (key % buckets).astype(jnp.int32), ragged.NOWHERE)
        firsts = ragged.scatter("min", jnp.full(buckets, len(shot)), bucket, slot)
        first = ragged.gather(firsts, bucket)
        theirs = ragged.gather((shot, *name), first)
        is_equal = (theirs[0] == shot) & (theirs[1] == name[0]) & (theirs[2] == name[1])
        leader = jnp.where((leader < 0) & is_equal, first, leader)
        return attempt + 1, leader, leader.min() < 0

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
    scaled = (
        jnp.stack(columns, axis=1) * power_of_two(width - ragged.gather(exponent, group))[:, None]
    )
    rest, limbs = loops.stored(scaled), []
    for _ in range(_LIMBS):
        limbs.append(jnp.round(rest))
        rest = (rest - limbs[-1]) * power_of_two(width + 1)
    terms = jnp.hstack(limbs).astype(jnp.int32)
    totals = ragged.scatter("add", jnp.zeros((groups, terms.shape[1]), jnp.int32), group, terms)

    def column(index: int) -> Array:
        total = jnp.zeros(groups, jnp.float32)
        for limb in reversed(range(_LIMBS)):
            total = total * power_of_two(-width - 1) + totals[:, limb * len(columns) + index]
        return total * power_of_two(exponent - width)

    return [column(index) for index in range(len(columns))]
