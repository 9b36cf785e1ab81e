"""The whole final state of one shot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from jqram.arguments import checks
from jqram.model.faults import Fault, Jump
from jqram.tree.methods.inspection import Nodes


@dataclass(frozen=True, eq=False)
class Shot:
    """The normalised state Σ_b amplitudes[b]·|addresses[b]⟩|data[b]⟩|tree(b)⟩ after one query.

    With qutrit routers the branches are the input's, in order; one that a jump annihilated has
    amplitude 0. With qubit routers, noise can split a branch, and they are sorted by address.

    Attributes:
        fidelity: ⟨Ψ|ρ|Ψ⟩ of this shot, with the tree traced out.
        tree_ids: equal for two branches just if their trees are, so that they still interfere.
    """

    fidelity: float
    addresses: np.ndarray
    data: np.ndarray
    amplitudes: np.ndarray
    tree_ids: np.ndarray
    _faults: Callable[[], list[Fault | Jump]] = field(repr=False)
    _tree: Callable[[int], Nodes] = field(repr=False)

    @cached_property
    def faults(self) -> list[Fault | Jump]:
        """What struck the tree, in the order of time."""
        return self._faults()

    def tree(self, branch: int) -> Nodes:
        """`{(layer, position): (router, data)}` for one branch, leaving out the idle nodes."""
        count = len(self.addresses)
        return self._tree(checks.integer("branch", branch, -count, count - 1))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_faults": partial(list, self.faults)}

    def __repr__(self) -> str:
        return f"<Shot of {len(self.addresses):,} branches, fidelity {self.fidelity:.6g}>"
