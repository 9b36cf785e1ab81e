"""Random numbers as a pure function of (seed, stream, shot, draw).

No generator state passes from shot to shot, so batches, threads and devices cannot change a result.
"""

from enum import IntEnum
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, UInt32

from jqram.engine import devices


class Use(IntEnum):
    """What a number is for. Each use has its own key."""

    GAP = 0
    OPERATOR = 1
    BRANCH = 2
    FIRST_SPOT = 3
    OUTCOME = 4


@jax.jit
def threefry(words: UInt32[Array, "4 draws"]) -> tuple[Array, Array]:
    """Threefry-2x32: encrypt each column's counter (rows 2 and 3) with its key (rows 0 and 1).

    This is JAX's own generator, unrolled. On CPUs JAX keeps it a loop, which XLA cannot fuse.
    """
    keys = words[0], words[1], words[0] ^ words[1] ^ 0x1BD11BDA
    x, y = words[2] + keys[0], words[3] + keys[1]
    for i in range(1, 6):
        for turn in (13, 15, 26, 6) if i % 2 else (17, 29, 16, 24):
            x += y
            y = (y << turn | y >> 32 - turn) ^ x
        x, y = x + keys[i % 3], y + keys[(i + 1) % 3] + i
    return x, y


class Dice:
    """The random numbers of one seed. `child` gives an independent family."""

    def __init__(self, seed: int, path: tuple[int, ...] = ()) -> None:
        self._seed, self._path = seed, path
        sequence = np.random.SeedSequence(seed, spawn_key=path)
        self._keys = sequence.generate_state(2 * len(Use)).reshape(-1, 2).astype(np.int64)

    def child(self, index: int) -> "Dice":
        """Dice that are independent of these, and of every other child."""
        return Dice(self._seed, (*self._path, index))

    def words(self, use: Use, shot: np.ndarray, draw: Any = 0, stream: Any = 0) -> np.ndarray:
        """Two random uint32 words for each element of the broadcast arguments, as [2, ...]."""
        shape = np.broadcast_shapes(np.shape(shot), np.shape(draw), np.shape(stream))
        count, size = int(np.prod(shape)), 2 * devices.block_size()
        inputs = np.zeros((4, -(-max(count, 1) // size) * size), np.uint32)
        key = self._keys[use]
        for row, value in enumerate((key[0] ^ stream, key[1] ^ (shot >> 32), shot, draw)):
            inputs[row, :count].reshape(shape)[...] = value
        blocks = [threefry(inputs[:, i : i + size]) for i in range(0, inputs.shape[1], size)]
        return np.concatenate(blocks, axis=1)[:, :count].reshape(2, *shape)

    def uniform(self, use: Use, shot: np.ndarray, draw: Any = 0, stream: Any = 0) -> np.ndarray:
        """Doubles in [0, 1), with 53 random bits."""
        high, low = self.words(use, shot, draw, stream)
        return high * 2.0**-32 + (low >> 11) * 2.0**-53
