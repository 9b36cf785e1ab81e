"""What a circuit costs: its qubits, its steps and its gates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from jqram.aliases import Json
from jqram.arguments.json_types import as_json
from jqram.circuits import matrices, operations
from jqram.circuits.operations import (
    Call,
    Composite,
    Gate,
    Instruction,
    Kind,
    Mark,
    Matrix,
    Noisy,
    Operation,
    Query,
    Rotation,
    Swap,
    Virtual,
    Xor,
)
from jqram.circuits.steps import Timeline

_T_GATES_IN_A_TOFFOLI = 4
_OTHERS = {Xor: "xor", Rotation: "rotate", Query: "query", Call: "query", Virtual: "virtual"}


@dataclass(frozen=True)
class Resources:
    """What `Circuit.resources` returns. Noise, waits and `relabel` count for nothing.

    Attributes:
        qubits: all of them, with address and bus.
        steps: as the ticks give them, or else as few as the order of the gates allows.
        gates: how many of each kind, such as `"h"`, `"cx"`, `"ccx"`, `"c3x"` or `"cswap"`.
            A control counts whichever value it asks for, and an inverse counts as its gate.
        toffolis: an X, Y or Z with c controls counts as 2c − 3 from c = 2 up, and a swap as an X
            with one more control. So does a gate that is such an X or swap but for phases, such as
            Qiskit's `rccx`. Any other gate on one qubit counts as 2c − 2. Those are the costs with
            spare qubits, if each Toffoli is undone by another. Look-ups, queries and
            `matrices` count as 0.
        matrices: how many other gates on several qubits there are, by their number of qubits. Only
            their matrices are known, and no cost. In `gates` they are listed as `"unitary"`.
        measurements: how many qubits are measured, counting each time.
        t_gates: the T gates and their inverses, and 4 for each Toffoli, which is its cost with a
            spare qubit that is then measured. A gate under a condition always counts.

    Examples:
        >>> import jqram
        >>> jqram.Circuit(a=3).cswap(0, 1, 2).resources().toffolis
        1
    """

    qubits: int
    steps: int
    gates: dict[str, int]
    toffolis: int
    matrices: dict[int, int] = field(default_factory=dict, repr=False)
    measurements: int = field(default=0, repr=False, compare=False)
    t_gates: int = field(default=0, repr=False, compare=False)

    def to_dict(self) -> Json:
        """Write the counts in JSON's types.

        Returns:
            A dict of its attributes.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).h("a").resources().to_dict()["gates"]
            {'h': 1}
        """
        return as_json(vars(self))


def resources_of(circuit: Sequence[Operation], qubits: int) -> Resources:
    """Count them, with repeated blocks written out."""
    timeline = Timeline(circuit, qubits)
    gates = [step for step in timeline.instructions if not isinstance(step, Noisy | Mark)]
    kinds = Counter(map(kind_of, gates))
    composites = (gate for gate in gates if isinstance(gate, Composite))
    sizes = Counter(len(gate.qubits) for gate in composites if gate.name == "unitary")
    toffolis = sum(map(_toffolis, gates))
    return Resources(
        qubits=qubits,
        steps=timeline.total,
        gates=dict(sorted(kinds.items())),
        toffolis=toffolis,
        matrices=dict(sorted(sizes.items())),
        measurements=kinds["measure"],
        t_gates=kinds["t"] + _T_GATES_IN_A_TOFFOLI * toffolis,
    )


def controlled_name(name: str, controls: int) -> str:
    """The name of a gate under so many controls, such as "ccx" or "c3x"."""
    return ("c" * controls if controls < 3 else f"c{controls}") + name


@lru_cache(maxsize=1024)
def _name(matrix: Matrix) -> str:
    """Up to an inverse, and up to a sign, which a control on 0 gives to Z."""
    array = np.reshape(matrix, (2, 2))
    for name, named in matrices.NAMED.items():
        if any(np.allclose(form, named, 0, 1e-12) for form in (array, -array, array.conj())):
            return name
    return "unitary" if matrix[1] else "phase"


def kind_of(step: Instruction) -> str:
    """The name under which a gate is listed."""
    if isinstance(step, Gate) and operations.is_collapse(step):
        return "postselect" if step.kind == Kind.PROJECTS else "measure" if step.key else "reset"
    if isinstance(step, Composite):
        return step.name
    if isinstance(step, Swap):
        return controlled_name("swap", len(step.controls))
    if isinstance(step, Gate):
        return controlled_name(_name(step.matrices[0]), len(step.controls))
    return _OTHERS[type(step)]


def _toffolis(step: Instruction) -> int:
    if isinstance(step, Composite):
        is_toffoli = step.name.endswith(("x", "swap"))
        return _toffolis_of_flip(len(step.qubits) - 1) if is_toffoli else 0
    if isinstance(step, Swap):
        return _toffolis_of_flip(len(step.controls) + 1)
    if not isinstance(step, Gate) or len(step.controls) < 2:
        return 0
    matrix = step.matrices[0]
    is_flip = matrix[0] == 0 or _name(matrix) == "z"
    return _toffolis_of_flip(len(step.controls)) + (0 if is_flip else 1)


def _toffolis_of_flip(controls: int) -> int:
    """2c − 3: the c − 2 Toffolis that gather the controls are each undone by another."""
    return max(2 * controls - 3, 0)
