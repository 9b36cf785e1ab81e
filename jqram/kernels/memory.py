"""Looking up words, whichever way the memory was given."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, ragged
from jqram.model.words import SPLITMIX_ROUNDS, SPLITMIX_STEP
from jqram.program.tables import Program


@jax.jit
def _splitmix(start: Array, index: Array) -> Array:
    """The high word of `RandomWords`, in 32-bit arithmetic."""
    x = bits.wide_product((jnp.zeros_like(index), index), SPLITMIX_STEP)
    x = bits.wide_sum(x, (start[..., 0], start[..., 1]))
    for shift, multiplier in SPLITMIX_ROUNDS:
        x = bits.wide_product(bits.wide_xorshift(x, shift), multiplier)
    return bits.wide_xorshift(x, 31)[0]


def read(program: Program, address: Array, which: Any = 0) -> tuple[Array, Array]:
    """The word at each address of memory number `which`, and whether it is out of range, as a
    user's function may be."""
    memory, unsigned = program.memory, address.astype(jnp.uint32)
    if program.memory_function is not None:
        word, is_beyond_32_bits = program.memory_function(unsigned)
        return word, is_beyond_32_bits | (word >> memory.data_bits != 0)
    first, is_listed, start = ragged.gather(memory[1:4], jnp.int32(which))
    generated = _splitmix(start, unsigned) >> 32 - memory.data_bits
    word = jnp.where(is_listed, ragged.gather(memory.words, first + address), generated)
    return word, jnp.zeros(address.shape, bool)
