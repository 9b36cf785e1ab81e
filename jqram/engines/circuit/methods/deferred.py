"""A circuit in which `measure`, `reset` and `postselect` write to fresh work qubits instead.

Tracing such a qubit out is the measurement, and leaving a qubit's content there is its reset. Where
it can, a qubit simply moves on to the fresh one, which takes no gate.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jqram.circuits import operations
from jqram.circuits.operations import Gate, Instruction, Kind, Matrix, Noisy, Swap
from jqram.engines.circuit.methods.design import Design


class Toss(NamedTuple):
    """A gate U on one qubit, whose outcome m is then drawn by a fair coin.

    The level k of the qubit is erased, and gives the factor √2·U[m, k].
    """

    matrix: Matrix
    qubit: int
    key: str | None  # that of the measurement, for errors


class _Left(NamedTuple):
    """What a fresh qubit holds: the content of a qubit, as it was measured or reset."""

    qubit: int
    key: str | None


class Deferred:
    """The circuit, and what its fresh qubits are for.

    Attributes:
        qubits: how many there are, with the fresh ones, which come last.
        selected: the fresh qubits that must end at 0 for each `postselect` to pass.
        coins: the fresh qubits that must start at random, each with its `Toss`.
        erased: the qubits whose content counts for nothing at the end.
    """

    def __init__(self, steps: Iterable[Instruction | Toss], design: Design) -> None:
        self.instructions: list[Gate | Swap | Noisy] = []
        self.qubits = design.layout.qubits
        self.selected: list[int] = []
        self.coins: dict[int, Toss] = {}
        self.erased: list[int] = []
        self._design = design
        self._must_stay = {*design.address, *design.bus, *design.selected}
        self._place = list(range(self.qubits))
        self._left: dict[int, _Left] = {}
        self._tossed: set[int] = set()  # no other qubit has acted on them since
        for step in steps:
            if isinstance(step, Toss):
                self._toss(step)
            elif isinstance(step, Gate) and operations.is_collapse(step):
                self._collapse(step)
            else:
                self._add(step)

    def _add(self, step: Instruction) -> None:
        if self._tossed and len(involved := operations.qubits_of(step)) > 1:
            is_gate = isinstance(step, Gate)
            self._tossed.difference_update(involved[:1] if is_gate else involved)
        has_moved = self.qubits > len(self._place)
        moved = operations.moved(step, self._place) if has_moved else step
        self.instructions.append(moved)  # type: ignore[arg-type]

    def _fresh(self) -> int:
        self.qubits += 1
        return self.qubits - 1

    def _move(self, qubit: int, fresh: int) -> int:
        """Give a qubit the content of a fresh one. Returns where its own content is left."""
        if qubit in self._must_stay:
            self.instructions.append(Swap((qubit, fresh)))
            return fresh
        old = self._place[qubit]
        self._place[qubit] = fresh
        return old

    def _collapse(self, step: Gate) -> None:
        """With coins, the circuit is never run backwards, and a classical bit is simply cleared."""
        left = _Left(step.qubit, step.key)
        is_classical = step.qubit in self._tossed or self._design.is_record(step.qubit)
        if operations.is_reset(step):
            if is_classical and self.coins:
                place = self._place[step.qubit]
                self.instructions.append(operations.flip(place, ((place, 1),)))
            else:
                self._left[self._move(step.qubit, self._fresh())] = left
            return
        if step.kind == Kind.COLLAPSES and is_classical:
            return
        fresh = self._fresh()
        self._left[fresh] = left
        copied = 1
        if step.kind == Kind.PROJECTS:
            self.selected.append(fresh)
            copied = 1 if step.matrices[0][0] else 0  # the value that is not wanted
        self.instructions.append(operations.flip(fresh, ((self._place[step.qubit], copied),)))

    def _toss(self, toss: Toss) -> None:
        coin = self._fresh()
        self.coins[coin] = toss
        factors = 2**0.5 * np.reshape(toss.matrix, (2, 2))
        factors *= np.exp(-1j * np.angle(factors[:, :1]))  # an outcome's own phase does not matter
        for outcome, by_level in enumerate(factors.round(14)):
            if (by_level != 1).any():
                place = self._place[toss.qubit]
                gate = operations.unitary(np.diag(by_level), place, ((coin, outcome),))
                self.instructions.append(gate)
        self.erased.append(self._move(toss.qubit, coin))
        self._tossed.add(toss.qubit)

    def name(self, qubit: int) -> str:
        """That of one of the design's own qubits."""
        return self._design.layout.name(qubit)

    def garbage(self, qubit: int, address: int, bus: int) -> ValueError:
        """The error for a qubit that keeps something of the input, and is 1 after this one."""
        if qubit in self._left:
            source, key = self._left[qubit]
            when = "when it is measured or reset" + (f" (the key is {key!r})" if key else "")
        else:
            source = self._place.index(qubit)
            when = "at the end"
        return ValueError(
            f"the design leaves garbage in {self.name(source)}: even without noise, "
            f"the output on address and bus depends on what it holds {when}. The input address = "
            f"{address}, bus = {bus} can leave it at 1. Undo the gates that change it"
        )
