"""The device: a classical memory behind a tree of routers."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from jqram.model import checks
from jqram.model.words import ComputedWords, RandomWords
from jqram.names import ROUTERS

_WORDS_WORTH_LISTING = 1 << 12  # a table that fits the cache is quicker than hashing


class QRAM:
    """An (n, k)-QRAM, which maps |i⟩|j⟩ to |i⟩|j ⊕ memory[i]⟩.

    Args:
        memory: 2ⁿ whole numbers, or a JAX function from one `uint32` address to its word.
        data_bits: k, from 1 to 32. For a listed memory, the widest word by default.
        routers: `"qutrit"` or `"qubit"`.
        address_bits: n, from 1 to 30. Only a function needs it.

    >>> QRAM([5, 0, 3, 6], data_bits=3)
    QRAM(address_bits=2, data_bits=3, routers='qutrit')
    """

    def __init__(
        self,
        memory: Any,
        data_bits: int | None = None,
        routers: str = "qutrit",
        *,
        address_bits: int | None = None,
    ) -> None:
        self.routers = checks.one_of("routers", routers, ROUTERS)
        if data_bits is not None:
            data_bits = checks.integer("data_bits", data_bits, 1, checks.MAX_DATA_BITS)
        if address_bits is not None:
            address_bits = checks.integer("address_bits", address_bits, 1, checks.MAX_ADDRESS_BITS)
        # `read` without its checks, for int64 arrays of addresses known to be in range.
        self.lookup: Callable[[np.ndarray], np.ndarray]
        self._source: np.ndarray | RandomWords | ComputedWords
        if callable(memory):
            if address_bits is None or data_bits is None:
                raise ValueError("a memory that is a function needs address_bits and data_bits")
            self.address_bits, self.data_bits = address_bits, data_bits
            generated = isinstance(memory, RandomWords)
            self.lookup = self._source = memory if generated else ComputedWords(memory, data_bits)
            self.lookup(np.array([0, self.size - 1]))
            if generated and self.size <= _WORDS_WORTH_LISTING:
                self.lookup = self.memory.take
            return
        table = checks.words("memory", memory, data_bits or checks.MAX_DATA_BITS)
        if len(table) < 2 or len(table) & (len(table) - 1):
            raise ValueError(
                f"memory has length {len(table)}, which is not a power of two (2, 4, 8, ...); "
                "to pad it, use jqram.load_qram(..., pad=0) or --pad 0"
            )
        depth = len(table).bit_length() - 1
        if address_bits not in (None, depth):
            raise ValueError(f"address_bits is {address_bits}, but memory has {len(table)} words")
        self.address_bits = checks.integer("address_bits", depth, 1, checks.MAX_ADDRESS_BITS)
        self.data_bits = data_bits or max(1, int(table.max()).bit_length())
        self.lookup = table.take
        self.__dict__["memory"] = self._source = table

    @classmethod
    def random(
        cls, address_bits: int, data_bits: int = 1, seed: int = 0, routers: str = "qutrit"
    ) -> Self:
        """A QRAM of pseudo-random words. Each is computed from its address, so none is stored."""
        data_bits = checks.integer("data_bits", data_bits, 1, checks.MAX_DATA_BITS)
        words = RandomWords(checks.seed(seed), data_bits)
        return cls(words, data_bits, routers, address_bits=address_bits)

    @property
    def size(self) -> int:
        """The number of words, 2ⁿ."""
        return 1 << self.address_bits

    @property
    def router_levels(self) -> int:
        """3 for qutrit routers, 2 for qubit routers."""
        return 3 if self.routers == "qutrit" else 2

    @cached_property
    def memory(self) -> np.ndarray:
        """All 2ⁿ words."""
        checks.listable("the memory", self.size, "use qram.read(addresses)")
        return checks.frozen(self.lookup(np.arange(self.size)))

    def read(self, addresses: Any) -> np.ndarray:
        """The words at a list of addresses."""
        return self.lookup(checks.words("addresses", addresses, self.address_bits))

    def __repr__(self) -> str:
        return (
            f"QRAM(address_bits={self.address_bits}, data_bits={self.data_bits}, "
            f"routers={self.routers!r})"
        )
