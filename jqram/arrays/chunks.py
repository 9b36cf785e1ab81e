"""Working on a short stretch of a long list, such as the faults of one step.

A CPU takes a small chunk at a time, until the stretch is done. An accelerator would wait
for the host at each chunk, so it takes the whole list at every step, and masks the rest.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import loops, ragged
from jqram.arrays.ragged import Rows

Carry = TypeVar("Carry")

_CHUNKS_PER_LIST = 42  # a list of 2,048 then has chunks of 48 rows, enough for most steps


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


class ChunkedList:
    """A list, given as a pytree of vectors of one length."""

    def __init__(self, columns: Any, skips: bool) -> None:
        self._length, self._skips = len(jax.tree.leaves(columns)[0]), skips
        self._rows = Rows.of(columns) if skips else loops.stored(columns)

    def fold(self, span: Array, change: Callable[[Chunk, Carry], Carry], carry: Carry) -> Carry:
        """Call `change(chunk, carry)` until it has seen the rows from `span[0]` to `span[1]`."""
        (start, stop), size = span, self._length // _CHUNKS_PER_LIST
        if not self._skips:
            slot = ragged.slots(self._length)
            return change(Chunk(self._rows, (start <= slot) & (slot < stop), None), carry)

        def turn(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
            index = state[0] + ragged.slots(size)
            return state[0] + size, change(Chunk(self._rows[index], index < stop, index), state[1])

        return loops.while_loop(lambda state: state[0] < stop, turn, (start, carry))[1]
