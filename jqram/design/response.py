"""`response`: sample once, then read the infidelity at nearby rates by reweighting."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jqram.design.likelihood import Affine, LogOdds, likelihood_ratios, log_odds
from jqram.design.samples import Draws, Failures, draw_failures
from jqram.model import checks, rates, seeds
from jqram.model.channels import BUILT_IN
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.rates import QUDITS
from jqram.model.seeds import Seed
from jqram.model.settings import usual_rules
from jqram.model.state import State
from jqram.program import arrays
from jqram.program.basis import check_inputs
from jqram.program.compiler import Model
from jqram.runtime import devices
from jqram.runtime.batches import Budget
from jqram.runtime.launcher import Launcher
from jqram.runtime.streams import Stream

Scalar = Float[Array, ""]


@dataclass(frozen=True)
class Sensitivity:
    """The infidelity owed to the sites [step − 1, layer, qudit], with routers as qudit 0.

    That is ε·∂(1 − F)/∂ε for the rates there. To first order, the parts add up to 1 − F.
    """

    infidelity: np.ndarray
    stderr: np.ndarray


class Response:
    """The infidelity as a function of a `Noise`, which works under `jit`, `vmap` and `grad`.

    The other noise must have the same `sites` and `channels`. A rate that was sampled at 0 cannot
    be reweighted: raising it gives a `ValueError`, or NaN under tracing, and its gradient is NaN.
    """

    @usual_rules()
    def __init__(
        self, model: Model, shots: int, scale: float, samples: tuple[Failures, Draws]
    ) -> None:
        self.noise, self.shots = model.noise, shots
        self._layers, self._noisy, self._scale = model.qram.address_bits, model.noisy, scale
        self._parts, self._operators = model.composites, model.kraus.weight.shape[2]
        self._failures, self._draws = samples
        self._is_built_in = [
            [
                kraus is BUILT_IN.get(name, {}).get(kraus.target.shape[1])
                for name, kraus, _ in stages
            ]
            for stages, *_ in self._parts
        ]
        self._sampled = self._log_odds(self._rates(self.noise))

    @usual_rules()
    def __call__(self, noise: Noise) -> Scalar:
        """1 − F under `noise`."""
        mean = jnp.sum(self._weights(noise) * self._failures.loss) / self.shots
        return mean + self._unsampled(noise)

    @usual_rules()
    def stderr(self, noise: Noise) -> Scalar:
        """The standard error of `self(noise)`. Trust it only while `effective_shots` is large."""
        terms = self._weights(noise) * (self._failures.loss / self._scale)
        variance = jnp.sum(terms**2) / self.shots - (jnp.sum(terms) / self.shots) ** 2
        error = jnp.maximum(
            jnp.sqrt(jnp.maximum(variance, 0) / max(self.shots - 1, 1)), 1 / self.shots
        )
        return self._scale * error + self._unsampled(noise)

    @usual_rules()
    def effective_shots(self, noise: Noise) -> Scalar:
        """The effective sample size: `shots` at the sampled rates, and less as weights spread."""
        weights = self._weights(noise)
        weights /= jnp.max(weights, initial=0)
        return self.shots * jnp.mean(weights) ** 2 / jnp.mean(weights**2) + self._unsampled(noise)

    @usual_rules()
    def sensitivity(self) -> Sensitivity:
        """Where the infidelity comes from, at the sampled rates."""
        sampled = self._rates(self.noise)
        slopes = jax.jvp(self._log_odds, (sampled,), (sampled,))[1]
        quiet, outcome = (np.asarray(slope, float) for slope in slopes)
        (_, loss, nodes), draws = self._failures, self._draws
        shape = *self._noisy.shape, 2
        # Each sample scores every site as quiet, and then corrects the score at its spots.
        exposed = self._noisy[:, :, None] * quiet
        first, second = (exposed**p * (nodes**p @ loss**p)[:, None] for p in (1.0, 2.0))
        cell = np.ravel_multi_index((draws.step - 1, draws.layer, draws.qudit), shape)
        keys, group = np.unique(draws.shot * first.size + cell, return_inverse=True)
        change = (outcome - quiet[..., None])[draws.layer, draws.qudit, draws.outcome]
        shot, cell = np.divmod(keys, first.size)
        extra = loss[shot] * arrays.sum_by(group, change, len(keys))
        usual = loss[shot] * exposed.ravel()[cell] * nodes[np.unravel_index(cell, shape)[1], shot]
        first += arrays.sum_by(cell, extra, first.size).reshape(shape)
        second += arrays.sum_by(cell, extra * (extra + 2 * usual), first.size).reshape(shape)
        spread = np.sqrt(np.maximum(second - first**2 / self.shots, 0))
        floor = self._scale * (exposed != 0)
        return Sensitivity(first / self.shots, np.maximum(spread, floor) / self.shots)

    def _rates(self, noise: Noise) -> list[Array]:
        """For each qudit, the rates [layer, stage] of the stages that were sampled."""
        checks.instance("noise", noise, Noise)
        if (noise.sites, noise.channels) != (self.noise.sites, self.noise.channels):
            raise ValueError(
                f"the response was sampled with sites={self.noise.sites!r} and channels="
                f"{list(self.noise.channels)}; only the three built-in rates may change"
            )
        tables = []
        for qudit, part in enumerate(self._parts):
            columns = [
                rates.table(name, getattr(noise, name), self._layers)[:, qudit]
                if is_built_in
                else rate
                for (name, _, rate), is_built_in in zip(
                    part.stages, self._is_built_in[qudit], strict=True
                )
            ]
            tables.append(jnp.array(columns, float).reshape(-1, self._layers).T)
        return tables

    def _log_odds(self, tables: list[Array]) -> LogOdds:
        return log_odds([Affine.of(part) for part in self._parts], tables, self._operators)

    def _weights(self, noise: Noise) -> Float[Array, " failures"]:
        """How much likelier each failing sample is under `noise` than under the sampled noise."""
        new, steps = self._log_odds(self._rates(noise)), self._noisy.sum(axis=0)
        return likelihood_ratios(new, self._sampled, steps, self._failures.nodes, self._draws)

    def _unsampled(self, noise: Noise) -> Any:
        """0, or NaN if `noise` raises a rate that was sampled at 0. Its gradient there is NaN."""
        total: Any = 0.0
        for name in BUILT_IN:
            rate, sampled = getattr(noise, name), getattr(self.noise, name)
            blind = (rates.table(name, sampled, self._layers) == 0) & np.array(
                self._noisy.any(axis=0)
            )[:, None]
            for qudit, kind in enumerate(QUDITS):
                own = rate[kind] if isinstance(rate, Mapping) else rate
                raised = rates.table(name, own, self._layers)[blind[:, qudit], qudit].sum()
                if rates.is_traced(own) and blind[:, qudit].any():
                    total += 0 * jnp.sqrt(-(raised**2))
                elif not rates.is_traced(own) and raised:
                    raise ValueError(f"{name} was sampled at 0 on {kind} qudits; sample above 0")
        return total

    def __repr__(self) -> str:
        return f"<Response of {self.shots:,} shots around {self.noise}>"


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
    """Sample pairs at `noise`, and return the infidelity as a function of the rates.

    The failing samples are kept, at about 4n + 60 bytes each.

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
    if (model.kraus.chance[model.noisy.any(axis=0)] == 1).any():
        raise ValueError("at a rate of 1 no site is ever quiet; sample below 1")
    compiled = model.pairs(state, devices.platform())
    if not compiled.no_jump.is_trivial:
        raise ValueError("a channel whose no-jump operator has phases cannot be reweighted")
    launch = Launcher(compiled, Budget(memory_budget))
    return Response(
        model, shots, compiled.scale, draw_failures(model, launch, stream, shots, progress)
    )
