"""`fit_noise`: the rates that explain measured fidelities."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jqram.aliases import Json, OneOrMany, Seed
from jqram.analysis.descent import TRUST, descend
from jqram.analysis.interpolation import Interpolation
from jqram.analysis.response import response
from jqram.arguments import checks, seeds
from jqram.arguments.json_types import as_json
from jqram.arguments.settings import usual_rules
from jqram.circuits.circuit import Circuit, widths_of
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import Task
from jqram.runtime.tally import sigmas_for
from jqram.verbs.fidelity import Postselect, fidelity

_MAX_ROUNDS = 12
_MAX_RATE = 0.45  # so that a step within the trusted region stays below 1


@dataclass(frozen=True)
class Measurement:
    """One measured fidelity, for `fit_noise`.

    Args:
        qram: the device that was measured, as a `QRAM` or a design.
        state: its input.
        fidelity: the fidelity that was found.
        stderr: its standard error, which must be above 0.
        postselect: what had to end idle for a run to count, as in `fidelity`.

    Raises:
        ValueError: if the state does not fit the QRAM, or a number is out of range.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([0, 1, 1, 0])
        >>> jqram.Measurement(qram, jqram.State.uniform(qram), 0.97, 0.002, postselect=1).postselect
        1
    """

    qram: QRAM | Circuit
    state: State
    fidelity: float
    stderr: float
    postselect: Postselect = 0

    def __post_init__(self) -> None:
        widths_of(self.qram)
        task = Task.checked(self.qram, self.state, None, self.postselect)
        vars(self).update(
            fidelity=checks.real("fidelity", self.fidelity, 0, 1),
            stderr=checks.real("stderr", self.stderr, 0, np.inf, closed=False),
            postselect=task.postselect or 0,
        )


@dataclass(frozen=True)
class NoiseFit:
    """The rates that explain some measurements, as `fit_noise` returns them.

    Attributes:
        noise: a `Noise` with the fitted rates.
        stderr: a `Noise` with the standard error of each rate in its place.
        covariance: that of the fitted rates, in the order of `jax.tree.leaves(noise)`.
        chi_squared: if it is far above `degrees_of_freedom`, the model does not fit.
        degrees_of_freedom: the number of measurements, less that of the fitted rates.
        converged: false if the rates were still moving. One that the data put at 0 never stops.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> measured = [jqram.Measurement(qram, jqram.State.uniform(qram), 0.98, stderr=0.001)]
        >>> fit = jqram.fit_noise(measured, guess=jqram.Noise(9e-4), shots=2000)
        >>> fit.converged, fit.degrees_of_freedom
        (True, 0)
    """

    noise: Noise
    stderr: Noise
    covariance: np.ndarray
    chi_squared: float
    degrees_of_freedom: int
    converged: bool

    def interval(self, confidence: float = 0.95) -> tuple[Noise, Noise]:
        """Give a confidence interval for each rate, which is the normal one, cut off at 0 and 1.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            A `Noise` with the lower ends, and one with the upper ends.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> measured = [jqram.Measurement(qram, jqram.State.uniform(qram), 0.98, stderr=0.001)]
            >>> fit = jqram.fit_noise(measured, guess=jqram.Noise(9e-4), shots=2000)
            >>> [round(end.depolarizing, 3) for end in fit.interval()]
            [0.001, 0.001]
        """

        def end(sigmas: float) -> Noise:
            def moved(rate: float, stderr: float) -> float:
                return min(max(rate + sigmas * stderr, 0.0), 1.0)

            return jax.tree.map(moved, self.noise, self.stderr)

        return end(-sigmas_for(confidence)), end(sigmas_for(confidence))

    def to_dict(self) -> Json:
        """Write the fit in JSON's types.

        Returns:
            A dict of its attributes. Each `Noise` is a dict of its rates.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> measured = [jqram.Measurement(qram, jqram.State.uniform(qram), 0.98, stderr=0.001)]
            >>> fit = jqram.fit_noise(measured, guess=jqram.Noise(9e-4), shots=2000)
            >>> fit.to_dict()["converged"]
            True
        """
        described = {"noise": self.noise._described(), "stderr": self.stderr._described()}
        return as_json(vars(self) | described)


@usual_rules()
def fit_noise(
    measurements: OneOrMany[Measurement], guess: Noise, shots: int = 100_000, seed: Seed = 0
) -> NoiseFit:
    """Fit noise rates to measured fidelities, by weighted least squares.

    The errors come from the linearised fit, and include those of the simulation. Rates that the
    measurements cannot tell apart get large errors.

    Args:
        measurements: a `Measurement`, or a list of them.
        guess: where to start. Its rates above 0 are fitted, and all else about it is kept.
        shots: how many pairs to sample for each measurement in each round. A post-selected
            measurement takes two more runs for each fitted rate.
        seed: selects the random shots. The same seed gives the same result. An integer, a JAX key
            or a NumPy `Generator`.

    Returns:
        A `NoiseFit`.

    Raises:
        ValueError: if `guess` has no rate to fit, or more rates than there are measurements.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> measured = [jqram.Measurement(qram, jqram.State.uniform(qram), 0.98, stderr=0.001)]
        >>> fit = jqram.fit_noise(measured, guess=jqram.Noise(9e-4), shots=2000)
        >>> round(fit.noise.depolarizing, 3)
        0.001
    """
    is_single = isinstance(measurements, Measurement) or not isinstance(measurements, Iterable)
    given = [measurements] if is_single else cast(Iterable[Measurement], measurements)
    measurements = [checks.instance("each measurement", m, Measurement) for m in given]
    leaves, shape = jax.tree.flatten(checks.instance("guess", guess, Noise))
    free = np.flatnonzero(leaves)
    seed = seeds.checked(seed)
    if not 0 < len(free) <= len(measurements):
        raise ValueError(
            f"guess has {len(free)} rates above 0 to fit; "
            f"that must be from 1 to the number of measurements, {len(measurements)}"
        )
    observed = np.array([1 - m.fidelity for m in measurements])

    def noise_of(values: Array | list[float]) -> Noise:
        fitted = dict(zip(free.tolist(), values, strict=True))
        return jax.tree.unflatten(shape, [fitted.get(i, 0.0) for i in range(len(leaves))])

    def simulate(m: Measurement, rates: np.ndarray, seed: int) -> tuple[Callable, float]:
        """The infidelity as a function of multiples of the rates, and its standard error."""
        if not m.postselect:
            f = response(m.qram, m.state, noise_of(rates.tolist()), shots, seed)
            return lambda factors: f(noise_of(rates * factors)), float(f.stderr(f.noise))
        run = partial(fidelity, m.qram, m.state, shots=shots, seed=seed, postselect=m.postselect)
        near = Interpolation(lambda moved: run(noise_of(moved.tolist())), rates)
        return near, near.stderr

    def refine(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best shift of the log-rates, and there the residuals and their Jacobian."""
        fs, simulated = zip(
            *(simulate(m, rates, (seed + i) % 2**64) for i, m in enumerate(measurements)),
            strict=True,
        )
        sigma = np.hypot([m.stderr for m in measurements], simulated)

        def residuals(shift: Array) -> Array:
            return (jnp.stack([f(jnp.exp(shift)) for f in fs]) - observed) / sigma

        linearise = jax.jit(lambda shift: (residuals(shift), jax.jacfwd(residuals)(shift)))
        shift = descend(lambda shift: jnp.sum(residuals(shift) ** 2), len(free))
        # Adam crawls along narrow valleys, so a Gauss–Newton step finishes the job.
        residual, jacobian = (np.asarray(x, float) for x in linearise(shift))
        polished = np.clip(shift - np.linalg.lstsq(jacobian, residual)[0], -TRUST, TRUST)
        closer, slope = (np.asarray(x, float) for x in linearise(polished))
        if closer @ closer < residual @ residual:
            return polished, closer, slope
        return shift, residual, jacobian

    most = np.full(len(leaves), _MAX_RATE)
    most[-1] = _MAX_RATE if guess.calibration is None else 1  # the scale of a chip comes last
    rates = np.minimum(np.array(leaves)[free], most[free])
    for _ in range(_MAX_ROUNDS):
        shift, residual, jacobian = refine(rates)
        rates = np.minimum(rates * np.exp(shift), most[free])
        if converged := bool(np.abs(shift).max() < TRUST / 2):
            break
    _, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    spread = axes * rates / np.maximum(singular, 1e-12)[:, None]
    covariance = spread.T @ spread
    return NoiseFit(
        noise_of(rates.tolist()),
        noise_of(np.sqrt(np.diag(covariance)).tolist()),
        covariance,
        float(residual @ residual),
        len(measurements) - len(free),
        converged,
    )
