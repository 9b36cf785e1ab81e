"""Sparse states of the address register and the bus."""

from functools import cached_property
from typing import Any

import numpy as np

from jqram.arguments import annotated, checks, foreign, seeds
from jqram.arguments.seeds import Seed
from jqram.model.qram import QRAM

Branches = tuple[np.ndarray, np.ndarray, np.ndarray]  # addresses, data, amplitudes


def branch_key(addresses: np.ndarray, data: np.ndarray) -> np.ndarray:
    """One int64 a branch, which sorts by address and then by data."""
    return addresses << checks.MAX_DATA_BITS | data


def normalised(amplitudes: Any) -> np.ndarray:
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


def dense_vector(vector: Any) -> np.ndarray:
    """The same for amplitudes whose place names their basis state."""
    return normalised(annotated.in_label_order("the vector", vector, "state", is_strict=False))


class State:
    """The superposition Σ_b amplitudes[b]·|addresses[b]⟩|data[b]⟩, normalised on construction.

    Each term is a *branch*. An address may occur with several data values.

    >>> State([0, 3], [0, 1], [3, 4j]).amplitudes
    array([0.6+0.j , 0. +0.8j])
    """

    def __init__(self, addresses: Any, data: Any, amplitudes: Any) -> None:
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
    def uniform(qram: QRAM) -> "State":
        """Every address with equal amplitude, and data 0. Nothing of size 2ⁿ is stored."""
        return UniformState(checks.instance("qram", qram, QRAM).address_bits)

    @staticmethod
    def random(qram: QRAM, branches: int, seed: Seed = 0, *, equal: bool = False) -> "State":
        """Random distinct (address, data) pairs, with complex Gaussian or `equal` amplitudes."""
        pairs = checks.instance("qram", qram, QRAM).size << qram.data_bits
        branches = checks.integer("branches", branches, 1, min(pairs, checks.MAX_BRANCHES))
        rng = np.random.default_rng(seeds.checked(seed))
        chosen = np.sort(rng.choice(pairs, branches, replace=False, shuffle=False))
        amplitudes = np.ones(branches) if equal else rng.normal(size=2 * branches).view(complex)
        return State(chosen >> qram.data_bits, chosen % (1 << qram.data_bits), amplitudes)

    @staticmethod
    def from_dense(qram: QRAM, vector: Any) -> "State":
        """The state whose amplitude of |address⟩|data⟩ is `vector[address·2ᵏ + data]`."""
        vector = dense_vector(vector)
        if len(vector) != qram.size << qram.data_bits:
            raise ValueError(f"{qram} needs {qram.size << qram.data_bits} amplitudes")
        (index,) = vector.nonzero()
        return State(index >> qram.data_bits, index % (1 << qram.data_bits), vector[index])

    def to_dense(self, qram: QRAM) -> np.ndarray:
        """The vector that `from_dense` reads."""
        self.check_fits(qram)
        checks.listable("the dense vector", qram.size << qram.data_bits, "keep the state sparse")
        vector = np.zeros(qram.size << qram.data_bits, complex)
        vector[self.addresses << qram.data_bits | self.data] = self.amplitudes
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

    def check_fits(self, qram: QRAM) -> None:
        """Raise `ValueError` unless every branch is a valid input to `qram`."""
        address, data = self._largest
        if address >= qram.size:
            raise ValueError(f"address {address} is out of range for a memory of {qram.size} words")
        if data >> qram.data_bits:
            raise ValueError(f"data value {data} is too wide for {qram.data_bits} data bits")

    @cached_property
    def _largest(self) -> tuple[int, int]:
        return int(self.addresses.max()), int(self.data.max())

    def pick(self, uniforms: np.ndarray) -> Branches:
        """Turn uniform numbers in [0, 1) into branches drawn by |amplitude|²."""
        total = self._cumulative[-1]
        return self.ranked(np.searchsorted(self._cumulative, uniforms * total, side="right"))

    def find(self, addresses: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The index of each given branch, or −1 where the state lacks it."""
        keys = branch_key(addresses, data)
        rank = np.minimum(np.searchsorted(self._keys, keys), len(self) - 1)
        return np.where(self._keys[rank] == keys, self.order[rank], -1)

    def amplitude(self, addresses: np.ndarray, data: np.ndarray) -> np.ndarray:
        """⟨address, data|state⟩ for each given pair."""
        branch = self.find(addresses, data)
        return np.where(branch >= 0, self.amplitudes[branch], 0)

    def rank(self, addresses: np.ndarray) -> np.ndarray:
        """How many branches have an address below each given one."""
        return np.searchsorted(self._keys, addresses << checks.MAX_DATA_BITS)

    def ranked(self, rank: np.ndarray) -> Branches:
        """The (addresses, data, amplitudes) at given places in sorted order."""
        branch = self.order[rank]
        return self.addresses[branch], self.data[branch], self.amplitudes[branch]

    def __len__(self) -> int:
        return len(self._addresses)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out whatever can be worked out again."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            setattr(self, name, checks.frozen(value) if isinstance(value, np.ndarray) else value)

    def __repr__(self) -> str:
        return f"<State of {len(self):,} branches>"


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
