"""What a circuit costs: its qubits, its steps and its gates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jqram.circuits import operations
from jqram.circuits.operations import (
    Composite,
    Gate,
    Instruction,
    Kind,
    Mark,
    Matrix,
    Noisy,
    Operation,
    Swap,
)
from jqram.circuits.steps import timeline

_NAMED = {
    "x": [0, 1, 1, 0],
    "y": [0, -1j, 1j, 0],
    "z": [1, 0, 0, -1],
    "h": operations.HADAMARD.ravel(),
    "s": [1, 0, 0, 1j],
    "t": [1, 0, 0, 1j**0.5],
}
_OTHERS = {"Composite": "unitary", "Xor": "xor", "Rotation": "rotate", "Query": "query"}


@dataclass(frozen=True)
class Resources:
    """What `Circuit.resources` returns. Noise counts for nothing.

    Attributes:
        qubits: all of them, with address and bus.
        steps: as the ticks give them, or else as few as the order of the gates allows.
        gates: how many of each kind, such as `"h"`, `"cx"`, `"ccx"`, `"c3x"` or `"cswap"`.
            A control counts whichever value it asks for, and an inverse counts as its gate.
        toffolis: an X, Y or Z with c controls counts as 2c − 3 from c = 2 up, and a swap as an X
            with one more control. Any other gate counts as 2c − 2. Those are the costs with spare
            qubits, if each Toffoli is undone by another. Look-ups and noisy queries count as 0.

    Examples:
        >>> import jqram
        >>> jqram.Circuit(a=3).cswap(0, 1, 2).resources().toffolis
        1
    """

    qubits: int
    steps: int
    gates: dict[str, int]
    toffolis: int


def resources_of(circuit: Sequence[Operation], qubits: int) -> Resources:
    """Count them, with repeated blocks written out."""
    operations.check_size(circuit)
    instructions = list(operations.written_out(circuit))
    gates = [step for step in instructions if not isinstance(step, Noisy | Mark)]
    kinds = dict(sorted(Counter(map(_kind, gates)).items()))
    return Resources(qubits, timeline(instructions, qubits)[1], kinds, sum(map(_toffolis, gates)))


@lru_cache(maxsize=1024)
def _name(matrix: Matrix) -> str:
    """Up to a sign, which a control on 0 gives to Z."""
    forms = np.array(matrix), -np.array(matrix), np.conj(matrix)
    named = (
        x for x, own in _NAMED.items() if any(np.allclose(one, own, 0, 1e-12) for one in forms)
    )
    return next(named, "unitary" if matrix[1] else "phase")


def _kind(step: Instruction) -> str:
    if isinstance(step, Gate) and operations.is_collapse(step):
        return "postselect" if step.kind == Kind.PROJECTS else "measure" if step.key else "reset"
    if not isinstance(step, Gate | Swap):
        return _OTHERS[type(step).__name__]
    prefix = "c" * len(step.controls) if len(step.controls) < 3 else f"c{len(step.controls)}"
    return prefix + ("swap" if isinstance(step, Swap) else _name(step.matrices[0]))


def _toffolis(step: Instruction) -> int:
    if isinstance(step, Composite):
        return sum(map(_toffolis, step.gates))
    if isinstance(step, Swap):
        return max(2 * len(step.controls) - 1, 0)
    if not isinstance(step, Gate) or len(step.controls) < 2:
        return 0
    return 2 * len(step.controls) - 2 - (_name(step.matrices[0]) in ("x", "y", "z"))
