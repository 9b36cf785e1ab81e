"""Taking a density matrix through a circuit.

It is kept as ρ = ρ₀ + Δ, where ρ₀ is the faultless run and Δ the change that noise makes to it.
A wire enters the state at its first gate, and is traced out after its last. So only the wires that
are in use at once count towards the limit.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from jqram.circuits import operations
from jqram.circuits.channels import superoperator
from jqram.circuits.operations import Instruction
from jqram.engines.circuit.density import maps, paulis
from jqram.engines.circuit.density.fusion import blocks_of
from jqram.engines.circuit.density.maps import Map, WideError, WideGate

MAX_QUBITS = 13  # ρ₀ and Δ then take 1 GiB, and a step needs two copies more


class TooWideError(ValueError):
    """A circuit has too many qubits in use at once."""

    def __init__(self, qubits: int) -> None:
        self.qubits = qubits
        super().__init__(qubits)


class Evolved(NamedTuple):
    """The Pauli coefficients of ρ₀ and of Δ, each as [output qubit, …, input]."""

    faultless: np.ndarray
    change: np.ndarray
    size_of_change: float  # about the largest that the terms of Δ could add up to


class DensityProgram:
    """A circuit, from some of its qubits to the same qubits. All others start at 0.

    Attributes:
        width: the most wires that are in use at once.
        entries: the size of the state, summed over all steps.
    """

    def __init__(
        self, instructions: Iterable[Instruction], qubits: int, kept: Sequence[int]
    ) -> None:
        """The qubits that are `kept` come with the most significant first."""
        steps, last = maps.wired(instructions, qubits)
        self._inputs = list(kept)
        self._outputs = [last[qubit] for qubit in kept]
        # A block may keep a wire a little longer than its gates do. So this count is only a lower
        # bound, but it needs no matrices, and refuses a large circuit at once.
        self._widths([operations.qubits_of(step) for step in steps])
        ends = map(maps.idle, {*self._inputs, *self._outputs})
        self._blocks = blocks_of([*map(maps.map_of, steps), *ends])
        widths = self._widths([block.wires for block in self._blocks])
        self.width = max(widths)
        self.entries = sum(4**width for width in widths)

    def _last_uses(self, uses: Sequence[Sequence[int]]) -> dict[int, int]:
        """After which step each wire is traced out."""
        last = {wire: index for index, wires in enumerate(uses) for wire in wires}
        return last | dict.fromkeys(self._outputs, len(uses))

    def _widths(self, uses: Sequence[Sequence[int]]) -> list[int]:
        last_use = self._last_uses(uses)
        in_use = set(self._inputs)
        widths = [len(in_use)]
        for index, wires in enumerate(uses):
            in_use.update(wires)
            widths.append(len(in_use))
            in_use.difference_update(wire for wire in wires if last_use[wire] == index)
        if max(widths) > MAX_QUBITS:
            raise TooWideError(max(widths))
        return widths

    def run(self, inputs: np.ndarray) -> Evolved:
        """From the Pauli coefficients of some operators, as [qubit, …, input]."""
        state = _State(np.stack([inputs, np.zeros_like(inputs)]), list(self._inputs))
        last_use = self._last_uses([block.wires for block in self._blocks])
        size_of_change = 0.0
        for index, block in enumerate(self._blocks):
            step = block.joined()
            leaving = [wire for wire in step.wires if last_use[wire] == index]
            if isinstance(step, Map):
                state = state.after_map(step, leaving)
                size_of_change += 0.0 if step.change is None else np.abs(step.change).max()
                continue
            for wire in set(step.wires) - set(state.wires):
                state = state.after_map(maps.idle(wire), [])
            if isinstance(step, WideGate):
                state = state.after_gate(step)
            else:
                state = state.after_error(step)
                size_of_change += step.rate
            for wire in leaving:
                state = state.after_map(maps.idle(wire), [wire])
        faultless, change = state.with_first(self._outputs).tensor
        return Evolved(faultless, change, size_of_change)


class _State(NamedTuple):
    """The wires that were used last come first, so that moving an axis copies long runs."""

    tensor: np.ndarray  # [ρ₀ or Δ, wire, …, input]
    wires: list[int]

    def with_first(self, wires: Sequence[int]) -> "_State":
        order = [*wires, *(wire for wire in self.wires if wire not in wires)]
        axes = [1 + self.wires.index(wire) for wire in order]
        return _State(self.tensor.transpose(0, *axes, -1), order)

    def after_map(self, step: Map, leaving: Sequence[int]) -> "_State":
        """ρ₀ → S·ρ₀, and Δ → D·ρ₀ + (S + D)·Δ."""
        present = [wire for wire in step.wires if wire in self.wires]
        staying = [wire for wire in step.wires if wire not in leaving]
        tensor, order = self.with_first(present)
        others = order[len(present) :]
        ideal = _cut(step.ideal, step.wires, present, staying)
        old = tensor.reshape(2, 4 ** len(present), -1)
        new = np.empty((2, len(ideal), old.shape[-1]))
        np.matmul(ideal, old[0], out=new[0])
        if step.change is None or not step.change.any():
            np.matmul(ideal, old[1], out=new[1])
        else:
            change = _cut(step.change, step.wires, present, staying)
            np.matmul(np.hstack([change, ideal + change]), old.reshape(-1, old.shape[-1]), new[1])
        wires = staying + others
        return _State(new.reshape(2, *(4,) * len(wires), -1), wires)

    def after_gate(self, gate: WideGate) -> "_State":
        """For U = 1 + A, ρ → ρ + (Aρ + ρA†) + AρA†. The middle term is twice a real part."""
        tensor, order = self.with_first(gate.wires)
        tensor = np.ascontiguousarray(tensor)
        one_side = [paulis.transfer_matrix(np.kron(a, np.eye(2))) for a in gate.factors]
        both_sides = [paulis.transfer_matrix(superoperator(a[None])).real for a in gate.factors]
        new = np.empty_like(tensor)
        for part, old in zip(new, tensor, strict=True):
            part[...] = old + 2 * _by_factors(one_side, old).real + _by_factors(both_sides, old)
        return _State(new, order)

    def after_error(self, error: WideError) -> "_State":
        """Every Pauli product on its wires shrinks alike, but for the identity."""
        tensor, order = self.with_first(error.wires)
        qubits = len(error.wires) - (len(error.control) > 1)
        new = tensor.reshape(2, len(error.control), 4**qubits, -1).copy()
        faultless, change = new[:, :, 1:]
        where_it_acts = np.tensordot(error.control, faultless + change, 1)
        change -= maps.shrinkage(error.rate, qubits) * where_it_acts
        return _State(new.reshape(tensor.shape), order)


def _cut(
    matrix: np.ndarray, wires: Sequence[int], present: Sequence[int], staying: Sequence[int]
) -> np.ndarray:
    """A transfer matrix that puts the wires which are new at 0, and traces out those that leave."""
    if len(present) < len(wires):
        entering = [np.eye(4) if wire in present else paulis.ZERO_STATE[:, None] for wire in wires]
        matrix = matrix @ reduce(np.kron, entering)
    if len(staying) < len(wires):
        leaving = [np.eye(4) if wire in staying else paulis.TRACE[None] for wire in wires]
        matrix = reduce(np.kron, leaving) @ matrix
    return matrix


def _by_factors(factors: Sequence[np.ndarray], tensor: np.ndarray) -> np.ndarray:
    """Apply a 4 × 4 matrix to each of the first axes."""
    shape = tensor.shape
    for axis, factor in enumerate(factors):
        tensor = factor @ tensor.reshape(4**axis, 4, -1)
    return tensor.reshape(shape)
