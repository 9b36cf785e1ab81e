"""From the name of a sampling method to its program, and to the loss of each shot."""

import numpy as np

from jqram.model.state import State
from jqram.runtime import devices
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream
from jqram.tree.methods import pairs, postselected_pairs, trajectories
from jqram.tree.noise.model import Model
from jqram.tree.shapes import Shapes
from jqram.tree.tables.compiler import Compiled
from jqram.tree.tables.launcher import Kernel, Launcher

SAMPLED: dict[str, Kernel] = {
    "pairs": pairs.losses,
    "pruned": trajectories.losses,
    "full": trajectories.losses,
}
_BLOCKS_PER_CALL = 256  # about half a second


def prepare(
    model: Model, state: State, method: str, platform: str, shots: int | None = None
) -> tuple[Kernel, Compiled]:
    """The kernel of a method, and its program."""
    if method != "pairs":
        prunes = method == "pruned"
        return SAMPLED[method], trajectories.prepare(model, state, platform, shots, prunes=prunes)
    kernel = postselected_pairs.losses if model.postselect else pairs.losses
    return kernel, pairs.prepare(model, state, platform, shots)


class Losses:
    """A `ShotSource` of 1 − F, or with post-selection of 1 − P and P·(1 − F)."""

    inputs = 1

    def __init__(
        self, model: Model, state: State, method: str, stream: Stream, budget: Budget
    ) -> None:
        self._kernel, compiled = prepare(model, state, method, devices.platform())
        self._launch, self._stream = Launcher(compiled, budget), stream
        self.method, self.scale, self.work = method, compiled.scale, compiled.work
        self.rejection_scale = compiled.rejection_scale
        self._quantities = 1 + bool(model.postselect)
        self.workers, shapes = self._launch.capacity.workers, self._launch.capacity.sizes
        useful = max(_BLOCKS_PER_CALL * shapes.paths, 4 * shapes.lanes) / self.work
        self.batch_size = budget.batch_size or max(1, min(int(useful), shapes.outputs))

    def __call__(self, shots: range) -> np.ndarray:
        """As [quantity, shot]."""

        def arguments(shapes: Shapes) -> tuple:
            return self._stream.starting_at(shots.start), np.int32(min(len(shots), shapes.outputs))

        parts = []
        while shots:
            found = self._launch(self._kernel, arguments)[-self._quantities :]
            parts.append([column[: len(shots)] for column in found])
            shots = shots[len(found[0]) :]
        return np.concatenate(parts, axis=1, dtype=float) * self._launch.compiled.unit
