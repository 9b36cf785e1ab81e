"""The no-jump factor of a faultless branch, in closed form."""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import loops, ragged
from jqram.program.tables import Program


def log_factor(program: Program, address: Array, bus: Array, word: Array) -> Array:
    """Its complex logarithm, less `NoJump.log_scale`, for branches whose memory holds `word`."""
    table, values = program.no_jump, jnp.stack([address.astype(bus.dtype), bus, bus ^ word])

    def add_byte(byte: Array, total: Array) -> Array:
        for i, value in enumerate(values):
            index = (4 * i + byte) * 256 + (value.astype(jnp.int32) >> 8 * byte & 255)
            total += ragged.gather(table.by_byte.ravel(), index)
        return total

    size = 2 if program.shapes.half_words else 4
    turns = program.shapes.bound(size * (table.counters > 0), size)
    return loops.repeat(0, turns, add_byte, jnp.full(address.shape, table.constant))
