"""The gates that OpenQASM has built in, and those of `stdgates.inc` and `qelib1.inc`.

In each matrix, the gate's first qubit is the least significant.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jqram.circuits.matrices import NAMED, SWAP, X, Y, Z, phase, rotation

_ROOT_OF_X = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2


class LibraryGate(NamedTuple):
    """A gate that is known by its matrix, which is a function of so many parameters."""

    parameters: int
    qubits: int
    matrix: Callable[..., np.ndarray]


def _fixed(matrix: np.ndarray) -> LibraryGate:
    return LibraryGate(0, len(matrix).bit_length() - 1, lambda: matrix)


def _rotation(axis: np.ndarray) -> LibraryGate:
    return LibraryGate(1, len(axis).bit_length() - 1, partial(rotation, axis))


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


def _u(theta: float, phi: float, lam: float, gamma: float = 0.0) -> np.ndarray:
    """exp(iγ)·P(φ)·Ry(θ)·P(λ), where P is the phase gate."""
    return np.exp(1j * gamma) * phase(phi) @ rotation(Y, theta) @ phase(lam)


def _u_of_version_3(theta: float, phi: float, lam: float) -> np.ndarray:
    """It has the period 2π in θ, where a rotation has 4π. Under a control, that shows."""
    return _u(theta, phi, lam, theta / 2)


def _u3_of_version_3(theta: float, phi: float, lam: float) -> np.ndarray:
    """It has the determinant 1."""
    return _u(theta, phi, lam, -(phi + lam) / 2)


_SHARED = {name: _fixed(matrix) for name, matrix in NAMED.items()} | {
    "id": _fixed(np.eye(2)),
    "sdg": _fixed(NAMED["s"].conj()),
    "tdg": _fixed(NAMED["t"].conj()),
    "sx": _fixed(_ROOT_OF_X),
    "swap": _fixed(SWAP),
    "p": LibraryGate(1, 1, phase),
    "u1": LibraryGate(1, 1, phase),
    "rx": _rotation(X),
    "ry": _rotation(Y),
    "rz": _rotation(Z),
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
    "rxx": _rotation(np.kron(X, X)),
    "rzz": _rotation(np.kron(Z, Z)),
    "rccx": _fixed(_by_first_qubits({0b01: Z, 0b11: Y}, 2)),
    "rc3x": _fixed(_by_first_qubits({0b011: 1j * Z, 0b111: 1j * Y}, 3)),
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
