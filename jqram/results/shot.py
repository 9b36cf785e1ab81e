"""The whole final state of one shot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from jqram.arguments import checks
from jqram.model.faults import Fault, Jump

Nodes = dict[tuple[int, int], tuple[int, int]]


class OutputBranches(NamedTuple):
    """The branches of one final state, in the user's basis."""

    addresses: np.ndarray
    data: np.ndarray
    amplitudes: np.ndarray
    tree_ids: np.ndarray
    source: np.ndarray | slice  # for each, a branch of the input that leaves the same tree


class FinishedShots(Protocol):
    """What an engine keeps of the shots of one launch. It works out the rest when it is asked."""

    def branches(self, shot: int) -> OutputBranches: ...

    def fidelity(self, shot: int) -> float: ...

    def faults(self, shot: int) -> list[Fault | Jump]: ...

    def trees(self, shot: int, branches: OutputBranches) -> Callable[[int], Nodes]:
        """A function from the index of a branch to its tree. It can be pickled."""


@dataclass(frozen=True, eq=False)
class Shot:
    """The normalised state Σ_b amplitudes[b]·|addresses[b]⟩|data[b]⟩|tree(b)⟩ after one query.

    With qutrit routers the branches are the input's, in order; one that a jump annihilated has
    amplitude 0. With qubit routers, noise can split a branch, and they are sorted by address.

    The branches, the fidelity, the faults and each tree are worked out when you first read them.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0])
        >>> shot = next(jqram.query(qram, jqram.State([0, 1], [0, 0], [3, 4]), jqram.Noise()))
        >>> shot.addresses, shot.data, shot.amplitudes.real, shot.faults
        (array([0, 1]), array([1, 0]), array([0.6, 0.8]), [])
    """

    _shots: FinishedShots = field(repr=False)
    _index: int

    @cached_property
    def _branches(self) -> OutputBranches:
        return self._shots.branches(self._index)

    @property
    def addresses(self) -> np.ndarray:
        """The address of each branch."""
        return self._branches.addresses

    @property
    def data(self) -> np.ndarray:
        """The value of the bus in each branch."""
        return self._branches.data

    @property
    def amplitudes(self) -> np.ndarray:
        """The amplitude of each branch, in double precision."""
        return self._branches.amplitudes

    @property
    def tree_ids(self) -> np.ndarray:
        """Numbers that are equal for two branches just if their trees are, so they interfere."""
        return self._branches.tree_ids

    @cached_property
    def fidelity(self) -> float:
        """⟨Ψ|ρ|Ψ⟩ of this shot, with the tree traced out."""
        return self._shots.fidelity(self._index)

    @cached_property
    def faults(self) -> list[Fault | Jump]:
        """What struck the tree, in the order of time."""
        return self._shots.faults(self._index)

    @cached_property
    def _trees(self) -> Callable[[int], Nodes]:
        return self._shots.trees(self._index, self._branches)

    def tree(self, branch: int) -> Nodes:
        """The tree that one branch leaves behind.

        Args:
            branch: its index in `addresses`.

        Returns:
            A dict `{(layer, position): (router, data)}` of the nodes that are not idle.

        Raises:
            ValueError: if there is no such branch.

        Examples:
            >>> import jqram
            >>> qram, fault = jqram.QRAM([1, 0]), jqram.Fault(7, 0, 0, "data", shift=1)
            >>> jqram.replay(qram, jqram.State.uniform(qram), [fault]).tree(0)
            {(0, 0): (0, 1)}
        """
        count = len(self.addresses)
        return self._trees(checks.integer("branch", branch, -count, count - 1))

    def __getstate__(self) -> dict[str, object]:
        """A pickled shot leaves the other shots of its batch behind."""
        return {name: getattr(self, name) for name in ("_branches", "fidelity", "faults", "_trees")}

    def __repr__(self) -> str:
        return f"<Shot of {len(self.addresses):,} branches, fidelity {self.fidelity:.6g}>"
