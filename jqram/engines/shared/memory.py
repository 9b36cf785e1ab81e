"""A QRAM's words as tables, and looking them up on the device."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arguments.checks import MAX_BRANCHES
from jqram.arguments.functions import FrozenFunction
from jqram.arrays import bits, ragged
from jqram.arrays.host import padded
from jqram.arrays.kinds import Ints
from jqram.engines import cache
from jqram.engines.shared.states import MAX_ROWS, by_input, capacity
from jqram.engines.shared.tables import MemoryTables
from jqram.model.qram import QRAM
from jqram.model.words import SPLITMIX_ROUNDS, SPLITMIX_STEP, ComputedWords, RandomWords

Tables = tuple[MemoryTables, FrozenFunction | None]


class HasWords(Protocol):
    """Any tables that hold a memory. If that is a function, it stands in for `memory`."""

    @property
    def memory(self) -> MemoryTables: ...

    @property
    def memory_function(self) -> FrozenFunction | None: ...


def tables(qram: QRAM) -> Tables:
    """The tables, and the function that stands in for them if the memory is one."""
    source = qram._source
    listed = source if isinstance(source, np.ndarray) else np.zeros(0)
    pad = partial(padded, listed, capacity(len(listed)), np.uint32)
    memory = MemoryTables(
        words=cache.kept(qram, MemoryTables, pad, room=1),
        first=np.zeros(1, np.int32),
        is_listed=np.array([isinstance(source, np.ndarray)]),
        start=_start(qram)[None],
        data_bits=np.uint32(qram.data_bits),
    )
    return memory, source.function if isinstance(source, ComputedWords) else None


def several(qrams: Sequence[QRAM]) -> Tables:
    """The same for QRAMs of one size. Unless they are all one, any function is listed."""
    if len(distinct := dict.fromkeys(qrams)) == 1:
        memory, function = tables(qrams[0])
        vectors = (by_input(list(vector) * len(qrams)) for vector in memory[1:4])
        return MemoryTables._make((memory.words, *vectors, memory.data_bits)), function
    listed = [qram for qram in distinct if not isinstance(qram._source, RandomWords)]
    size = qrams[0].size
    if len(listed) * size > MAX_ROWS or (listed and size > MAX_BRANCHES):
        raise ValueError(
            "memories that are lists or functions may have 2**24 words each and 2**26 in all; "
            "use QRAM.random, or make a call for each"
        )
    first = {qram: index * size for index, qram in enumerate(listed)}
    words = np.concatenate([[], *(qram.memory for qram in listed)])
    memory = MemoryTables(
        words=padded(words, capacity(len(words)), np.uint32),
        first=by_input([np.int32(first.get(qram, 0)) for qram in qrams]),
        is_listed=by_input([qram in first for qram in qrams]),
        start=by_input([_start(qram) for qram in qrams]),
        data_bits=np.uint32(qrams[0].data_bits),
    )
    return memory, None


def _start(qram: QRAM) -> np.ndarray:
    start = int(qram._source.start[0]) if isinstance(qram._source, RandomWords) else 0
    return np.array(divmod(start, 1 << 32), np.uint32)


@jax.jit
def _splitmix(start: Array, index: Array) -> Array:
    """The high word of `RandomWords`, in 32-bit arithmetic."""
    x = bits.wide_product((jnp.zeros_like(index), index), SPLITMIX_STEP)
    x = bits.wide_sum(x, (start[..., 0], start[..., 1]))
    for shift, multiplier in SPLITMIX_ROUNDS:
        x = bits.wide_product(bits.wide_xorshift(x, shift), multiplier)
    return bits.wide_xorshift(x, 31)[0]


def stored_word(memory: MemoryTables, address: Array, which: Ints = 0) -> Array:
    """The word at each address of memory number `which`, which is listed or random."""
    first, is_listed, start = ragged.gather(memory[1:4], jnp.int32(which))
    generated = _splitmix(start, address.astype(jnp.uint32)) >> (32 - memory.data_bits)
    return jnp.where(is_listed, ragged.gather(memory.words, first + address), generated)


def read(program: HasWords, address: Array, which: Ints = 0) -> tuple[Array, Array]:
    """The same for any memory, and whether the word is out of range, as a function's may be."""
    if program.memory_function is None:
        return stored_word(program.memory, address, which), jnp.zeros(address.shape, bool)
    word, is_invalid = program.memory_function(address.astype(jnp.uint32))
    return word, is_invalid | bits.is_wider(word, program.memory.data_bits)
