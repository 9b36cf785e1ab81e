"""From the name of a sampling method to its program, and to the loss of each shot."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jqram.arguments import checks
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.rates import is_traced
from jqram.model.state import State, UniformState
from jqram.model.words import RandomWords
from jqram.runtime import devices
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream
from jqram.tree.inputs.basis import working_branches
from jqram.tree.methods import pairs, postselected_pairs, trajectories
from jqram.tree.noise.model import Model
from jqram.tree.shapes import Shapes
from jqram.tree.tables import sizing
from jqram.tree.tables.compiler import Compiled
from jqram.tree.tables.launcher import Kernel, Launcher

SAMPLED: dict[str, Kernel] = {
    "pairs": pairs.losses,
    "pruned": trajectories.losses,
    "full": trajectories.losses,
}
_BLOCKS_PER_CALL = 256  # about half a second
_INPUTS_KEPT, _SMALL = 4, 1 << 16


def prepare(
    model: Model, state: State, method: str, platform: str, shots: int | None = None
) -> tuple[Kernel, Compiled]:
    """The kernel of a method, and its program."""
    if method != "pairs":
        prunes = method == "pruned"
        return SAMPLED[method], trajectories.prepare(model, state, platform, shots, prunes=prunes)
    kernel = postselected_pairs.losses if model.postselect else pairs.losses
    return kernel, pairs.prepare(model, state, platform, shots)


# Building tables takes most of the time of a short call, so those of the last few inputs are kept.
_prepare_again = lru_cache(_INPUTS_KEPT)(prepare)


def is_small(qram: QRAM, state: State) -> bool:
    """Would it cost little memory to keep these inputs, and their tables?"""
    is_random = isinstance(qram._source, RandomWords)
    is_short = isinstance(qram._source, np.ndarray) and qram.size <= _SMALL
    is_implicit = isinstance(state, UniformState)
    return (is_random or is_short) and (is_implicit or working_branches(qram, state) <= _SMALL)


def model_of(qram: QRAM, state: State, noise: Noise, postselect: object) -> Model:
    """`Model(qram, noise, postselect)`, which for small inputs may be that of an earlier call."""
    layers = checks.integer("postselect", postselect, 0, qram.address_bits)
    if not is_small(qram, state) or is_traced(checks.instance("noise", noise, Noise)):
        return Model(qram, noise, layers)
    # A dict of rates has no hash, but these do.
    values, structure = jax.tree.flatten(noise._snapshot())
    return _model_again(qram, structure, tuple(values), layers)


@lru_cache(_INPUTS_KEPT)
def _model_again(qram: QRAM, structure: Any, values: tuple, postselect: int) -> Model:
    return Model(qram, jax.tree.unflatten(structure, values), postselect)


class Losses:
    """A `ShotSource` of 1 − F, or with post-selection of 1 − P and P·(1 − F)."""

    inputs = 1

    def __init__(
        self,
        model: Model,
        state: State,
        method: str,
        stream: Stream,
        budget: Budget,
        shots: float = 0,
    ) -> None:
        """`shots` says about how many will be asked for in all."""
        build = _prepare_again if is_small(model.qram, state) else prepare
        self._kernel, compiled = build(model, state, method, devices.platform())
        shapes = sizing.for_run(compiled.program.shapes, shots * compiled.work)
        compiled = compiled.with_tables(shapes=shapes)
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
