"""Memories that are computed from the address, by a hash or by a user's function."""

from collections.abc import Callable

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jqram.arguments.functions import OUT_OF_RANGE, FrozenFunction, inputs_to_check

SPLITMIX_STEP = 0x9E3779B97F4A7C15
SPLITMIX_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)  # shift and multiplier


class RandomWords:
    """Word i is the top of output i of the SplitMix64 generator, which has random access."""

    def __init__(self, seed: int, data_bits: int) -> None:
        self.start = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        self._spare_bits = np.uint64(64 - data_bits)

    def __call__(self, addresses: np.ndarray) -> np.ndarray:
        x = self.start + addresses.astype(np.uint64) * np.uint64(SPLITMIX_STEP)
        for shift, multiplier in SPLITMIX_ROUNDS:
            x = (x ^ (x >> shift)) * np.uint64(multiplier)
        return ((x ^ (x >> 31)) >> self._spare_bits).astype(np.int64)


class ComputedWords:
    """A user's function, with every word that it returns checked."""

    def __init__(self, function: FrozenFunction, data_bits: int) -> None:
        self.function = function
        self._data_bits = data_bits

    def __call__(self, addresses: np.ndarray) -> np.ndarray:
        flat = addresses.ravel()
        words, is_stray = self.function.evaluate(flat)
        if is_stray.any():
            where = f"address {flat[is_stray][0]}"
            raise ValueError(f"the memory function {OUT_OF_RANGE.format(where)}")
        if (is_bad := self._is_bad(words)).any():
            raise ValueError(
                f"the memory function gives {words[is_bad][0]} at address {flat[is_bad][0]}, "
                f"which is negative or too wide for {self._data_bits} data bits"
            )
        return words.astype(np.int64).reshape(addresses.shape)

    def _is_bad(self, words: np.ndarray) -> np.ndarray:
        return (words < 0) | (words >= np.int64(1 << self._data_bits))


def of_function(
    function: Callable[[Array], ArrayLike], address_bits: int, data_bits: int, wraps: bool
) -> np.ndarray | ComputedWords:
    """The words that a user's function gives now. A few are listed, and then need no compiling.

    A word that does not fit is an error only once it is read, unless it is the first or the last.
    """
    computed = ComputedWords(FrozenFunction(function, "the memory function"), data_bits)
    addresses = inputs_to_check(address_bits)
    words, is_stray = computed.function.evaluate(addresses)
    computed(np.append(addresses[is_stray][:1], addresses[[0, -1]]))
    if not wraps:
        computed.function.warn_if_it_wraps(address_bits, data_bits, "address ")
    is_whole = len(addresses) == (1 << address_bits) and not computed._is_bad(words).any()
    return words.astype(np.int64) if is_whole else computed
