"""A circuit as a list of maps on *wires*, with the noise of each kept apart from its gates.

A wire holds a qubit from its start, or from a reset, until its next reset. A swap with no controls
only tells which wires the two qubits are on from then on.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from jqram.circuits import operations, synthesis
from jqram.circuits.channels import QubitChannel, superoperator
from jqram.circuits.operations import (
    Disturb,
    Gate,
    GateError,
    Instruction,
    Kind,
    Matrix,
    Rotation,
    Swap,
    Xor,
)
from jqram.engines.circuit.density import paulis

MAX_DENSE_WIRES = 4

_LEVELS = np.diag([1.0, 0.0]), np.diag([0.0, 1.0])
_SWAP = np.eye(4)[[0, 2, 1, 3]]


class Map(NamedTuple):
    """ρ → (ideal + change)·ρ, by transfer matrices. The first wire is the most significant."""

    wires: tuple[int, ...]
    ideal: np.ndarray
    change: np.ndarray | None = None


class WideGate(NamedTuple):
    """U = 1 + A₁ ⊗ A₂ ⊗ …, which is a gate with too many controls for a transfer matrix."""

    wires: tuple[int, ...]
    factors: tuple[np.ndarray, ...]


class WideError(NamedTuple):
    """A gate error on too many wires for a transfer matrix."""

    wires: tuple[int, ...]  # any control comes first
    rate: float
    control: np.ndarray  # the transfer matrix of its projector, or 1 if there is none


Step = Map | WideGate | WideError


class Wired(NamedTuple):
    """A circuit on wires. Qubit q starts on wire q, and ends on the wire `last[q]`."""

    steps: list[Gate | Swap | Disturb | GateError]
    last: list[int]


def wired(instructions: Iterable[Instruction], qubits: int) -> Wired:
    """The instructions on wires, with their look-ups written out as gates."""
    wire_of = list(range(qubits))
    fresh_wires = count(qubits)
    steps = []
    for step in _without_look_ups(instructions):
        if isinstance(step, Swap) and not step.controls:
            first, second = step.qubits
            wire_of[first], wire_of[second] = wire_of[second], wire_of[first]
        elif isinstance(step, Gate) and operations.is_reset(step):
            wire_of[step.qubit] = next(fresh_wires)
        else:
            steps.append(operations.moved(step, wire_of))
    return Wired(steps, wire_of)


def _without_look_ups(
    instructions: Iterable[Instruction],
) -> Iterator[Gate | Swap | Disturb | GateError]:
    for step in instructions:
        if isinstance(step, Xor | Rotation):
            yield from synthesis.look_up_gates(step)
        elif isinstance(step, Swap) and len(step.controls) + 2 > MAX_DENSE_WIRES:
            yield from synthesis.as_cnots(step)
        elif isinstance(step, Gate | Swap | Disturb | GateError):
            yield step
        else:
            raise ValueError(
                'method="exact" takes no circuit with a noisy query of a tree; use method="full"'
            )


def idle(wire: int) -> Map:
    """The map that does nothing."""
    return Map((wire,), np.eye(4))


def map_of(step: Gate | Swap | Disturb | GateError) -> Step:
    """What one instruction does to a density matrix."""
    controls = tuple(wire for wire, _ in step.controls)
    values = tuple(value for _, value in step.controls)
    if isinstance(step, Disturb | GateError):
        wires = (*controls, *step.qubits[::-1])
        if isinstance(step, GateError) and len(wires) > MAX_DENSE_WIRES:
            return WideError(wires, step.rate, _projector(values))
        noise = step.channel if isinstance(step, Disturb) else step.rate
        return Map(wires, *_noise(noise, len(step.qubits), values))
    if isinstance(step, Swap):
        return Map((*controls, *step.qubits), _controlled_swap(values))
    wires = (*controls, step.qubit)
    if len(wires) > MAX_DENSE_WIRES:
        turn = np.reshape(step.matrices[0], (2, 2)) - np.eye(2)
        return WideGate(wires, (*(_LEVELS[value] for value in values), turn))
    operators = step.matrices[:1] if step.kind == Kind.PROJECTS else step.matrices
    return Map(wires, _controlled_gate(operators, values))


def shrinkage(rate: float, wires: int) -> float:
    """A gate error multiplies every Pauli product but the identity by 1 − rate·d²/(d² − 1)."""
    return rate / (1 - 4.0**-wires)


def _projector(values: Sequence[int]) -> np.ndarray:
    """Noise has at most one control. That is a record, so it has no coherences to keep."""
    if not values:
        return np.eye(1)
    return paulis.transfer_matrix(superoperator(_LEVELS[values[0]][None])).real


@lru_cache(maxsize=1024)
def _noise(
    noise: QubitChannel | float, wires: int, values: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The identity, and the change of a channel or of a gate error with some rate."""
    if isinstance(noise, QubitChannel):
        change = paulis.transfer_matrix(noise.change).real
    else:
        change = -shrinkage(noise, wires) * np.eye(4**wires)
    change[0] = 0  # a channel keeps the trace, so this row holds nothing but rounding
    change = np.kron(_projector(values), change)
    return np.eye(len(change)), change


@lru_cache(maxsize=256)
def _controlled_gate(operators: tuple[Matrix, ...], values: tuple[int, ...]) -> np.ndarray:
    return _controlled(np.reshape(operators, (-1, 2, 2)), values)


@lru_cache(maxsize=16)
def _controlled_swap(values: tuple[int, ...]) -> np.ndarray:
    return _controlled(_SWAP[None], values)


def _controlled(operators: np.ndarray, values: Sequence[int]) -> np.ndarray:
    """The transfer matrix of some Kraus operators. Only a lone unitary may have controls."""
    is_met: np.ndarray = np.eye(1)
    for value in values:
        is_met = np.kron(is_met, _LEVELS[value])
    elsewhere = np.kron(np.eye(len(is_met)) - is_met, np.eye(operators.shape[1]))
    kraus = np.kron(is_met, operators) + elsewhere
    return paulis.transfer_matrix(superoperator(kraus)).real
