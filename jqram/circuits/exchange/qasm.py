"""`to_qasm`: a circuit as an OpenQASM 3 program.

OpenQASM has no noise, no post-selection and no steps. Each kind of noise or post-selection becomes
a gate with an empty body, and a comment says what it stands for. docs/designs.md has the format.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from jqram.circuits import operations, synthesis
from jqram.circuits.circuit import Circuit
from jqram.circuits.exchange.query_qasm import query_program
from jqram.circuits.operations import (
    HADAMARD,
    Barrier,
    Composite,
    Controls,
    Disturb,
    Gate,
    GateError,
    Instruction,
    Kind,
    Matrix,
    Query,
    Rotation,
    Swap,
    Tick,
    Wires,
    Xor,
)
from jqram.model.qram import QRAM

NOTE, FORMAT = "// jqram ", 1
_PAULIS = {"x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]], "z": [[1, 0], [0, -1]]}
_PHASES = {"id": 0, "s": 1 / 2, "sdg": -1 / 2, "t": 1 / 4, "tdg": -1 / 4}
_FIXED: dict[str, Any] = _PAULIS | {"h": HADAMARD}
_FIXED |= {name: np.diag([1, np.exp(1j * np.pi * share)]) for name, share in _PHASES.items()}
_CONTROLLED = {"cx", "cy", "cz", "ch", "cp", "crx", "cry", "crz", "ccx", "cswap"}
_RESERVED = {*_FIXED, *_CONTROLLED} | set(
    """p sx rx ry rz swap cu phase cphase u1 u2 u3 gphase include defcalgrammar def cal
    defcal gate extern box let break continue if else end return for while in switch case default
    pragma input output const readonly mutable qreg qubit creg bool bit int uint float angle complex
    array void duration stretch inv pow ctrl negctrl durationof delay reset measure barrier true
    false im pi tau euler nop""".split()  # noqa: SIM905
)
_PLAIN_NAME = re.compile(r"(?!jqram_)[a-z][A-Za-z0-9_]*")


def to_qasm(qram: QRAM | Circuit) -> str:
    """Write a circuit, or the noiseless query of a QRAM, in OpenQASM 3.

    Qubit 0 of each register is the least significant. A tick becomes a barrier on all qubits. Noise
    and `postselect` become empty gates, which other tools pass over and `load_circuit` restores.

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
        self._circuit, self._layout = circuit, circuit._layout
        self._definitions: list[str] = []
        self._defined: dict[Any, str] = {}
        self._measured: Counter[str] = Counter()
        self._names: dict[tuple[str, str], str] = {}  # of quantum registers, and of measurements
        self._has_ticks = operations.count(circuit._operations, Tick) > 0

    def text(self) -> str:
        """The whole program."""
        widths = self._layout.widths
        registers = [f"qubit[{size}] {self._name('qubit', x)};" for x, size in widths.items()]
        steps = enumerate(operations.written_out(self._circuit._operations))
        body = [line for index, step in steps for line in self._lines(step, index)]
        bits = [f"bit[{size}] {self._name('bit', key)};" for key, size in self._measured.items()]
        renamed = {own: name for (_, name), own in self._names.items() if own != name}
        notes = [_note(names=renamed)] * bool(renamed) + [_note(ticks=True)] * self._has_ticks
        head = ["OPENQASM 3.0;", 'include "stdgates.inc";', *notes, *self._definitions]
        return "\n".join([*head, *registers, *bits, *body, ""])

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

    def _lines(self, step: Instruction, index: int) -> Iterator[str]:
        if isinstance(step, Query):
            raise ValueError(f"operation {index} is a noisy query, which has no gates to write")
        if isinstance(step, Composite | Xor | Rotation):
            try:
                gates = step.gates if isinstance(step, Composite) else synthesis.look_up_gates(step)
            except ValueError as error:
                raise ValueError(f"cannot write operation {index} as gates: {error}") from None
            yield from (line for gate in gates for line in self._lines(gate, index))
        elif isinstance(step, Tick):
            yield f"barrier {', '.join(self._name('qubit', name) for name in self._layout.widths)};"
        elif isinstance(step, Barrier):
            if not self._has_ticks:  # with ticks it means nothing, and would be read as one
                yield f"barrier {self._on(step.qubits)};"
        elif isinstance(step, Swap):
            yield self._controlled("swap", step.qubits, step.controls)
        elif isinstance(step, Disturb | GateError):
            yield f"{self._noise(step)} {self._on(step.qubits)};"
        elif step.kind <= Kind.BRANCHES:
            yield self._controlled(self._unitary(step.matrices[0]), (step.qubit,), step.controls)
        else:
            yield f"{self._collapse(step)} {self._on((step.qubit,))};"

    def _controlled(self, gate: str, targets: Wires, controls: Controls) -> str:
        ones, zeros = ([qubit for qubit, bit in controls if bit == value] for value in (1, 0))
        if zeros or "c" * len(ones) + gate.partition("(")[0] not in _CONTROLLED:
            counts = ("ctrl", len(ones)), ("negctrl", len(zeros))
            gate = "".join(f"{word}({count}) @ " for word, count in counts if count) + gate
        else:
            gate = "c" * len(ones) + gate
        return f"{gate} {self._on((*ones, *zeros, *targets))};"

    def _define(self, key: Any, stem: str, qubits: int, body: str = "", **meaning: Any) -> str:
        name = self._defined[key] = f"jqram_{stem}_{len(self._defined)}"
        self._definitions += [_note(gate=name, **meaning)] * bool(meaning)
        arguments = ", ".join(f"jqram_q{j}" for j in range(qubits))
        self._definitions.append(f"gate {name} {arguments} {{ {body}}}")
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
        kraus = np.stack([noise.channel.kraus.real, noise.channel.kraus.imag], axis=-1).tolist()
        return self._define(key, "noise", size, name=noise.channel.name, kraus=kraus)

    def _collapse(self, gate: Gate) -> str:
        if gate.kind == Kind.PROJECTS:
            key = "postselect", (value := int(not gate.matrices[0][0]))
            return self._defined.get(key) or self._define(key, "postselect", 1, postselect=value)
        if gate.key is None:
            return "reset"
        self._measured[gate.key] += 1
        return f"{self._name('bit', gate.key)}[{self._measured[gate.key] - 1}] = measure"


def _note(**fields: Any) -> str:
    return NOTE + json.dumps({"format": FORMAT, **fields})


def _standard(matrix: np.ndarray) -> str | None:
    """The gate of `stdgates.inc` that has this matrix, with its phase."""
    phase = float(np.angle(matrix[1, 1]))
    candidates = _FIXED | {f"p({phase!r})": np.diag([1, np.exp(1j * phase)])}
    for name, axis in _PAULIS.items():
        angle = 2 * float(np.arctan2(-np.trace(axis @ matrix).imag, np.trace(matrix).real))
        candidates[f"r{name}({angle!r})"] = operations.rotation(np.array(axis), angle)
    return next((x for x, own in candidates.items() if np.abs(matrix - own).max() < 1e-15), None)


def _euler(matrix: np.ndarray) -> str:
    """Any unitary as three rotations and a phase. The built-in U has had two conventions."""
    phase = float(np.angle(np.linalg.det(matrix))) / 2
    first, second = matrix[:, 0] * np.exp(-1j * phase)
    tilt, a, b = map(
        float, (2 * np.arctan2(abs(second), abs(first)), np.angle(first), np.angle(second))
    )
    turns = f"rz({-a - b!r})", f"ry({tilt!r})", f"rz({b - a!r})"
    return "".join(f"{turn} jqram_q0; " for turn in turns) + f"gphase({phase!r}); "
