"""`response`: sample once, then read the infidelity at nearby rates by reweighting."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jqram.arguments import checks, seeds
from jqram.arguments.settings import usual_rules
from jqram.arguments.warning import warn
from jqram.design.likelihood import (
    Affine,
    LogOdds,
    Rates,
    expected_share,
    likelihood_ratios,
    log_odds,
)
from jqram.design.samples import Samples, draw_failures
from jqram.design.sensitivity import Sensitivity, sensitivity
from jqram.model import rates
from jqram.model.channels import BUILT_IN
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.rates import QUDITS, PerNode, Rate
from jqram.model.schedule import Activity
from jqram.model.state import State
from jqram.names import GATES
from jqram.runtime import devices
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream
from jqram.tree import sites
from jqram.tree.inputs.basis import check_inputs
from jqram.tree.methods import pairs
from jqram.tree.noise.kraus import FIXED_ROWS, NO_ROW
from jqram.tree.noise.model import Model
from jqram.tree.tables.launcher import Launcher
from jqram.typing import Seed

Scalar = Float[Array, ""]

_TRUSTED_SHARE = 0.1  # of the shots, which must still count at other rates


class Response:
    """The infidelity as a function of the rates, as `response` returns it.

    Call it with a `Noise` for 1 − F. That works under `jax.jit`, `jax.vmap` and `jax.grad`. The
    three built-in rates and the gate errors may change, but `sites`, `channels` and any `per_node`
    rate may not.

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

    @usual_rules()
    def __init__(self, model: Model, shots: int, scale: float, samples: Samples) -> None:
        self._sampled_noise = model.noise
        self.noise = model.noise._snapshot()  # the user's to change, and to pass back
        self.shots = shots
        self._scale = scale
        self._places, self._kraus, self._samples = model.places, model.kraus, samples
        self._failures, self._exposed = samples.failures, _exposed_layers(model)
        self._rows = model.hazards.classes.by_kind(model.kraus.row, NO_ROW)
        rows, steps = self._rows, sites.by_kind(model.schedule.activities.sum(axis=1))
        exposure = np.zeros((len(rows), model.kraus.row.max() + 2), np.float32)
        np.add.at(exposure, (np.arange(len(rows))[:, None], self._rows), steps)
        self._exposure = exposure[:, :NO_ROW]
        self._parts = [Affine.of(group.products) for group in self._kraus.groups]
        self._sampled_rates = self._rates(self._sampled_noise)
        self._sampled = self._log_odds(self._sampled_rates)
        self._typical_sites = _typical_anchors(samples, len(rows)) @ self._exposure

    @usual_rules()
    def __call__(self, noise: Noise) -> Scalar:
        """1 − F under `noise`."""
        mean = jnp.sum(self._trusted_weights(noise) * self._failures.loss) / self.shots
        return mean + self._unsampled(noise)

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
        terms = self._trusted_weights(noise) * (self._failures.loss / self._scale)
        variance = jnp.sum(terms**2) / self.shots - (jnp.sum(terms) / self.shots) ** 2
        error = jnp.maximum(
            jnp.sqrt(jnp.maximum(variance, 0) / max(self.shots - 1, 1)), 1 / self.shots
        )
        return self._scale * error + self._unsampled(noise)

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
        return self.shots * self._share(noise, self._weights(noise)) + self._unsampled(noise)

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
        sampled = self._sampled_rates
        below_one = jax.tree.map(lambda rate: rate * (rate < 1), sampled)
        slopes = jax.jvp(self._log_odds, (sampled,), (below_one,))[1]
        where = self._rows, self._places.schedule.activities
        return sensitivity(slopes, *where, self._samples, self.shots, self._scale)

    def _rates(self, noise: Noise) -> Rates:
        """Those of `noise`, for the stages that were sampled."""
        if _held_fixed(checks.instance("noise", noise, Noise)) != _held_fixed(self._sampled_noise):
            raise ValueError(
                f"the response was sampled with sites={self._sampled_noise.sites!r} and channels="
                f"{list(self._sampled_noise.channels)}; those and any per_node rate are held "
                "fixed, and only the three built-in rates and the gate errors may change"
            )
        places, given = self._places, {(name, key): x for name, key, x in _each_rate(noise)}

        def by_place(name: str, key: str) -> Any:
            return rates.column(name, given[name, key], key, places.layers, places.examples)

        tables = []
        for _, qudit, numbers, used, _ in self._kraus.groups:
            stages = (places.stages[qudit][number] for number in numbers)
            columns = [
                by_place(stage.name, QUDITS[qudit]) if is_built_in else stage.rate
                for stage, _, is_built_in in stages
            ]
            tables.append(jnp.array([column[used] for column in columns], float).T)
        routing, swap = (by_place("gates", gate) for gate in GATES)
        return Rates(tables, jnp.array([swap, routing, routing], float).T.ravel())

    def _log_odds(self, tables: Rates) -> LogOdds:
        return log_odds(self._parts, tables, FIXED_ROWS, self._kraus.weight.shape[1])

    def _weights(self, noise: Noise) -> Float[Array, " failures"]:
        """How much likelier each failing sample is under `noise` than under the sampled noise."""
        new = self._log_odds(self._rates(noise))
        return likelihood_ratios(new, self._sampled, self._exposure, self._samples)

    def _share(self, noise: Noise, weights: Array) -> Scalar:
        """The share of the shots that still count: by their weights, or by theory if less."""
        both = self._rates(noise), self._sampled_rates
        expected = expected_share(self._parts, *both, FIXED_ROWS, self._typical_sites)
        if not len(weights):
            return expected
        largest = jnp.max(weights)
        weights = jnp.where(largest > 0, weights / jnp.where(largest > 0, largest, 1), 1)
        return jnp.minimum(jnp.mean(weights) ** 2 / jnp.mean(weights**2), expected)

    def _trusted_weights(self, noise: Noise) -> Float[Array, " failures"]:
        """The weights, with a warning if the rates have values and those are too far away."""
        weights = self._weights(noise)
        self._unsampled(noise)  # what cannot be answered at all is an error, and no warning
        with suppress(jax.errors.ConcretizationTypeError):
            if not self._share(noise, jax.lax.stop_gradient(weights)) >= _TRUSTED_SHARE:
                warn(
                    "these rates are too far from those that the response was sampled at: fewer "
                    "than a tenth of its shots still count, so neither the value nor its error "
                    "bar can be trusted. Call jqram.response again at these rates"
                )
        return weights

    def _unsampled(self, noise: Noise) -> Any:
        """0, or NaN if `noise` raises a rate that was sampled at 0. Its gradient there is NaN."""
        total: Any = 0.0
        layers = self._places.layers
        pairs = zip(_each_rate(noise), _each_rate(self._sampled_noise), strict=True)
        for (name, key, own), (*_, sampled) in pairs:
            blind = (rates.column(name, sampled, key, layers) == 0) & self._exposed[key]
            raised = rates.column(name, own, key, layers)[blind].sum()
            if rates.is_traced(own) and blind.any():
                total += 0 * jnp.sqrt(-(raised**2))
            elif not rates.is_traced(own) and raised:
                where = f"{key} qudits" if key in QUDITS else key
                raise ValueError(f"{name} was sampled at 0 on {where}; sample above 0")
        return total

    def __repr__(self) -> str:
        return f"<Response of {self.shots:,} shots around {self._sampled_noise}>"


def _typical_anchors(samples: Samples, classes: int) -> np.ndarray:
    """How many anchors of each class a sample holds, on average. Without any, those of one path."""
    (_, loss, by_layer), _, specials = samples
    counts = np.bincount(specials.of_class, minlength=classes).astype(np.float32)
    counts[: len(by_layer)] = by_layer.sum(axis=1) if len(loss) else 1
    return counts / max(len(loss), 1)


def _each_rate(noise: Noise) -> Iterator[tuple[str, str, Rate]]:
    """The name of each rate that may change, a qudit or a gate, and the rate for that."""
    for name, keys in (dict.fromkeys(BUILT_IN, QUDITS) | {"gates": GATES}).items():
        rate = 0.0 if getattr(noise, name) is None else getattr(noise, name)
        yield from ((name, key, rates.of_key(name, rate, key)) for key in keys)


def _held_fixed(noise: Noise) -> tuple:
    by_node = [rate if isinstance(rate, PerNode) else None for *_, rate in _each_rate(noise)]
    return noise.sites, noise.channels, by_node


def _exposed_layers(model: Model) -> dict[str, np.ndarray]:
    """For each qudit and each gate, the layers in which its rates matter."""
    noisy = model.schedule.noisy(model.noise.sites)
    gates = model.schedule.activities[[Activity.LEFT, Activity.SWAP]]
    layers = [np.asarray(steps.any(axis=0)) for steps in (noisy, noisy, *gates)]
    return dict(zip((*QUDITS, *GATES), layers, strict=True))


def response(
    qram: QRAM,
    state: State,
    noise: Noise,
    shots: int = 100_000,
    seed: Seed = 0,
    *,
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> Response:
    """Sample once, and get the infidelity as a differentiable function of the rates.

    The pairs that fail are kept, at about 4n + 60 bytes each. At other rates they are weighted by
    how much likelier they have become.

    Args:
        qram: the QRAM.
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
        ValueError: if nothing is noisy, a rate is 1, or a channel's no-jump operator has phases.

    Examples:
        >>> import jax, jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(depolarizing=1e-3))
        >>> round(float(jax.grad(lambda e: f(jqram.Noise(depolarizing=e)))(1e-3)))
        20
    """
    check_inputs(qram, state)
    model = Model(qram, noise, reweightable=True)
    shots, stream = checks.shots(shots), Stream(seeds.checked(seed))
    if not model.hazards.in_tree:
        raise ValueError("no site is noisy, so there is nothing to reweight; sample above rate 0")
    exposed = _exposed_layers(model)
    for name, key, rate in _each_rate(noise):
        at_one = rates.column(name, rate, key, qram.address_bits) == 1
        if (at_one & exposed[key]).any() and not isinstance(rate, PerNode):
            raise ValueError("at a rate of 1 no site is ever quiet; sample below 1")
    compiled = pairs.prepare(model, state, devices.platform())
    if not compiled.no_jump.is_trivial or compiled.hazards is not model.hazards:
        raise ValueError("a channel whose no-jump operator has phases cannot be reweighted")
    launch = Launcher(compiled, Budget(memory_budget))
    return Response(
        model, shots, compiled.scale, draw_failures(model, launch, stream, shots, progress)
    )
