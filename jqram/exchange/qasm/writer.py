"""`to_qasm`: a circuit as an OpenQASM 3 program.

OpenQASM has no noise, no post-selection and no steps. Each kind of noise or post-selection becomes
a gate with an empty body, and a comment says what it stands for. docs/imports.md has the format.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import cast

import numpy as np

from jqram.circuits import matrices, operations, synthesis
from jqram.circuits.circuit import Circuit
from jqram.circuits.conditions import RecordBit, Term
from jqram.circuits.matrices import AXES
from jqram.circuits.operations import (
    Barrier,
    Call,
    Composite,
    Disturb,
    Gate,
    GateError,
    Instruction,
    Kind,
    Matrix,
    Query,
    Relabel,
    Rotation,
    Swap,
    Tick,
    Virtual,
    Wait,
    Wires,
    Xor,
)
from jqram.circuits.resources import kind_of
from jqram.exchange.qasm import library, notes
from jqram.exchange.qasm.tree_query import query_program
from jqram.exchange.qasm.words import KEYWORDS
from jqram.model.qram import QRAM

_STANDARD = library.INCLUDED["stdgates.inc"]
_FIXED = {
    name: _STANDARD[name].matrix() for name in ("x", "y", "z", "h", "id", "s", "sdg", "t", "tdg")
}
_RESERVED = {*KEYWORDS, *_STANDARD, "pi", "tau", "euler"}
_PLAIN_NAME = re.compile(r"(?!jqram_)[a-z][A-Za-z0-9_]*")


def to_qasm(qram: QRAM | Circuit) -> str:
    """Write a circuit, or the noiseless query of a QRAM, in OpenQASM 3.

    Qubit 0 of each register is the least significant. A tick becomes a barrier on all qubits. Noise
    and `postselect` become empty gates, which other tools pass over and `load_circuit` restores.
    A gate that OpenQASM lacks gets a definition, and comes back as one gate. A condition becomes
    an `if`.

    Args:
        qram: a `Circuit`, or a `QRAM` with qubit routers and n up to 12. A QRAM has the registers
            `address`, `bus`, `router` and `data`, and node (layer, position) is qubit
            2^layer − 1 + position of the last two.

    Returns:
        The text of the program.

    Raises:
        ValueError: for a noisy `query`, which has no gates, or a look-up on over 16 qubits.

    Examples:
        >>> import jqram
        >>> print(jqram.to_qasm(jqram.Circuit(a=2, b=1).x("b", where={"a": 3})))
        OPENQASM 3.0;
        include "stdgates.inc";
        qubit[2] a;
        qubit[1] b;
        ccx a[0], a[1], b[0];
    """
    return _Writer(qram).text() if isinstance(qram, Circuit) else query_program(qram)


class _Writer:
    def __init__(self, circuit: Circuit) -> None:
        operations.check_size(circuit._operations)
        self._circuit = circuit
        self._layout = circuit._layout
        self._definitions: list[str] = []
        self._defined: dict[Hashable, str] = {}  # the text that calls each gate so far
        self._measured: Counter[RecordBit] = Counter()
        self._names: dict[tuple[str, str], str] = {}  # of quantum registers, and of measurements
        self._has_ticks = operations.count(circuit._operations, Tick) > 0

    def text(self) -> str:
        """The whole program."""
        widths = self._layout.widths
        registers = [f"qubit[{size}] {self._name('qubit', x)};" for x, size in widths.items()]
        steps = enumerate(operations.written_out(self._circuit._operations))
        body = [line for index, step in steps for line in self._statements(step, index)]
        keys = dict.fromkeys(key for key, _ in self._measured)
        bits = [f"bit[{self._circuit._keys[key]}] {self._name('bit', key)};" for key in keys]
        head = ["OPENQASM 3.0;", 'include "stdgates.inc";']
        if renamed := {own: name for (_, name), own in self._names.items() if own != name}:
            head.append(notes.comment(names=renamed))
        if self._has_ticks:
            head.append(notes.comment(ticks=True))
        if max(self._measured.values(), default=0) > 1:
            head.append(notes.comment(reuses_keys=True))
        return "\n".join([*head, *self._definitions, *registers, *bits, *body, ""])

    def _name(self, kind: str, name: str) -> str:
        """The user's own, if OpenQASM allows it."""
        if (kind, name) not in self._names:
            is_free = name not in _RESERVED and name not in self._names.values()
            is_plain = is_free and _PLAIN_NAME.fullmatch(name)
            self._names[kind, name] = name if is_plain else f"jqram_{kind}s_{len(self._names)}"
        return self._names[kind, name]

    def _on(self, qubits: Wires) -> str:
        places = map(self._layout.place, qubits)
        return ", ".join(f"{self._name('qubit', name)}[{index}]" for name, index in places)

    def _statements(self, step: Instruction, index: int) -> Iterator[str]:
        """A single term becomes nested tests of one key each, which other tools can read too."""
        if operations.native_of(step) is not None:  # or equal gates would not share a definition
            step = operations.changed(step, native=None)
        condition = operations.condition_of(step)
        if condition is None:
            yield from self._lines(step, index)
            return
        text = " ".join(self._lines(operations.changed(step, when=None), index))
        tests = [self._tests(term) for term in condition]
        if len(tests) != 1:
            tests = [[" || ".join(f"({' && '.join(own)})" for own in tests) or "false"]]
        for test in reversed(tests[0]):
            text = f"if ({test}) {{ {text} }}"
        yield text

    def _tests(self, term: Term[RecordBit]) -> list[str]:
        tests = []
        for key in dict.fromkeys(key for (key, _), _ in term):
            values = {bit: value for (own, bit), value in term if own == key}
            if any((key, bit) not in self._measured for bit in values):
                raise ValueError(f"a condition reads the key {key!r} before it is measured")
            name = self._name("bit", key)
            if len(values) == self._circuit._keys[key]:
                tests.append(f"{name} == {sum(value << bit for bit, value in values.items())}")
            else:
                tests += [f"{'!' * (1 - value)}{name}[{bit}]" for bit, value in values.items()]
        return tests

    def _lines(self, step: Instruction, index: int) -> Iterator[str]:
        if isinstance(step, Query):
            raise ValueError(f"operation {index} is a noisy query, which has no gates to write")
        if isinstance(step, Call):
            raise ValueError(
                f"operation {index} is a call of a design, whose work qubits the circuit lacks; "
                "give it a register for them, and use append in place of query"
            )
        if isinstance(step, Composite | Virtual | Xor | Rotation):
            try:
                yield f"{self._as_one(step)} {self._on(operations.qubits_of(step))};"
            except ValueError as error:
                raise ValueError(f"cannot write operation {index} as gates: {error}") from None
        elif isinstance(step, Relabel):
            name = self._define("relabel", "relabel", 2, ["swap jqram_q0, jqram_q1;"])
            for pair in zip(step.x, step.y, strict=True):
                yield f"{name} {self._on(pair)};"
        elif isinstance(step, Tick):
            yield f"barrier {', '.join(self._name('qubit', name) for name in self._layout.widths)};"
        elif isinstance(step, Barrier):
            if not self._has_ticks:  # with ticks it means nothing, and would be read as one
                yield f"barrier {self._on(step.qubits)};"
        elif isinstance(step, Wait):
            yield f"delay[{self._duration(step)}] {self._on(step.qubits)};"
        elif isinstance(step, Disturb | GateError):
            yield f"{self._noise(step)} {self._on(step.qubits)};"
        elif isinstance(step, Swap) or (isinstance(step, Gate) and step.kind <= Kind.BRANCHES):
            gate, qubits = self._call(step)
            yield f"{gate} {self._on(qubits)};"
        elif isinstance(step, Gate):
            yield f"{self._collapse(step)} {self._on((step.qubit,))};"

    def _call(self, step: Gate | Swap) -> tuple[str, Wires]:
        """A gate with its modifiers, and its operands."""
        gate = "swap" if isinstance(step, Swap) else self._unitary(step.matrices[0])
        targets = step.qubits if isinstance(step, Swap) else (step.qubit,)
        ones = [qubit for qubit, bit in step.controls if bit == 1]
        zeros = [qubit for qubit, bit in step.controls if bit == 0]
        short = "c" * len(ones) + gate
        if zeros or short.partition("(")[0] not in _STANDARD:
            counts = ("ctrl", len(ones)), ("negctrl", len(zeros))
            gate = "".join(f"{word}({count}) @ " for word, count in counts if count) + gate
        else:
            gate = short
        return gate, (*ones, *zeros, *targets)

    def _as_one(self, step: Composite | Virtual | Xor | Rotation) -> str:
        """The name of a gate that does all of the step, on its qubits in their order."""
        qubits = operations.qubits_of(step)
        position = {qubit: index for index, qubit in enumerate(qubits)}
        local = cast(Composite | Virtual | Xor | Rotation, operations.moved(step, position))
        key = kind_of(step), local
        if key in self._defined:
            return self._defined[key]
        gates: Sequence[Gate]
        if isinstance(local, Composite | Virtual):
            gates = local.gates
        else:
            gates = synthesis.look_up_gates(local)
        body = []
        for gate in gates:
            call, operands = self._call(gate)
            body.append(f"{call} {_arguments(operands)};")
        return self._define(key, kind_of(step), len(qubits), body)

    def _define(
        self, key: Hashable, kind: str, qubits: int, body: Sequence[str] = (), **meaning: object
    ) -> str:
        """The name of the gate for some key. It is defined if it is new."""
        if key in self._defined:
            return self._defined[key]
        name = f"jqram_{kind}_{len(self._defined)}"
        self._defined[key] = name
        if meaning:
            self._definitions.append(notes.comment(gate=name, **meaning))
        statements = "".join(f"{statement} " for statement in body)
        self._definitions.append(f"gate {name} {_arguments(range(qubits))} {{ {statements}}}")
        return name

    def _duration(self, wait: Wait) -> str:
        if wait.duration is not None:
            return f"{wait.duration!r}{wait.unit}"
        name = f"jqram_stretch_{len(self._definitions)}"
        self._definitions.append(f"stretch {name};")
        return name

    def _unitary(self, matrix: Matrix) -> str:
        if matrix not in self._defined:
            array = np.reshape(matrix, (2, 2))
            if standard := _standard(array):
                self._defined[matrix] = standard
            else:
                self._define(matrix, "unitary", 1, _euler(array))
        return self._defined[matrix]

    def _noise(self, noise: Disturb | GateError) -> str:
        size = len(noise.qubits)
        if (key := (noise[0], size)) in self._defined:
            return self._defined[key]
        if isinstance(noise, GateError):
            return self._define(key, "noise", size, gate_error=noise.rate)
        if noise.record is not None:
            chances = noise.channel.change[[3, 0], [0, 3]].real.tolist()
            return self._define(key, "noise", size, readout=chances)
        kraus = np.stack([noise.channel.kraus.real, noise.channel.kraus.imag], axis=-1).tolist()
        return self._define(key, "noise", size, name=noise.channel.name, kraus=kraus)

    def _collapse(self, gate: Gate) -> str:
        if gate.kind == Kind.PROJECTS:
            value = int(not gate.matrices[0][0])
            return self._define(("postselect", value), "postselect", 1, postselect=value)
        if gate.key is None:
            return "reset"
        self._measured[gate.key, gate.bit] += 1
        return f"{self._name('bit', gate.key)}[{gate.bit}] = measure"


def _arguments(positions: Iterable[int]) -> str:
    return ", ".join(f"jqram_q{position}" for position in positions)


def _standard(matrix: np.ndarray) -> str | None:
    """The gate of `stdgates.inc` that has this matrix, with its phase."""
    phase = float(np.angle(matrix[1, 1]))
    candidates = _FIXED | {f"p({phase!r})": np.diag([1, np.exp(1j * phase)])}
    for name, axis in AXES.items():
        angle = 2 * float(np.arctan2(-np.trace(axis @ matrix).imag, np.trace(matrix).real))
        candidates[f"r{name}({angle!r})"] = matrices.rotation(axis, angle)
    return next((x for x, own in candidates.items() if np.abs(matrix - own).max() < 1e-15), None)


def _euler(matrix: np.ndarray) -> list[str]:
    """Any unitary as three rotations and a phase. The built-in U has had two conventions.

    With the phase taken out, the first column is cos(θ/2)·exp(ia) and sin(θ/2)·exp(ib), which is
    that of Rz(b − a)·Ry(θ)·Rz(−a − b).
    """
    phase = float(np.angle(np.linalg.det(matrix))) / 2
    first, second = matrix[:, 0] * np.exp(-1j * phase)
    theta = 2 * float(np.arctan2(abs(second), abs(first)))
    a = float(np.angle(first))
    b = float(np.angle(second))
    turns = f"rz({-a - b!r})", f"ry({theta!r})", f"rz({b - a!r})"
    return [*(f"{turn} jqram_q0;" for turn in turns), f"gphase({phase!r});"]
