"""Memories that are computed from the address, and never stored."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jqram.model.settings import own_settings

SPLITMIX_STEP = 0x9E3779B97F4A7C15
SPLITMIX_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)  # shift and multiplier
_ADDRESSES_PER_CALL = 1 << 13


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


@dataclass(frozen=True, eq=False)
class _Traced:
    """A user's function over an array of addresses, in the precision that it was given in.

    Two are equal if they wrap one function, so that their QRAMs share compiled programs.
    """

    function: Callable[[jax.Array], Any]
    x64: bool

    def __call__(self, addresses: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The words as `uint32`, and which of them that type cannot hold."""
        with jax.enable_x64(self.x64):
            given = jax.vmap(self.function)(addresses.ravel()).reshape(addresses.shape)
            word = given.astype(np.uint32)
            return word, (given < 0) | (word.astype(given.dtype) != given)

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, _Traced) and other.x64 == self.x64
        return is_alike and other.function is self.function  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return id(self.function)


class ComputedWords:
    """A user's JAX function, compiled for one shape, with every word that it returns checked."""

    def __init__(self, function: Callable[[jax.Array], Any], data_bits: int) -> None:
        self.traced = _Traced(function, bool(jax.enable_x64.value))
        self._data_bits = data_bits
        try:
            with own_settings(), jax.enable_x64(self.traced.x64):
                word = jax.eval_shape(function, jax.ShapeDtypeStruct((), np.uint32))
        except (TypeError, IndexError) as error:
            raise ValueError(f"memory must be a function that JAX can trace: {error}") from error
        if getattr(word, "shape", None) != () or word.dtype.kind not in "biu":
            raise ValueError(f"the memory function must return one integer, got {word}")

    @cached_property
    def _compiled(self) -> Callable[[np.ndarray], Any]:
        return jax.jit(jax.vmap(self.traced.function))

    def __getstate__(self) -> dict[str, Any]:
        return {"traced": self.traced, "_data_bits": self._data_bits}

    def __call__(self, addresses: np.ndarray) -> np.ndarray:
        shape, addresses = addresses.shape, addresses.ravel()
        calls = -(-len(addresses) // _ADDRESSES_PER_CALL)
        padded = np.zeros((max(calls, 1), _ADDRESSES_PER_CALL), np.uint32)
        padded.ravel()[: len(addresses)] = addresses
        with own_settings(), jax.enable_x64(self.traced.x64):
            words = np.concatenate([self._compiled(row) for row in padded])[: len(addresses)]
        bad = (words < 0) | (words >= np.int64(1 << self._data_bits))
        if bad.any():
            raise ValueError(
                f"the memory function gives {words[bad][0]} at address {addresses[bad][0]}, "
                f"which is negative or too wide for {self._data_bits} data bits"
            )
        return words.astype(np.int64).reshape(shape)
