"""What a circuit is made of. Operations are values, so equal blocks share their tables."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from types import UnionType
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np

from jqram.aliases import Foreign
from jqram.arrays import rounding
from jqram.circuits import conditions
from jqram.circuits.channels import QubitChannel
from jqram.circuits.conditions import Condition, RecordBit
from jqram.circuits.functions import Function
from jqram.model.noise import Noise
from jqram.model.qram import QRAM

# These limits are for a circuit that is written out in full.
MAX_GATES = 1 << 22
MAX_CHANNELS = 1 << 25

Controls = tuple[tuple[int, int], ...]  # qubits, and the bits that they must hold
Matrix = tuple[complex, complex, complex, complex]  # by rows
Wires = tuple[int, ...]  # qubits, least significant first


class Origin(NamedTuple):
    """Where some noise comes from.

    Attributes:
        first, last: the steps that it stands for.
        gate_size: that of the gate whose error it is, if any.
        part: of the `Noise` of a task: `"gates"`, `"readout"`, its `"calibration"`, or its
            channels at the `"start"` or while a qubit is `"idle"` or `"active"`. It is None for
            noise that was written in.
        register: for a readout error, that of the qubit which was measured.
        qubits: those that it strikes, if it has been rewritten for a basis that involves others.
    """

    first: int = 0
    last: int = 0
    gate_size: int = 0
    part: str | None = None
    register: str = ""
    qubits: Wires = ()


@dataclass(frozen=True, eq=False)
class Source:
    """An operation of Cirq, which may have no hash, and the number of its moment."""

    operation: Foreign
    moment: int


class Native(NamedTuple):
    """What another toolkit called an operation, which is how a calibration finds its errors.

    Attributes:
        wires: the toolkit's own, in the operation's order.
        qubits: ours, in the same order. If it became several instructions, only the last has any.
        label: Aer goes by that in place of the name.
        source: a noise model of Cirq needs the operation itself.
    """

    name: str
    wires: tuple[Hashable, ...]
    qubits: Wires = ()
    label: str | None = None
    source: Source | None = None


class Kind(IntEnum):
    """How a `Gate` picks its matrix."""

    PERMUTES = 0  # it has one, which sends each level to one level
    BRANCHES = 1  # it has one, of any other form
    MIXES = 2  # at random, with odds that are the same for any state
    COLLAPSES = 3  # at random, with odds that the state gives
    PROJECTS = 4  # the first, and the shot is weighted by its odds
    LOOKS_UP = 5  # this is no `Gate`, but an `Xor` with the words of a QRAM


class Gate(NamedTuple):
    """A unitary on one qubit, or a `measure`, `reset` or `postselect` of one.

    A measurement records its outcome as one `bit` of `key`. Like most operations, a unitary may act
    only `when` some records hold.
    """

    kind: Kind
    matrices: tuple[Matrix, ...]
    qubit: int
    controls: Controls = ()
    key: str | None = None
    bit: int = 0
    when: Condition | None = None
    native: Native | None = None


class Swap(NamedTuple):
    """The exchange of two qubits."""

    qubits: Wires
    controls: Controls = ()
    when: Condition | None = None
    native: Native | None = None


class Composite(NamedTuple):
    """Some unitary gates that count as one, on all of these qubits.

    `name` is the kind under which `resources` lists it.
    """

    gates: tuple[Gate, ...]
    qubits: Wires
    name: str = "unitary"
    when: Condition | None = None
    native: Native | None = None


class Virtual(NamedTuple):
    """Unitary gates that a chip only keeps track of. They take no step, and have no gate error."""

    gates: tuple[Gate, ...]
    qubits: Wires
    when: Condition | None = None
    native: Native | None = None


class Relabel(NamedTuple):
    """The qubits x and the qubits y trade names. Nothing happens to the qubits themselves."""

    x: Wires
    y: Wires


class Xor(NamedTuple):
    """y ^= source(x)."""

    source: QRAM | Function
    x: Wires
    y: Wires
    controls: Controls = ()
    when: Condition | None = None


class Rotation(NamedTuple):
    """exp(−i·source(x)·axis/2) on the qubit y, where the axis is a Pauli matrix or its negative."""

    source: Function
    x: Wires
    y: Wires
    axis: Matrix
    controls: Controls = ()
    when: Condition | None = None


@dataclass(frozen=True, eq=False)
class NoisyQRAM:
    """A QRAM with the noise of its tree. All queries that share one also share their tables."""

    qram: QRAM
    noise: Noise


class Query(NamedTuple):
    """A noisy query in its working basis, with the address x and the bus y."""

    source: NoisyQRAM
    x: Wires
    y: Wires


@dataclass(frozen=True, eq=False)
class NoisyDesign:
    """A design with its noise written in, as it was when a circuit first called it.

    Its qubits are numbered in the order bus, address, work.
    """

    instructions: "tuple[Instruction, ...]"
    work: int  # how many work qubits it has
    is_noisy: bool


class Call(NamedTuple):
    """A query of a design, with the address x and the bus y. It has work qubits of its own."""

    source: NoisyDesign
    x: Wires
    y: Wires
    is_inverse: bool = False
    step: int = 0  # in which its noise counts, once the circuit has steps
    when: Condition | None = None


class Disturb(NamedTuple):
    """A channel. With a `record` it is a readout error, and acts on that in place of its qubit.

    Only a simulator gives noise `controls`: at most one, which is a record.
    """

    channel: QubitChannel
    qubits: Wires
    origin: Origin = Origin()
    controls: Controls = ()
    when: Condition | None = None
    record: RecordBit | None = None
    native: Native | None = None


class GateError(NamedTuple):
    """With probability `rate`, any product of Paulis but the identity. It takes any width."""

    rate: float
    qubits: Wires
    origin: Origin = Origin()
    controls: Controls = ()
    when: Condition | None = None


class Misread(NamedTuple):
    """In a replay, a readout error that did happen to the measurement of one qubit."""

    qubits: Wires
    record: RecordBit


class Tick(NamedTuple):
    """The end of a step."""

    qubits: Wires = ()


class Barrier(NamedTuple):
    """In automatic steps, later gates on these qubits come after all earlier ones on them."""

    qubits: Wires


class Wait(NamedTuple):
    """A delay of another toolkit, which orders gates as a `Barrier` does.

    Its `unit` is "s", or "dt" for the clock of a chip. A `duration` of None is one that a compiler
    has yet to choose.
    """

    qubits: Wires
    duration: float | None
    unit: str
    native: Native | None = None


class Repeat(NamedTuple):
    """A block, some number of times."""

    block: "tuple[Operation, ...]"
    times: int


Noisy = Disturb | GateError
Mark = Tick | Barrier | Wait
Stepless = Noisy | Mark | Virtual | Relabel | Misread  # these take no step, and activate no qubit
Instruction = Gate | Swap | Composite | Xor | Rotation | Query | Call | Stepless
Operation = Instruction | Repeat
AnOperation = TypeVar("AnOperation", bound=Operation)

_NAMING_QUBITS = "qubit", "qubits", "x", "y", "controls", "block", "gates", "native"
_FIELDS_WITH_QUBITS = {
    kind: [(index, name) for index, name in enumerate(kind._fields) if name in _NAMING_QUBITS]
    for kind in get_args(Operation)
}

IDENTITY: Matrix = 1, 0, 0, 1
FLIP: Matrix = 0, 1, 1, 0
_PROJECTORS: tuple[Matrix, Matrix] = (1, 0, 0, 0), (0, 0, 0, 1)
_LOWERING: Matrix = 0, 1, 0, 0


def as_matrix(matrix: np.ndarray) -> Matrix:
    """A 2 × 2 array as a value."""
    return tuple(matrix.ravel().tolist())


def unitary_kind(matrix: Matrix) -> Kind:
    """The kind of a gate with this matrix."""
    return Kind.PERMUTES if matrix.count(0) == 2 else Kind.BRANCHES


def unitary(array: np.ndarray, qubit: int, controls: Controls = ()) -> Gate:
    """The gate of a 2 × 2 matrix, less its rounding."""
    matrix = as_matrix(np.where(np.abs(array) < rounding.DOUBLE, 0, array))
    return Gate(unitary_kind(matrix), (matrix,), qubit, controls)


def flip(qubit: int, controls: Controls = ()) -> Gate:
    """Pauli X."""
    return Gate(Kind.PERMUTES, (FLIP,), qubit, controls)


def measurement(qubit: int, key: str, bit: int = 0) -> Gate:
    """A `measure` of one qubit."""
    return Gate(Kind.COLLAPSES, _PROJECTORS, qubit, (), key, bit)


def reset(qubit: int) -> Gate:
    """A `reset` of one qubit."""
    return Gate(Kind.COLLAPSES, (_PROJECTORS[0], _LOWERING), qubit)


def projection(qubit: int, bit: int) -> Gate:
    """A `postselect` of one qubit."""
    return Gate(Kind.PROJECTS, (_PROJECTORS[bit], _PROJECTORS[1 - bit]), qubit)


def with_outcome(collapse: Gate, outcome: int) -> Gate:
    """A `measure` or a `reset` that is made to come out one way."""
    matrices = collapse.matrices[outcome], collapse.matrices[1 - outcome]
    return collapse._replace(kind=Kind.PROJECTS, matrices=matrices)


def channel(kraus: np.ndarray, qubit: int) -> Gate:
    """For a simulator, the gate that draws one of some operators, none of which branches."""
    zero, one = (np.abs(kraus) ** 2).sum(axis=1).T
    kind = Kind.MIXES if np.allclose(zero, one, rtol=1e-9, atol=0) else Kind.COLLAPSES
    return Gate(kind, tuple(map(as_matrix, kraus)), qubit)


def qubits_of(instruction: Instruction) -> Wires:
    """All qubits that it involves, with its controls."""
    if isinstance(instruction, Gate):
        own: Wires = (instruction.qubit,)
    elif isinstance(instruction, Xor | Rotation | Query | Call | Relabel):
        own = instruction.x + instruction.y
    else:
        own = instruction.qubits
    controls = getattr(instruction, "controls", ())
    return (*own, *[qubit for qubit, _ in controls]) if controls else own


def record_of(instruction: Instruction) -> RecordBit | None:
    """The record that it writes, if it is a `measure`."""
    if isinstance(instruction, Gate) and instruction.key is not None:
        return instruction.key, instruction.bit
    return None


def condition_of(instruction: Instruction) -> Condition | None:
    """None if it acts in every shot."""
    return getattr(instruction, "when", None)


def native_of(instruction: Instruction) -> Native | None:
    """None unless it was imported."""
    return getattr(instruction, "native", None)


def changed(operation: AnOperation, **fields: object) -> AnOperation:
    """The same operation, with other values of some fields that its kind has."""
    kind: Callable[..., AnOperation] = type(operation)
    return kind(**operation._asdict() | fields)


def conditioned(operation: AnOperation, condition: Condition) -> AnOperation:
    """The same operation, only where a condition holds too. A `ValueError` says why not."""
    if isinstance(operation, Repeat):
        return changed(operation, block=tuple(conditioned(x, condition) for x in operation.block))
    if isinstance(operation, Wait):  # a mark has no condition, so no calibration may time it
        return changed(operation, native=None)
    if isinstance(operation, Mark):
        return operation
    inner = operation.source.instructions if isinstance(operation, Call) else [operation]
    if isinstance(operation, Query | Relabel) or any(map(is_collapse, inner)):
        raise ValueError(
            "a condition may hold gates and noise, but no measure, reset, postselect, relabel or "
            "noisy query of a tree"
        )
    own = condition_of(operation)
    return changed(operation, when=condition if own is None else conditions.both(condition, own))


def is_collapse(instruction: Instruction) -> bool:
    """Is it a `measure`, a `reset` or a `postselect`?"""
    return isinstance(instruction, Gate) and instruction.kind > Kind.BRANCHES


def is_noisy_query(instruction: Instruction) -> bool:
    """Is it a query of a tree or of a design, with noise of its own?"""
    if isinstance(instruction, Call):
        return instruction.source.is_noisy
    return isinstance(instruction, Query)


def is_reset(instruction: Instruction) -> bool:
    """Is it a `reset`?"""
    return isinstance(instruction, Gate) and instruction.matrices[-1] == _LOWERING


def branches(instruction: Instruction) -> bool:
    """Is it a gate on one qubit, or a channel, that makes superpositions?"""
    if isinstance(instruction, Disturb):
        return instruction.channel.branches
    return isinstance(instruction, Gate) and instruction.kind == Kind.BRANCHES


def can_reorder(instruction: Instruction) -> bool:
    """Can it make a sparse state list its basis states in another order?"""
    if isinstance(instruction, Disturb) and len(instruction.qubits) > 1:
        return instruction.channel.pauli_odds is None
    return isinstance(instruction, Rotation) or branches(instruction)


def is_random(operations: Iterable[Operation]) -> bool:
    """Can two shots differ?"""
    return any(
        isinstance(x, Noisy | Query) or (isinstance(x, Gate) and x.kind == Kind.COLLAPSES)
        for x in written_out(operations, once=True)
    )


def written_out(operations: Iterable[Operation], *, once: bool = False) -> Iterator[Instruction]:
    """The operations in order, with repeated blocks written out, or given only `once`."""
    for operation in operations:
        if not isinstance(operation, Repeat):
            yield operation
            continue
        for _ in range(1 if once else operation.times):
            yield from written_out(operation.block, once=once)


def simple(operations: Iterable[Operation], *, once: bool = False) -> Iterator[Instruction]:
    """The same for a simulator, which needs no marks, and takes composite gates apart.

    To a simulator, two qubits that trade names are swapped.
    """
    for instruction in written_out(operations, once=once):
        if isinstance(instruction, Composite | Virtual):
            yield from instruction.gates
        elif isinstance(instruction, Relabel):
            yield from map(Swap, zip(instruction.x, instruction.y, strict=True))
        elif not isinstance(instruction, Mark):
            yield instruction


def count(operations: Iterable[Operation], kind: type | UnionType = object) -> int:
    """How many instructions of some kind they come to."""
    return sum(
        x.times * count(x.block, kind) if isinstance(x, Repeat) else isinstance(x, kind)
        for x in operations
    )


def check_size(operations: Sequence[Operation]) -> None:
    """Refuse a circuit that is too long to be written out."""
    if (total := count(operations)) <= MAX_GATES:
        return
    others = count(operations, Noisy | Mark)
    if total - others > MAX_GATES:
        raise ValueError(f"the circuit has {total - others:,} gates, past the limit of 2**22")
    if others > MAX_CHANNELS:
        raise ValueError(f"the circuit has {others:,} channels and ticks, past the limit of 2**25")


def inverse(operations: Sequence[Operation]) -> list[Operation]:
    """What undoes some operations. A last tick stays last, so that no step is added or lost."""
    undone = [inverted(operation) for operation in reversed(operations)]
    for index, operation in enumerate(undone):
        if isinstance(operation, Tick):
            return [*undone[:index], *undone[index + 1 :], operation]
        if not isinstance(operation, Stepless):
            break
    return undone


def inverted(operation: Any) -> Any:
    """What undoes one operation. A query of a tree is its own inverse, with fresh noise."""
    if isinstance(operation, Noisy) or is_collapse(operation):
        raise ValueError("a circuit with noise, measure, reset or postselect has no inverse")
    if isinstance(operation, Repeat):
        return Repeat(tuple(inverse(operation.block)), operation.times)
    if isinstance(operation, Composite | Virtual):
        return operation._replace(
            gates=tuple(map(inverted, reversed(operation.gates))), native=None
        )
    if isinstance(operation, Call):
        if any(map(is_collapse, operation.source.instructions)):
            raise ValueError("a call of a design with measure, reset or postselect has no inverse")
        return operation._replace(is_inverse=not operation.is_inverse)
    if isinstance(operation, Rotation):
        return operation._replace(axis=as_matrix(-np.array(operation.axis)))
    if not isinstance(operation, Gate):
        return operation
    a, b, c, d = (entry.conjugate() for entry in operation.matrices[0])
    return operation._replace(matrices=((a, c, b, d),), native=None)


def backwards(instructions: Sequence[AnOperation]) -> list[AnOperation]:
    """The inverses of some gates in the opposite order, with any noise left where it stands."""
    return [x if isinstance(x, Noisy) else inverted(x) for x in reversed(instructions)]


def moved(operation: AnOperation, to: Sequence[int] | Mapping[int, int]) -> AnOperation:
    """The same operation, with qubit `to[q]` in place of each qubit q."""
    fields: list[Any] = list(operation)
    for index, name in _FIELDS_WITH_QUBITS[type(operation)]:
        value = fields[index]
        if name == "qubit":
            fields[index] = to[value]
        elif not value:
            continue
        elif name == "controls":
            fields[index] = tuple([(to[qubit], bit) for qubit, bit in value])
        elif name in ("block", "gates"):
            fields[index] = tuple([moved(inner, to) for inner in value])
        elif name == "native":
            qubits = tuple([to[qubit] for qubit in value.qubits])
            fields[index] = Native(value.name, value.wires, qubits, value.label, value.source)
        else:
            fields[index] = tuple([to[qubit] for qubit in value])
    kind: Callable[..., AnOperation] = type(operation)
    return kind(*fields)
