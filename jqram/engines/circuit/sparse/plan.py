"""Cutting a circuit into the launches that simulate it. The cuts depend on the circuit alone."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby, islice
from typing import Any, NamedTuple

from jqram.arrays import host
from jqram.circuits import operations, registers, synthesis
from jqram.circuits.channels import QubitChannel
from jqram.circuits.operations import (
    Disturb,
    Gate,
    GateError,
    Instruction,
    Kind,
    Operation,
    Query,
    Rotation,
    Swap,
    Xor,
)
from jqram.engines.circuit.sparse.interpreter import ROWS
from jqram.engines.circuit.sparse.resets import Resets
from jqram.engines.circuit.sparse.stretches import Stretch, can_be_packed
from jqram.model.decomposition import is_monomial
from jqram.model.qram import QRAM

# Packing the states and unpacking them costs about as much as so many gates in a page.
_SHORTEST_STRETCH = 32
_LONGEST_STRETCH = operations.MAX_GATES
_MANY_RESETS = 8  # from so many in a row, one launch for all is quicker than a page
_USUAL_OPERATORS = 4
_NO_QRAM = QRAM([0, 0])


class PageRows(NamedTuple):
    """The gates of one page. The look-ups among them are all in `qram`."""

    rows: tuple[Gate | Xor, ...]
    qram: QRAM


Launch = PageRows | Stretch | Resets | Disturb | Xor | Rotation | Query


class Plan:
    """The launches of a circuit, in order.

    Attributes:
        operators: how many matrices a page's row has room for. It is 1 if every gate is unitary.
    """

    def __init__(self, circuit: Sequence[Operation], words: int) -> None:
        self.circuit = tuple(circuit)
        self._words = words
        distinct = list(operations.simple(circuit, once=True))
        # A page without look-ups takes any memory that the circuit has, to share a program.
        self._any_qram = next(filter(None, map(_qram_of, distinct)), _NO_QRAM)
        channels = {x.channel for x in distinct if isinstance(x, Disturb)}
        counts = [len(gate.matrices) for gate in map(_as_gate, channels) if gate]
        counts += [2] * any(map(operations.is_collapse, distinct))
        self.operators = host.next_capacity(max(counts), _USUAL_OPERATORS, 4) if counts else 1
        self._stretch = lru_cache(maxsize=16)(lambda part: Stretch(part, words))
        is_short = operations.count(circuit) <= max(len(circuit), operations.MAX_GATES)
        self._kept = list(self._launches()) if is_short else None

    def __iter__(self) -> Iterator[Launch]:
        return self._launches() if self._kept is None else iter(self._kept)

    def __reduce__(self) -> tuple:
        return Plan, (self.circuit, self._words)

    def _launches(self) -> Iterator[Launch]:
        rows: list[Any] = []
        qram = None
        for part in self._parts():
            own = _qram_of(part)
            is_row = own or isinstance(part, Gate)
            if rows and (len(rows) == ROWS or not is_row or (own and qram and own is not qram)):
                yield PageRows(tuple(rows), qram or self._any_qram)
                rows = []
                qram = None
            if is_row:
                rows.append(part)
                qram = own or qram
            else:
                yield part
        if rows:
            yield PageRows(tuple(rows), qram or self._any_qram)

    def _parts(self) -> Iterator[Any]:
        """Stretches, and all else in the forms that the other kernels take."""
        for is_packable, group in groupby(operations.simple(self.circuit), can_be_packed):
            while part := tuple(islice(group, _LONGEST_STRETCH)):
                if is_packable and (len(part) >= _SHORTEST_STRETCH or any(map(_is_joint, part))):
                    yield self._stretch(part)
                    continue
                for are_resets, run in groupby(part, operations.is_reset):
                    listed = list(run)
                    yield from self._together(listed) if are_resets else _unpacked_all(listed)

    def _together(self, resets: list[Instruction]) -> list[Instruction] | list[Resets]:
        qubits = tuple(qubit for reset in resets for qubit in operations.qubits_of(reset))
        if not _MANY_RESETS <= len(qubits) == len(set(qubits)):
            return resets
        return [Resets(qubits, registers.mask(qubits, self._words))]


def _qram_of(part: object) -> QRAM | None:
    """The QRAM of a faultless look-up."""
    return part.source if isinstance(part, Xor) and isinstance(part.source, QRAM) else None


def _is_joint(instruction: Instruction) -> bool:
    """Is it noise on several qubits, or under a control? A page cannot hold that."""
    is_noise = isinstance(instruction, Disturb | GateError)
    return is_noise and len(operations.qubits_of(instruction)) > 1


def _unpacked_all(instructions: Iterable[Instruction]) -> Iterator[Instruction]:
    for instruction in instructions:
        yield from (instruction,) if type(instruction) is Gate else _unpacked(instruction)


def _unpacked(instruction: Instruction) -> list[Instruction]:
    if isinstance(instruction, Swap):
        return [*synthesis.as_cnots(instruction)]
    if isinstance(instruction, Disturb) and (gate := _as_gate(instruction.channel)):
        return [gate._replace(qubit=instruction.qubits[0])]
    if isinstance(instruction, Rotation) and instruction.axis[1]:  # this makes its target dense
        return [Gate(Kind.BRANCHES, (operations.IDENTITY,), instruction.y[0]), instruction]
    return [instruction]


@lru_cache(maxsize=4096)
def _as_gate(channel: QubitChannel) -> Gate | None:
    """A page can hold a channel on one qubit that does not branch."""
    fits = channel.qubits == 1 and is_monomial(channel.kraus)
    return operations.channel(channel.kraus, 0) if fits else None
