"""A QRAM's words as tables."""

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from jqram.model.checks import MAX_BRANCHES
from jqram.model.qram import QRAM
from jqram.model.words import ComputedWords, RandomWords
from jqram.program.arrays import padded
from jqram.program.branches import MAX_ROWS, by_input, capacity
from jqram.program.tables import Memory

_padded: WeakKeyDictionary[QRAM, np.ndarray] = WeakKeyDictionary()


Tables = tuple[Memory, Callable[[Any], Any] | None]


def tables(qram: QRAM) -> Tables:
    """The tables, and the function that stands in for them if the memory is one."""
    source = qram._source
    if qram not in _padded:
        listed = source if isinstance(source, np.ndarray) else np.zeros(0)
        _padded[qram] = padded(listed, capacity(len(listed)), np.uint32)
    memory = Memory(
        words=_padded[qram],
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
        return Memory._make((memory.words, *vectors, memory.data_bits)), function
    listed = [qram for qram in distinct if not isinstance(qram._source, RandomWords)]
    size = qrams[0].size
    if len(listed) * size > MAX_ROWS or (listed and size > MAX_BRANCHES):
        raise ValueError(
            "memories that are lists or functions may have 2**24 words each and 2**26 in all; "
            "use QRAM.random, or make a call for each"
        )
    first = {qram: index * size for index, qram in enumerate(listed)}
    words = np.concatenate([[], *(qram.memory for qram in listed)])
    memory = Memory(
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
