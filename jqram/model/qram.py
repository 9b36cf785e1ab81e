"""The device: a classical memory behind a tree of routers."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from jqram.arguments import checks, listed, seeds
from jqram.arguments.seeds import Seed
from jqram.model import words
from jqram.model.router_types import ROUTER_TYPES
from jqram.model.words import ComputedWords, RandomWords
from jqram.names import ROUTERS

_WORDS_WORTH_LISTING = 1 << 12  # a table that fits the cache is quicker than hashing


class QRAM:
    """An (n, k)-QRAM, which maps |i⟩|j⟩ to |i⟩|j ⊕ memory[i]⟩.

    Args:
        memory: 2ⁿ words, or a JAX function from one `uint32` address to its word. Words are whole
            numbers, bit strings or rows of bits, with the most significant bit first.
        data_bits: k, from 1 to 32. By default, the number of bits given, or the widest word.
        routers: `"qutrit"` or `"qubit"`.
        address_bits: n, from 1 to 30. Only a function needs it.
        pad: the word with which to fill a list up to a power of two, or up to 2^`address_bits`.
        wraps: says that a function wraps around on purpose, as a hash does. Otherwise it gets a
            warning if wider arithmetic would give other words.

    A QRAM keeps the words that it was made with, whatever happens later to the list, or to the
    variables that the function reads.

    >>> QRAM([5, 0, 3, 6], data_bits=3)
    QRAM(address_bits=2, data_bits=3, routers='qutrit')
    >>> QRAM(["001", "100", "011"], pad=0).memory
    array([1, 4, 3, 0])
    """

    def __init__(
        self,
        memory: Any,
        data_bits: int | None = None,
        routers: str = "qutrit",
        *,
        address_bits: int | None = None,
        pad: int | None = None,
        wraps: bool = False,
    ) -> None:
        self.routers = checks.one_of("routers", routers, ROUTERS)
        if data_bits is not None:
            data_bits = checks.integer("data_bits", data_bits, 1, checks.MAX_DATA_BITS)
        if address_bits is not None:
            address_bits = checks.integer("address_bits", address_bits, 1, checks.MAX_ADDRESS_BITS)
        self._source: np.ndarray | RandomWords | ComputedWords
        if not callable(memory):
            self._source, self.data_bits = listed.table(memory, data_bits, address_bits, pad)
            depth = len(self._source).bit_length() - 1
            self.address_bits = checks.integer("address_bits", depth, 1, checks.MAX_ADDRESS_BITS)
        elif address_bits is None or data_bits is None or pad is not None:
            raise ValueError("a memory that is a function needs address_bits and data_bits, no pad")
        else:
            self.address_bits, self.data_bits = address_bits, data_bits
            if not isinstance(memory, RandomWords):
                memory = words.of_function(memory, address_bits, data_bits, wraps)
            self._source = memory
        self._connect()

    def _connect(self) -> None:
        """Set `lookup`: `read` without its checks, for int64 addresses known to be in range."""
        self.lookup: Callable[[np.ndarray], np.ndarray]
        if isinstance(self._source, np.ndarray):
            vars(self)["memory"], self.lookup = checks.frozen(self._source), self._source.take
            return
        self.lookup = self._source
        if isinstance(self._source, RandomWords) and self.size <= _WORDS_WORTH_LISTING:
            self.lookup = self.memory.take

    @classmethod
    def random(
        cls, address_bits: int, data_bits: int = 1, seed: Seed = 0, routers: str = "qutrit"
    ) -> Self:
        """A QRAM of pseudo-random words. Each is computed from its address, so none is stored."""
        data_bits = checks.integer("data_bits", data_bits, 1, checks.MAX_DATA_BITS)
        memory = RandomWords(seeds.checked(seed), data_bits)
        return cls(memory, data_bits, routers, address_bits=address_bits)

    @property
    def size(self) -> int:
        """The number of words, 2ⁿ."""
        return 1 << self.address_bits

    @property
    def router_levels(self) -> int:
        """3 for qutrit routers, 2 for qubit routers."""
        return ROUTER_TYPES[self.routers].levels

    @cached_property
    def memory(self) -> np.ndarray:
        """All 2ⁿ words."""
        checks.listable("the memory", self.size, "use qram.read(addresses)")
        return checks.frozen(self.lookup(np.arange(self.size)))

    def read(self, addresses: Any) -> np.ndarray:
        """The words at a list of addresses."""
        return self.lookup(checks.words("addresses", addresses, self.address_bits))

    def __getstate__(self) -> dict[str, Any]:
        names = "routers", "address_bits", "data_bits", "_source"
        return {name: getattr(self, name) for name in names}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._connect()

    def __repr__(self) -> str:
        return (
            f"QRAM(address_bits={self.address_bits}, data_bits={self.data_bits}, "
            f"routers={self.routers!r})"
        )
