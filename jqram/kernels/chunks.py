"""Working on the few spots or junctions of a block that one step concerns.

A CPU takes them a small chunk at a time, for as long as there are any. An accelerator would wait
for the host at each chunk, so it takes the whole list at every step, and masks the rest.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import loops, ragged
from jqram.kernels.ragged import Rows
from jqram.program.shapes import Shapes

Carry = TypeVar("Carry")

_CHUNKS_PER_BLOCK = 42  # 48 rows in the usual block, which is enough for most steps


class Chunk(NamedTuple):
    """Some rows of a list."""

    columns: Any
    is_live: Array
    numbers: Array | None  # of the rows, or None for all of them

    def store(self, column: Array, values: Array) -> Array:
        """Write a value for each live row."""
        if self.numbers is None:
            return jnp.where(self.is_live, values, column)
        return ragged.scatter("set", column, self.numbers, values, self.is_live)


class Chunks(NamedTuple):
    """A list with a row for each slot of a block."""

    shapes: Shapes
    rows: Any

    @classmethod
    def of(cls, shapes: Shapes, columns: Any) -> "Chunks":
        """From a pytree of vectors."""
        return cls(shapes, Rows.of(columns) if shapes.skips else loops.stored(columns))

    def fold(self, span: Array, change: Callable[[Chunk, Carry], Carry], carry: Carry) -> Carry:
        """Call `change(chunk, carry)` until it has seen the rows from `span[0]` to `span[1]`."""
        (start, stop), size = span, self.shapes.paths // _CHUNKS_PER_BLOCK
        if not self.shapes.skips:
            slot = ragged.slots(self.shapes.paths)
            return change(Chunk(self.rows, (start <= slot) & (slot < stop), None), carry)

        def turn(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
            index = state[0] + ragged.slots(size)
            return state[0] + size, change(Chunk(self.rows[index], index < stop, index), state[1])

        return loops.while_loop(lambda state: state[0] < stop, turn, (start, carry))[1]
