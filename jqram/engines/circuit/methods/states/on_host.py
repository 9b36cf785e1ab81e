"""The final states of a design's shots, as a `Shot` reads them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jqram.arrays import host, rounding
from jqram.circuits import registers
from jqram.circuits.circuit import DESIGN_REGISTERS
from jqram.circuits.registers import Layout
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.sparse.batch import FinishedBatch
from jqram.model.faults import AnyFault
from jqram.model.state import State
from jqram.results.shot import Leftover, OutputBranches


class FinishedDesignShots:
    """The `FinishedShots` of one launch."""

    def __init__(
        self,
        design: Design,
        ideal: State,
        final: FinishedBatch,
        keeps_order: bool,
        faults: Callable[[int], list[AnyFault]],
    ) -> None:
        """If it `keeps_order`, the branches are those of the input. `faults` takes a shot."""
        self._design = design
        self._ideal = ideal
        self._final = final
        self._keeps_order = keeps_order
        self.faults = faults
        self.count = len(final.weight)

    def branches(self, shot: int) -> OutputBranches:
        """Their `source` is the slot that each is in."""
        design = self._design
        amplitudes = self._final.amplitudes[shot].astype(complex)
        slots = np.arange(len(design.state)) if self._keeps_order else np.flatnonzero(amplitudes)
        keys = self._final.keys[:, shot, slots]
        address = registers.read(keys, design.address)
        bus = registers.read(keys, design.bus)
        work = keys & ~registers.mask(design.address + design.bus, len(keys))[:, None]
        with_idle = np.column_stack([np.zeros(len(keys), keys.dtype), work])
        tree_ids = np.unique(with_idle, axis=1, return_inverse=True)[1].ravel()[1:]
        amplitudes = amplitudes[slots] / (np.linalg.norm(amplitudes) or 1)
        branches = OutputBranches(address, bus, amplitudes, tree_ids, slots)
        if self._keeps_order:
            return branches
        return host.take(branches, np.lexsort((tree_ids, bus, address)))

    def fidelity(self, shot: int) -> float:
        """Σ |⟨Ψ|φ_w⟩|², where φ_w is the part that leaves the work qubits at w."""
        address, bus, amplitudes, tree_ids, _ = self.branches(shot)
        terms = self._ideal.amplitude(address, bus).conj() * amplitudes
        fidelity = float(np.sum(np.abs(host.sum_by(tree_ids, terms, 1)) ** 2))
        return fidelity if fidelity < 1 - rounding.STATE else 1.0

    def trees(self, shot: int, branches: OutputBranches) -> Callable[[int], Leftover]:
        """For a branch, its work qubits that are at 1."""
        keys = self._final.keys[:, shot, branches.source]
        return partial(_excited, self._design.own_layout, keys)

    def work(self, shot: int, branches: OutputBranches) -> dict[str, np.ndarray]:
        """The value of each work register in each branch."""
        layout = self._design.own_layout
        keys = self._final.keys[:, shot, branches.source]
        names = (name for name in layout.widths if name not in DESIGN_REGISTERS)
        return {name: registers.read(keys, layout(name)) for name in names}

    def records(self, shot: int) -> dict[str, int]:
        """What was measured."""
        return {key: int(values[shot]) for key, values in self._final.measurements.items()}

    def success(self, shot: int) -> float:
        """The probability of passing the circuit's own post-selection."""
        return float(self._final.weight[shot])


def _excited(layout: Layout, keys: np.ndarray, branch: int) -> Leftover:
    bits = np.unpackbits(keys[:, branch].astype("<u4").view(np.uint8), bitorder="little")
    places = map(layout.place, np.flatnonzero(bits[: layout.qubits]).tolist())
    return {place: 1 for place in places if place[0] not in DESIGN_REGISTERS}
