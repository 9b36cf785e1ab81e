"""Arrays from the objects of Qiskit, Aer, Cirq, PennyLane and QuTiP.

They are known by their attributes. A package is imported only to convert an object of its own.
"""

import importlib
from typing import Any

import numpy as np

_CIRQ_METHODS = "_kraus_", "_mixture_", "_unitary_"


def array(given: Any) -> Any:
    """`given`, or its entries if it is a QuTiP object or a SciPy sparse matrix."""
    if getattr(given, "isbra", False) and not given.isket:
        raise ValueError("got a bra; pass its .dag()")
    for name in ("full", "toarray"):
        if callable(getattr(given, name, None)):
            return getattr(given, name)()
    return given


def is_channel(given: object) -> bool:
    """Is this a whole channel or gate of another package, and not a list of matrices?"""
    names = *_CIRQ_METHODS, "issuper", "to_quantumchannel", "to_instruction", "is_parameterized"
    return _is_pennylane(given) or any(hasattr(given, name) for name in names)


def _is_pennylane(given: object) -> bool:
    return hasattr(given, "has_matrix") and hasattr(given, "wires")


def gate_matrix(given: Any) -> Any:
    """The matrix of a gate, with its global phase. None if `given` is a channel, which has none."""
    if not is_channel(given) or hasattr(given, "issuper"):
        return None if getattr(given, "issuper", False) else array(given)
    if _is_pennylane(given):
        return None if hasattr(given, "kraus_matrices") else _from_pennylane(given)[0]
    if any(hasattr(given, name) for name in _CIRQ_METHODS):
        return importlib.import_module("cirq").unitary(given, None)
    qiskit, info = map(importlib.import_module, ("qiskit", "qiskit.quantum_info"))
    if isinstance(given, info.Kraus):
        return given.data[0] if len(given.data) == 1 else None
    if hasattr(given, "is_cptp") or hasattr(given, "to_quantumchannel"):
        return None
    try:
        return info.Operator(given).data
    except (qiskit.QiskitError, TypeError):
        return None


def kraus(given: Any) -> Any:
    """Kraus matrices, from a list of them or from a channel or gate."""
    if not is_channel(given):
        return [_matrix(one) for one in given] if np.iterable(given) else given
    if _is_pennylane(given):
        return _from_pennylane(given)
    if hasattr(given, "issuper"):
        if not given.issuper:
            return [array(given)]
        return _from_superoperator(importlib.import_module("qutip").to_super(given).full())
    if any(hasattr(given, name) for name in _CIRQ_METHODS):
        return importlib.import_module("cirq").kraus(given, None)
    return _from_qiskit(given)


def _matrix(given: Any) -> Any:
    """One member of a Kraus set. Qiskit's operators are arrays already."""
    is_gate = hasattr(given, "_unitary_") or _is_pennylane(given)
    return gate_matrix(given) if is_gate else array(given)


def _from_pennylane(given: Any) -> list[np.ndarray]:
    if isinstance(given, type):
        raise ValueError(f"give PennyLane's {given.__name__} its arguments, as in wires=0")
    pennylane = importlib.import_module("pennylane")
    try:
        is_noise = hasattr(given, "kraus_matrices")
        found = given.kraus_matrices() if is_noise else [pennylane.matrix(given)]
    except pennylane.exceptions.OperatorPropertyUndefined:
        raise ValueError(f"PennyLane has no matrix for {given}") from None
    return [np.asarray(matrix) for matrix in found]


def _from_qiskit(given: Any) -> Any:
    info = importlib.import_module("qiskit.quantum_info")
    if isinstance(given, info.Kraus):
        return given.data
    if hasattr(given, "circuits"):  # an Aer mixture, whose parts keep the digits of weak noise
        parts = zip(given.probabilities, given.circuits, strict=True)
        return [np.sqrt(share) * one for share, part in parts for one in _from_qiskit(part)]
    try:
        # Qiskit's own conversion to Kraus form would drop all weights below 1e-8.
        return _from_superoperator(info.SuperOp(given).data)
    except (importlib.import_module("qiskit").QiskitError, TypeError) as error:
        raise ValueError(f"Qiskit cannot turn this into a channel: {error}") from None


def _from_superoperator(matrix: np.ndarray) -> np.ndarray:
    """From a matrix that acts on the stacked columns of a density matrix."""
    d = round(len(matrix) ** 0.5)
    if matrix.shape != (d * d, d * d):
        raise ValueError("a channel must have as many levels going out as coming in")
    choi = matrix.reshape(d, d, d, d).transpose(1, 3, 0, 2).reshape(d * d, d * d)
    weight, vectors = np.linalg.eigh(choi)
    if weight[0] < -1e-6 or not np.allclose(choi, choi.conj().T, atol=1e-6):
        raise ValueError("the map is not completely positive, so it is no channel")
    return (vectors * np.sqrt(weight.clip(0))).T.reshape(-1, d, d)[weight > 1e-16 * d]
