"""A pure state of named registers, as a list of basis states."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from jqram.arguments import checks
from jqram.circuits import registers
from jqram.circuits.registers import Layout, Qubits
from jqram.model.state import dense_vector, normalised


class SparseState:
    """Σ_b amplitudes[b]·|values[name][b] for each register⟩, normalised on construction.

    A register left out of `values` holds 0. In a dense vector, the first register is the most
    significant, and a register's qubit 0 is its least significant bit.

    >>> SparseState({"a": 1, "b": 2}, {"a": [0, 1], "b": [1, 2]}, [3, 4]).to_dense().real
    array([0. , 0.6, 0. , 0. , 0. , 0. , 0.8, 0. ])
    """

    def __init__(
        self, widths: Mapping[str, int], values: Mapping[str, Any], amplitudes: Any
    ) -> None:
        self.layout, self.amplitudes = Layout(widths), normalised(amplitudes)
        self.keys = np.zeros((self.layout.words, len(self)), np.uint32)
        for name, given in values.items():
            qubits = self.layout(name)
            if len(qubits) < 63:
                column = checks.words(name, given, len(qubits))
            else:
                top = (1 << len(qubits)) - 1
                column = np.array([checks.integer(name, v, 0, top) for v in given], object)
            if len(column) != len(self):
                raise ValueError(f"{name} has {len(column)} values for {len(self)} amplitudes")
            registers.flip(self.keys, qubits, column)
        if np.unique(self.keys, axis=1).shape[1] < len(self):
            raise ValueError("a basis state is repeated; add its amplitudes")

    @classmethod
    def from_dense(cls, widths: Mapping[str, int], vector: Any) -> Self:
        """The state of a dense vector."""
        layout, vector = Layout(widths), dense_vector(vector)
        if len(vector) != 1 << layout.qubits:
            raise ValueError(f"{layout.qubits} qubits need 2**{layout.qubits} amplitudes")
        (index,) = vector.nonzero()
        return cls.from_keys(layout, index[None].astype(np.uint32), vector[index])

    @classmethod
    def from_keys(cls, layout: Layout, keys: np.ndarray, amplitudes: np.ndarray) -> Self:
        """Wrap the simulator's own arrays, unchecked."""
        state = object.__new__(cls)
        state.layout, state.keys, state.amplitudes = layout, keys, amplitudes
        return state

    def to_dense(self) -> np.ndarray:
        """The dense vector."""
        checks.listable("the dense vector", 1 << self.layout.qubits, "use values() instead")
        vector = np.zeros(1 << self.layout.qubits, complex)
        vector[self.keys[0]] = self.amplitudes
        return vector

    def values(self, qubits: Qubits) -> np.ndarray:
        """What a register holds in each basis state."""
        return registers.read(self.keys, self.layout(qubits))

    def __len__(self) -> int:
        return len(self.amplitudes)

    def __repr__(self) -> str:
        return f"<SparseState of {len(self):,} basis states on {self.layout.widths}>"
