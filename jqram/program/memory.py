"""A QRAM's words as tables."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.words import ComputedWords, RandomWords
from jqram.program.arrays import padded
from jqram.program.branches import capacity
from jqram.program.tables import Memory

_padded: WeakKeyDictionary[QRAM, np.ndarray] = WeakKeyDictionary()


def tables(qram: QRAM) -> tuple[Memory, Callable[[Any], Any] | None]:
    """The tables, and the function that stands in for them if the memory is one."""
    source = qram._source
    if qram not in _padded:
        listed = source if isinstance(source, np.ndarray) else np.zeros(0)
        _padded[qram] = padded(listed, capacity(len(listed)), np.uint32)
    start = int(source.start[0]) if isinstance(source, RandomWords) else 0
    memory = Memory(
        words=_padded[qram],
        is_listed=np.bool_(isinstance(source, np.ndarray)),
        start=np.array(divmod(start, 1 << 32), np.uint32),
        data_bits=np.uint32(qram.data_bits),
    )
    return memory, source.traced if isinstance(source, ComputedWords) else None
