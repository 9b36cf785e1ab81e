"""The gates that OpenQASM has built in, and those of `stdgates.inc` and `qelib1.inc`.

In each matrix, the gate's first qubit is the least significant.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jqram.circuits.gates import AXES
from jqram.circuits.operations import HADAMARD, rotation

_X, _Y, _Z = AXES.values()
_ROOT_OF_X = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
_SWAP = np.eye(4)[[0, 2, 1, 3]]


class LibraryGate(NamedTuple):
    """A gate that is known by its matrix, which is a function of so many parameters."""

    parameters: int
    qubits: int
    matrix: Callable[..., np.ndarray]


def _fixed(matrix: np.ndarray) -> LibraryGate:
    return LibraryGate(0, len(matrix).bit_length() - 1, lambda: matrix)


def _rotation(axis: np.ndarray) -> LibraryGate:
    """exp(−i·θ·axis/2), for a product of Pauli matrices."""

    def matrix(theta: float) -> np.ndarray:
        return np.cos(theta / 2) * np.eye(len(axis)) - 1j * np.sin(theta / 2) * axis

    return LibraryGate(1, len(axis).bit_length() - 1, matrix)


def _by_first_qubits(cases: dict[int, np.ndarray], qubits: int) -> np.ndarray:
    """The gate that applies `cases[v]` to its other qubits where its first few hold the value v."""
    size = len(next(iter(cases.values())))
    projectors = map(np.diag, np.eye(1 << qubits))
    terms = [np.kron(cases.get(v, np.eye(size)), one) for v, one in enumerate(projectors)]
    return np.sum(terms, axis=0)


def _controlled(gate: LibraryGate, controls: int = 1) -> LibraryGate:
    def matrix(*parameters: float) -> np.ndarray:
        return _by_first_qubits({(1 << controls) - 1: gate.matrix(*parameters)}, controls)

    return LibraryGate(gate.parameters, gate.qubits + controls, matrix)


def _phase(angle: float) -> np.ndarray:
    return np.diag([1, np.exp(1j * angle)])


def _u(theta: float, phi: float, lam: float, gamma: float = 0.0) -> np.ndarray:
    """exp(iγ)·P(φ)·Ry(θ)·P(λ), where P is the phase gate."""
    return np.exp(1j * gamma) * _phase(phi) @ rotation(_Y, theta) @ _phase(lam)


def _u_of_version_3(theta: float, phi: float, lam: float) -> np.ndarray:
    """It has the period 2π in θ, where a rotation has 4π. Under a control, that shows."""
    return _u(theta, phi, lam, theta / 2)


def _u3_of_version_3(theta: float, phi: float, lam: float) -> np.ndarray:
    """It has the determinant 1."""
    return _u(theta, phi, lam, -(phi + lam) / 2)


_SHARED = {
    "id": _fixed(np.eye(2)),
    "x": _fixed(_X),
    "y": _fixed(_Y),
    "z": _fixed(_Z),
    "h": _fixed(HADAMARD),
    "s": _fixed(np.diag([1, 1j])),
    "sdg": _fixed(np.diag([1, -1j])),
    "t": _fixed(_phase(np.pi / 4)),
    "tdg": _fixed(_phase(-np.pi / 4)),
    "sx": _fixed(_ROOT_OF_X),
    "swap": _fixed(_SWAP),
    "p": LibraryGate(1, 1, _phase),
    "u1": LibraryGate(1, 1, _phase),
    "rx": _rotation(_X),
    "ry": _rotation(_Y),
    "rz": _rotation(_Z),
    "cu": _controlled(LibraryGate(4, 1, _u)),
}
_WITH_A_CONTROL = "x", "y", "z", "h", "swap", "p", "rx", "ry", "rz"
_SHARED |= {f"c{name}": _controlled(_SHARED[name]) for name in _WITH_A_CONTROL}
_SHARED["ccx"] = _controlled(_SHARED["x"], 2)

_STDGATES = _SHARED | {
    "CX": _SHARED["cx"],
    "phase": _SHARED["p"],
    "cphase": _SHARED["cp"],
    "u2": LibraryGate(2, 1, lambda phi, lam: _u3_of_version_3(np.pi / 2, phi, lam)),
    "u3": LibraryGate(3, 1, _u3_of_version_3),
}

# Qiskit has added these to qelib1.inc, and its programs use them whatever they include.
_ADDED_BY_QISKIT = {name: _SHARED[name] for name in ("p", "sx", "swap", "cswap", "crx", "cry")} | {
    "cp": _SHARED["cp"],
    "cu": _SHARED["cu"],
    "u": LibraryGate(3, 1, _u),
    "u0": LibraryGate(1, 1, lambda _: np.eye(2)),
    "sxdg": _fixed(_ROOT_OF_X.conj()),
    "csx": _controlled(_SHARED["sx"]),
    "rxx": _rotation(np.kron(_X, _X)),
    "rzz": _rotation(np.kron(_Z, _Z)),
    "rccx": _fixed(_by_first_qubits({0b01: _Z, 0b11: _Y}, 2)),
    "rc3x": _fixed(_by_first_qubits({0b011: 1j * _Z, 0b111: 1j * _Y}, 3)),
    "c3x": _controlled(_SHARED["x"], 3),
    "c3sqrtx": _controlled(_SHARED["sx"], 3),
    "c4x": _controlled(_SHARED["x"], 4),
}
_QELIB = (_SHARED | _ADDED_BY_QISKIT) | {
    "u2": LibraryGate(2, 1, lambda phi, lam: _u(np.pi / 2, phi, lam)),
    "u3": LibraryGate(3, 1, _u),
    "cu1": _SHARED["cp"],
    "cu3": _controlled(LibraryGate(3, 1, _u)),
}

# By version, the gates that need no include.
BUILT_IN = {
    2: _ADDED_BY_QISKIT | {"U": LibraryGate(3, 1, _u), "CX": _SHARED["cx"]},
    3: {"U": LibraryGate(3, 1, _u_of_version_3)},
}
INCLUDED = {"stdgates.inc": _STDGATES, "qelib1.inc": _QELIB}
