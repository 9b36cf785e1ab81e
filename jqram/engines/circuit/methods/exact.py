"""The method "exact" for a design: its density matrix, in double precision."""

from collections.abc import Iterable
from functools import cached_property
from typing import Self

import numpy as np

from jqram.arrays import rounding
from jqram.circuits import operations
from jqram.circuits.operations import Instruction, Noisy, Query
from jqram.engines.circuit.density import paulis
from jqram.engines.circuit.density.evolution import (
    MAX_QUBITS,
    DensityProgram,
    Evolved,
    TooWideError,
)
from jqram.engines.circuit.methods.design import Design, nothing_kept
from jqram.engines.circuit.methods.ideal import ideal_output
from jqram.engines.circuit.methods.pairs.monomial import takes_pairs
from jqram.engines.shared.exact_filtration import MAX_DIMENSION, Operation, exact_scores
from jqram.model.state import State
from jqram.runtime.batches import MemoryLimit

_IMPURE = 1e-11  # 1 − Tr ρ², from which on a state is mixed and not merely rounded
_QUBITS_AT_ONCE = 11  # several inputs run at once while they come to no more than this


class ExactDesign:
    """A design whose qubits fit a density matrix. Nothing is worked out until it is asked for."""

    def __init__(self, design: Design, memory_limit: MemoryLimit, *, advises: bool = True) -> None:
        """If it `advises`, the error for a design that is too wide names a method that fits."""
        self._design = design
        self._memory_limit = memory_limit
        self._wires = (design.bus + design.address)[::-1]
        selection = [operations.projection(qubit, 0) for qubit in design.selected]
        try:
            self._program = self._program_of([*design.instructions, *selection])
        except TooWideError as error:
            if not advises:
                raise
            raise ValueError(
                f'method="exact" is limited to {MAX_QUBITS} qubits that are in use at once, but '
                f'this design has {error.qubits:,}; use method="{self._instead}"'
            ) from None

    @classmethod
    def if_it_fits(cls, design: Design, memory_limit: MemoryLimit) -> Self | None:
        """None for a design that the method cannot take."""
        if any(isinstance(step, Query) for step in design.instructions):
            return None
        try:
            return cls(design, memory_limit, advises=False)
        except TooWideError:
            return None

    @property
    def entries(self) -> int:
        """How many the density matrix has, summed over the steps. The time is in proportion."""
        return self._program.entries

    def _program_of(self, instructions: Iterable[Instruction]) -> DensityProgram:
        return DensityProgram(instructions, self._design.layout.qubits, self._wires)

    @property
    def _instead(self) -> str:
        return "pairs" if takes_pairs(self._design) else "full"

    def _vector_of(self, state: State) -> np.ndarray:
        """An input, with the amplitude of |address⟩|bus⟩ at the index address·2ᵏ + bus."""
        vector = np.zeros(1 << len(self._wires), complex)
        vector[(state.addresses << len(self._design.bus)) | state.data] = state.amplitudes
        return vector

    def _output(self, program: DensityProgram) -> Evolved:
        vector = self._vector_of(self._design.state)
        return program.run(paulis.coefficients(np.outer(vector, vector.conj()))[..., None])

    def density_matrix(self) -> np.ndarray:
        """ρ of address and bus, given that the circuit's own post-selection passes."""
        faultless, change, _ = self._output(self._program)
        matrix = paulis.density_matrix(faultless[..., 0]) + paulis.density_matrix(change[..., 0])
        success = np.trace(matrix).real
        if success < rounding.DOUBLE_LOSS:
            raise ValueError("the circuit's own postselect keeps nothing of the state")
        return matrix / success

    def losses(self) -> np.ndarray:
        """[1 − F], or with post-selection [1 − P, P·(1 − F)].

        With ρ = ρ₀ + Δ, where ρ₀ is a multiple of |Ψ⟩⟨Ψ|:

            1 − P = (1 − Tr ρ₀) − Tr Δ,    P·(1 − F) = Tr Δ − ⟨Ψ|Δ|Ψ⟩.
        """
        faultless, change, size_of_change = self._output(self._program)
        ideal = faultless
        if self._design.selected:  # Ψ is the output before the selection that the task asks for
            noiseless = (x for x in self._design.instructions if not isinstance(x, Noisy))
            ideal = self._output(self._program_of(noiseless)).faultless
        ideal = self._pure(ideal)
        trace_of_change = change.flat[0]
        wrong = trace_of_change - np.vdot(ideal, change) / (1 << len(self._wires))
        wrong = wrong if wrong > rounding.DOUBLE_SUM * size_of_change else 0.0
        if not self._design.is_selected:
            return np.array([wrong])
        always_rejected = 1 - faultless.flat[0]
        always_rejected = always_rejected if always_rejected > rounding.DOUBLE_LOSS else 0.0
        rejected = always_rejected - trace_of_change
        is_rounding = abs(rejected) < rounding.DOUBLE_SUM * size_of_change
        return np.array([0.0 if is_rounding else rejected, wrong])

    def _pure(self, faultless: np.ndarray) -> np.ndarray:
        """The Pauli coefficients of |Ψ⟩⟨Ψ|, or an error that says why there is no Ψ."""
        if faultless.flat[0] < rounding.DOUBLE_LOSS:
            raise nothing_kept()
        ideal = faultless / faultless.flat[0]
        purity = np.vdot(ideal, ideal) / (1 << len(self._wires))
        if purity < 1 - _IMPURE:
            ideal_output(self._design, self._memory_limit)  # it names the qubit with the garbage
            raise ValueError(
                "the design leaves a little garbage in its work qubits: even without noise, the "
                f"output on address and bus has the purity 1 − {1 - purity:.1e}"
            )
        return ideal

    def check_fits_filtration(self) -> None:
        """Refuse a design whose whole channel is too large."""
        most = MAX_DIMENSION.bit_length() - 1
        if len(self._wires) > most:
            raise ValueError(
                f'filtration with method="exact" is limited to n + k <= {most}, but this design '
                f'has n + k = {len(self._wires)}; use method="{self._instead}"'
            )

    def _channel(self) -> tuple[np.ndarray, np.ndarray]:
        """The faultless call and the change to it, as [ket out, bra out, ket in, bra in]."""
        qubits = len(self._wires)
        size = 4**qubits
        inputs = np.eye(size).reshape((4,) * qubits + (size,))
        at_once = min(4 ** max(_QUBITS_AT_ONCE - self._program.width, 0), size)
        parts = [self._program.run(some) for some in np.split(inputs, size // at_once, axis=-1)]
        basis = paulis.products(qubits)

        def by_entries(columns: list[np.ndarray]) -> np.ndarray:
            transfer = np.concatenate(columns, axis=-1).reshape(size, size)
            return (basis @ transfer @ basis.conj().T).reshape((1 << qubits,) * 4) / (1 << qubits)

        return by_entries([x.faultless for x in parts]), by_entries([x.change for x in parts])

    def filtration_scores(self, ancilla: State, level: int) -> np.ndarray:
        """(1 − F₀, 1 − P, P·(1 − F_T))."""
        psi = self._vector_of(self._design.state)
        return exact_scores(self._operation, psi, self._vector_of(ancilla), level)

    @cached_property
    def _operation(self) -> Operation:
        """One call, as exact filtration takes it for the input ψ.

        Without noise a design need be unitary only on ψ. If it is not so on all inputs, any unitary
        that takes ψ to Ψ serves as the ideal, and the rest counts as a part of the change.
        """
        faultless, change = self._channel()
        psi = self._vector_of(self._design.state)
        output = np.einsum("ijkl,k,l->ij", faultless, psi, psi.conj())
        self._pure(paulis.coefficients(output))
        wanted = np.linalg.eigh(output).eigenvectors[:, -1]
        # For a unitary U, E(|k⟩⟨ψ|)·Ψ is column k of U, up to one phase.
        unitary = np.einsum("ijkl,l,j->ik", faultless, psi.conj(), wanted)
        if np.abs(faultless - _channel_of(unitary)).max() < _IMPURE:
            return Operation(unitary, change)
        unitary = _basis_from(wanted) @ _basis_from(psi).conj().T
        return Operation(unitary, faultless - _channel_of(unitary) + change, rounding.DOUBLE_LOSS)


def _channel_of(unitary: np.ndarray) -> np.ndarray:
    return np.einsum("ik,jl->ijkl", unitary, unitary.conj())


def _basis_from(vector: np.ndarray) -> np.ndarray:
    """A unitary whose first column is this unit vector, up to a phase."""
    return np.linalg.qr(vector[:, None], mode="complete").Q
