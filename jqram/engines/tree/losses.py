"""From the name of a sampling method to its program, and to the loss of each shot."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32

from jqram.arrays import loops
from jqram.engines.tree.methods import pairs, postselected_pairs, trajectories
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.program import Program
from jqram.engines.tree.shapes import Shapes
from jqram.engines.tree.tables import sizing
from jqram.engines.tree.tables.compiler import Compiled
from jqram.engines.tree.tables.launcher import Kernel, Launcher
from jqram.model.state import State
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream

_KERNELS: dict[str, Kernel] = {
    "pairs": pairs.losses,
    "pruned": trajectories.losses,
    "full": trajectories.losses,
}
_BLOCKS_PER_CALL = 256  # about half a second


def prepare(
    tree: NoisyTree, state: State, method: str, platform: str, shots: int | None = None
) -> tuple[Kernel, Compiled]:
    """The kernel of a method, and its program."""
    if method != "pairs":
        prunes = method == "pruned"
        return _KERNELS[method], trajectories.prepare(tree, state, platform, shots, prunes=prunes)
    kernel = postselected_pairs.losses if tree.postselect else pairs.losses
    return kernel, pairs.prepare(tree, state, platform, shots)


class Losses:
    """A `ShotSource` of 1 − F, or with post-selection of 1 − P and P·(1 − F)."""

    inputs = 1

    def __init__(
        self,
        kernel: Kernel,
        compiled: Compiled,
        method: str,
        is_selected: bool,
        stream: Stream,
        memory_limit: MemoryLimit,
        shots: float = 0,
    ) -> None:
        """`shots` says about how many will be asked for in all."""
        for_this_run = sizing.for_run(compiled.program.shapes, shots * compiled.work)
        self._kernel = kernel
        self._launch = Launcher(compiled.with_tables(shapes=for_this_run), memory_limit)
        self._stream = stream
        self._quantities = 2 if is_selected else 1
        self.method = method
        self.scale = compiled.scale
        self.rejection_scale = compiled.rejection_scale
        self.work = compiled.work
        self.workers = self._launch.capacity.workers
        shapes = self._launch.capacity.sizes
        useful = max(_BLOCKS_PER_CALL * shapes.paths, 4 * shapes.lanes) / self.work
        self.batch_size = memory_limit.batch_size or max(1, min(int(useful), shapes.outputs))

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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TracedLosses:
    """The `TracedShots` of a tree."""

    program: Program
    method: str = field(metadata={"static": True})

    @property
    def shots(self) -> int:
        """How many shots a call runs."""
        return self.program.shapes.outputs

    @property
    def memory_function(self) -> Callable | None:
        """The user's function that gives the words, if there is one."""
        return self.program.memory_function

    def losses(self, stream: Array) -> Float32[Array, " shots"]:
        """Those of the first shots of a stream."""
        arguments = loops.stored((self.program, stream, jnp.int32(self.shots)))
        quantities, _ = _KERNELS[self.method](*arguments)
        return self.program.unit * quantities[-1]
