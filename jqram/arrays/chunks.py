"""Working on a short stretch of a long list, such as the faults of one step.

A CPU takes a small chunk at a time, until the stretch is done. An accelerator would wait
for the host at each chunk, so it takes the whole list at every step, and masks the rest.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jqram.arrays import loops, ragged
from jqram.arrays.kinds import Ints

Carry = TypeVar("Carry")

_CHUNKS_PER_LIST = 42  # a list of 2,048 then has chunks of 48 rows, enough for most steps
# JAX 0.10 makes one kernel of a very small loop, and cannot compile `loops.stored` inside that.
_LEAST_ROWS = 32


class Chunk(NamedTuple):
    """Some rows of a list."""

    columns: PyTree
    is_live: Array
    start: Ints  # the number of the first

    def store(self, column: Array, values: Array) -> Array:
        """Write a value for each live row."""
        new = jnp.where(self.is_live, values, _rows(column, self.start, len(values)))
        return lax.dynamic_update_slice(column, new, [self.start], allow_negative_indices=False)


def _rows(column: Array, start: Ints, count: int) -> Array:
    return lax.dynamic_slice(column, [start], [count], allow_negative_indices=False)


class ChunkedList:
    """A list, given as a pytree of vectors of one length."""

    def __init__(self, columns: PyTree, skips: bool) -> None:
        self._length = len(jax.tree.leaves(columns)[0])
        self._skips = skips
        self._columns = loops.stored(columns)

    def fold(self, span: Array, change: Callable[[Chunk, Carry], Carry], carry: Carry) -> Carry:
        """Call `change(chunk, carry)` until it has seen the rows from `span[0]` to `span[1]`."""
        size = max(self._length // _CHUNKS_PER_LIST, _LEAST_ROWS) if self._skips else self._length

        def turn(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
            # At the end of the list a chunk reaches back, over rows that are no longer due.
            due = state[0]
            start = jnp.minimum(state[0], self._length - size)
            columns = jax.tree.map(lambda x: _rows(x, start, size), self._columns)
            row = start + ragged.slots(size)
            chunk = Chunk(columns, (due <= row) & (row < span[1]), start)
            return due + size, change(chunk, state[1])

        if not self._skips:
            return turn((span[0], carry))[1]
        return loops.while_loop(lambda state: state[0] < span[1], turn, (span[0], carry))[1]
