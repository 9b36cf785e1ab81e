"""Gates and noise on a few qubits as one *block*: first some noise, and then one unitary."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

from jqram.circuits import operations
from jqram.circuits.channels import QubitChannel, depolarizing_on
from jqram.circuits.operations import Disturb, Gate, GateError, Instruction, Swap, Wires
from jqram.engines.circuit.methods.deferred import Toss
from jqram.engines.circuit.methods.frames.algebra import Algebra, Places, Unitary
from jqram.engines.circuit.packed.tables import MAX_TABLE_QUBITS


class Block(NamedTuple):
    """Qubit j of its unitary is `qubits[j]`. Its noise has no other qubits, and no controls."""

    qubits: Wires
    unitary: Unitary
    noise: tuple[Disturb, ...] = ()
    gates_before: int = 0  # about where it stands in the circuit, for error messages


Step = Block | Instruction | Toss


def qubits_of(step: Step) -> Wires:
    """All that it involves."""
    if isinstance(step, Block):
        return step.qubits
    return (step.qubit,) if isinstance(step, Toss) else operations.qubits_of(step)


def union(first: Wires, second: Wires) -> tuple[Wires, Places]:
    """The first qubits and then all others; and where the second ones stand among those."""
    qubits = first + tuple([qubit for qubit in second if qubit not in first])
    return qubits, tuple([qubits.index(qubit) for qubit in second])


def as_blocks(instructions: Iterable[Instruction], algebra: Algebra) -> Iterator[Step]:
    """Each gate and each channel as a block, if it is small enough."""
    channel_of = cache(_channel_of)
    gates = 0
    for step in instructions:
        qubits = operations.qubits_of(step)
        if len(qubits) > MAX_TABLE_QUBITS or operations.is_collapse(step):
            yield step
        elif isinstance(step, Gate | Swap):
            yield Block(qubits, algebra.unitary_of(step), (), gates)
            gates += 1
        elif isinstance(step, Disturb | GateError):
            own = step.channel if isinstance(step, Disturb) else step.rate
            channel = channel_of(own, len(step.qubits), tuple(x for _, x in step.controls))
            struck = step.origin.qubits or step.qubits
            site = Disturb(channel, qubits, step.origin._replace(qubits=struck))
            yield Block(qubits, algebra.identity(len(qubits)), (site,), gates)
        else:
            yield step


def _channel_of(noise: QubitChannel | float, qubits: int, values: tuple[int, ...]) -> QubitChannel:
    channel = noise if isinstance(noise, QubitChannel) else depolarizing_on(qubits, noise)
    return channel.controlled(*values) if values else channel


class Fusion:
    """It joins blocks that follow each other, for as long as they stay within so many qubits.

    What acts on one qubit joins a larger block only if more of that block follows it.
    """

    def __init__(self, algebra: Algebra, width: int, *, joins_noise: bool) -> None:
        self._algebra = algebra
        self._width = width
        self._joins_noise = joins_noise
        self._open: dict[int, Block] = {}  # for each qubit, the last block on several
        self._alone: dict[int, Block] = {}  # and what has acted on it alone since

    def of(self, steps: Iterable[Step]) -> Iterator[Step]:
        """The same circuit in fewer steps."""
        for step in steps:
            if not isinstance(step, Block):
                yield from self._closed(qubits_of(step))
                yield step
            elif len(step.qubits) == 1:
                (qubit,) = step.qubits
                earlier = self._alone.get(qubit)
                self._alone[qubit] = step if earlier is None else self._then(earlier, step)
            else:
                yield from self._add(step)
        yield from self._closed((*self._open, *self._alone))

    def _add(self, block: Block) -> Iterator[Block]:
        host = self._host_of(block)
        if host is None:
            yield from self._closed(block.qubits)
        else:
            yield from self._closed([qubit for qubit in block.qubits if qubit not in host.qubits])
            for qubit in block.qubits:
                if qubit in self._alone:
                    host = self._then(host, self._alone.pop(qubit))
            block = self._then(host, block)
        self._open.update(dict.fromkeys(block.qubits, block))

    def _host_of(self, block: Block) -> Block | None:
        """An open block that has room for another."""
        for qubit in block.qubits:
            if (host := self._open.get(qubit)) is not None:
                size = len({*host.qubits, *block.qubits})
                if size <= max(self._width, len(host.qubits)) and size <= MAX_TABLE_QUBITS:
                    return host
        return None

    def _closed(self, qubits: Iterable[int]) -> Iterator[Block]:
        """All that is still open on some qubits."""
        for qubit in qubits:
            if (block := self._open.get(qubit)) is not None:
                for own in block.qubits:
                    del self._open[own]
                yield block
            if qubit in self._alone:
                yield self._alone.pop(qubit)

    def _then(self, first: Block, second: Block) -> Block:
        qubits, places = union(first.qubits, second.qubits)
        noise = first.noise
        for site in second.noise:
            noise = self._with_site(noise, self._before(site, first))
        unitary = self._algebra.product(first.unitary, second.unitary, places)
        return Block(qubits, unitary, noise, first.gates_before)

    def _before(self, site: Disturb, block: Block) -> Disturb:
        if block.unitary.is_identity:
            return site
        qubits, places = union(block.qubits, site.qubits)
        return Disturb(
            self._algebra.before(site.channel, places, block.unitary), qubits, site.origin
        )

    def _with_site(self, noise: tuple[Disturb, ...], site: Disturb) -> tuple[Disturb, ...]:
        if not (noise and self._joins_noise):
            return (*noise, site)
        (earlier,) = noise
        qubits, places = union(earlier.qubits, site.qubits)
        return (Disturb(self._algebra.joined(earlier.channel, site.channel, places), qubits),)
