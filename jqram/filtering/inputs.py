"""The inputs of error filtration: a memory, a state ψ and an ancilla φ for each."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.tree.inputs import memory, states
from jqram.tree.inputs.states import ListedState, by_input
from jqram.tree.program import Table
from jqram.tree.tables.compiler import Compiled


class FiltrationTables(NamedTuple):
    """What the device reads. Input i has memory i, ψ = state 2i and φ = state 2i + 1."""

    level: Table
    inputs: Table  # how many there are
    sibling_bits: Table  # no address of a φ has more than 2^this bus values
    log_scale: Table  # [input]: these three are as in `NoJump`, for ψ
    overlap: Table
    loss: Table


class FiltrationInputs:
    """Three lists of one length. Their tables are built once, and serve every level."""

    def __init__(
        self, qrams: Sequence[QRAM], states: Sequence[State], ancillas: Sequence[State]
    ) -> None:
        self.qrams, self.states, self.ancillas = qrams, states, ancillas

    def __len__(self) -> int:
        return len(self.qrams)

    @cached_property
    def for_pairs(self) -> "ListedInputs":
        """The states, as pairs draw from them."""
        return ListedInputs(self, states.for_pairs)

    @cached_property
    def for_trajectories(self) -> "ListedInputs":
        """The states, with every branch."""
        return ListedInputs(self, states.for_trajectories)


class ListedInputs:
    """The memories, and each ψ and φ in one form."""

    def __init__(self, inputs: FiltrationInputs, form: Callable[..., ListedState]) -> None:
        self._qrams, self._memory = inputs.qrams, memory.several(inputs.qrams)
        both = zip(inputs.states, inputs.ancillas, strict=True)
        listed = [form(inputs.qrams[0], state) for two in both for state in two]
        self.branches, self._psi, phi = states.several(listed), listed[::2], listed[1::2]
        # The most branches of a ψ, and the most at one address of a φ.
        self.sizes = max(x.count for x in self._psi), max(x.siblings for x in phi)

    def added_to(self, compiled: Compiled, level: int, *, whole_states: bool) -> Compiled:
        """Put these inputs into a program. Pairs need no no-jump factor of `whole_states`."""
        found = [
            compiled.no_jump.of_state(state if whole_states else None, qram)
            for state, qram in zip(self._psi, self._qrams, strict=True)
        ]
        log_scale, overlap, loss = by_input(found).T
        tables = FiltrationTables(
            level=np.int32(level),
            inputs=np.int32(len(found)),
            sibling_bits=np.int32((self.sizes[1] - 1).bit_length()),
            log_scale=log_scale.astype(np.complex64),
            overlap=overlap.real.astype(np.float32),
            loss=loss.real.astype(np.float32),
        )
        words, function = self._memory
        return compiled.with_tables(
            memory=words, memory_function=function, branches=self.branches, filtration=tables
        )
