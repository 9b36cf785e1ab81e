"""`sampler`: a batch of shots as one JAX function."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32

from jqram.arguments import checks, seeds
from jqram.arguments.settings import usual_rules
from jqram.arrays import loops
from jqram.circuits.circuit import Circuit
from jqram.circuits.methods import choice as designs
from jqram.circuits.methods.pairs import PairProgram
from jqram.circuits.methods.traced import DesignShots, design_shots
from jqram.estimators.losses import SAMPLED, prepare
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.runtime import devices, executables
from jqram.runtime.batches import Budget
from jqram.tree.inputs.basis import check_inputs
from jqram.tree.noise.model import Model
from jqram.tree.program import Program
from jqram.tree.shapes import PLATFORMS

MAX_SHOTS = 1 << 28


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Sampler:
    """What `sampler` returns: a pytree, and a pure function from a key to losses."""

    _program: Program | DesignShots
    _method: str = field(metadata={"static": True})

    def __call__(self, key: Array) -> Float32[Array, " shots"]:
        """The loss of each shot."""
        if not seeds.is_key(key):
            raise ValueError(
                f"a sampler takes one JAX key, such as jax.random.key(0), got {key!r}; "
                "use jax.vmap for several"
            )
        with usual_rules(), jax.enable_x64(False):
            sample = _jitted(getattr(self._program, "memory_function", None))
            return sample(self._program, seeds.key_words(key), self._method)

    def __repr__(self) -> str:
        program = self._program
        shots = program.shots if isinstance(program, DesignShots) else program.shapes.outputs
        return f"<Sampler of {shots:,} shots, {self._method}>"


def _sample(program: Program | DesignShots, key: Array, method: str) -> Array:
    # Keys under `vmap` take turns: one batch already fills the device, and its loops are its own.
    @jax.custom_batching.sequential_vmap
    def one_batch(program: Program | DesignShots, key: Array) -> Array:
        with loops.varying_like(key[0]):
            stream = jnp.concatenate([key, 0 * key])
            if isinstance(program, DesignShots):
                return loops.stored(program).losses(stream)
            shots = jnp.int32(program.shapes.outputs)
            return program.unit * SAMPLED[method](*loops.stored((program, stream, shots)))[0][-1]

    return one_batch(program, key)


_usual_sample = jax.jit(_sample, static_argnums=2)


def _jitted(memory_function: Any) -> Callable[[Any, Array, str], Array]:
    """JAX frees programs with the function that it jitted, so each memory function has its own."""
    if memory_function is None:
        return _usual_sample
    own = jax.jit(lambda *arguments: _sample(*arguments), static_argnums=2)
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
        method: `"pairs"`, `"full"` or, for a `QRAM`, `"pruned"`.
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
    noise, shots = Noise() if noise is None else noise, checks.integer("shots", shots, 1, MAX_SHOTS)
    platform = checks.one_of(
        "platform", devices.platform() if platform is None else platform, PLATFORMS
    )
    program: Program | DesignShots
    if isinstance(qram, Circuit):
        prepared = designs.prepare(qram, state, noise, 0, method, platform, Budget())
        program = design_shots(prepared, shots)
        method = "pairs" if isinstance(prepared, PairProgram) else "full"
    else:
        check_inputs(qram, state)
        checks.one_of("method", method, SAMPLED)
        compiled = prepare(Model(qram, noise), state, method, platform, shots)[1]
        program = compiled.with_options(gives_up=False).program
    with usual_rules(), jax.ensure_compile_time_eval():
        return Sampler(jax.device_put(program), method)
