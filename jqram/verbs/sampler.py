"""`sampler`: a batch of shots as one JAX function."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32

from jqram.arguments import checks, seeds
from jqram.arguments.settings import usual_rules
from jqram.arrays import loops
from jqram.circuits.circuit import Circuit
from jqram.engines.choice import prepare
from jqram.engines.protocol import Need, Request, TracedShots
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import Task
from jqram.names import PLATFORMS
from jqram.runtime import devices, executables
from jqram.runtime.batches import MemoryLimit

MAX_SHOTS = 1 << 28


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Sampler:
    """What `sampler` returns: a pytree, and a pure function from a key to losses."""

    _shots: TracedShots
    _method: str = field(metadata={"static": True})

    def __call__(self, key: Array) -> Float32[Array, " shots"]:
        """The loss of each shot."""
        if not seeds.is_key(key):
            raise ValueError(
                f"a sampler takes one JAX key, such as jax.random.key(0), got {key!r}; "
                "use jax.vmap for several"
            )
        with usual_rules(), jax.enable_x64(False):
            return _jitted(self._shots.memory_function)(self._shots, seeds.key_words(key))

    def __repr__(self) -> str:
        return f"<Sampler of {self._shots.shots:,} shots, {self._method}>"


def _sample(shots: TracedShots, key: Array) -> Array:
    # Keys under `vmap` take turns: one batch already fills the device, and its loops are its own.
    @jax.custom_batching.sequential_vmap
    def one_batch(shots: TracedShots, key: Array) -> Array:
        with loops.varying_like(key[0]):
            return shots.losses(jnp.concatenate([key, 0 * key]))

    return one_batch(shots, key)


_usual_sample = jax.jit(_sample)


def _jitted(memory_function: Callable | None) -> Callable[[TracedShots, Array], Array]:
    """JAX frees programs with the function that it jitted, so each memory function has its own."""
    if memory_function is None:
        return _usual_sample
    own = jax.jit(lambda *arguments: _sample(*arguments))
    return executables.programs_of(memory_function).setdefault(_sample, own)


def sampler(
    qram: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = 4096,
    method: str = "pairs",
    platform: str | None = None,
) -> Sampler:
    """A function from a JAX key to the losses of `shots` shots, whose mean estimates 1 − F.

    It works under `jax.jit`, `jax.vmap`, `jax.shard_map` and `jax.export`, and is a pytree that
    may be passed as an argument. A shot that outgrows the compiled capacities is NaN.

    Args:
        qram: a `QRAM`, or a design of your own, as in `fidelity`.
        state: the input on address and bus.
        noise: the noise model, if any.
        shots: how many losses a call gives.
        method: `"pairs"`, `"full"`, `"auto"` or, for a `QRAM`, `"pruned"`.
        platform: `"cpu"`, `"cuda"` or `"tpu"`, whose shapes to use; by default, the backend's.
            It changes the speed, and not the shots.

    Returns:
        A `Sampler`. Call it with a key.

    Raises:
        ValueError: as `fidelity` does, or a design post-selects.

    Examples:
        >>> import jax, jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> sample = jqram.sampler(qram, jqram.State.uniform(qram), jqram.Noise(0.004), shots=4096)
        >>> round(float(jax.jit(sample)(jax.random.key(0)).mean()), 2)
        0.08
    """
    task = Task.checked(qram, state, noise)
    shots = checks.integer("shots", shots, 1, MAX_SHOTS)
    platform = devices.platform() if platform is None else platform
    checks.one_of("platform", platform, PLATFORMS)
    prepared = prepare(task, method, Request(Need.TRACED, MemoryLimit(), platform=platform))
    traced = prepared.traced(shots)
    with usual_rules(), jax.ensure_compile_time_eval():
        return Sampler(jax.device_put(traced), prepared.method)
