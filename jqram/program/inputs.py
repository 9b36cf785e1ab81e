"""The inputs of error filtration: a memory, a state ψ and an ancilla φ for each."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.program import branches, memory
from jqram.program.branches import Input, by_input
from jqram.program.no_jump import NoJumpFactor
from jqram.program.tables import Protocol


class Inputs:
    """Three lists of one length. Their tables are built once, and serve every level."""

    def __init__(
        self, qrams: Sequence[QRAM], states: Sequence[State], ancillas: Sequence[State]
    ) -> None:
        self.qrams, self.states, self.ancillas = qrams, states, ancillas

    def __len__(self) -> int:
        return len(self.qrams)

    @cached_property
    def memory(self) -> memory.Tables:
        """The words."""
        return memory.several(self.qrams)

    @cached_property
    def for_pairs(self) -> "States":
        """The states, as pairs draw from them."""
        return States(self, branches.for_pairs)

    @cached_property
    def for_trajectories(self) -> "States":
        """The states, with every branch."""
        return States(self, branches.for_trajectories)


class States:
    """Each ψ and φ in one form."""

    def __init__(self, inputs: Inputs, form: Callable[[QRAM, State], Input]) -> None:
        self._qrams = inputs.qrams
        self._psi, phi = (
            [form(inputs.qrams[0], state) for state in states]
            for states in (inputs.states, inputs.ancillas)
        )
        self.branches = branches.several(
            [x for both in zip(self._psi, phi, strict=True) for x in both]
        )
        # The most branches of a ψ, and the most at one address of a φ.
        self.sizes = max(x.count for x in self._psi), max(x.siblings for x in phi)

    def protocol(self, level: int, no_jump: NoJumpFactor | None) -> Protocol:
        """The tables of a level. Only trajectories need the `no_jump` factor of whole states."""
        found = [
            no_jump.of_state(state, qram) if no_jump else (0, 1, 0)
            for state, qram in zip(self._psi, self._qrams, strict=True)
        ]
        log_scale, overlap, loss = by_input(found).T
        return Protocol(
            level=np.int32(level),
            inputs=np.int32(len(found)),
            sibling_bits=np.int32((self.sizes[1] - 1).bit_length()),
            log_scale=log_scale.astype(np.complex64),
            overlap=overlap.real.astype(np.float32),
            loss=loss.real.astype(np.float32),
        )
