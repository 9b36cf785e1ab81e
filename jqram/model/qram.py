"""The device: a classical memory behind a tree of routers."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from jqram.aliases import JaxFunction, Numbers, Seed, Words
from jqram.arguments import checks, listed, seeds
from jqram.model import words
from jqram.model.rates import Parts
from jqram.model.router_types import ROUTER_TYPES
from jqram.model.words import ComputedWords, RandomWords
from jqram.names import ROUTERS

_FIXED = "routers", "address_bits", "data_bits", "memory"
_WORDS_WORTH_LISTING = 1 << 12  # a table that fits the cache is quicker than hashing


class QRAM:
    """A QRAM of 2ⁿ words with k bits each, which takes |i⟩|j⟩ to |i⟩|j ⊕ memory[i]⟩.

    It keeps the words that it was made with, whatever happens later to the list, or to the
    variables that a function reads. Its arguments `data_bits`, `routers` and `address_bits` are
    also attributes, which cannot be changed.

    Args:
        memory: 2ⁿ words, or a JAX function from one `uint32` address to its word. Words are whole
            numbers, bit strings or rows of bits, with the most significant bit first.
        data_bits: k, from 1 to 32. By default it is the number of bits given, or that of the widest
            word.
        routers: `"qutrit"` for routers that can wait, or `"qubit"` for those that always point
            somewhere.
        address_bits: n, from 1 to 30. Only a function needs it.
        pad: the word with which to fill a list up to a power of two, or up to 2ⁿ.
        wraps: says that the function wraps around 2³² on purpose, as a hash does. Otherwise there
            is a warning if wider arithmetic would give other values.

    Raises:
        ValueError: if the number of words is no power of two, or a word is negative, fractional or
            too wide.

    Examples:
        >>> import jqram
        >>> jqram.QRAM([5, 0, 3, 6], data_bits=3)
        QRAM(address_bits=2, data_bits=3, routers='qutrit')
        >>> jqram.QRAM(["001", "100", "011"], pad=0).memory
        array([1, 4, 3, 0])
    """

    def __init__(
        self,
        memory: Words | JaxFunction,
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
            self.address_bits = address_bits
            self.data_bits = data_bits
            if not isinstance(memory, RandomWords):
                memory = words.of_function(memory, address_bits, data_bits, wraps)
            self._source = memory
        self._connect()

    def _connect(self) -> None:
        """Set `lookup`: `read` without its checks, for int64 addresses known to be in range."""
        self.lookup: Callable[[np.ndarray], np.ndarray]
        if isinstance(self._source, np.ndarray):
            vars(self)["memory"] = checks.frozen(self._source)
            self.lookup = self._source.take
            return
        self.lookup = self._source
        if isinstance(self._source, RandomWords) and self.size <= _WORDS_WORTH_LISTING:
            self.lookup = self.memory.take

    @classmethod
    def random(
        cls, address_bits: int, data_bits: int = 1, seed: Seed = 0, routers: str = "qutrit"
    ) -> Self:
        """Make a QRAM of pseudo-random words. Each is computed from its address, so none is stored.

        Args:
            address_bits: n, from 1 to 30.
            data_bits: k, from 1 to 32.
            seed: selects the words. An integer, a JAX key or a NumPy `Generator`.
            routers: `"qutrit"` or `"qubit"`.

        Returns:
            The QRAM.

        Raises:
            ValueError: if an argument is out of range.

        Examples:
            >>> import jqram
            >>> jqram.QRAM.random(address_bits=30, data_bits=8).size
            1073741824
        """
        data_bits = checks.integer("data_bits", data_bits, 1, checks.MAX_DATA_BITS)
        memory = RandomWords(seeds.checked(seed), data_bits)
        return cls(memory, data_bits, routers, address_bits=address_bits)

    @property
    def size(self) -> int:
        """The number of words, 2ⁿ."""
        return 1 << self.address_bits

    @property
    def router_levels(self) -> int:
        """How many levels a router has, which is 3 for qutrits and 2 for qubits."""
        return ROUTER_TYPES[self.routers].levels

    @cached_property
    def memory(self) -> np.ndarray:
        """All 2ⁿ words, as a read-only array. For n above 24, use `read` instead."""
        checks.listable("the memory", self.size, "use qram.read(addresses)")
        return checks.frozen(self.lookup(np.arange(self.size)))

    def read(self, addresses: Numbers) -> np.ndarray:
        """Look up some words classically. `lookup` does the same for an `int64` array, with no
        checks.

        Args:
            addresses: a list of addresses.

        Returns:
            An array with the word at each.

        Raises:
            ValueError: if an address is out of range, or a memory function gives a word that does
                not fit.

        Examples:
            >>> import jqram
            >>> jqram.QRAM([5, 0, 3, 6]).read([3, 0])
            array([6, 5])
        """
        return self.lookup(checks.words("addresses", addresses, self.address_bits))

    @property
    def _version(self) -> Self:
        """See `Subject`. A QRAM never changes."""
        return self

    def _bits(self) -> tuple[int, int]:
        return self.address_bits, self.data_bits

    def _selection(self, postselect: object) -> int:
        return checks.integer("postselect", postselect, 0, self.address_bits)

    def _noisy_parts(self, channel: str, sites: str) -> Parts:
        return Parts(range(self.address_bits), exposure=4 * self.address_bits**2)

    def _summary(self) -> str:
        return f"{self.routers} routers"

    def _with_routers(self, routers: str) -> Self:
        """The same words, behind another kind of router."""
        other = copy.copy(self)
        vars(other)["routers"] = checks.one_of("routers", routers, ROUTERS)
        return other

    def __setattr__(self, name: str, value: object) -> None:
        """Tables are kept for a QRAM, and circuits refer to it, so it must stay as it was made."""
        is_made = "lookup" in vars(self)
        if is_made and name in _FIXED:
            raise AttributeError(f"the {name} of a QRAM cannot be changed; make a new QRAM")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, object]:
        names = "routers", "address_bits", "data_bits", "_source"
        return {name: getattr(self, name) for name in names}

    def __setstate__(self, fields: dict[str, object]) -> None:
        vars(self).update(fields)
        self._connect()

    def __repr__(self) -> str:
        return (
            f"QRAM(address_bits={self.address_bits}, data_bits={self.data_bits}, "
            f"routers={self.routers!r})"
        )


def has_hadamards(qram: QRAM) -> bool:
    """Does the tree see the bus between two layers of Hadamards, as with qubit routers?"""
    return ROUTER_TYPES[qram.routers].fetches_signs
