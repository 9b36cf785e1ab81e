"""Random words as a pure function of (key, shot, node, draw).

No generator state passes from shot to shot, so batches, threads and devices cannot change a result.
"""

from enum import IntEnum
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, loops, ragged
from jqram.kernels.bits import Wide
from jqram.program.shapes import Shapes
from jqram.program.tables import Distributions

_OWN_KEYS = 0x6A717261  # keeps a shot's key apart from those that `jax.random.split` gives


class Use(IntEnum):
    """What a word is for."""

    BRANCH = 0
    BUS = 1
    FIRST_SPOT = 2
    STRUCK = 3
    COUNT = 4
    ANCHOR = 5
    POSITION = 6
    SITE = 7
    CHOICE = 8
    OUTCOME = 9
    CONTROL = 10
    SIBLING = 11
    CALL = 12
    WAIT = 13
    PIECE = 14
    SHARE = 15


@jax.jit
def threefry(key: Wide, counter: Wide) -> Wide:
    """Threefry-2x32. This is JAX's own generator, unrolled, so that XLA can fuse it on CPUs."""
    keys = *key, key[0] ^ key[1] ^ 0x1BD11BDA
    x, y = counter[0] + keys[0], counter[1] + keys[1]
    for i in range(1, 6):
        for turn in (13, 15, 26, 6) if i % 2 else (17, 29, 16, 24):
            x += y
            y = (y << turn | y >> 32 - turn) ^ x
        x, y = x + keys[i % 3], y + keys[(i + 1) % 3] + i
    return x, y


def shot_keys(stream: Array, shot: Array) -> Wide:
    """The keys of shots, counted from a `stream` of four words: a key, and a 64-bit first shot."""
    number = bits.wide_sum((stream[2], stream[3]), (jnp.uint32(0), shot.astype(jnp.uint32)))
    return loops.stored(threefry((stream[0] ^ _OWN_KEYS, stream[1]), number))


def words(key: Wide, use: Any, node: Any = 0, draw: Any = 0) -> Wide:
    """Two random words for each element of the broadcast arguments. `draw` is below 2²⁸."""
    counter = jnp.uint32(node), jnp.uint32(draw) << 4 | jnp.uint32(use)
    return loops.stored(threefry(key, counter))


def word(key: Wide, use: Any, node: Any = 0) -> Array:
    """One random word, for half the work of two."""
    return loops.stored(threefry(key, (jnp.uint32(node), jnp.uint32(use)))[0])


def fraction(word: Array) -> Array:
    """A float strictly between 0 and 1."""
    return ((word >> 9).astype(jnp.float32) + 0.5) * 2.0**-23


def outcome(shapes: Shapes, table: Distributions, row: Any, word: Wide) -> Array:
    """Turn random words into draws from rows of a table."""
    width = table.high.shape[1]
    keys, start = (table.high.ravel(), table.low.ravel()), row * width
    needle = word[0], word[1] | 1  # never 0, so that an outcome of probability 0 is never drawn
    longest = ragged.Longest(table.length, width)
    found = ragged.count_below(shapes, keys, needle, start, start + table.length, longest)
    return found - start + ragged.gather(table.least, jnp.int32(row))
