"""The checks of the last steps of a batch, which run on the device.

`query` takes those steps for the same shots on the host, in double precision.
"""

from collections.abc import Iterator

import numpy as np

import jqram
from jqram.cli.check.rows import SINGLE_TOLERANCE, Comparison
from jqram.cli.check.tree import STATE_SHOTS


def against_single_shots(routers: str, noise: jqram.Noise) -> Iterator[Comparison]:
    """The fidelity of each shot, the density matrix and the distribution of the bus."""
    qram = jqram.QRAM.random(4, 2, routers=routers)
    inputs = qram, jqram.State.random(qram, 12), noise, STATE_SHOTS
    shots = list(jqram.query(*inputs))

    found = np.concatenate([batch.fidelity for batch in jqram.query_batches(*inputs)])
    yield _comparison("each shot's fidelity", found, np.array([shot.fidelity for shot in shots]))

    rho = np.mean([_density_matrix(qram, shot) for shot in shots], axis=0)
    found = jqram.density_matrix(*inputs, progress=False).value
    yield _comparison("density matrix", found, rho)

    distribution = jqram.bus_distribution(*inputs, progress=False)
    weights = rho.diagonal().real.reshape(qram.size, -1)[distribution.addresses]
    given_the_address = weights / weights.sum(axis=1, keepdims=True)
    yield _comparison("distribution of the bus", distribution.value, given_the_address)


def _comparison(what: str, found: np.ndarray, wanted: np.ndarray) -> Comparison:
    largest = float(np.abs(found - wanted).max())
    return Comparison(f"{what}, batches less states", largest, 0.0, SINGLE_TOLERANCE)


def _density_matrix(qram: jqram.QRAM, shot: jqram.Shot) -> np.ndarray:
    """Σ_Q |φ_Q⟩⟨φ_Q|, where φ_Q holds the branches that leave the tree Q."""
    trees, tree = np.unique(shot.tree_ids, return_inverse=True)
    vectors = np.zeros((len(trees), qram.size << qram.data_bits), complex)
    np.add.at(vectors, (tree, (shot.addresses << qram.data_bits) | shot.data), shot.amplitudes)
    return vectors.T @ vectors.conj()
