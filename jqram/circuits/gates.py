"""The named gates of a circuit."""

from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np

from jqram.aliases import Matrix, Qubits, Where
from jqram.arguments import checks
from jqram.circuits import matrices, operations, synthesis
from jqram.circuits.conditions import Condition
from jqram.circuits.operations import (
    Controls,
    Gate,
    Kind,
    Operation,
    Relabel,
    Swap,
)
from jqram.circuits.registers import Layout, Register
from jqram.model.channels import unitary_matrix

_GATES = {name: operations.unitary(matrix, 0) for name, matrix in matrices.NAMED.items()}


class Gates:
    """The part of `Circuit` that adds gates to a list of operations."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._operations: list[Operation] = []
        self._condition: Condition | None = None  # within `when`

    @property
    def widths(self) -> dict[str, int]:
        """The width of each register, as a dict by name."""
        return dict(self._layout.widths)

    def __getitem__(self, qubits: Qubits) -> Register:
        return self._layout(qubits)

    def unitary(self, matrix: Matrix, qubits: Qubits, where: Where = None) -> Self:
        """Apply any gate on one, two or three qubits.

        Args:
            matrix: a unitary matrix, or a gate of Qiskit, Cirq, PennyLane or QuTiP.
            qubits: where it acts. A gate on one qubit acts on each of them. A larger one needs just
                as many as it has, the most significant first.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if the matrix is no unitary of such a size, or does not fit the qubits, or
                qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).unitary([[0, 1j], [1j, 0]], "a").run().probabilities("a").value
            array([0., 1.])
        """
        matrix = unitary_matrix("matrix", matrix, needs_phase=bool(where))
        if len(matrix) not in (2, 4, 8):
            raise ValueError("matrix must be a 2 × 2, 4 × 4 or 8 × 8 unitary")
        if len(matrix) == 2:
            return self._controlled(operations.unitary(matrix, 0), [qubits], where)
        register = self[qubits]
        controls = self._controls(where)
        self._disjoint([register], controls)
        if len(matrix) != 1 << len(register):
            size = len(matrix)
            raise ValueError(f"a {size} × {size} matrix does not fit {len(register)} qubit(s)")
        return self._add([synthesis.gate_of(matrix, tuple(register), controls)])

    def x(self, qubits: Qubits, where: Where = None) -> Self:
        """Apply the Pauli X, which flips a qubit.

        Args:
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=2).x("a").run().probabilities("a").value
            array([0., 0., 0., 1.])
        """
        return self._controlled(_GATES["x"], [qubits], where)

    def y(self, qubits: Qubits, where: Where = None) -> Self:
        """Apply the Pauli Y.

        Args:
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> next(jqram.Circuit(a=1).y("a").run().states()).amplitudes.imag.tolist()
            [1.0]
        """
        return self._controlled(_GATES["y"], [qubits], where)

    def z(self, qubits: Qubits, where: Where = None) -> Self:
        """Apply the Pauli Z, which flips the sign of |1⟩.

        Args:
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).h("a").z("a").h("a").run().probabilities("a").value.round(4)
            array([0., 1.])
        """
        return self._controlled(_GATES["z"], [qubits], where)

    def h(self, qubits: Qubits, where: Where = None) -> Self:
        """Apply the Hadamard gate.

        Args:
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=2).h("a").run().probabilities("a").value.round(4)
            array([0.25, 0.25, 0.25, 0.25])
        """
        return self._controlled(_GATES["h"], [qubits], where)

    def s(self, qubits: Qubits, where: Where = None) -> Self:
        """Apply the S gate, diag(1, i).

        Args:
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).h("a").s("a").h("a").run().probabilities("a").value.round(4)
            array([0.5, 0.5])
        """
        return self.phase(np.pi / 2, qubits, where)

    def t(self, qubits: Qubits, where: Where = None) -> Self:
        """Apply the T gate, diag(1, exp(iπ/4)).

        Args:
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).h("a").t("a").h("a").run().probabilities("a").value.round(3)
            array([0.854, 0.146])
        """
        return self.phase(np.pi / 4, qubits, where)

    def phase(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """Give |1⟩ a phase, with the gate diag(1, exp(i·angle)).

        Args:
            angle: in radians.
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> turned = jqram.Circuit(a=1).h("a").phase(1.0, "a").h("a")
            >>> turned.run().probabilities("a").value.round(2)
            array([0.77, 0.23])
        """
        return self._controlled(phase_gate(_angle(angle)), [qubits], where)

    def rx(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """Rotate about the x axis, with the gate exp(−i·angle·X/2).

        Args:
            angle: in radians.
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).rx(1.0, "a").run().probabilities("a").value.round(2)
            array([0.77, 0.23])
        """
        return self._controlled(_rotation(matrices.X, angle), [qubits], where)

    def ry(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """Rotate about the y axis, with the gate exp(−i·angle·Y/2).

        Args:
            angle: in radians.
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).ry(1.0, "a").run().probabilities("a").value.round(2)
            array([0.77, 0.23])
        """
        return self._controlled(_rotation(matrices.Y, angle), [qubits], where)

    def rz(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """Rotate about the z axis, with the gate exp(−i·angle·Z/2).

        Args:
            angle: in radians.
            qubits: where it acts. On a register, it acts on each qubit.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> turned = jqram.Circuit(a=1).h("a").rz(1.0, "a").h("a")
            >>> turned.run().probabilities("a").value.round(2)
            array([0.77, 0.23])
        """
        return self._controlled(_rotation(matrices.Z, angle), [qubits], where)

    def negate(self, where: Where) -> Self:
        """Flip the sign of some basis states.

        Args:
            where: which ones, as a dict from registers to their values. None stands for all.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> marked = jqram.Circuit(a=2).h("a").negate(where={"a": 2})
            >>> next(marked.run().states()).to_dense().real.round(4)
            array([ 0.5,  0.5, -0.5,  0.5])
        """
        if not (controls := self._controls(where)):
            return self._add([Gate(Kind.PERMUTES, ((-1, 0, 0, -1),), 0)])
        qubit, bit = controls[0]
        return self._add(
            [operations.unitary(matrices.Z if bit else -matrices.Z, qubit, controls[1:])]
        )

    def cnot(self, control: Qubits, target: Qubits, where: Where = None) -> Self:
        """Flip the target where the control is 1.

        Args:
            control: one qubit, or a register as wide as the target, with one control for each of
                its qubits.
            target: the qubits to flip.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1, b=2).x("a").cnot("a", "b").run().probabilities("b").value
            array([0., 0., 0., 1.])
        """
        return self._controlled(_GATES["x"], [control, target], where)

    def cz(self, control: Qubits, target: Qubits, where: Where = None) -> Self:
        """Flip the sign where both the control and the target are 1.

        Args:
            control: one qubit, or a register as wide as the target, with one control for each of
                its qubits.
            target: the other qubits.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> both = jqram.Circuit(a=1, b=1).x(["a", "b"]).cz("a", "b")
            >>> next(both.run().states()).amplitudes.real.tolist()
            [-1.0]
        """
        return self._controlled(_GATES["z"], [control, target], where)

    def toffoli(self, first: Qubits, second: Qubits, target: Qubits, where: Where = None) -> Self:
        """Flip the target where both controls are 1.

        Args:
            first: a control. It is one qubit, or a register as wide as the target.
            second: the other control, likewise.
            target: the qubits to flip.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=3).x([0, 1]).toffoli(0, 1, 2).run().probabilities(2).value
            array([0., 1.])
        """
        return self._controlled(_GATES["x"], [first, second, target], where)

    def swap(self, first: Qubits, second: Qubits, where: Where = None) -> Self:
        """Exchange two registers.

        Args:
            first: some qubits.
            second: as many other qubits.
            where: controls, as `{register: value}`. It then acts only where they hold.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1, b=1).x("a").swap("a", "b").run().probabilities("b").value
            array([0., 1.])
        """
        first = self[first]
        second = self[second]
        controls = self._controls(where)
        if len(first) != len(second):
            raise ValueError("only registers of one width can be swapped")
        self._disjoint([first, second], controls)
        return self._add(Swap(pair, controls) for pair in zip(first, second, strict=True))

    def cswap(self, control: Qubits, first: Qubits, second: Qubits) -> Self:
        """Exchange two registers where every qubit of the control is 1.

        Args:
            control: one qubit or several.
            first: some other qubits.
            second: as many further qubits.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=3).x([0, 1]).cswap(0, 1, 2).run().probabilities(2).value
            array([0., 1.])
        """
        control = self[control]
        return self.swap(first, second, {control: (1 << len(control)) - 1})

    def relabel(self, first: Qubits, second: Qubits) -> Self:
        """Let two sets of qubits trade names. That is no gate, takes no step and has no noise.

        Use it where a design delivers its output on other qubits than those of its input. A qubit
        keeps the noise of the register in which it started.

        Args:
            first: some qubits.
            second: as many other qubits.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown or are named twice, or the two differ in width.

        Examples:
            >>> import jqram
            >>> renamed = jqram.Circuit(a=1, b=1).x("a").relabel("a", "b")
            >>> renamed.run().probabilities("b").value, renamed.resources().gates
            (array([0., 1.]), {'x': 1})
        """
        first = self[first]
        second = self[second]
        if len(first) != len(second):
            raise ValueError("only registers of one width can trade names")
        if set(first) & set(second):
            raise ValueError("the two sets of qubits that trade names must not overlap")
        return self._add([Relabel(first, second)])

    def _add(self, more: Iterable[Operation]) -> Self:
        if self._condition is not None:
            more = [operations.conditioned(operation, self._condition) for operation in more]
        self._operations += list(more)
        return self

    def _controls(self, where: Where) -> Controls:
        if where is not None and not isinstance(where, dict | Mapping):
            raise ValueError(f"where must be a dict of registers and values, got {where!r}")
        controls: Controls = ()
        for qubits, given in (where or {}).items():
            self._disjoint([register := self[qubits]], controls)
            value = given
            largest = (1 << len(register)) - 1
            if type(value) is not int or not 0 <= value <= largest:
                value = checks.integer(f"the value of {qubits!r}", given, 0, largest)
            controls += tuple((qubit, (value >> i) & 1) for i, qubit in enumerate(register))
        return controls

    def _disjoint(self, registers: Iterable[Register], controls: Controls) -> None:
        used = [q for q, _ in controls] + [q for register in registers for q in register]
        if len(set(used)) < len(used):
            raise ValueError("an operation's controls and targets must be different qubits")

    def _controlled(self, gate: Gate, operands: list[Qubits], where: Where) -> Self:
        """A gate like this one on the last operand, controlled by the others, qubit by qubit."""
        controls = self._controls(where)
        registers = [self[operand] for operand in operands]
        self._disjoint(registers, controls)
        width = max(map(len, registers))
        if {len(register) for register in registers} - {1, width}:
            raise ValueError(f"cannot pair up registers of widths {[len(r) for r in registers]}")
        rows = zip(*(register * (width // len(register)) for register in registers), strict=True)
        return self._add(
            Gate(gate.kind, gate.matrices, q, (*controls, *[(control, 1) for control in by]))
            for *by, q in rows
        )


def _angle(angle: float) -> float:
    return checks.real("angle", angle, -np.inf, np.inf, closed=False, unit="rad")


def phase_gate(angle: float) -> Gate:
    """diag(1, exp(i·angle)) on qubit 0."""
    return operations.unitary(matrices.phase(angle), 0)


def _rotation(axis: np.ndarray, angle: float) -> Gate:
    return operations.unitary(matrices.rotation(axis, _angle(angle)), 0)
