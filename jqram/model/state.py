"""Sparse states of the address register and the bus."""

from functools import cached_property
from typing import Protocol

import numpy as np

from jqram.aliases import Numbers, Seed, Vector
from jqram.arguments import annotated, checks, foreign, seeds
from jqram.model.qram import QRAM

Branches = tuple[np.ndarray, np.ndarray, np.ndarray]  # addresses, data, amplitudes


class HasBits(Protocol):
    """A `QRAM` or a design, as far as its inputs are concerned."""

    def _bits(self) -> tuple[int, int]: ...


def bits_of(qram: HasBits) -> tuple[int, int]:
    """The widths of the address and of the bus, in a QRAM or in a circuit that is one."""
    if not hasattr(qram, "_bits"):
        raise ValueError(f"qram must be a jqram.QRAM or a jqram.Circuit, got {type(qram).__name__}")
    return qram._bits()


def branch_key(addresses: np.ndarray, data: np.ndarray) -> np.ndarray:
    """One int64 a branch, which sorts by address and then by data."""
    return (addresses << checks.MAX_DATA_BITS) | data


def normalised(amplitudes: object) -> np.ndarray:
    """Check a list or a column of amplitudes, and scale it to length 1."""
    amplitudes = annotated.bare("amplitudes", foreign.array(amplitudes))
    try:
        values = np.array(amplitudes, np.complex128)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("amplitudes must be a flat list of complex numbers") from None
    values = values.ravel() if values.shape[1:] == (1,) else values
    if values.ndim != 1:
        raise ValueError(f"amplitudes must be a flat list or a column, got shape {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError("amplitudes must be finite, but one is NaN or infinite")
    if not values.any():
        raise ValueError("the state is zero: it needs at least one nonzero amplitude")
    parts = values.view(np.float64)
    parts /= np.abs(parts).max()  # or the squares could overflow or vanish
    return checks.frozen(values / np.linalg.norm(values))


def dense_vector(vector: object) -> np.ndarray:
    """The same for amplitudes whose place names their basis state."""
    return normalised(annotated.in_label_order("the vector", vector, "state", is_strict=False))


class State:
    """An input to a QRAM, the superposition Σ_b amplitudes[b]·|addresses[b]⟩|data[b]⟩.

    Each term is a *branch*, and `len(state)` counts them. An address may occur with several data
    values.

    Args:
        addresses: the address of each branch.
        data: the value of the bus in each branch. It is 0 for a plain look-up.
        amplitudes: the complex amplitude of each branch. They are normalised for you.

    Raises:
        ValueError: if the lengths differ, a pair of address and data is repeated, or all amplitudes
            are 0.

    Examples:
        >>> import jqram
        >>> jqram.State([0, 3], [0, 1], [3, 4j]).amplitudes
        array([0.6+0.j , 0. +0.8j])
    """

    def __init__(self, addresses: Numbers, data: Numbers, amplitudes: Vector) -> None:
        self._addresses = checks.words("addresses", addresses, checks.MAX_ADDRESS_BITS)
        self._data = checks.words("data", data, checks.MAX_DATA_BITS)
        self._amplitudes = normalised(amplitudes)
        lengths = len(self._addresses), len(self._data), len(self._amplitudes)
        if len(set(lengths)) > 1:
            raise ValueError(f"addresses, data and amplitudes differ in length: {lengths}")
        repeats = self.order[1:][np.diff(self._keys) == 0]
        if len(repeats):
            pair = int(self._addresses[repeats[0]]), int(self._data[repeats[0]])
            raise ValueError(f"the (address, data) pair {pair} is repeated; add its amplitudes")

    @staticmethod
    def uniform(qram: QRAM | HasBits) -> "State":
        """Make the equal superposition of all addresses, with the bus at 0. Nothing of size 2ⁿ is
        stored.

        Args:
            qram: the `QRAM`, or the design, that the state is for.

        Returns:
            The state.

        Raises:
            ValueError: if a design lacks the register `address` or `bus`.

        Examples:
            >>> import jqram
            >>> jqram.State.uniform(jqram.QRAM.random(address_bits=30))
            <State of 1,073,741,824 branches>
        """
        return UniformState(bits_of(qram)[0])

    @staticmethod
    def random(
        qram: QRAM | HasBits, branches: int, seed: Seed = 0, *, equal: bool = False
    ) -> "State":
        """Make a state on random, distinct pairs of address and data.

        Args:
            qram: the `QRAM`, or the design, that the state is for.
            branches: how many pairs, up to 2²⁴.
            seed: selects the state. An integer, a JAX key or a NumPy `Generator`.
            equal: give all branches the same amplitude, in place of complex Gaussian ones.

        Returns:
            The state, with its branches sorted.

        Raises:
            ValueError: if there are not so many pairs.

        Examples:
            >>> import jqram
            >>> jqram.State.random(jqram.QRAM.random(address_bits=20), branches=100)
            <State of 100 branches>
        """
        n, k = bits_of(qram)
        pairs = 1 << (n + k)
        branches = checks.integer("branches", branches, 1, min(pairs, checks.MAX_BRANCHES))
        rng = np.random.default_rng(seeds.checked(seed))
        chosen = np.sort(rng.choice(pairs, branches, replace=False, shuffle=False))
        amplitudes = np.ones(branches) if equal else rng.normal(size=2 * branches).view(complex)
        return State(chosen >> k, chosen % (1 << k), amplitudes)

    @staticmethod
    def from_dense(qram: QRAM | HasBits, vector: Vector) -> "State":
        """Make a state from a dense vector.

        Args:
            qram: the `QRAM`, or the design, that the state is for.
            vector: has the amplitude of |address⟩|data⟩ at index address·2ᵏ + data. It may be a
                column or a QuTiP ket.

        Returns:
            The state, with a branch for each entry that is not 0.

        Raises:
            ValueError: if the vector is zero or has the wrong length.

        Examples:
            >>> import jqram
            >>> jqram.State.from_dense(jqram.QRAM([0, 1]), [0, 1, 1, 0]).data
            array([1, 0])
        """
        n, k = bits_of(qram)
        vector = dense_vector(vector)
        if len(vector) != (1 << (n + k)):
            raise ValueError(f"{qram} needs {1 << (n + k)} amplitudes")
        (index,) = vector.nonzero()
        return State(index >> k, index % (1 << k), vector[index])

    def to_dense(self, qram: QRAM | HasBits) -> np.ndarray:
        """Write the state as a dense vector.

        Args:
            qram: the `QRAM`, or the design, that the state is for.

        Returns:
            A vector with the amplitude of |address⟩|data⟩ at index address·2ᵏ + data.

        Raises:
            ValueError: if the state does not fit the QRAM, or n + k is over 24.

        Examples:
            >>> import jqram
            >>> jqram.State([1], [0], [1]).to_dense(jqram.QRAM([0, 1])).real
            array([0., 0., 1., 0.])
        """
        self.check_fits(qram)
        n, k = bits_of(qram)
        checks.listable("the dense vector", 1 << (n + k), "keep the state sparse")
        vector = np.zeros(1 << (n + k), complex)
        vector[(self.addresses << k) | self.data] = self.amplitudes
        return vector

    @property
    def addresses(self) -> np.ndarray:
        """The address of each branch."""
        return self._addresses

    @property
    def data(self) -> np.ndarray:
        """The bus value of each branch."""
        return self._data

    @property
    def amplitudes(self) -> np.ndarray:
        """The amplitude of each branch."""
        return self._amplitudes

    @cached_property
    def address_count(self) -> int:
        """The number of distinct addresses."""
        return 1 + int(np.count_nonzero(np.diff(self._keys >> checks.MAX_DATA_BITS)))

    @cached_property
    def order(self) -> np.ndarray:
        """The permutation that sorts the branches by address, then by data."""
        return np.argsort(branch_key(self.addresses, self.data), kind="stable")

    @cached_property
    def _keys(self) -> np.ndarray:
        return branch_key(self.addresses, self.data)[self.order]

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.cumsum(np.abs(self.amplitudes[self.order]) ** 2)

    def check_fits(self, qram: QRAM | HasBits) -> None:
        """Check that the state is an input to a QRAM.

        Args:
            qram: the `QRAM`, or the design, that the state is for.

        Raises:
            ValueError: if an address or a data value has too many bits.

        Examples:
            >>> import jqram
            >>> jqram.State([1], [0], [1]).check_fits(jqram.QRAM([0, 1]))
        """
        n, k = bits_of(qram)
        address, data = self._largest
        if address >> n:
            raise ValueError(f"address {address} is out of range for a memory of {1 << n} words")
        if data >> k:
            raise ValueError(f"data value {data} is too wide for {k} data bits")

    @cached_property
    def _largest(self) -> tuple[int, int]:
        return int(self.addresses.max()), int(self.data.max())

    def pick(self, uniforms: np.ndarray) -> Branches:
        """Draw branches with the probabilities |amplitude|². Nothing is checked.

        Args:
            uniforms: an array of random numbers in [0, 1).

        Returns:
            The addresses, the data and the amplitudes of the branches that they draw.

        Examples:
            >>> import numpy as np, jqram
            >>> jqram.State([4, 7], [0, 0], [3, 4]).pick(np.array([0.1, 0.9]))[0]
            array([4, 7])
        """
        total = self._cumulative[-1]
        return self.ranked(np.searchsorted(self._cumulative, uniforms * total, side="right"))

    def find(self, addresses: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Find some branches in the state. Nothing is checked.

        Args:
            addresses: an array of addresses.
            data: an array with a bus value for each.

        Returns:
            The index of each branch, or −1 where the state lacks it.

        Examples:
            >>> import numpy as np, jqram
            >>> jqram.State([4, 7], [0, 0], [3, 4]).find(np.array([7, 5]), np.array([0, 0]))
            array([ 1, -1])
        """
        keys = branch_key(addresses, data)
        rank = np.minimum(np.searchsorted(self._keys, keys), len(self) - 1)
        return np.where(self._keys[rank] == keys, self.order[rank], -1)

    def amplitude(self, addresses: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Look up ⟨address, data|state⟩ for some basis states. Nothing is checked.

        Args:
            addresses: an array of addresses.
            data: an array with a bus value for each.

        Returns:
            The amplitude of each, which is 0 where the state has no such branch.

        Examples:
            >>> import numpy as np, jqram
            >>> state = jqram.State([4, 7], [0, 0], [3, 4])
            >>> state.amplitude(np.array([7, 5]), np.array([0, 0])).real
            array([0.8, 0. ])
        """
        branch = self.find(addresses, data)
        return np.where(branch >= 0, self.amplitudes[branch], 0)

    def rank(self, addresses: np.ndarray) -> np.ndarray:
        """Count the branches whose address is below a given one. Nothing is checked.

        Args:
            addresses: an array of addresses.

        Returns:
            The count for each.

        Examples:
            >>> import numpy as np, jqram
            >>> jqram.State([4, 7], [0, 0], [3, 4]).rank(np.array([4, 5, 8]))
            array([0, 1, 2])
        """
        return np.searchsorted(self._keys, addresses << checks.MAX_DATA_BITS)

    def ranked(self, rank: np.ndarray) -> Branches:
        """Look up branches by their places in sorted order. Nothing is checked.

        Args:
            rank: an array of places.

        Returns:
            The addresses, the data and the amplitudes of those branches.

        Examples:
            >>> import numpy as np, jqram
            >>> jqram.State([7, 4], [0, 0], [3, 4]).ranked(np.array([0]))[0]
            array([4])
        """
        branch = self.order[rank]
        return self.addresses[branch], self.data[branch], self.amplitudes[branch]

    def __len__(self) -> int:
        return len(self._addresses)

    def __getstate__(self) -> dict[str, object]:
        """Leave out whatever can be worked out again."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    def __setstate__(self, fields: dict[str, object]) -> None:
        for name, value in fields.items():
            setattr(self, name, checks.frozen(value) if isinstance(value, np.ndarray) else value)

    def __repr__(self) -> str:
        return f"<State of {len(self):,} branches>"


def checked_state(name: str, state: object) -> State:
    """Return `state` if it is a `State`."""
    if hasattr(state, "shape") or hasattr(state, "__array__"):
        raise ValueError(f"{name} must be a jqram.State; use jqram.State.from_dense(qram, vector)")
    return checks.instance(name, state, State)


class UniformState(State):
    """All addresses, answering look-ups in closed form. Its arrays are built only on request."""

    def __init__(self, address_bits: int) -> None:
        self._size = 1 << address_bits

    def _everywhere(self, value: complex) -> np.ndarray:
        checks.listable("the uniform state", self._size, "ask for some with .amplitude(...)")
        return np.broadcast_to(value, self._size)

    @cached_property
    def addresses(self) -> np.ndarray:
        return checks.frozen(np.arange(len(self.data)))

    @property
    def data(self) -> np.ndarray:
        return self._everywhere(0)

    @property
    def amplitudes(self) -> np.ndarray:
        return self._everywhere(complex(self._size**-0.5))

    @cached_property
    def address_count(self) -> int:
        return self._size

    @cached_property
    def _largest(self) -> tuple[int, int]:
        return self._size - 1, 0

    def pick(self, uniforms: np.ndarray) -> Branches:
        return self.ranked((uniforms * self._size).astype(np.int64))

    def find(self, addresses: np.ndarray, data: np.ndarray) -> np.ndarray:
        return np.where((data == 0) & (addresses < self._size), addresses, -1)

    def amplitude(self, addresses: np.ndarray, data: np.ndarray) -> np.ndarray:
        return (self.find(addresses, data) >= 0) * complex(self._size**-0.5)

    def rank(self, addresses: np.ndarray) -> np.ndarray:
        return np.minimum(addresses, self._size)

    def ranked(self, rank: np.ndarray) -> Branches:
        return rank, np.zeros_like(rank), np.full(rank.shape, complex(self._size**-0.5))

    def __len__(self) -> int:
        return self._size
