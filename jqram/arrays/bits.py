"""Arithmetic on words, including 64-bit numbers held as (high, low)."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

Wide = tuple[Array, Array]


def where_set(word: Array, mask: Array) -> Array:
    """`mask` where `word` is not zero, else 0."""
    return jnp.where(word.astype(bool), mask, jnp.zeros((), mask.dtype))


def choose(condition: Array, first: PyTree, second: PyTree) -> PyTree:
    """`jnp.where`, for each pair of arrays in two pytrees."""
    return jax.tree.map(lambda *both: jnp.where(condition, *both), first, second)


def top_index(word: Array) -> Array:
    """⌊log₂ word⌋, or −1 for 0."""
    return 31 - lax.clz(word.astype(jnp.int32))


def top_bit(word: Array) -> Array:
    """The highest set bit, or 0."""
    return where_set(word, 1 << top_index(word))  # for 0, the shift may give anything


def low_bits(count: Array | int) -> Array:
    """A word whose lowest `count` bits are set, from none of them to all 32.

    StableHLO leaves open what a shift by 32 gives, so that case is set apart.
    """
    count = jnp.asarray(count).astype(jnp.uint32)
    return jnp.where(count < 32, (jnp.uint32(1) << (count & 31)) - 1, jnp.uint32(0xFFFFFFFF))


def is_wider(word: Array, width: Array | int) -> Array:
    """Does an unsigned word need more than `width` bits, for any width up to 32?"""
    return word > low_bits(width)


def lowest_bit(word: Array) -> Array:
    """The lowest set bit, or 0."""
    return word & -word


def nth_bit(word: Array, rank: Array) -> Array:
    """The set bit that has `rank` set bits below it, found by bisection."""
    index = jnp.zeros_like(word)
    for width in (16, 8, 4, 2, 1):
        below = lax.population_count(word & ((1 << (index + width)) - 1))
        index += width * (below <= rank)
    return 1 << index


def is_odd(word: Array) -> Array:
    """Is the number of set bits odd?"""
    return (lax.population_count(word) & 1) == 1


def squared(z: Array) -> Array:
    """|z|², with no square root."""
    return z.real**2 + z.imag**2


def high_product(a: Array, b: Array) -> Array:
    """The high word of a 32 × 32-bit product."""
    low = (a & 0xFFFF) * (b & 0xFFFF)
    across = (a >> 16) * (b & 0xFFFF)
    back = (a & 0xFFFF) * (b >> 16)
    middle = (low >> 16) + (across & 0xFFFF) + (back & 0xFFFF)
    return (a >> 16) * (b >> 16) + (across >> 16) + (back >> 16) + (middle >> 16)


def scaled(word: Wide, count: Array) -> Wide:
    """The whole part of count·word / 2⁶⁴, and the first 32 bits of what is left."""
    product = high_product(word[0], count), word[0] * count
    return wide_sum(product, (jnp.uint32(0), high_product(word[1], count)))


def wide_product(a: Wide, number: int) -> Wide:
    """a·number modulo 2⁶⁴."""
    high, low = map(jnp.uint32, divmod(number, 1 << 32))
    return high_product(a[1], low) + a[0] * low + a[1] * high, a[1] * low


def wide_fraction(a: Wide, b: Wide) -> Wide:
    """a·b / 2⁶⁴, rounded down by less than 3."""
    total = high_product(a[0], b[0]), a[0] * b[0]
    for across in high_product(a[0], b[1]), high_product(a[1], b[0]):
        total = wide_sum(total, (jnp.uint32(0), across))
    return total


def wide_sum(a: Wide, b: Wide) -> Wide:
    """a + b modulo 2⁶⁴."""
    low = a[1] + b[1]
    return a[0] + b[0] + (low < b[1]), low


def wide_xorshift(a: Wide, shift: int) -> Wide:
    """a ^ a >> shift, for a shift below 32."""
    return a[0] ^ (a[0] >> shift), a[1] ^ ((a[1] >> shift) | (a[0] << (32 - shift)))
