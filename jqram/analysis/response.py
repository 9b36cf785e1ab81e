"""`response`: sample once, then read the infidelity at nearby rates by reweighting."""

from contextlib import suppress

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jqram.aliases import Json, Seed
from jqram.arguments import checks, seeds
from jqram.arguments.json_types import as_json
from jqram.arguments.settings import usual_rules
from jqram.arguments.warning import warn
from jqram.circuits.circuit import Circuit
from jqram.engines.choice import prepare
from jqram.engines.protocol import Need, Request, Reweighted
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import Task
from jqram.results.sensitivity import Sensitivity
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Estimate

Scalar = Float[Array, ""]

_TRUSTED_SHARE = 0.1  # of the shots, which must still count at other rates


class Response:
    """The infidelity as a function of the rates, as `response` returns it.

    Call it with a `Noise` for 1 − F. That works under `jax.jit`, `jax.vmap` and `jax.grad`. The
    three built-in rates and the gate errors may change, but `sites`, `channels` and any `per_node`
    rate may not. For a design, each register and each size of gate has a rate of its own, and any
    noise that is written into the circuit stays as it is. Its readout errors may change too,
    and so may the `scale` of a calibration.

    A rate that was sampled at 0 cannot be raised. That gives a `ValueError`, or NaN under tracing,
    and its gradient is NaN. Rates that are too far from the sampled ones give a warning. Under
    `jit` or `vmap` they have no value yet, so there only `effective_shots` can tell.

    Attributes:
        noise: the noise that was sampled.
        shots: how many pairs were sampled.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
        >>> round(float(f(jqram.Noise(depolarizing=1.5e-3))), 2)
        0.03
    """

    def __init__(self, noise: Noise, shots: int, samples: Reweighted) -> None:
        self.noise = noise._snapshot()  # the user's to change, and to pass back
        self.shots = shots
        self._samples = samples

    @usual_rules()
    def __call__(self, noise: Noise) -> Scalar:
        """1 − F under `noise`."""
        mean = jnp.sum(self._trusted_losses(noise)) / self.shots
        return mean + self._samples.unsampled(noise)

    @usual_rules()
    def stderr(self, noise: Noise) -> Scalar:
        """Give the standard error of the infidelity. Trust it only while `effective_shots` is
        large.

        Args:
            noise: the rates at which to give it.

        Returns:
            A JAX number.

        Raises:
            ValueError: if the noise differs from the sampled one in more than its rates, or raises
                a rate from 0.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> bool(f.stderr(f.noise) < 0.01 * f(f.noise))
            True
        """
        terms = self._trusted_losses(noise) / self._samples.scale
        variance = jnp.sum(terms**2) / self.shots - (jnp.sum(terms) / self.shots) ** 2
        error = jnp.maximum(
            jnp.sqrt(jnp.maximum(variance, 0) / max(self.shots - 1, 1)), 1 / self.shots
        )
        return self._samples.scale * error + self._samples.unsampled(noise)

    def interval(self, noise: Noise | None = None, confidence: float = 0.95) -> tuple[float, float]:
        """Give a confidence interval for the infidelity, which is the normal one.

        Args:
            noise: the rates at which to give it. By default, those that were sampled.
            confidence: how often such an interval should hold the true value.

        Returns:
            Its lower and its upper end.

        Raises:
            ValueError: as `stderr` does, or if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> [round(end, 2) for end in f.interval()]
            [0.02, 0.02]
        """
        low, high = self._estimate(self.noise if noise is None else noise).interval(confidence)
        return max(float(low), 0.0), min(float(high), 1.0)

    def to_dict(self) -> Json:
        """Write what it found at the sampled rates in JSON's types.

        Returns:
            A dict with the `noise`, the `shots`, the `infidelity` and its `stderr`.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> f.to_dict()["noise"]["depolarizing"]
            0.001
        """
        infidelity, stderr = self._estimate(self.noise)
        fields = {"noise": self.noise._described(), "shots": self.shots}
        return as_json(fields | {"infidelity": infidelity, "stderr": stderr})

    @usual_rules()
    def _estimate(self, noise: Noise) -> Estimate:
        return Estimate(float(self(noise)), float(self.stderr(noise)))

    @usual_rules()
    def effective_shots(self, noise: Noise) -> Scalar:
        """Say how many of the shots still count at other rates.

        Args:
            noise: those rates.

        Returns:
            A JAX number, which is `shots` at the sampled rates. Below a tenth of that, sample
            again.

        Raises:
            ValueError: if the noise differs from the sampled one in more than its rates, or raises
                a rate from 0.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> round(float(f.effective_shots(f.noise)))
            100000
        """
        weights, _ = self._samples.weighted(noise)
        return self.shots * self._share(noise, weights) + self._samples.unsampled(noise)

    @usual_rules()
    def sensitivity(self) -> Sensitivity:
        """Find where the infidelity comes from, at the sampled rates.

        Returns:
            A `Sensitivity`. `plot.sensitivity` draws it.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> f.sensitivity().infidelity.shape
            (13, 2, 2)
        """
        return self._samples.sensitivity()

    def _share(self, noise: Noise, weights: Array) -> Scalar:
        """The share of the shots that still count: ⟨w⟩²/⟨w²⟩, or what theory expects if less."""
        expected = self._samples.expected_share(noise)
        if not len(weights):
            return expected
        largest = jnp.max(weights)
        weights = jnp.where(largest > 0, weights / jnp.where(largest > 0, largest, 1), 1)
        return jnp.minimum(jnp.mean(weights) ** 2 / jnp.mean(weights**2), expected)

    def _trusted_losses(self, noise: Noise) -> Float[Array, " kept"]:
        """The weighted losses, with a warning if the rates have values that are too far away."""
        weights, losses = self._samples.weighted(noise)
        self._samples.unsampled(noise)  # what cannot be answered at all is an error, and no warning
        with suppress(jax.errors.ConcretizationTypeError):
            if not self._share(noise, jax.lax.stop_gradient(weights)) >= _TRUSTED_SHARE:
                warn(
                    "these rates are too far from those that the response was sampled at: fewer "
                    "than a tenth of its shots still count, so neither the value nor its error "
                    "bar can be trusted. Call jqram.response again at these rates"
                )
        return losses

    def __repr__(self) -> str:
        return f"<Response of {self.shots:,} shots around {self.noise}>"


def response(
    qram: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = 100_000,
    seed: Seed = 0,
    *,
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> Response:
    """Sample once, and get the infidelity as a differentiable function of the rates.

    The pairs that can fail are kept, at about 4n + 60 bytes each for a tree, and 20 for each fault
    in a design. At other rates they are weighted by how much likelier they have become.

    Args:
        qram: a `QRAM`, or a design that `method="pairs"` can take.
        state: the input on address and bus.
        noise: the noise to sample. The function is accurate near its rates.
        shots: how many pairs to sample.
        seed: selects the random shots. The same seed gives the same result. An integer, a JAX key
            or a NumPy `Generator`.
        memory_budget: bytes of working memory, 512 MiB on a CPU. It never changes a result.
        progress: whether to show a bar. By default, long runs show one in terminals and notebooks.

    Returns:
        A `Response`.

    Raises:
        ValueError: if nothing is noisy, a rate is 1, a tree has a channel whose no-jump operator
            has phases, or a design post-selects or branches in the middle.

    Examples:
        >>> import jax, jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(depolarizing=1e-3))
        >>> round(float(jax.grad(lambda e: f(jqram.Noise(depolarizing=e)))(1e-3)))
        20
    """
    task = Task.checked(qram, state, noise)
    shots = checks.shots(shots)
    stream = Stream(seeds.checked(seed))
    prepared = prepare(task, "auto", Request(Need.RESPONSE, MemoryLimit(memory_budget)))
    return Response(task.noise, shots, prepared.reweighted(stream, shots, progress))
