"""The checks of the tree's kernels.

The exact method runs in NumPy on the host, so it is right whatever the compiler does. Each compiled
method is compared with it, both on average and shot by shot, which shows far smaller errors. Whole
states with pruning are compared with those without.
"""

from collections.abc import Iterator

import numpy as np

import jqram
from jqram.cli.check.rows import DOUBLE_TOLERANCE, SIGMAS, SINGLE_TOLERANCE, Comparison
from jqram.engines.tree.methods import exact
from jqram.engines.tree.noise.noisy_tree import NoisyTree

_SHOTS = {"pairs": 400_000, "pruned": 100_000, "full": 50_000}
STATE_SHOTS = 64


def against_exact(routers: str, noise: jqram.Noise) -> Iterator[Comparison]:
    """On a tree of two layers."""
    qram = jqram.QRAM([1, 0, 1, 1], routers=routers)
    state = jqram.State.random(qram, 6)
    wanted = jqram.fidelity(qram, state, noise, method="exact").fidelity
    for method, shots in _SHOTS.items():
        result = jqram.fidelity(qram, state, noise, shots, method=method, progress=False)
        check = f"mean fidelity, {method} against exact"
        yield Comparison(check, result.fidelity, wanted, SIGMAS * result.stderr)
    noisy_tree = NoisyTree(qram, noise)
    errors = [
        shot.fidelity - exact.fidelity_of_shot(noisy_tree, state, shot.faults)
        for shot in jqram.query(qram, state, noise, STATE_SHOTS)
    ]
    largest = float(np.abs(errors).max())
    yield Comparison("each shot's fidelity, less exact", largest, 0.0, DOUBLE_TOLERANCE)


def pruned_against_full(routers: str, noise: jqram.Noise) -> Iterator[Comparison]:
    """The same seed gives the same shots, so these agree to rounding and not only on average."""
    qram = jqram.QRAM.random(4, 2, routers=routers)
    inputs = qram, jqram.State.random(qram, 12), noise, STATE_SHOTS
    pruned = list(jqram.query(*inputs, method="pruned"))
    full = list(jqram.query(*inputs, method="full"))
    largest = float(np.max([_difference(*shots) for shots in zip(pruned, full, strict=True)]))
    yield Comparison("each shot's state, pruned less full", largest, 0.0, DOUBLE_TOLERANCE)
    found = jqram.fidelity(*inputs, method="full", progress=False).fidelity
    of_states = float(np.mean([shot.fidelity for shot in pruned]))
    yield Comparison("mean fidelity, full against states", found, of_states, SINGLE_TOLERANCE)


def _difference(first: jqram.Shot, second: jqram.Shot) -> float:
    """The largest between two amplitudes, or 1 if the shots do not have the same branches."""
    if not np.array_equal(first.addresses, second.addresses):
        return 1.0
    is_live = (first.amplitudes != 0) | (second.amplitudes != 0)
    is_same = (first.data == second.data) & (first.tree_ids == second.tree_ids)
    return np.where(is_same | ~is_live, np.abs(first.amplitudes - second.amplitudes), 1).max()
