"""An input state as tables, in the forms that pairs and trajectories read."""

from collections.abc import Sequence
from functools import cached_property

import jax
import numpy as np

from jqram.arguments.checks import MAX_BRANCHES
from jqram.arrays import distributions, host, rounding
from jqram.engines import cache
from jqram.engines.shared.basis import check_listable, working_branches, working_state
from jqram.engines.shared.tables import Branches, Buckets, Listing
from jqram.model.qram import QRAM, has_hadamards
from jqram.model.state import State, UniformState

MAX_ROWS = 1 << 26  # of several states, or of several memories, in all
_FORMS_KEPT = 8  # of one state, for buses of different widths
_WORTH_TRANSFORMING = MAX_BRANCHES // 16


def capacity(count: int) -> int:
    """The padded length of a table of branches or of words."""
    return host.next_capacity(count, 1 << 12, 16 if count <= (1 << 16) else 4)


class ListedState:
    """The branches of a state that have any weight, or with `keeps_all` every one.

    A uniform state with `bus_bits` is uniform over that many bits of the bus as well.
    """

    def __init__(
        self,
        state: State,
        bus_bits: int = 0,
        *,
        hadamards_due: bool = False,
        keeps_all: bool = False,
    ) -> None:
        self._hadamards_due = hadamards_due
        self._is_uniform = isinstance(state, UniformState)
        self._bus_bits = bus_bits
        self._listed = state.ranked(np.arange(1 if self._is_uniform else len(state)))
        if self._is_uniform:
            self.count = len(state) << bus_bits
        else:
            has_weight = np.abs(self._listed[2]) ** 2 > rounding.TINY
            listed = *self._listed[:2], self._listed[2] * has_weight
            address, bus, amplitude = (column[has_weight | keeps_all] for column in listed)
            self._listed = (address, bus, amplitude)
            self.count = len(address)

    def weighted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The address, the bus and the weight of every branch."""
        if not self._is_uniform:
            return self._listed[0], self._listed[1], np.abs(self._listed[2]) ** 2
        address, bus = np.divmod(np.arange(self.count), 1 << self._bus_bits)
        return address, bus, np.broadcast_to(1 / self.count, self.count)

    def words_below(self, address: np.ndarray) -> np.ndarray:
        """How many of the 2⁶⁴ random words draw a branch below each address, or one fewer."""
        every = np.iinfo(np.uint64).max
        if self._is_uniform:
            n = (self.count >> self._bus_bits).bit_length() - 1
            return np.where(address >> n, every, address.astype(np.uint64) << (64 - n))
        rank = np.searchsorted(self._listed[0], address)
        high, low = (half[rank - 1].astype(np.uint64) for half in self.tables.cumulative)
        return ((high << 32) | low) * (rank > 0)

    @cached_property
    def same_path(self) -> float:
        """The probability that two branches, drawn by weight, end on the same node."""
        if self._is_uniform:
            return 2 / (self.count >> self._bus_bits)
        address, _, weight = self.weighted()
        by_node = np.add.reduceat(weight, np.flatnonzero(host.starts_of_runs(address >> 1)))
        return float(np.sum(by_node**2))

    @cached_property
    def siblings(self) -> int:
        """The most branches at one address."""
        if self._is_uniform:
            return 1 << self._bus_bits
        starts = np.flatnonzero(host.starts_of_runs(self._listed[0]))
        return int(np.diff(starts, append=self.count).max())

    @property
    def rows(self) -> int:
        """The fewest rows that its tables can have."""
        return host.next_power_of_two(len(self._listed[0]))

    @cached_property
    def tables(self) -> Branches:
        """What the kernels read."""
        return self.in_rows(capacity(self.rows))

    def in_rows(self, rows: int) -> Branches:
        """The same, padded to so many rows."""
        address, bus, amplitude = self._listed
        weight = np.array([1 / self.count]) if self._is_uniform else np.abs(amplitude) ** 2
        (high,), (low,), *_ = distributions.tabulate(weight[None], 1, rows)
        listed = 0 if self._is_uniform else self.count
        by_weight, weight_shift = _buckets(high[:listed], rows)
        by_address, address_shift = _buckets(address[:listed], rows)
        return Branches(
            address=host.padded(address, rows, np.int32),
            bus=host.padded(bus, rows, np.uint32),
            amplitude=host.padded(amplitude, rows, np.complex64),
            weight=host.padded(weight, rows, np.float32),
            cumulative=(high, low),
            by_weight=by_weight,
            by_address=by_address,
            state=Listing(
                first=np.int32(0),
                rows=np.int32(rows),
                total=np.int32(self.count),
                weight_shift=np.uint32(weight_shift),
                address_shift=np.int32(address_shift),
                is_uniform=np.bool_(self._is_uniform),
                bus_bits=np.int32(self._bus_bits),
                is_before_hadamards=np.bool_(self._hadamards_due),
            ),
        )


def _buckets(keys: np.ndarray, rows: int) -> tuple[Buckets, int]:
    """So many buckets for sorted keys, and the shift from a key to its bucket."""
    shift = max(int(keys.max(initial=0)).bit_length() - (rows - 1).bit_length(), 0)
    counts = np.bincount(keys.astype(np.int64) >> shift, minlength=rows)
    return Buckets(host.padded(np.cumsum(counts), rows, np.int32), np.int32(counts.max())), shift


def several(states: Sequence[ListedState]) -> Branches:
    """The tables of some states, end to end. One that is given twice is listed once."""
    distinct = dict.fromkeys(states)
    ends = np.cumsum([state.rows for state in distinct])
    if ends[-1] > MAX_ROWS:
        raise ValueError("the states have over 2**26 branches in all; give fewer in one call")
    parts = {state: state.in_rows(state.rows) for state in distinct}
    first = {state: np.int32(end - state.rows) for state, end in zip(distinct, ends, strict=True)}

    def join(*columns: np.ndarray) -> np.ndarray:
        if not columns[0].ndim:
            return max(columns)
        return host.padded(np.concatenate(columns), capacity(ends[-1]), columns[0].dtype.type)

    listings = (parts[state].state._replace(first=first[state]) for state in states)
    vectors = (by_input(column, 2) for column in zip(*listings, strict=True))
    return jax.tree.map(join, *parts.values())._replace(state=Listing(*vectors))


def by_input(values: Sequence[object], each: int = 1) -> np.ndarray:
    """A padded table with `each` rows for each of several inputs."""
    table = np.array(values)
    spare = each * host.next_capacity(len(table) / each, 1 << 10, 16) - len(table)
    return np.pad(table, [(0, spare)] + [(0, 0)] * (table.ndim - 1))


def for_trajectories(qram: QRAM, state: State) -> ListedState:
    """Every branch in the working basis."""
    check_listable(qram, state)
    return _input(qram, state, transform=True)


def for_whole_states(qram: QRAM, state: State) -> ListedState:
    """The same, with the branches of no weight as well, since the output has a place for each."""
    listed = for_trajectories(qram, state)
    if listed.count == working_branches(qram, state):
        return listed
    return ListedState(working_state(qram, state), keeps_all=True)


def for_pairs(qram: QRAM, state: State) -> ListedState:
    """The state in the working basis if that helps and is small, or else as it was given.

    Several bus values at one address interfere under the Hadamards. Listing the result lets pairs
    be drawn by their true weights, which lowers the variance.
    """
    addresses = state.address_count
    is_small = (addresses << qram.data_bits) <= _WORTH_TRANSFORMING
    return _input(qram, state, transform=addresses < len(state) and is_small)


def _input(qram: QRAM, state: State, *, transform: bool) -> ListedState:
    """States never change, so each keeps its tables for as long as it lives."""
    bus_bits = qram.data_bits if has_hadamards(qram) else 0
    is_transformed = transform and bus_bits > 0

    def listed() -> ListedState:
        if not is_transformed:
            return ListedState(state, hadamards_due=bus_bits > 0)
        if isinstance(state, UniformState):
            return ListedState(state, bus_bits)
        return ListedState(working_state(qram, state))

    return cache.kept(state, (bus_bits, is_transformed), listed, _FORMS_KEPT)
