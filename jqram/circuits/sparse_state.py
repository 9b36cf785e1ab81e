"""A pure state of named registers, as a list of basis states."""

from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np

from jqram.aliases import Qubits, Vector
from jqram.arguments import checks
from jqram.circuits import registers
from jqram.circuits.registers import Layout
from jqram.model.state import dense_vector, normalised


class SparseState:
    """A pure state of named registers, as a list of basis states with their amplitudes.

    Args:
        widths: the number of qubits in each register, as a dict by name.
        values: for each register, its value in each basis state. A register that is left out holds
            0.
        amplitudes: one for each basis state. They are normalised for you, and are also an
            attribute.

    Raises:
        ValueError: if a value does not fit its register, lengths differ, or a basis state is
            repeated.

    Examples:
        >>> import jqram
        >>> jqram.SparseState({"a": 1, "b": 2}, {"a": [0, 1], "b": [1, 2]}, [3, 4]).to_dense().real
        array([0. , 0.6, 0. , 0. , 0. , 0. , 0.8, 0. ])
    """

    def __init__(
        self, widths: Mapping[str, int], values: Mapping[str, Iterable[int]], amplitudes: Vector
    ) -> None:
        self.layout = Layout(widths)
        self.amplitudes = normalised(amplitudes)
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
    def from_dense(cls, widths: Mapping[str, int], vector: Vector) -> Self:
        """Make a state from a dense vector, in which the first register is the most significant.

        Args:
            widths: the number of qubits in each register, as a dict by name.
            vector: the amplitude of every basis state. It need not be normalised.

        Returns:
            The state.

        Raises:
            ValueError: if the vector is zero or has the wrong length.

        Examples:
            >>> import jqram
            >>> jqram.SparseState.from_dense({"a": 1, "b": 1}, [0, 0, 1, 0]).values("a")
            array([1])
        """
        layout = Layout(widths)
        vector = dense_vector(vector)
        if len(vector) != (1 << layout.qubits):
            raise ValueError(f"{layout.qubits} qubits need 2**{layout.qubits} amplitudes")
        (index,) = vector.nonzero()
        return cls.from_keys(layout, index[None].astype(np.uint32), vector[index])

    @classmethod
    def from_keys(cls, layout: Layout, keys: np.ndarray, amplitudes: np.ndarray) -> Self:
        """Wrap the simulator's own arrays as a state. Nothing is checked.

        Args:
            layout: the `layout` of a state with the same registers.
            keys: the basis states as `uint32` words, indexed by [word, basis state].
            amplitudes: one for each basis state.

        Returns:
            The state.

        Examples:
            >>> import jqram
            >>> one = jqram.SparseState({"a": 2}, {"a": [1]}, [1])
            >>> jqram.SparseState.from_keys(one.layout, 2 * one.keys, one.amplitudes).values("a")
            array([2])
        """
        state = object.__new__(cls)
        state.layout = layout
        state.keys = keys
        state.amplitudes = amplitudes
        return state

    def to_dense(self) -> np.ndarray:
        """Write the state as a dense vector, in which the first register is the most significant.

        Returns:
            The complex amplitude of every basis state.

        Raises:
            ValueError: if there are more than 24 qubits.

        Examples:
            >>> import jqram
            >>> jqram.SparseState({"a": 1}, {"a": [1]}, [1]).to_dense()
            array([0.+0.j, 1.+0.j])
        """
        checks.listable("the dense vector", 1 << self.layout.qubits, "use values() instead")
        vector = np.zeros(1 << self.layout.qubits, complex)
        vector[self.keys[0]] = self.amplitudes
        return vector

    def values(self, qubits: Qubits) -> np.ndarray:
        """Read a register in each basis state.

        Args:
            qubits: the register.

        Returns:
            An array of whole numbers, in the order of `amplitudes`.

        Raises:
            ValueError: if the state has no such qubits.

        Examples:
            >>> import jqram
            >>> jqram.SparseState({"a": 3}, {"a": [2, 5]}, [1, 1]).values("a")
            array([2, 5])
        """
        return registers.read(self.keys, self.layout(qubits))

    def __len__(self) -> int:
        return len(self.amplitudes)

    def __repr__(self) -> str:
        return f"<SparseState of {len(self):,} basis states on {self.layout.widths}>"
