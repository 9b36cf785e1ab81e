"""What a circuit is made of. Operations are values, so equal blocks share their tables."""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jqram.circuits.functions import Function
from jqram.model.qram import QRAM
from jqram.tree.methods.noisy_query import NoisyQuery

Controls = tuple[tuple[int, int], ...]  # qubits, and the bits that they must hold
Matrix = tuple[complex, complex, complex, complex]  # by rows
Wires = tuple[int, ...]  # qubits, least significant first


class Kind(IntEnum):
    """How a `Gate` picks its matrix."""

    PERMUTES = 0  # it has one, which sends each level to one level
    BRANCHES = 1  # it has one, of any other form
    MIXES = 2  # at random, with odds that are the same for any state
    COLLAPSES = 3  # at random, with odds that the state gives
    PROJECTS = 4  # the first, and the shot is weighted by its odds
    LOOKS_UP = 5  # this is no `Gate`, but an `Xor` with the words of a QRAM


class Gate(NamedTuple):
    """Anything that acts on one qubit. A measurement records its outcome as a bit of `key`."""

    kind: Kind
    matrices: tuple[Matrix, ...]
    qubit: int
    controls: Controls = ()
    key: str | None = None


class Xor(NamedTuple):
    """y ^= source(x)."""

    source: QRAM | Function
    x: Wires
    y: Wires
    controls: Controls = ()


class Rotation(NamedTuple):
    """exp(−i·source(x)·axis/2) on the qubit y, where the axis is a Pauli matrix or its negative."""

    source: Function
    x: Wires
    y: Wires
    axis: Matrix
    controls: Controls = ()


class Query(NamedTuple):
    """A noisy query in its working basis, with the address x and the bus y."""

    source: NoisyQuery
    x: Wires
    y: Wires


class Repeat(NamedTuple):
    """A block, some number of times."""

    block: "tuple[Operation, ...]"
    times: int


Step = Gate | Xor | Rotation | Query
Operation = Step | Repeat

IDENTITY: Matrix = 1, 0, 0, 1


def as_matrix(matrix: np.ndarray) -> Matrix:
    """A 2 × 2 array as a value."""
    return tuple(matrix.ravel().tolist())


def unitary_kind(matrix: Matrix) -> Kind:
    """The kind of a gate with this matrix."""
    return Kind.PERMUTES if matrix.count(0) == 2 else Kind.BRANCHES


def channel(kraus: np.ndarray, qubit: int, key: str | None = None) -> Gate:
    """The gate that draws one of some operators, none of which branches."""
    zero, one = (np.abs(kraus) ** 2).sum(axis=1).T
    kind = Kind.MIXES if np.allclose(zero, one, rtol=1e-9, atol=0) else Kind.COLLAPSES
    return Gate(kind, tuple(map(as_matrix, kraus)), qubit, (), key)


def steps(operations: Iterable[Operation], *, once: bool = False) -> Iterator[Step]:
    """The operations in order, with repeated blocks written out, or given only `once`."""
    for operation in operations:
        if not isinstance(operation, Repeat):
            yield operation
            continue
        for _ in range(1 if once else operation.times):
            yield from steps(operation.block, once=once)


def count(operations: Iterable[Operation]) -> int:
    """How many steps they are."""
    return sum(x.times * count(x.block) if isinstance(x, Repeat) else 1 for x in operations)


def inverted(operation: Operation) -> Operation:
    """What undoes an operation. A query is its own inverse, and is as noisy the second time."""
    if isinstance(operation, Repeat):
        return Repeat(tuple(map(inverted, reversed(operation.block))), operation.times)
    if isinstance(operation, Rotation):
        return operation._replace(axis=as_matrix(-np.array(operation.axis)))
    if not isinstance(operation, Gate):
        return operation
    if operation.kind > Kind.BRANCHES:
        raise ValueError("a circuit with noise, measure, reset or postselect has no inverse")
    a, b, c, d = (entry.conjugate() for entry in operation.matrices[0])
    return operation._replace(matrices=((a, c, b, d),))


def moved(operation: Operation, to: Sequence[int]) -> Operation:
    """The same operation, with qubit `to[q]` in place of each qubit q."""
    if isinstance(operation, Repeat):
        return Repeat(tuple(moved(inner, to) for inner in operation.block), operation.times)
    if not isinstance(operation, Query):
        operation = operation._replace(controls=tuple((to[q], b) for q, b in operation.controls))
    if isinstance(operation, Gate):
        return operation._replace(qubit=to[operation.qubit])
    x, y = (tuple(to[q] for q in wires) for wires in (operation.x, operation.y))
    return operation._replace(x=x, y=y)
