"""Looking up words, whichever way the memory was given."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, ragged
from jqram.model.words import SPLITMIX_ROUNDS, SPLITMIX_STEP
from jqram.program.tables import Memory, Program


@jax.jit
def _splitmix(start: Array, index: Array) -> Array:
    """The high word of `RandomWords`, in 32-bit arithmetic."""
    x = bits.wide_product((jnp.zeros_like(index), index), SPLITMIX_STEP)
    x = bits.wide_sum(x, (start[..., 0], start[..., 1]))
    for shift, multiplier in SPLITMIX_ROUNDS:
        x = bits.wide_product(bits.wide_xorshift(x, shift), multiplier)
    return bits.wide_xorshift(x, 31)[0]


def stored_word(memory: Memory, address: Array, which: Any = 0) -> Array:
    """The word at each address of memory number `which`, which is listed or random."""
    first, is_listed, start = ragged.gather(memory[1:4], jnp.int32(which))
    generated = _splitmix(start, address.astype(jnp.uint32)) >> 32 - memory.data_bits
    return jnp.where(is_listed, ragged.gather(memory.words, first + address), generated)


def read(program: Program, address: Array, which: Any = 0) -> tuple[Array, Array]:
    """The same for any memory, and whether the word is out of range, as a function's may be."""
    if program.memory_function is None:
        return stored_word(program.memory, address, which), jnp.zeros(address.shape, bool)
    word, is_invalid = program.memory_function(address.astype(jnp.uint32))
    return word, is_invalid | (word >> program.memory.data_bits != 0)
