"""Sorting gates and sites into moments, on the host, in time that is linear in their number."""

import cmath
from array import array
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from jqram.arrays import host
from jqram.circuits.channels import QubitChannel
from jqram.circuits.operations import Controls, Disturb, Gate, Matrix, Noisy, Swap
from jqram.engines.circuit.packed import tables
from jqram.engines.circuit.packed.tables import TURN, GateRows, MomentRows, Moments

Condition = tuple[int, int]  # a row, and the bit that it must hold

_NOT_UNITARY = 1e-5  # the matrix of a gate may have been computed in single precision


class Packed(NamedTuple):
    """A circuit in moments."""

    gates: np.ndarray  # [gate, column of `GateRows`], by moment
    moments: np.ndarray  # [moment, column of `MomentRows`]
    noise: list[Noisy]  # as written
    site_order: np.ndarray  # the indices of those, by moment
    spare: int  # qubit q is row `spare` + q
    controls: dict[int, int]  # of some sites, by index: 2·row + the bit that it must hold

    @property
    def length(self) -> int:
        """How many rows its longest table needs. A moment's gates are read as a whole slice."""
        qubits = sum(len(site.qubits) for site in self.noise) + len(self.noise) * bool(
            self.controls
        )
        return max(len(self.gates) + self.spare, len(self.moments) + 1, qubits)

    def padded(self, length: int) -> Moments:
        """The gates as the kernel reads them."""
        gates, moments = (host.padded(x, length, np.int32) for x in (self.gates, self.moments))
        return Moments(gates, moments, np.int32(len(self.moments)))


def pack(
    circuit: Iterable[Gate | Swap | Noisy],
    qubits: int,
    width: int,
    no_jump: Callable[[QubitChannel], complex] | None = None,
) -> Packed:
    """Put each gate in the first moment that it may join, and that has fewer than `width`.

    For whole trajectories, `no_jump` gives the factor on level 1 that follows a channel's site.
    """
    packer = _Packer(qubits, width)
    for instruction in circuit:
        if isinstance(instruction, Gate):
            packer.gate(instruction)
        elif isinstance(instruction, Swap):
            packer.swap(instruction)
        else:
            packer.site(instruction)
            if no_jump and isinstance(instruction, Disturb):
                packer.multiply(instruction, no_jump(instruction.channel))
    return packer.finished()


@lru_cache(maxsize=4096)
def _parts(matrix: Matrix) -> tuple[tuple[tuple[int, int, int], ...], bool]:
    """A gate that does not branch gives some levels a phase and a size, and then may flip them."""
    a, b, c, d = matrix
    factors = []
    for level, entry in enumerate((a + c, b + d)):
        phase, size = _logarithm(entry)
        size = size if abs(abs(entry) - 1) > _NOT_UNITARY else 0
        if phase or size:
            factors.append((level, phase, size))
    return tuple(factors), not a


@lru_cache(maxsize=4096)
def _logarithm(factor: complex) -> tuple[int, int]:
    """As `GateRows.phase` and `GateRows.size`."""
    log = cmath.log(factor)
    return round(log.imag / cmath.tau * TURN) % TURN, int(np.float32(log.real).view(np.int32))


class _Packer:
    """Time counts half moments: the sites of moment t act at 2t, and its gates at 2t + 1."""

    def __init__(self, qubits: int, width: int) -> None:
        self._width = width
        self._spare = tables.spare_rows(width)
        self._always: Condition = self._spare - 1, 0
        self._scratch = cycle(range(width, width + tables.SCRATCH_ROWS))
        self._written, self._read = ([-1] * (self._spare + qubits) for _ in range(2))
        self._filled: list[int] = []  # how many gates each moment has
        self._next_open: list[int] = []  # a moment, from each on, that may have room
        self._gates = array("q")
        self._site_moments = array("q")
        self._noise: list[Noisy] = []
        self._controls: dict[int, int] = {}

    def gate(self, gate: Gate) -> None:
        """A gate that does not branch."""
        factors, flips = _parts(gate.matrices[0])
        for level, phase, size in factors:
            self._controlled(None, ((gate.qubit, level), *gate.controls), phase, size)
        if flips:
            self._controlled(self._spare + gate.qubit, gate.controls, 0)

    def swap(self, swap: Swap) -> None:
        """An exchange of two qubits."""
        (control,), scratch = self._reduced(swap.controls, 1)
        first, second = swap.qubits
        self._add(self._spare + first, (self._spare + second, 1), control, swaps=True)
        self._clear(scratch)

    def site(self, noise: Noisy) -> None:
        """A place where noise may strike. Any number of them fit a moment."""
        written = self._written
        read = self._read
        rows = [self._spare + qubit for qubit in noise.qubits]
        moment = max([max(written[row], read[row]) for row in rows]) // 2 + 1
        for qubit, bit in noise.controls:
            control = self._spare + qubit
            moment = max(moment, written[control] // 2 + 1)
            read[control] = max(read[control], 2 * moment)
            self._controls[len(self._noise)] = 2 * control + bit
        for row in rows:
            written[row] = 2 * moment
        self._site_moments.append(moment)
        self._noise.append(noise)

    def multiply(self, noise: Disturb, factor: complex) -> None:
        """A factor for the basis states in which the qubit of a channel is 1."""
        if factor != 1:
            self._controlled(None, ((noise.qubits[0], 1), *noise.controls), *_logarithm(factor))

    def _controlled(
        self, target: int | None, controls: Controls, phase: int, size: int = 0
    ) -> None:
        (first, second), scratch = self._reduced(controls, 2)
        self._add(target, first, second, phase, size)
        self._clear(scratch)

    def _reduced(self, controls: Controls, count: int) -> tuple[list[Condition], int | None]:
        """So many conditions that together mean the same, and any scratch row that they use.

        The first are joined first. A record comes last, so the others need not wait for it.
        """
        conditions = [(self._spare + qubit, bit) for qubit, bit in reversed(controls)]
        scratch = None
        while len(conditions) > count:
            self._add(both := next(self._scratch), conditions.pop(), conditions.pop())
            self._clear(scratch)
            conditions.append((scratch := both, 1))
        return conditions + [self._always] * (count - len(conditions)), scratch

    def _clear(self, scratch: int | None) -> None:
        if scratch is not None:
            self._add(scratch, (scratch, 1), self._always)

    def _add(
        self,
        x: int | None,
        y: Condition,
        control: Condition,
        phase: int = 0,
        size: int = 0,
        *,
        swaps: bool = False,
    ) -> None:
        """x ^= y & control, or a swap of x and y. With no x, the two conditions give a factor."""
        written = self._written
        read = self._read
        y_row, y_bit = y
        c_row, c_bit = control
        changed = () if x is None else (x, y_row) if swaps else (x,)
        earliest = max(written[y_row], written[c_row]) + 1
        for row in changed:  # a moment reads all its rows before it writes any
            earliest = max(earliest, written[row] + 1, read[row])
        moment = self._with_room(earliest // 2)
        time = 2 * moment + 1
        read[y_row] = max(read[y_row], time)
        read[c_row] = max(read[c_row], time)
        for row in changed:
            written[row] = time
        # A sign is far cheaper than another factor, since it only flips the gate's row of signs.
        multiplies = x is None and (2 * phase, size) != (TURN, 0)
        x = self._filled[moment] - 1 if x is None else x
        flags = ((not y_bit) << tables.INVERTS_Y) | ((not c_bit) << tables.INVERTS_CONTROL)
        flags |= (swaps << tables.SWAPS) | (multiplies << tables.MULTIPLIES)
        self._gates.extend((moment, x, y_row, c_row, flags, phase * multiplies, size))

    def _with_room(self, moment: int) -> int:
        """Take a place in the first moment from this one on that has any."""
        filled = self._filled
        next_open = self._next_open
        while True:
            while len(filled) <= moment + 1:
                next_open.append(len(filled))
                filled.append(0)
            if next_open[moment] == moment:
                break
            # Halving the path keeps each later search short.
            next_open[moment] = next_open[next_open[moment]]
            moment = next_open[moment]
        filled[moment] += 1
        next_open[moment] += filled[moment] == self._width
        return moment

    def finished(self) -> Packed:
        """All that was added."""
        found: Any = np.array(self._gates).reshape(-1, 1 + len(GateRows._fields))
        at = found[:, 0]
        site_at = np.array(self._site_moments, np.int64)
        count = max(at.max(initial=-1), site_at.max(initial=-1)) + 1
        sizes = np.bincount(at, minlength=count)
        moments = MomentRows(
            first_gate=np.cumsum(sizes) - sizes,
            gates=sizes,
            sites_end=np.cumsum(np.bincount(site_at, minlength=count)),
            has_factors=np.bincount(at, GateRows(*found.T[1:]).flags >> tables.MULTIPLIES, count)
            > 0,
        )
        gates = found[np.argsort(at, kind="stable"), 1:].astype(np.int32)
        order = np.argsort(site_at, kind="stable")
        by_moment = np.stack(moments, axis=1)
        return Packed(gates, by_moment, self._noise, order, self._spare, self._controls)
