"""Random words as a pure function of (key, shot, node, draw).

No generator state passes from shot to shot, so batches, threads and devices cannot change a result.
"""

from enum import IntEnum

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, loops
from jqram.arrays.bits import Wide
from jqram.arrays.kinds import Ints

_OWN_KEYS = 0x6A717261  # keeps a shot's key apart from those that `jax.random.split` gives


class Use(IntEnum):
    """What a word is for. Words for different uses are independent."""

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
    RANGE = 14
    SHARE = 15


@jax.jit
def threefry(key: Wide, counter: Wide) -> Wide:
    """Threefry-2x32. This is JAX's own generator, unrolled, so that XLA can fuse it on CPUs."""
    keys = *key, key[0] ^ key[1] ^ 0x1BD11BDA
    x = counter[0] + keys[0]
    y = counter[1] + keys[1]
    for i in range(1, 6):
        for turn in (13, 15, 26, 6) if i % 2 else (17, 29, 16, 24):
            x += y
            y = ((y << turn) | (y >> (32 - turn))) ^ x
        x = x + keys[i % 3]
        y = y + keys[(i + 1) % 3] + i
    return x, y


def shot_number(stream: Array, shot: Array) -> Wide:
    """The 64-bit numbers of shots. A `stream` is four words: a key, and the number of shot 0."""
    return bits.wide_sum((stream[2], stream[3]), (jnp.uint32(0), shot.astype(jnp.uint32)))


def shot_keys(stream: Array, shot: Array) -> Wide:
    """The keys of some shots of a stream."""
    return loops.stored(threefry((stream[0] ^ _OWN_KEYS, stream[1]), shot_number(stream, shot)))


def words(key: Wide, use: Ints | np.ndarray, node: Ints = 0, draw: Ints = 0) -> Wide:
    """Two random words for each element of the broadcast arguments. `draw` is below 2²⁸."""
    counter = jnp.uint32(node), (jnp.uint32(draw) << 4) | jnp.uint32(use)
    return loops.stored(threefry(key, counter))


def word(key: Wide, use: Ints | np.ndarray, node: Ints = 0) -> Array:
    """One random word, for half the work of two."""
    return loops.stored(threefry(key, (jnp.uint32(node), jnp.uint32(use)))[0])


def fraction(word: Array) -> Array:
    """A float strictly between 0 and 1."""
    return ((word >> 9).astype(jnp.float32) + 0.5) * 2.0**-23
