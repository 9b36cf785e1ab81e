"""Launching the programs of filtration."""

import numpy as np

from jqram.arrays import rounding
from jqram.filtering import pairs, trajectories
from jqram.filtering.inputs import FiltrationInputs
from jqram.runtime import devices
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream
from jqram.tree.noise.model import Model
from jqram.tree.shapes import Shapes
from jqram.tree.tables.launcher import Launcher

_BLOCKS_PER_CALL = 512


class Filtration:
    """A `ShotSource` of (1 − F₀, 1 − P, P·(1 − F_T)). A shot runs every input once."""

    def __init__(
        self,
        model: Model,
        inputs: FiltrationInputs,
        level: int,
        method: str,
        stream: Stream,
        budget: Budget,
    ) -> None:
        self._module = pairs if method == "pairs" else trajectories
        compiled = self._module.prepare(model, inputs, level, method, devices.platform())
        self._launch, self._stream = Launcher(compiled, budget), stream.child(level)
        self.method, self.inputs, self.scale = method, len(inputs), compiled.scale
        self.rejection_scale = 0.0  # a result of filtration works out its own from the level
        self.workers, self.work = self._launch.capacity.workers, compiled.work * len(inputs)
        self._calls, self._hazards = 1 << level, compiled.hazards
        self._sizes = None if method == "pairs" else inputs.for_trajectories.sizes
        shapes = self._launch.capacity.sizes
        self._useful = _BLOCKS_PER_CALL * shapes.paths / compiled.work
        self.batch_size = budget.batch_size or max(self._runs(shapes) // len(inputs), 1)

    def _runs(self, shapes: Shapes) -> int:
        """How many runs to launch at once. Their spots and changes will nearly always fit."""
        if self._sizes is None:
            return max(int(min(shapes.outputs, self._useful)), 1)
        branches, siblings = self._sizes
        changes = self._calls * branches * -np.expm1(-self._hazards.on_path)
        limits = (
            min(shapes.shots, int(self._launch.compiled.program.options.shots_per_list)),
            shapes.histories // self._calls >> (siblings - 1).bit_length(),
            shapes.spots / (1.25 * self._hazards.spots_in_tree + 1e-3),
            shapes.changes / (1.5 * changes + 1e-3),
            self._useful,
        )
        return max(int(min(limits)), 1)

    def __call__(self, shots: range) -> np.ndarray:
        """As [3, shots], or as [input, 3, shots] for several inputs."""
        runs = range(shots.start * self.inputs, shots.stop * self.inputs)
        parts, most = [], len(runs)

        def arguments(shapes: Shapes) -> tuple:
            count, which = min(len(runs), most, self._runs(shapes)), runs.start % self.inputs
            return self._stream.starting_at(runs.start), np.int32(count), np.int32(which)

        while runs:
            values, count = self._launch(self._module.scores, arguments)
            most = most if count else max(arguments(self._launch.capacity.sizes)[1] // 2, 1)
            parts.append(values[:, :count])
            runs = runs[count:]
        values = self._finished(np.concatenate(parts, axis=1, dtype=float))
        return values if self.inputs == 1 else values.reshape(3, -1, self.inputs).transpose(2, 0, 1)

    def _finished(self, values: np.ndarray) -> np.ndarray:
        calls, unit = self._calls, self._launch.compiled.unit
        if self.method != "pairs" and calls > 1:
            return np.where(values > rounding.DOUBLE_LOSS, values, 0)
        # The terms in which the ket and the bra swap at the same call are one plain query.
        base, rejected, wrong = values * [[unit], [unit], [unit**2]]
        apart = 1 - 1 / calls
        return np.stack([base, apart * (rejected - wrong), base / calls + apart * wrong])
