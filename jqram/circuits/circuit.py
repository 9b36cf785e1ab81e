"""Building circuits on named registers."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from jqram.circuits.batch import Batch
from jqram.circuits.registers import Layout, Qubits, Register
from jqram.circuits.run import Operation, Run
from jqram.circuits.sparse_state import SparseState
from jqram.estimators.noisy_query import NoisyQuery
from jqram.model import checks, seeds
from jqram.model.channels import pauli, unitary_matrix
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.rates import DATA
from jqram.model.seeds import Seed
from jqram.program.compiler import Model
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream

Where = Mapping[Qubits, int] | None

_X, _Z = pauli(2, 1, 0).real, pauli(2, 0, 1).real
_Y, _H = 1j * _X @ _Z, (_X + _Z) / np.sqrt(2)
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])


class Circuit:
    """A list of operations on registers, given as `name=width`. Each method returns the circuit.

    Qubits are named by a register (`"a"`), a part of one (`circuit["a"][0]`, `circuit["a"][:2]`),
    or a list of those, most significant first. A gate on a register acts on each of its qubits,
    and registers of one width pair up qubit by qubit. Any gate takes `where={register: value}`,
    and then acts only on the basis states that hold those values.

    >>> bell = Circuit(a=1, b=1).h("a").cnot("a", "b")
    >>> bell.run().probabilities(["a", "b"]).value.round(6)
    array([0.5, 0. , 0. , 0.5])
    """

    def __init__(self, /, **widths: int) -> None:
        self._layout = Layout(widths)
        self._operations: list[Operation] = []
        self._keys: set[str] = set()

    @property
    def widths(self) -> dict[str, int]:
        """The width of each register."""
        return dict(self._layout.widths)

    def __getitem__(self, qubits: Qubits) -> Register:
        return self._layout(qubits)

    def unitary(self, matrix: Any, qubits: Qubits, where: Where = None) -> Self:
        """Any 2 × 2 unitary."""
        if (matrix := unitary_matrix("matrix", matrix)).shape != (2, 2):
            raise ValueError("matrix must be a 2 × 2 unitary")
        return self._controlled(np.where(np.abs(matrix) < 1e-15, 0, matrix), [qubits], where)

    def x(self, qubits: Qubits, where: Where = None) -> Self:
        """Pauli X."""
        return self.unitary(_X, qubits, where)

    def y(self, qubits: Qubits, where: Where = None) -> Self:
        """Pauli Y."""
        return self.unitary(_Y, qubits, where)

    def z(self, qubits: Qubits, where: Where = None) -> Self:
        """Pauli Z."""
        return self.unitary(_Z, qubits, where)

    def h(self, qubits: Qubits, where: Where = None) -> Self:
        """Hadamard."""
        return self.unitary(_H, qubits, where)

    def s(self, qubits: Qubits, where: Where = None) -> Self:
        """diag(1, i)."""
        return self.phase(np.pi / 2, qubits, where)

    def t(self, qubits: Qubits, where: Where = None) -> Self:
        """diag(1, exp(iπ/4))."""
        return self.phase(np.pi / 4, qubits, where)

    def phase(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """diag(1, exp(i·angle))."""
        return self.unitary(np.diag([1, np.exp(1j * _angle(angle))]), qubits, where)

    def rx(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """exp(−i·angle·X/2)."""
        return self.unitary(_rotation(_X, angle), qubits, where)

    def ry(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """exp(−i·angle·Y/2)."""
        return self.unitary(_rotation(_Y, angle), qubits, where)

    def rz(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """exp(−i·angle·Z/2)."""
        return self.unitary(_rotation(_Z, angle), qubits, where)

    def negate(self, where: Where) -> Self:
        """Flip the sign of the basis states that meet `where`."""
        gate = partial(Batch.gate, matrix=-np.eye(2), qubit=0, controls=self._controls(where))
        return self._add([gate])

    def cnot(self, control: Qubits, target: Qubits, where: Where = None) -> Self:
        """Controlled X."""
        return self._controlled(_X, [control, target], where)

    def cz(self, control: Qubits, target: Qubits, where: Where = None) -> Self:
        """Controlled Z."""
        return self._controlled(_Z, [control, target], where)

    def toffoli(self, first: Qubits, second: Qubits, target: Qubits, where: Where = None) -> Self:
        """Doubly controlled X."""
        return self._controlled(_X, [first, second, target], where)

    def swap(self, first: Qubits, second: Qubits, where: Where = None) -> Self:
        """Exchange two registers."""
        if len(self[first]) != len(self[second]):
            raise ValueError("only registers of one width can be swapped")
        return self.cnot(first, second, where).cnot(second, first, where).cnot(first, second, where)

    def cswap(self, control: Qubits, first: Qubits, second: Qubits) -> Self:
        """Exchange two registers where every qubit of `control` is 1."""
        return self.swap(first, second, {self[control]: (1 << len(self[control])) - 1})

    def noise(self, noise: Noise, qubits: Qubits) -> Self:
        """Send each qubit once through the channels of `noise`, as if it were a data qubit."""
        stages = checks.instance("noise", noise, Noise).stages(1, DATA, levels=2)
        return self._add(
            [
                partial(Batch.channel, kraus=stage.kraus.matrices(stage.rate[0]), qubit=qubit)
                for qubit in self[qubits]
                for stage in stages
            ]
        )

    def measure(self, qubits: Qubits, key: str | None = None) -> Self:
        """Measure, and record the value under `key`, which is the register's name by default."""
        register, key = self[qubits], qubits if key is None else key
        if not isinstance(key, str) or key in self._keys:
            raise ValueError("give this measurement a key=... that no other has")
        self._keys.add(key)
        return self._add([partial(Batch.measure, qubits=register, key=key)])

    def reset(self, qubits: Qubits) -> Self:
        """Discard some qubits and replace them with |0⟩."""
        return self._add([partial(Batch.channel, kraus=_RESET, qubit=q) for q in self[qubits]])

    def postselect(self, qubits: Qubits, value: int = 0) -> Self:
        """Keep only the part of each shot in which a register holds `value`."""
        bits = self._controls({self[qubits]: value})
        return self._add([partial(Batch.postselect, qubit=q, bit=bit) for q, bit in bits.items()])

    def query(self, qram: QRAM, address: Qubits, bus: Qubits, noise: Noise | None = None) -> Self:
        """One QRAM query, with a fresh tree that is then traced out."""
        wires = self[address], self[bus]
        self._disjoint(wires, {})
        widths = checks.instance("qram", qram, QRAM).address_bits, qram.data_bits
        if tuple(map(len, wires)) != widths:
            raise ValueError(f"{qram} needs registers of widths {widths}")
        noise = Noise() if noise is None else checks.instance("noise", noise, Noise)
        noisy = NoisyQuery(Model(qram, noise), Budget())
        gate = partial(Batch.query, query=noisy, address_qubits=wires[0], bus_qubits=wires[1])
        return self.h(bus)._add([gate]).h(bus) if qram.routers == "qubit" else self._add([gate])

    def run(
        self,
        shots: int = 1,
        seed: Seed = 0,
        initial: SparseState | None = None,
        *,
        max_branches: int = 1 << 20,
        memory_budget: float | None = None,
        batch_size: int | None = None,
    ) -> Run:
        """Simulate, from `initial` or from all zeros.

        A shot's capacity grows as needed. Past `max_branches` basis states the run stops with a
        `CapacityError`; nothing is ever truncated.
        """
        initial = SparseState(self.widths, {}, [1]) if initial is None else initial
        widths = checks.instance("initial", initial, SparseState).layout.widths
        if list(widths.items()) != list(self.widths.items()):
            raise ValueError(f"initial has registers {widths}, but the circuit has {self.widths}")
        limit = checks.integer("max_branches", max_branches, 1, checks.MAX_BRANCHES)
        shots, stream = checks.shots(shots), Stream(seeds.checked(seed))
        return Run(
            self._operations, initial, shots, stream, limit, Budget(memory_budget, batch_size)
        )

    def _add(self, operations: list[Any]) -> Self:
        self._operations += operations
        return self

    def _controls(self, where: Where) -> dict[int, int]:
        if not isinstance(where, Mapping | None):
            raise ValueError(f"where must be a dict of registers and values, got {where!r}")
        controls: dict[int, int] = {}
        for qubits, given in (where or {}).items():
            self._disjoint([qubits], controls)
            value = checks.integer(f"the value of {qubits!r}", given, 0, 2 ** len(self[qubits]) - 1)
            controls |= {qubit: value >> i & 1 for i, qubit in enumerate(self[qubits])}
        return controls

    def _disjoint(self, operands: Any, controls: dict[int, int]) -> None:
        used = [*controls, *(qubit for operand in operands for qubit in self[operand])]
        if len(set(used)) < len(used):
            raise ValueError("an operation's controls and targets must be different qubits")

    def _controlled(self, matrix: np.ndarray, operands: list[Qubits], where: Where) -> Self:
        """`matrix` on the last operand, controlled by the others, qubit by qubit."""
        controls, registers = self._controls(where), [self[operand] for operand in operands]
        self._disjoint(registers, controls)
        width = max(map(len, registers))
        if {len(register) for register in registers} - {1, width}:
            raise ValueError(f"cannot pair up registers of widths {[len(r) for r in registers]}")
        rows = zip(*(register * (width // len(register)) for register in registers), strict=True)
        return self._add(
            [
                partial(
                    Batch.gate, matrix=matrix, qubit=q, controls=controls | dict.fromkeys(by, 1)
                )
                for *by, q in rows
            ]
        )

    def __repr__(self) -> str:
        return f"<Circuit of {len(self._operations)} operations on {self.widths}>"


def _angle(angle: float) -> float:
    return checks.real("angle", angle, -np.inf, np.inf, closed=False)


def _rotation(axis: np.ndarray, angle: float) -> np.ndarray:
    return np.cos(_angle(angle) / 2) * np.eye(2) - 1j * np.sin(angle / 2) * axis
