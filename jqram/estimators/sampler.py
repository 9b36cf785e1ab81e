"""`sampler`, a batch of shots as one JAX function, and the loop that `fidelity` runs it in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32

from jqram.estimators import pairs, postselected_pairs, trajectories
from jqram.kernels import loops
from jqram.model import checks, seeds
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.settings import usual_rules
from jqram.model.state import State
from jqram.program.basis import check_inputs
from jqram.program.compiler import Compiled, Model
from jqram.program.shapes import PLATFORMS, Shapes
from jqram.program.tables import Program
from jqram.runtime import devices, executables
from jqram.runtime.batches import Budget
from jqram.runtime.launcher import Kernel, Launcher
from jqram.runtime.streams import Stream

MAX_SHOTS = 1 << 28
KERNELS: dict[str, Kernel] = {
    "pairs": pairs.losses,
    "pruned": trajectories.losses,
    "full": trajectories.losses,
}
_BLOCKS_PER_CALL = 256  # about half a second


def _compile(
    model: Model, state: State, method: str, platform: str, shots: int | None = None
) -> Compiled:
    if method == "pairs":
        return model.pairs(state, platform, shots)
    return model.trajectories(state, platform, shots, prune=method == "pruned")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Sampler:
    """What `sampler` returns: a pytree, and a pure function from a key to losses."""

    _program: Program
    _method: str = field(metadata={"static": True})

    def __call__(self, key: Array) -> Float32[Array, " shots"]:
        """The loss of each shot."""
        if not seeds.is_key(key):
            raise ValueError(
                f"a sampler takes one JAX key, such as jax.random.key(0), got {key!r}; "
                "use jax.vmap for several"
            )
        with usual_rules(), jax.enable_x64(False):
            sample = _jitted(self._program.memory_function)
            return sample(self._program, seeds.key_words(key), self._method)

    def __repr__(self) -> str:
        return f"<Sampler of {self._program.shapes.outputs:,} shots, {self._method}>"


def _sample(program: Program, key: Array, method: str) -> Array:
    # Keys under `vmap` take turns: one batch already fills the device, and its loops are its own.
    @jax.custom_batching.sequential_vmap
    def one_batch(program: Program, key: Array) -> Array:
        with loops.varying_like(key[0]):
            stream, shots = jnp.concatenate([key, 0 * key]), jnp.int32(program.shapes.outputs)
            return program.unit * KERNELS[method](*loops.stored((program, stream, shots)))[0][-1]

    return one_batch(program, key)


_usual_sample = jax.jit(_sample, static_argnums=2)


def _jitted(memory_function: Any) -> Callable[[Program, Array, str], Array]:
    """JAX frees programs with the function that it jitted, so each memory function has its own."""
    if memory_function is None:
        return _usual_sample
    own = jax.jit(lambda *arguments: _sample(*arguments), static_argnums=2)
    return executables.programs_of(memory_function).setdefault(_sample, own)


def sampler(
    qram: QRAM,
    state: State,
    noise: Noise,
    shots: int = 4096,
    method: str = "pairs",
    platform: str | None = None,
) -> Sampler:
    """A function from a JAX key to the losses of `shots` shots, whose mean estimates 1 − F.

    It works under `jax.jit`, `jax.vmap`, `jax.shard_map` and `jax.export`, and is a pytree that
    may be passed as an argument. A shot that outgrows the compiled capacities is NaN.

    Args:
        method: `"pairs"`, `"pruned"` or `"full"`, as in `fidelity`.
        platform: `"cpu"`, `"cuda"` or `"tpu"`, whose shapes to use; by default, the backend's.
            It changes the speed, and not the shots.

    >>> import jax, jqram
    >>> qram = jqram.QRAM([1, 0, 1, 1])
    >>> sample = jqram.sampler(qram, jqram.State.uniform(qram), jqram.Noise(0.004), shots=4096)
    >>> round(float(jax.jit(sample)(jax.random.key(0)).mean()), 2)
    0.08
    """
    check_inputs(qram, state)
    shots = checks.integer("shots", shots, 1, MAX_SHOTS)
    checks.one_of("method", method, KERNELS)
    platform = checks.one_of(
        "platform", devices.platform() if platform is None else platform, PLATFORMS
    )
    program = _compile(Model(qram, noise), state, method, platform, shots).program
    program = replace(program, options=program.options._replace(gives_up=np.bool_(False)))
    with usual_rules(), jax.ensure_compile_time_eval():
        return Sampler(jax.device_put(program), method)


class Losses:
    """1 − F of any range of a stream's shots, with capacities that grow until each one fits.

    With post-selection, that is 1 − P and P·(1 − F).
    """

    inputs = 1

    def __init__(
        self, model: Model, state: State, method: str, stream: Stream, budget: Budget
    ) -> None:
        compiled = _compile(model, state, method, devices.platform())
        self._launch, self._stream = Launcher(compiled, budget), stream
        self.method, self.scale, self.work = method, compiled.scale, compiled.work
        self.rejection_scale = compiled.rejection_scale
        self._quantities = 1 + bool(model.postselect)
        is_special = method == "pairs" and model.postselect
        self._kernel = postselected_pairs.losses if is_special else KERNELS[method]
        self.workers, shapes = self._launch.workers, self._launch.shapes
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
