"""An input state as tables, in the forms that pairs and trajectories read."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from jqram.model.checks import MAX_BRANCHES
from jqram.model.qram import QRAM
from jqram.model.state import State, UniformState
from jqram.program import arrays, distributions
from jqram.program.basis import check_listable, working_state
from jqram.program.shapes import rung
from jqram.program.tables import Branches, Buckets

_NEGLIGIBLE = 1e-30  # a weight whose products would underflow in single precision
_WORTH_TRANSFORMING = MAX_BRANCHES // 16
_known: WeakKeyDictionary[State, dict[tuple, "Input"]] = WeakKeyDictionary()


def capacity(count: int) -> int:
    """The padded length of a table of branches or of words."""
    return rung(count, 1 << 12, 16) if count <= 1 << 16 else rung(count, 1 << 16, 4)


class Input:
    """The branches of a state that have any weight.

    A uniform state with `bus_bits` is uniform over that many bits of the bus as well.
    """

    def __init__(self, state: State, bus_bits: int = 0, *, hadamards_due: bool = False) -> None:
        self._hadamards_due = hadamards_due
        self._is_uniform, self._bus_bits = isinstance(state, UniformState), bus_bits
        self._listed = state.ranked(np.arange(1 if self._is_uniform else len(state)))
        if self._is_uniform:
            self.count = len(state) << bus_bits
        else:
            has_weight = np.abs(self._listed[2]) ** 2 > _NEGLIGIBLE
            address, bus, amplitude = (column[has_weight] for column in self._listed)
            self._listed, self.count = (address, bus, amplitude), len(address)

    def weighted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The address, the bus and the weight of every branch."""
        if not self._is_uniform:
            return self._listed[0], self._listed[1], np.abs(self._listed[2]) ** 2
        address, bus = np.divmod(np.arange(self.count), 1 << self._bus_bits)
        return address, bus, np.broadcast_to(1 / self.count, self.count)

    @cached_property
    def same_path(self) -> float:
        """The probability that two branches, drawn by weight, end on the same node."""
        if self._is_uniform:
            return 2 / (self.count >> self._bus_bits)
        address, _, weight = self.weighted()
        by_node = np.add.reduceat(weight, np.flatnonzero(arrays.starts_of_runs(address >> 1)))
        return float(np.sum(by_node**2))

    @cached_property
    def tables(self) -> Branches:
        """What the kernels read."""
        address, bus, amplitude = self._listed
        weight, size = np.abs(amplitude) ** 2, capacity(len(address))
        if self._is_uniform:
            weight = np.array([1 / self.count])
        (high,), (low,), *_ = distributions.tabulate(weight[None], 1, size)
        listed = 0 if self._is_uniform else self.count
        return Branches(
            address=arrays.padded(address, size, np.int32),
            bus=arrays.padded(bus, size, np.uint32),
            amplitude=arrays.padded(amplitude, size, np.complex64),
            weight=arrays.padded(weight, size, np.float32),
            cumulative=(high, low),
            by_weight=_buckets(high[:listed], size),
            by_address=_buckets(address[:listed], size),
            total=np.int32(self.count),
            is_uniform=np.bool_(self._is_uniform),
            bus_bits=np.int32(self._bus_bits),
            is_before_hadamards=np.bool_(self._hadamards_due),
        )


def _buckets(keys: np.ndarray, size: int) -> Buckets:
    """So many buckets for sorted keys."""
    shift = max(int(keys.max(initial=0)).bit_length() - (size - 1).bit_length(), 0)
    counts, starts = np.bincount(keys >> shift, minlength=size), arrays.aligned(size + 1, np.int32)
    np.cumsum(counts, out=starts[1:])
    return Buckets(starts, np.uint32(shift), np.int32(counts.max()))


def for_trajectories(qram: QRAM, state: State) -> Input:
    """Every branch in the working basis."""
    check_listable(qram, state)
    return _input(qram, state, transform=True)


def for_pairs(qram: QRAM, state: State) -> Input:
    """The better form to draw from. It lists nothing that grows with 2ⁿ or 2ᵏ beyond a bound."""
    # Several data values at an address interfere; listing the result weights the draws by it.
    addresses = state.address_count
    is_small = addresses << qram.data_bits <= _WORTH_TRANSFORMING
    return _input(qram, state, transform=addresses < len(state) and is_small)


def _input(qram: QRAM, state: State, *, transform: bool) -> Input:
    """States never change, so each keeps its tables for as long as it lives."""
    bus_bits = qram.data_bits if qram.routers == "qubit" else 0
    forms, form = _known.setdefault(state, {}), (bus_bits, transform and bus_bits > 0)
    if form not in forms:
        if not form[1]:
            forms[form] = Input(state, hadamards_due=bus_bits > 0)
        elif isinstance(state, UniformState):
            forms[form] = Input(state, bus_bits)
        else:
            forms[form] = Input(working_state(qram, state))
    return forms[form]
