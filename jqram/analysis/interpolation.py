"""The post-selected infidelity near some rates, from direct runs at rates around them.

Reweighting needs the likelihood of one pair, and a post-selected sample has several lanes that
share their faults. So a fit to such a measurement samples each free rate a little lower and a
little higher instead.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jqram.arrays.elementary import expm1
from jqram.results.fidelity import FidelityResult

_STEP = 0.42  # the share by which each rate is moved. A fit that has converged moves by less


class Interpolation:
    """−log F as a parabola in each rate. For weak noise it is a straight line.

    Args:
        run: gives the result at some rates.
        rates: those to interpolate around.
    """

    def __init__(self, run: Callable[[np.ndarray], FidelityResult], rates: np.ndarray) -> None:
        moves = _STEP * np.eye(len(rates))
        results = [run(rates * factors) for factors in (1, *(1 - moves), *(1 + moves))]
        if any(not result.fidelity for result in results):
            raise ValueError(
                f"near the rates {rates.tolist()}, post-selection keeps no state that overlaps the "
                "ideal one; start from a lower guess"
            )
        logs = -np.log1p([-result.infidelity for result in results])
        self._middle = logs[0]
        lower, higher = logs[1:].reshape(2, -1)
        self._slope = (higher - lower) / 2
        self._bend = (higher + lower) / 2 - logs[0]
        # The value at one rate is a mix of three runs, and each further rate adds its own two.
        self.stderr = max(result.stderr for result in results) * np.sqrt(len(rates))

    def __call__(self, factors: Array) -> Array:
        """1 − F at these multiples of the rates. Past the outer runs, it goes on in a line."""
        steps = (factors - 1) / _STEP
        within = jnp.clip(steps, -1, 1)
        change = steps * self._slope + within * (2 * steps - within) * self._bend
        return -expm1(-(self._middle + change.sum()))
