"""What a call of a gate comes to, and what the modifiers `ctrl`, `inv` and `pow` make of that.

Every list of wires has the most significant first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jqram.circuits.operations import Instruction, Mark
from jqram.exchange import limits
from jqram.exchange.wires import Wire, WireControls

_ON_THE_CUT = 1e-10  # how far rounding may take an eigenvalue of −1 below the real axis


class Unitary(NamedTuple):
    """A matrix on some wires. On no wires, it is a global phase."""

    matrix: np.ndarray
    wires: tuple[Wire, ...]
    controls: WireControls = ()


class Ready(NamedTuple):
    """An instruction on the qubits 0, 1, …, of which 0 stands for the last wire."""

    template: Instruction
    wires: tuple[Wire, ...]


Effect = Unitary | Ready


class Applied(NamedTuple):
    """One call of a gate, on single wires."""

    name: str  # with its modifiers
    wires: tuple[Wire, ...]
    effects: list[Effect]


def _check_modifiable(effects: Sequence[Effect]) -> None:
    if any(isinstance(x, Ready) and not isinstance(x.template, Mark) for x in effects):
        raise ValueError("what stands for noise, post-selection or relabelling takes no modifier")


def controlled(effects: Sequence[Effect], controls: WireControls) -> list[Effect]:
    """The same, only where the controls hold."""
    _check_modifiable(effects)
    return [
        effect._replace(controls=controls + effect.controls)
        if isinstance(effect, Unitary)
        else effect
        for effect in effects
    ]


def inverted(effects: Sequence[Effect]) -> list[Effect]:
    """What undoes them."""
    _check_modifiable(effects)
    return [
        effect._replace(matrix=effect.matrix.conj().T) if isinstance(effect, Unitary) else effect
        for effect in reversed(effects)
    ]


def repeated(effects: Sequence[Effect], times: int) -> list[Effect]:
    """A whole power, as so many repetitions."""
    _check_modifiable(effects)
    limits.check_size(max(len(effects), 1) * abs(times))
    return list(inverted(effects) if times < 0 else effects) * abs(times)


def power(effects: Sequence[Effect], exponent: float, wires: Sequence[Wire]) -> Unitary:
    """U^k as one gate: each eigenvalue exp(iφ) with −π < φ ≤ π becomes exp(ikφ)."""
    _check_modifiable(effects)
    if len(wires) > limits.MAX_MATRIX_QUBITS:
        limit = limits.MAX_MATRIX_QUBITS
        raise ValueError(f"pow({exponent:g}) needs a matrix, and so a gate on up to {limit} qubits")
    matrix = product(effects, wires)
    # The eigenvectors of a unitary can be made orthonormal even where eigenvalues coincide.
    basis, _ = np.linalg.qr(np.linalg.eig(matrix).eigenvectors)
    phases = np.angle(np.diagonal(basis.conj().T @ matrix @ basis))
    phases = np.where(phases < _ON_THE_CUT - np.pi, np.pi, phases)
    return Unitary((basis * np.exp(1j * exponent * phases)) @ basis.conj().T, tuple(wires))


def product(effects: Sequence[Effect], wires: Sequence[Wire]) -> np.ndarray:
    """The matrix of some gates that act within these few wires. Marks are passed over."""
    size = 1 << len(wires)
    total = np.eye(size, dtype=complex).reshape((2,) * len(wires) + (size,))
    for effect in effects:
        if isinstance(effect, Ready):
            continue
        asked = dict(effect.controls)
        where_it_acts = total[tuple(asked.get(wire, slice(None)) for wire in wires)]
        free = [wire for wire in wires if wire not in asked]
        axes = [free.index(wire) for wire in effect.wires]
        targets_first = np.moveaxis(where_it_acts, axes, range(len(axes)))
        columns = targets_first.reshape(len(effect.matrix), -1)
        targets_first[...] = (effect.matrix @ columns).reshape(targets_first.shape)
    return total.reshape(size, size)
