"""Building circuits on named registers."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np

from jqram.arguments import checks, seeds
from jqram.arguments.functions import FrozenFunction
from jqram.arguments.seeds import Seed
from jqram.circuits import noise as written
from jqram.circuits import operations
from jqram.circuits.functions import Function, words_of
from jqram.circuits.operations import (
    HADAMARD,
    Controls,
    Gate,
    Kind,
    Operation,
    Query,
    Repeat,
    Rotation,
    Swap,
    Tick,
    Xor,
    as_matrix,
)
from jqram.circuits.registers import Layout, Qubits, Register
from jqram.circuits.resources import Resources, resources_of
from jqram.circuits.run import Run
from jqram.circuits.sparse_state import SparseState
from jqram.circuits.steps import by_step
from jqram.model.channels import Channel, pauli, unitary_matrix
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream
from jqram.tree.inputs.basis import has_hadamards
from jqram.tree.methods.noisy_query import NoisyQuery
from jqram.tree.noise.model import Model

Where = Mapping[Qubits, int] | None

MAX_REPEATS = 1 << 30
_NO_NOISE = Noise()
_X, _Z = pauli(2, 1, 0).real, pauli(2, 0, 1).real
_Y = 1j * _X @ _Z
_AXES = {"x": _X, "y": _Y, "z": _Z}
_GATES = {name: operations.unitary(x, 0) for name, x in (_AXES | {"h": HADAMARD}).items()}


class Circuit:
    """A list of operations on registers, given as `name=width`.

    Each method adds to the circuit and returns it, but `repeat`, `inverse` and `with_noise` return
    a new one. A circuit with the registers `address` and `bus` is a *design* of a QRAM, which
    `fidelity` and `sampler` take in place of a `QRAM`.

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
        # Each of these is prepared, or checked, once, however often it is used.
        self._queries: list[NoisyQuery] = []
        self._functions: dict[tuple[FrozenFunction, int | None], Function] = {}
        self._checked: set[tuple[Function, int]] = set()

    @property
    def widths(self) -> dict[str, int]:
        """The width of each register."""
        return dict(self._layout.widths)

    def __getitem__(self, qubits: Qubits) -> Register:
        return self._layout(qubits)

    def unitary(self, matrix: Any, qubits: Qubits, where: Where = None) -> Self:
        """Any 2 × 2 unitary: a matrix, or a gate of Qiskit, Cirq, PennyLane or QuTiP."""
        if (matrix := unitary_matrix("matrix", matrix, needs_phase=bool(where))).shape != (2, 2):
            raise ValueError("matrix must be a 2 × 2 unitary")
        return self._controlled(operations.unitary(matrix, 0), [qubits], where)

    def x(self, qubits: Qubits, where: Where = None) -> Self:
        """Pauli X."""
        return self._controlled(_GATES["x"], [qubits], where)

    def y(self, qubits: Qubits, where: Where = None) -> Self:
        """Pauli Y."""
        return self._controlled(_GATES["y"], [qubits], where)

    def z(self, qubits: Qubits, where: Where = None) -> Self:
        """Pauli Z."""
        return self._controlled(_GATES["z"], [qubits], where)

    def h(self, qubits: Qubits, where: Where = None) -> Self:
        """Hadamard."""
        return self._controlled(_GATES["h"], [qubits], where)

    def s(self, qubits: Qubits, where: Where = None) -> Self:
        """diag(1, i)."""
        return self.phase(np.pi / 2, qubits, where)

    def t(self, qubits: Qubits, where: Where = None) -> Self:
        """diag(1, exp(iπ/4))."""
        return self.phase(np.pi / 4, qubits, where)

    def phase(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """diag(1, exp(i·angle))."""
        return self._controlled(_phase(_angle(angle)), [qubits], where)

    def rx(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """exp(−i·angle·X/2)."""
        return self._controlled(_rotation(_X, angle), [qubits], where)

    def ry(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """exp(−i·angle·Y/2)."""
        return self._controlled(_rotation(_Y, angle), [qubits], where)

    def rz(self, angle: float, qubits: Qubits, where: Where = None) -> Self:
        """exp(−i·angle·Z/2)."""
        return self._controlled(_rotation(_Z, angle), [qubits], where)

    def negate(self, where: Where) -> Self:
        """Flip the sign of the basis states that meet `where`."""
        if not (controls := self._controls(where)):
            return self._add([Gate(Kind.PERMUTES, ((-1, 0, 0, -1),), 0)])
        qubit, bit = controls[0]
        return self._add([operations.unitary(_Z if bit else -_Z, qubit, controls[1:])])

    def cnot(self, control: Qubits, target: Qubits, where: Where = None) -> Self:
        """Controlled X."""
        return self._controlled(_GATES["x"], [control, target], where)

    def cz(self, control: Qubits, target: Qubits, where: Where = None) -> Self:
        """Controlled Z."""
        return self._controlled(_GATES["z"], [control, target], where)

    def toffoli(self, first: Qubits, second: Qubits, target: Qubits, where: Where = None) -> Self:
        """Doubly controlled X."""
        return self._controlled(_GATES["x"], [first, second, target], where)

    def swap(self, first: Qubits, second: Qubits, where: Where = None) -> Self:
        """Exchange two registers."""
        first, second, controls = self[first], self[second], self._controls(where)
        if len(first) != len(second):
            raise ValueError("only registers of one width can be swapped")
        self._disjoint([first, second], controls)
        return self._add(Swap(pair, controls) for pair in zip(first, second, strict=True))

    def cswap(self, control: Qubits, first: Qubits, second: Qubits) -> Self:
        """Exchange two registers where every qubit of `control` is 1."""
        control = self[control]
        return self.swap(first, second, {control: (1 << len(control)) - 1})

    def qft(self, qubits: Qubits, where: Where = None, *, inverse: bool = False) -> Self:
        """|x⟩ → Σ_y exp(2πi·xy/N)|y⟩/√N on a register of N values, or the inverse of that."""
        register, block = self[qubits], self._with([])
        self._disjoint([register], self._controls(where))
        for high in reversed(range(len(register))):
            block.h(register[high], where)
            for low in range(max(high - 50, 0), high):  # smaller phases round to nothing
                phase = _phase(np.pi / 2 ** (high - low))
                block._controlled(phase, [register[low], register[high]], where)
        if half := len(register) // 2:
            block.swap(register[:half], register[: -half - 1 : -1], where)
        return self._add((block.inverse() if inverse else block)._operations)

    def xor(
        self, function: Callable, x: Qubits, y: Qubits, where: Where = None, *, wraps: bool = False
    ) -> Self:
        """y ^= function(x), for a JAX function from one `uint32` to an integer that fits y.

        The circuit keeps the function as it is now. If wider arithmetic would give other values,
        there is a warning, unless `wraps` says that it wraps around on purpose.

        >>> square = Circuit(x=2, y=4).x("x").xor(lambda x: x * x, "x", "y")
        >>> next(square.run().states()).values("y")
        array([9])
        """
        x, y, controls = self._operands(x, y, where)
        checks.integer("the width of y", len(y), 1, 32)
        words = self._users_function(function, len(x), len(y), wraps)
        return self._add([Xor(words, x, y, controls)])

    def rotate(
        self,
        function: Callable,
        x: Qubits,
        target: Qubits,
        axis: str = "y",
        where: Where = None,
        *,
        wraps: bool = False,
    ) -> Self:
        """`rx`, `ry` or `rz` by the angle function(x), for a JAX function of one `uint32`.

        The function is kept and checked as in `xor`. Write `x - 2.0`, since `x - 2` is unsigned.
        """
        x, target, controls = self._operands(x, target, where)
        matrix = _AXES[checks.one_of("axis", axis, _AXES)]
        angle = self._users_function(function, len(x), None, wraps)
        return self._add(Rotation(angle, x, (q,), as_matrix(matrix), controls) for q in target)

    def tick(self) -> Self:
        """End a step. Steps matter only to `with_noise` and to `fidelity`.

        The gates of one step act in the order given. In a circuit with no tick, each gate takes
        the earliest step after all earlier gates that share a qubit with it.

        Returns:
            This circuit.

        >>> Circuit(a=2).h("a").tick().cnot(0, 1).tick()
        <Circuit of 5 operations on {'a': 2}>
        """
        return self._add([Tick()])

    def noise(self, noise: Noise | Channel, qubits: Qubits) -> Self:
        """Write noise into the circuit. It acts once, where it stands, and takes no step.

        Args:
            noise: a `Noise`, whose channels act in their order; or one `Channel`; or a channel of
                Qiskit, Aer, Cirq, PennyLane or QuTiP. A dict of rates is read by register. If its
                only keys are `"router"` and `"data"`, all qubits get the data's rate.
            qubits: where it acts. A channel on one qubit acts on each of them. A channel on two or
                three needs just so many, the most significant first.

        Returns:
            This circuit.

        >>> import jqram
        >>> both = jqram.Channel([np.eye(4)[::-1]], rate=0.2)
        >>> Circuit(a=2).noise(both, "a").run(4000).probabilities("a").value.round(1)
        array([0.8, 0. , 0. , 0.2])
        """
        return self._add(written.once(noise, self[qubits], self._layout))

    def with_noise(self, noise: Noise) -> Self:
        """A new circuit with a noise model written in, ready for `run`.

        Args:
            noise: its gate errors come right after each gate, and its channels after each step on
                its `sites`. The channels that a qubit meets between two gates are written as one.

        Returns:
            The new circuit, which has the same steps as this one.

        >>> import jqram
        >>> noise = jqram.Noise(damping=0.5, sites="all")
        >>> decaying = Circuit(a=1).x("a").tick().tick().with_noise(noise)
        >>> decaying.run(4000).probabilities("a").value.round(2)
        array([0.75, 0.25])
        """
        noisy = self._with(written.throughout(self._operations, self._layout, noise)[0])
        noisy._keys.update(self._keys)
        return noisy

    def measure(self, qubits: Qubits, key: str | None = None) -> Self:
        """Measure, and record the value under `key`, which is the register's name by default."""
        register, key = self[qubits], qubits if key is None else key
        if not isinstance(key, str) or key in self._keys:
            raise ValueError("give this measurement a key=... that no other has")
        self._keys.add(key)
        return self._add(operations.measurement(q, key) for q in register)

    def reset(self, qubits: Qubits) -> Self:
        """Discard some qubits and replace them with |0⟩."""
        return self._add(map(operations.reset, self[qubits]))

    def postselect(self, qubits: Qubits, value: int = 0) -> Self:
        """Keep only the part of each shot in which a register holds `value`."""
        return self._add(operations.projection(*x) for x in self._controls({self[qubits]: value}))

    def query(self, qram: QRAM, address: Qubits, bus: Qubits, noise: Noise | None = None) -> Self:
        """One QRAM query, with a fresh tree that is then traced out."""
        wires = self[address], self[bus]
        self._disjoint(wires, ())
        widths = checks.instance("qram", qram, QRAM).address_bits, qram.data_bits
        if tuple(map(len, wires)) != widths:
            raise ValueError(f"{qram} needs registers of widths {widths}")
        if noise is None or checks.instance("noise", noise, Noise) == _NO_NOISE:
            return self._add([Xor(words_of(qram, self._function), *wires)])
        gate = Query(self._noisy(qram, noise), *wires)
        return self.h(bus)._add([gate]).h(bus) if has_hadamards(qram) else self._add([gate])

    def append(self, other: "Circuit", onto: Mapping[str, Qubits] | None = None) -> Self:
        """Add the operations of another circuit.

        Each of its registers goes onto the qubits that `onto` names for it, or else onto the
        register of the same name.
        """
        widths = checks.instance("other", other, Circuit).widths
        if not isinstance(onto, Mapping | None):
            raise ValueError(f"onto must be a dict of register names and qubits, got {onto!r}")
        given = {checks.one_of("a key of onto", k, widths): v for k, v in (onto or {}).items()}
        places = {name: self[given.get(name, name)] for name in widths}
        for name, place in places.items():
            if len(place) != widths[name]:
                raise ValueError(f"register {name!r} has {widths[name]} qubits, not {len(place)}")
        to = [qubit for place in reversed(places.values()) for qubit in place]
        if len(set(to)) < len(to):
            raise ValueError("the registers of other must go onto different qubits")
        if shared := self._keys & other._keys:
            raise ValueError(f"both circuits have a measurement with the key {min(shared)!r}")
        self._keys |= other._keys
        is_in_place = to == list(range(len(to)))
        return self._add(x if is_in_place else operations.moved(x, to) for x in other._operations)

    def repeat(self, times: int) -> Self:
        """A new circuit that runs this one so many times. It takes no more memory than one."""
        if (times := checks.integer("times", times, 0, MAX_REPEATS)) > 1 and self._keys:
            raise ValueError(f"repeating would record the key {min(self._keys)!r} more than once")
        is_empty = not (times and self._operations)
        repeated = self._with([] if is_empty else [Repeat(tuple(self._operations), times)])
        repeated._keys.update(self._keys if times else ())
        return repeated

    def inverse(self) -> Self:
        """A new circuit that undoes this one. Each noisy query is made again, with fresh noise."""
        return self._with(operations.inverse(self._operations))

    def steps(self) -> list[Self]:
        """Cut the circuit into its steps, for instance to write noise of your own between them.

        Returns:
            A new circuit for each step, on the same registers and with no tick.

        >>> [step.resources().gates for step in Circuit(a=2).h("a").cnot(0, 1).steps()]
        [{'h': 2}, {'cx': 1}]
        """
        steps = [self._with(step) for step in by_step(self._operations, self._layout.qubits)]
        for step in steps:
            step._keys.update(x.key for x in step._operations if isinstance(x, Gate) and x.key)
        return steps

    def resources(self) -> Resources:
        """Count the qubits, the steps, the gates of each kind and the Toffolis.

        Returns:
            A `Resources`, which states the rules of counting.

        >>> Circuit(a=3).h("a").toffoli(0, 1, 2).resources()
        Resources(qubits=3, steps=2, gates={'ccx': 1, 'h': 3}, toffolis=1)
        """
        return resources_of(self._operations, self._layout.qubits)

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

    def _add(self, more: Iterable[Operation]) -> Self:
        self._operations += list(more)
        return self

    def _with(self, listed: Iterable[Operation]) -> Self:
        """A circuit on the same registers."""
        other = copy.copy(self)
        other._operations, other._keys = list(listed), set()
        return other

    def _function(self, frozen: FrozenFunction, bits: int | None) -> Function:
        return self._functions.setdefault((frozen, bits), Function(frozen, bits))

    def _users_function(
        self, given: Callable, width: int, bits: int | None, wraps: bool
    ) -> Function:
        """A function of `width` qubits, which gives words of so many `bits`, or else angles."""
        frozen = FrozenFunction(given, "the function", is_angle=bits is None)
        function = self._function(frozen, bits)
        if not wraps and (function, width) not in self._checked:
            frozen.warn_if_it_wraps(width, bits, "x = ")
            self._checked.add((function, width))
        return function

    def _noisy(self, qram: QRAM, noise: Noise) -> NoisyQuery:
        for old in self._queries:
            if old.qram is qram and old.model.noise == noise:
                return old
        self._queries.append(new := NoisyQuery(Model(qram, noise), Budget()))
        return new

    def _controls(self, where: Where) -> Controls:
        if where is not None and not isinstance(where, dict | Mapping):
            raise ValueError(f"where must be a dict of registers and values, got {where!r}")
        controls: Controls = ()
        for qubits, given in (where or {}).items():
            self._disjoint([register := self[qubits]], controls)
            value, largest = given, (1 << len(register)) - 1
            if type(value) is not int or not 0 <= value <= largest:
                value = checks.integer(f"the value of {qubits!r}", given, 0, largest)
            controls += tuple((qubit, value >> i & 1) for i, qubit in enumerate(register))
        return controls

    def _disjoint(self, registers: Iterable[Register], controls: Controls) -> None:
        used = [q for q, _ in controls] + [q for register in registers for q in register]
        if len(set(used)) < len(used):
            raise ValueError("an operation's controls and targets must be different qubits")

    def _operands(self, x: Qubits, y: Qubits, where: Where) -> tuple[Register, Register, Controls]:
        x, y, controls = self[x], self[y], self._controls(where)
        self._disjoint([x, y], controls)
        checks.integer("the width of x", len(x), 1, 32)
        return x, y, controls

    def _controlled(self, gate: Gate, operands: list[Qubits], where: Where) -> Self:
        """A gate like this one on the last operand, controlled by the others, qubit by qubit."""
        controls, registers = self._controls(where), [self[operand] for operand in operands]
        self._disjoint(registers, controls)
        width = max(map(len, registers))
        if {len(register) for register in registers} - {1, width}:
            raise ValueError(f"cannot pair up registers of widths {[len(r) for r in registers]}")
        rows = zip(*(register * (width // len(register)) for register in registers), strict=True)
        return self._add(
            Gate(gate.kind, gate.matrices, q, (*controls, *[(control, 1) for control in by]))
            for *by, q in rows
        )

    def __repr__(self) -> str:
        return f"<Circuit of {operations.count(self._operations)} operations on {self.widths}>"


def _angle(angle: float) -> float:
    return checks.real("angle", angle, -np.inf, np.inf, closed=False, unit="rad")


def _phase(angle: float) -> Gate:
    return operations.unitary(np.diag([1, np.exp(1j * angle)]), 0)


def _rotation(axis: np.ndarray, angle: float) -> Gate:
    return operations.unitary(operations.rotation(axis, _angle(angle)), 0)
