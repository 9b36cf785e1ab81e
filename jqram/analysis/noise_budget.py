"""`noise_budget`: the cheapest rates, by layer or by register, that reach a target fidelity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jqram.aliases import JaxFunction, Json, Seed
from jqram.analysis.descent import TRUST, descend
from jqram.analysis.response import Response, response
from jqram.arguments import checks, seeds
from jqram.arguments.json_types import as_json
from jqram.arguments.settings import usual_rules
from jqram.arrays.elementary import log1p
from jqram.circuits.circuit import Circuit, widths_of
from jqram.model.channels import BUILT_IN
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.names import SITES
from jqram.results.fidelity import FidelityResult
from jqram.verbs.fidelity import fidelity

_MAX_ROUNDS = 10
_MARGIN = 3  # standard errors by which the budget stays clear of its target


@dataclass(frozen=True)
class NoiseBudget:
    """The cheapest rates that reach a fidelity, as `noise_budget` returns them.

    Attributes:
        rates: one for each layer of a tree, root first; or for each register or size of gate of a
            design, in the order of the dict in `noise`.
        noise: a `Noise` with those rates.
        cost: their cost.
        result: the `FidelityResult` of the run that confirmed the target.
        uniform_rate: the largest single rate that meets the target.
        uniform_cost: the cost of giving that rate to all.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> state, cost = jqram.State.uniform(qram), lambda rates: (1 / rates).sum()
        >>> budget = jqram.noise_budget(qram, state, target=0.99, cost=cost, shots=2000)
        >>> budget.rates.shape
        (2,)
    """

    rates: np.ndarray
    noise: Noise
    cost: float
    result: FidelityResult
    uniform_rate: float
    uniform_cost: float

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Give a confidence interval for the fidelity at these rates.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            That of `result`.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> state, cost = jqram.State.uniform(qram), lambda rates: (1 / rates).sum()
            >>> jqram.noise_budget(qram, state, 0.99, cost, shots=2000).interval()[0] > 0.99
            True
        """
        return self.result.interval(confidence)

    def to_dict(self) -> Json:
        """Write the budget in JSON's types.

        Returns:
            A dict of its attributes. The `noise` is a dict of its rates.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> state, cost = jqram.State.uniform(qram), lambda rates: (1 / rates).sum()
            >>> len(jqram.noise_budget(qram, state, 0.99, cost, shots=2000).to_dict()["rates"])
            2
        """
        return as_json(vars(self) | {"noise": self.noise._described()})


@usual_rules()
def noise_budget(
    qram: QRAM | Circuit,
    state: State,
    target: float,
    cost: JaxFunction,
    channel: str = "depolarizing",
    sites: str = "active",
    shots: int = 100_000,
    seed: Seed = 0,
    *,
    max_rate: float = 0.1,
) -> NoiseBudget:
    """Find the cheapest rate of one channel in each part of a QRAM that still gives some fidelity.

    The parts of a tree are its layers. Those of a design are its registers, in the order of its
    `widths`; or for gate errors the sizes that its gates have, from 2 qubits up.

    Each round samples a `response` and moves the rates with optax. Fresh runs then scale them until
    the target is met by three standard errors. The optimum is a local one.

    Args:
        qram: a `QRAM`, or a design that `method="pairs"` can take.
        state: the input on address and bus.
        target: the least fidelity that is acceptable.
        cost: a JAX function from an array with the rate of each part to one number. It should fall
            as they rise.
        channel: `"depolarizing"`, `"damping"`, `"heating"` or `"gates"`.
        sites: where the channel acts, as in `Noise`.
        shots: how many pairs to sample in each round.
        seed: selects the random shots. The same seed gives the same result. An integer, a JAX key
            or a NumPy `Generator`.
        max_rate: no part gets a higher rate than this.

    Returns:
        A `NoiseBudget`.

    Raises:
        ValueError: if `cost` does not give one number, or no rates are found that meet the target.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> state, cost = jqram.State.uniform(qram), lambda rates: (1 / rates).sum()
        >>> budget = jqram.noise_budget(qram, state, target=0.99, cost=cost, shots=2000)
        >>> budget.result.fidelity > 0.99
        True
    """
    allowed = 1 - checks.real("target", target, 0, 1, closed=False)
    max_rate = checks.real("max_rate", max_rate, 0, 1, closed=False)
    checks.one_of("channel", channel, [*BUILT_IN, "gates"])
    seed = seeds.checked(seed)
    widths_of(qram)
    parts = qram._noisy_parts(channel, checks.one_of("sites", sites, SITES))
    start = np.full(len(parts.keys), min(allowed / max(parts.exposure, 1), max_rate))
    if not parts.exposure or not callable(cost) or np.shape(cost(jnp.asarray(start))):
        raise ValueError(
            f"cost must map {len(start)} rates to one number, and some site must be noisy"
        )

    def noise_of(rates: Array | np.ndarray) -> Noise:
        by_name: dict[str, Any] = {channel: parts.as_rate(rates)}
        return Noise(**by_name, sites=sites)

    def calibrated(rates: np.ndarray, count: int) -> tuple[np.ndarray, FidelityResult]:
        """Scale all rates until the infidelity is just within the target."""
        for _ in range(40):
            result = fidelity(qram, state, noise_of(rates), count, seed, "pairs")
            reach = result.infidelity + _MARGIN * result.stderr
            if reach <= allowed and (reach + result.stderr >= allowed or rates.min() == max_rate):
                return rates, result
            aim = max(allowed - result.stderr / 2, allowed / 2)
            factor = np.log1p(-aim) / np.log1p(-min(reach, (1 + allowed) / 2))
            rates = np.minimum(rates * min(factor, 100), max_rate)
        raise ValueError(f"found no rates that give fidelity {target}; try more shots")

    uniform, uniform_result = calibrated(start, 4 * shots)
    rates = uniform
    for round_ in range(1, _MAX_ROUNDS + 1):
        f = response(qram, state, noise_of(rates), shots, (seed + round_) % 2**64)
        moved = _improved(f, noise_of, lambda x: jnp.asarray(cost(x)), rates, max_rate, allowed)
        has_settled = np.abs(np.log(moved / rates)).max() < TRUST / 3
        rates = moved
        if has_settled:
            break
    candidates = [calibrated(rates, 4 * shots), (uniform, uniform_result)]
    costs = [float(np.asarray(cost(jnp.asarray(rates)))) for rates, _ in candidates]
    rates, result = candidates[int(np.argmin(costs))]
    return NoiseBudget(rates, noise_of(rates), min(costs), result, float(uniform[0]), costs[1])


def _improved(
    f: Response,
    noise_of: Callable[[Array], Noise],
    cost: Callable[[Array], Array],
    rates: np.ndarray,
    max_rate: float,
    allowed: float,
) -> np.ndarray:
    """The cheapest rates near `rates` at which `f` equals `allowed`."""
    unit = abs(float(cost(jnp.asarray(rates)))) or 1.0

    def on_target(shift: Array) -> Array:
        # −log F is nearly proportional to the rates, so rescaling by it converges at once.
        def rescale(_: Array, moved: Array) -> Array:
            factor = np.log1p(-allowed) / log1p(-f(noise_of(moved)))
            return jnp.minimum(moved * factor, max_rate)

        return jax.lax.fori_loop(0, 2, rescale, jnp.minimum(rates * jnp.exp(shift), max_rate))

    shift = descend(lambda shift: cost(on_target(shift)) / unit, len(rates))
    return np.minimum(np.asarray(on_target(jnp.asarray(shift)), float), max_rate)
