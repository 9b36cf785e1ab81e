"""`jqram check`: do this machine's device and JAX give the right numbers?

The exact method runs in NumPy on the host, so it is right whatever the compiler does. Each compiled
method is compared with it, both on average and shot by shot, which shows far smaller errors. Whole
states with pruning are compared with those without.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

import jqram
from jqram.names import ROUTERS
from jqram.runtime.sampling import progress_bar
from jqram.tree.methods import exact
from jqram.tree.noise.model import Model

_SIGMAS = 4.5  # a sound machine would fail one check in 10,000, if the seeds were not fixed
_SHOTS = {"pairs": 400_000, "pruned": 100_000, "full": 50_000}
_STATE_SHOTS = 64
_STATE_TOLERANCE, _LOSS_TOLERANCE = 1e-9, 1e-5  # amplitudes are doubles, and losses are not
# Rates that differ give the no-jump operator several factors, each of which is counted apart.
_NOISES = {
    "depolarizing": jqram.Noise(0.01),
    "with damping": jqram.Noise(0.01, {"router": 0.012, "data": 0.02}, {"router": 0.002}),
}


class Comparison(NamedTuple):
    """One row of the table."""

    routers: str
    noise: str
    check: str
    found: float
    expected: float
    allowed: float  # the largest difference that chance or rounding explains

    @property
    def passed(self) -> bool:
        """NaN does not pass."""
        return bool(abs(self.found - self.expected) <= self.allowed)


def comparisons() -> Iterator[Comparison]:
    """Run all checks, for both kinds of router, with and without damping."""
    cases = list(product(ROUTERS, _NOISES.items()))
    with progress_bar(None, len(cases), "case") as bar:
        for routers, (name, noise) in cases:
            for row in (*_against_exact(routers, noise), *_pruned_against_full(routers, noise)):
                yield Comparison(routers, name, *row)
            bar.update()


def _against_exact(routers: str, noise: jqram.Noise) -> Iterator[tuple[str, float, float, float]]:
    qram = jqram.QRAM([1, 0, 1, 1], routers=routers)
    inputs = qram, jqram.State.random(qram, 6), noise
    wanted = jqram.fidelity(*inputs, method="exact").fidelity
    for method, count in _SHOTS.items():
        result = jqram.fidelity(*inputs, count, method=method, progress=False)
        yield (
            f"mean fidelity, {method} against exact",
            result.fidelity,
            wanted,
            _SIGMAS * result.stderr,
        )
    model, shots = Model(qram, noise), jqram.query(*inputs, _STATE_SHOTS)
    errors = [x.fidelity - exact.fidelity_of_shot(model, inputs[1], x.faults) for x in shots]
    yield "each shot's fidelity, less exact", float(np.abs(errors).max()), 0.0, _STATE_TOLERANCE


def _pruned_against_full(
    routers: str, noise: jqram.Noise
) -> Iterator[tuple[str, float, float, float]]:
    """The same seed gives the same shots, so these agree to rounding and not only on average."""
    qram = jqram.QRAM.random(4, 2, routers=routers)
    inputs = qram, jqram.State.random(qram, 12), noise, _STATE_SHOTS
    pruned, full = (list(jqram.query(*inputs, method=method)) for method in ("pruned", "full"))
    largest = np.max([_difference(*shots) for shots in zip(pruned, full, strict=True)])
    yield "each shot's state, pruned less full", float(largest), 0.0, _STATE_TOLERANCE
    found = jqram.fidelity(*inputs, method="full", progress=False).fidelity
    of_states = float(np.mean([shot.fidelity for shot in pruned]))
    yield "mean fidelity, full against states", found, of_states, _LOSS_TOLERANCE


def _difference(first: jqram.Shot, second: jqram.Shot) -> float:
    """The largest between two amplitudes, or 1 if the shots do not have the same branches."""
    if not np.array_equal(first.addresses, second.addresses):
        return 1.0
    is_live = (first.amplitudes != 0) | (second.amplitudes != 0)
    is_same = (first.data == second.data) & (first.tree_ids == second.tree_ids)
    return np.where(is_same | ~is_live, np.abs(first.amplitudes - second.amplitudes), 1).max()
