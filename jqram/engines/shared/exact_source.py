"""An exact answer, in the form in which the verbs take shots."""

from collections.abc import Callable

import numpy as np


class ExactSource:
    """A `ShotSource` whose only shot is the answer. It is worked out when it is asked for."""

    method = "exact"
    scale = rejection_scale = work = 0.0
    batch_size = workers = 1

    def __init__(self, answer: Callable[[], np.ndarray], inputs: int = 1) -> None:
        self._answer = answer
        self.inputs = inputs

    def __call__(self, shots: range) -> np.ndarray:
        """As [quantity, 1], or as [input, quantity, 1] for several inputs."""
        return self._answer()[..., None]
