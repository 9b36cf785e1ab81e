"""The whole final state of one shot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from jqram.aliases import Json
from jqram.arguments import checks
from jqram.arguments.json_types import as_json
from jqram.model.faults import AnyFault

Nodes = dict[tuple[int, int], tuple[int, int]]
Leftover = Nodes | dict[tuple[str, int], int]  # of a tree, or of a design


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

    def faults(self, shot: int) -> list[AnyFault]: ...

    def trees(self, shot: int, branches: OutputBranches) -> Callable[[int], Leftover]:
        """A function from the index of a branch to its tree. It can be pickled."""

    def work(self, shot: int, branches: OutputBranches) -> dict[str, np.ndarray]: ...

    def records(self, shot: int) -> dict[str, int]: ...

    def success(self, shot: int) -> float: ...


@dataclass(frozen=True, eq=False)
class Shot:
    """The normalised state Σ_b amplitudes[b]·|addresses[b]⟩|data[b]⟩|tree(b)⟩ after one query.

    With qutrit routers, or a design in which no gate branches, the branches are the input's, in
    order; one that a jump annihilated has amplitude 0. Otherwise they are sorted by address. In a
    design, the work qubits take the place of the tree.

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
        """The amplitude of each branch. A tree's have double precision, and a design's single."""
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
    def faults(self) -> list[AnyFault]:
        """What struck the tree or the design, in the order of time."""
        return self._shots.faults(self._index)

    @cached_property
    def work(self) -> dict[str, np.ndarray]:
        """For each work register of a design, its value in each branch. A tree has none."""
        return self._shots.work(self._index, self._branches)

    @cached_property
    def records(self) -> dict[str, int]:
        """What a design measured, by key."""
        return self._shots.records(self._index)

    @cached_property
    def success(self) -> float:
        """The probability that a design's own `postselect` keeps this shot, and so its weight."""
        return self._shots.success(self._index)

    @cached_property
    def _trees(self) -> Callable[[int], Leftover]:
        return self._shots.trees(self._index, self._branches)

    def tree(self, branch: int) -> Leftover:
        """The tree that one branch leaves behind.

        Args:
            branch: its index in `addresses`.

        Returns:
            A dict `{(layer, position): (router, data)}` of the nodes that are not idle. For a
            design it is `{(register, index): 1}`, of the work qubits that are at 1.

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
        names = "_branches", "fidelity", "faults", "_trees", "work", "records", "success"
        return {name: getattr(self, name) for name in names}

    def to_dict(self) -> Json:
        """Write the shot in JSON's types.

        Returns:
            A dict of its attributes, in which an amplitude is `[real, imaginary]`.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0])
            >>> next(jqram.query(qram, jqram.State.uniform(qram))).to_dict()["data"]
            [1, 0]
        """
        names = "addresses", "data", "amplitudes", "tree_ids", "work", "records", "success"
        fields = {name: getattr(self, name) for name in (*names, "fidelity")}
        return as_json(fields | {"faults": list(map(vars, self.faults))})

    def __repr__(self) -> str:
        return f"<Shot of {len(self.addresses):,} branches, fidelity {self.fidelity:.6g}>"
