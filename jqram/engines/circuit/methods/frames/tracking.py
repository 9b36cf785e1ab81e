"""Following a circuit in frames.

At each point the true state is (⊗ frames)·|x⟩, where only a monomial circuit has acted on x. A
*group* is the qubits of one frame. Most groups have one qubit. One that has more is *open*, as it
is in the middle of a Toffoli, and the gates that close it are taken before any others.
"""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from jqram.circuits import operations
from jqram.circuits.channels import WideChannel
from jqram.circuits.operations import Disturb, Gate, GateError, Instruction, Kind, Wires
from jqram.engines.circuit.methods.deferred import Toss
from jqram.engines.circuit.methods.frames import factors
from jqram.engines.circuit.methods.frames.algebra import Algebra, Places, Unitary
from jqram.engines.circuit.methods.frames.blocks import Block, Step, qubits_of, union

_MAX_GROUP = 6
_MAX_SITE = 8  # the qubits of all groups that one channel touches


class StaysOpenError(ValueError):
    """Some qubits are in a superposition that no later gate undoes in time."""

    def __init__(self, qubits: Wires, gates_before: int) -> None:
        self.qubits = qubits
        self.gates_before = gates_before
        super().__init__(qubits, gates_before)


class _Group(NamedTuple):
    qubits: Wires
    frame: Unitary
    unsettled: Places = ()  # as in `Factors`
    gates_before: int = 0  # when it opened


class Tracker:
    """One pass through a circuit, from some first frames. Any other qubit starts with none.

    Attributes:
        steps: the monomial circuit, with all noise rewritten for it.
        widest: the most qubits that a group has had.
    """

    def __init__(self, algebra: Algebra, frames: Mapping[int, Unitary]) -> None:
        self._algebra = algebra
        self._groups = {qubit: _Group((qubit,), frame) for qubit, frame in frames.items()}
        self._factorised = cache(self._factors_of)
        self._local_parts = cache(self._local_parts_of)
        self._gates_before = 0
        self.steps: list[Step] = []
        self.widest = 1

    def follow(self, circuit: Sequence[Step]) -> None:
        """Take the steps in any order that keeps the order on each qubit."""
        involved = list(map(qubits_of, circuit))
        waiting: dict[int, deque[int]] = defaultdict(deque)
        for index, qubits in enumerate(involved):
            for qubit in qubits:
                waiting[qubit].append(index)
        is_done = [False] * len(circuit)
        wanted = list(reversed(range(len(circuit))))  # a stack
        while wanted:
            index = wanted[-1]
            if is_done[index]:
                wanted.pop()
                continue
            earliest = min([waiting[qubit][0] for qubit in involved[index]])
            if earliest < index:
                wanted.append(earliest)
                continue
            self._take(circuit[index])
            is_done[index] = True
            for qubit in involved[index]:
                waiting[qubit].popleft()
            for qubit in involved[index]:
                if len((group := self._group_of(qubit)).qubits) > 1:
                    wanted.append(_next_step_of(group, waiting))

    def frame_of(self, qubit: int) -> Unitary:
        """That of a qubit which must be on its own by now."""
        group = self._group_of(qubit)
        if len(group.qubits) > 1:
            raise StaysOpenError(group.qubits, group.gates_before)
        return group.frame

    def settle(self, qubit: int) -> None:
        """Make the frame of a qubit a gate of the monomial circuit."""
        frame = self.frame_of(qubit)
        if not frame.is_monomial:
            raise StaysOpenError((qubit,), self._gates_before)
        self.steps.append(Block((qubit,), frame))
        self._groups.pop(qubit, None)

    def _group_of(self, qubit: int) -> _Group:
        return self._groups.get(qubit) or _Group((qubit,), self._algebra.identity(1))

    def _set(self, group: _Group) -> None:
        for qubit in group.qubits:
            self._groups[qubit] = group

    def _take(self, step: Step) -> None:
        if isinstance(step, Block):
            self._gates_before = step.gates_before
            for site in step.noise:
                self._noise(site)
            self._gate(step.qubits, step.unitary)
        elif not isinstance(step, Toss):
            self._as_it_is(step)

    def _as_it_is(self, step: Instruction) -> None:
        """A collapse, or a gate or a channel that is too wide for a block."""
        qubits = operations.qubits_of(step)
        if isinstance(step, GateError):  # it looks the same in all bases of its single qubits
            for qubit in step.qubits:
                self.frame_of(qubit)
            qubits = qubits[len(step.qubits) :]
        elif isinstance(step, Gate) and step.kind == Kind.COLLAPSES:
            frame = self.frame_of(step.qubit)
            if operations.is_reset(step):
                self._groups.pop(step.qubit, None)
            elif not frame.is_monomial:
                self.steps.append(Toss(operations.as_matrix(frame.matrix), step.qubit, step.key))
                del self._groups[step.qubit]
        elif isinstance(step, Gate) and operations.branches(step):
            raise StaysOpenError(qubits, self._gates_before)
        for qubit in qubits:
            self.settle(qubit)
        self.steps.append(step)

    def _joint(self, qubits: Wires, most: int) -> _Group:
        """The groups of some qubits as one."""
        joint = self._group_of(qubits[0])
        opened = joint.gates_before if len(joint.qubits) > 1 else self._gates_before
        for qubit in qubits[1:]:
            if qubit in joint.qubits:
                continue
            other = self._group_of(qubit)
            opened = min(opened, other.gates_before) if len(other.qubits) > 1 else opened
            both, places = union(joint.qubits, other.qubits)
            if len(both) > most:
                raise StaysOpenError(both, opened)
            joint = _Group(both, self._algebra.product(joint.frame, other.frame, places))
        return joint._replace(gates_before=opened)

    def _noise(self, site: Disturb) -> None:
        joint = self._joint(site.qubits, _MAX_SITE)
        channel = self._algebra.before(
            site.channel, union(joint.qubits, site.qubits)[1], joint.frame
        )
        site = Disturb(channel, joint.qubits, site.origin)
        if isinstance(channel, WideChannel):
            self.steps.append(site)
        else:
            self.steps.append(Block(site.qubits, self._algebra.identity(channel.qubits), (site,)))

    def _gate(self, qubits: Wires, unitary: Unitary) -> None:
        if unitary.is_identity:
            return
        if len(qubits) == 1:
            group = self._group_of(qubits[0])
            place = group.qubits.index(qubits[0])
            self._set(group._replace(frame=self._algebra.product(group.frame, unitary, (place,))))
        elif len(qubits) == 2 and (found := self._local_parts(unitary)) is not None:
            swaps, parts = found
            for qubit, part in zip(qubits, parts, strict=True):
                self._gate((qubit,), part)
            if swaps:
                self._swap(*qubits)
        else:
            self._entangle(qubits, unitary)

    def _swap(self, first: int, second: int) -> None:
        """The frames move along, so a swap joins no groups."""
        to = {first: second, second: first}
        for group in [self._group_of(first), self._group_of(second)]:
            self._set(group._replace(qubits=tuple(to.get(x, x) for x in group.qubits)))
        self.steps.append(Block((first, second), self._algebra.of_gate(None, ())))

    def _entangle(self, qubits: Wires, unitary: Unitary) -> None:
        joint = self._joint(qubits, _MAX_GROUP)
        self.widest = max(self.widest, len(joint.qubits))
        product = self._algebra.product(joint.frame, unitary, union(joint.qubits, qubits)[1])
        frames, monomial, unsettled = self._factorised(product)
        if not monomial.is_identity:
            self.steps.append(Block(joint.qubits, monomial))
        for places, frame in frames:
            own = tuple([joint.qubits[place] for place in places])
            among_own = tuple([places.index(place) for place in unsettled if place in places])
            self._set(_Group(own, frame, among_own, joint.gates_before))

    def _factors_of(self, frame: Unitary) -> tuple[list[tuple[Places, Unitary]], Unitary, Places]:
        found = factors.factorised(frame.matrix)
        frames = [(places, self._algebra.unitary(own)) for places, own in found.frames.items()]
        return frames, self._algebra.unitary(found.monomial), found.unsettled

    def _local_parts_of(self, unitary: Unitary) -> tuple[bool, list[Unitary]] | None:
        found = factors.local_parts(unitary.matrix)
        if found is None:
            return None
        swaps, parts = found
        return swaps, list(map(self._algebra.unitary, parts))


def _next_step_of(group: _Group, waiting: Mapping[int, deque[int]]) -> int:
    """The next that could help to close a group."""
    queues = (waiting[group.qubits[place]] for place in group.unsettled)
    index = min((queue[0] for queue in queues if queue), default=None)
    if index is None:
        raise StaysOpenError(group.qubits, group.gates_before)
    return index
