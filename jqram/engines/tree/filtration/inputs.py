"""The inputs of error filtration as tables: a memory, a state ψ and an ancilla φ for each."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from jqram.engines import cache
from jqram.engines.shared import memory, states
from jqram.engines.shared.states import ListedState, by_input
from jqram.engines.tree.program import FiltrationTables
from jqram.engines.tree.tables.compiler import Compiled
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import FiltrationInputs

_Form = Callable[[QRAM, State], ListedState]
_ENTRIES_KEPT = 8


class ListedInputs:
    """The memories, and each ψ and φ in one form.

    Attributes:
        most_branches: of any ψ.
        most_siblings: the most branches at one address of any φ.
    """

    def __init__(self, inputs: FiltrationInputs, form: _Form) -> None:
        self._qrams = cast(tuple[QRAM, ...], inputs.subjects)
        self._memory = memory.several(self._qrams)
        self._psi = [form(self._qrams[0], state) for state in inputs.states]
        phi = [form(self._qrams[0], state) for state in inputs.ancillas]
        in_turn = [state for both in zip(self._psi, phi, strict=True) for state in both]
        self._branches = states.several(in_turn)
        self.most_branches = max(state.count for state in self._psi)
        self.most_siblings = max(state.siblings for state in phi)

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
            sibling_bits=np.int32((self.most_siblings - 1).bit_length()),
            log_scale=log_scale.astype(np.complex64),
            overlap=overlap.real.astype(np.float32),
            loss=loss.real.astype(np.float32),
        )
        words, function = self._memory
        return compiled.with_tables(
            memory=words, memory_function=function, branches=self._branches, filtration=tables
        )


def for_pairs(inputs: FiltrationInputs) -> ListedInputs:
    """The states as pairs draw from them. They are listed once, and serve every level."""
    return _listed(inputs, states.for_pairs)


def for_trajectories(inputs: FiltrationInputs) -> ListedInputs:
    """The same, with every branch."""
    return _listed(inputs, states.for_trajectories)


def _listed(inputs: FiltrationInputs, form: _Form) -> ListedInputs:
    return cache.kept(inputs, form, partial(ListedInputs, inputs, form), _ENTRIES_KEPT)
