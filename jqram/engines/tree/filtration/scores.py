"""Launching the programs of filtration."""

import numpy as np

from jqram.arrays import rounding
from jqram.engines.tree.filtration import inputs, pairs, trajectories
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.shapes import Shapes
from jqram.engines.tree.tables.launcher import Kernel, Launcher
from jqram.model.task import Filtration
from jqram.runtime import devices
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream

_BLOCKS_PER_CALL = 512


class FiltrationScores:
    """A `ShotSource` of (1 − F₀, 1 − P, P·(1 − F_T)). A shot has one *run* for each input."""

    rejection_scale = 0.0  # a result of filtration works out its own from the level

    def __init__(
        self,
        tree: NoisyTree,
        filtration: Filtration,
        method: str,
        stream: Stream,
        memory_limit: MemoryLimit,
    ) -> None:
        platform = devices.platform()
        self._kernel: Kernel
        if method == "pairs":
            self._kernel = pairs.scores
            self._listed = inputs.for_pairs(filtration.inputs)
            compiled = pairs.prepare(tree, self._listed, filtration.level, platform)
        else:
            self._kernel = trajectories.scores
            self._listed = inputs.for_trajectories(filtration.inputs)
            prunes = method == "pruned"
            compiled = trajectories.prepare(tree, self._listed, filtration.level, platform, prunes)
        self._launch = Launcher(compiled, memory_limit)
        self._stream = stream.child(filtration.level)
        self._calls = 1 << filtration.level
        self.method = method
        self.inputs = len(filtration.inputs)
        self.scale = compiled.scale
        self.work = compiled.work * self.inputs
        self.workers = self._launch.capacity.workers
        shapes = self._launch.capacity.sizes
        self._useful_runs = _BLOCKS_PER_CALL * shapes.paths / compiled.work
        self.batch_size = memory_limit.batch_size or max(self._runs(shapes) // self.inputs, 1)

    def _runs(self, shapes: Shapes) -> int:
        """How many runs to launch at once. Their spots and changes will nearly always fit."""
        if self.method == "pairs":
            return max(int(min(shapes.outputs, self._useful_runs)), 1)
        compiled = self._launch.compiled
        harmed_share = -np.expm1(-compiled.hazards.on_path)
        changes = self._calls * self._listed.most_branches * harmed_share
        sibling_bits = (self._listed.most_siblings - 1).bit_length()
        limits = (
            min(shapes.shots, int(compiled.program.options.shots_per_list)),
            (shapes.histories // self._calls) >> sibling_bits,
            shapes.spots / (1.25 * compiled.hazards.spots_in_tree + 1e-3),
            shapes.changes / (1.5 * changes + 1e-3),
            self._useful_runs,
        )
        return max(int(min(limits)), 1)

    def __call__(self, shots: range) -> np.ndarray:
        """As [3, shots], or as [input, 3, shots] for several inputs."""
        runs = range(shots.start * self.inputs, shots.stop * self.inputs)
        most = len(runs)

        def count(shapes: Shapes) -> int:
            return min(len(runs), most, self._runs(shapes))

        def arguments(shapes: Shapes) -> tuple:
            first_input = np.int32(runs.start % self.inputs)
            return self._stream.starting_at(runs.start), np.int32(count(shapes)), first_input

        parts = []
        while runs:
            values, done = self._launch(self._kernel, arguments)
            if not done:  # their spots or their changes did not fit, so try half as many
                most = max(count(self._launch.capacity.sizes) // 2, 1)
            parts.append(values[:, :done])
            runs = runs[done:]
        values = self._finished(np.concatenate(parts, axis=1, dtype=float))
        return values if self.inputs == 1 else values.reshape(3, -1, self.inputs).transpose(2, 0, 1)

    def _finished(self, values: np.ndarray) -> np.ndarray:
        """The scores of whole runs, from those of a kernel.

        Pairs sample only the terms in which the ket and the bra swap at different calls. The other
        terms are a share 1/M of all, and are one plain query. So with a = 1 − 1/M:

            1 − P       = a·((1 − good) − (kept − good))
            P·(1 − F_T) = (1 − F₀)/M + a·(kept − good)
        """
        if self.method != "pairs" and self._calls > 1:
            return np.where(values > rounding.DOUBLE_LOSS, values, 0)
        unit = self._launch.compiled.unit
        base, not_good, wrong = values * [[unit], [unit], [unit**2]]
        apart = 1 - 1 / self._calls
        return np.stack([base, apart * (not_good - wrong), base / self._calls + apart * wrong])
