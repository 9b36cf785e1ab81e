"""Error filtration of a tiny tree, from the exact channel of its query."""

from functools import partial
from typing import cast

import numpy as np

from jqram.engines import cache
from jqram.engines.shared.exact_filtration import Operation, exact_scores
from jqram.engines.shared.exact_source import ExactSource
from jqram.engines.tree.methods import exact
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.task import Filtration

_CHANNELS_KEPT = 256  # of up to 1 MiB each, so that further levels need not work them out again


def source(filtration: Filtration, noise: Noise) -> ExactSource:
    """The exact (1 − F₀, 1 − P, P·(1 − F_T)) of each input."""
    qram = cast(QRAM, filtration.inputs.subjects[0])
    exact.check_channel_fits(qram, "filtration", instead="pairs")
    return ExactSource(partial(_scores, filtration, noise), len(filtration.inputs))


def _scores(filtration: Filtration, noise: Noise) -> np.ndarray:
    inputs = filtration.inputs
    qrams = cast(tuple[QRAM, ...], inputs.subjects)
    scores = []
    for qram, psi, phi in zip(qrams, inputs.states, inputs.ancillas, strict=True):
        content = Operation, qram, noise._content()
        operation = cache.kept(inputs, content, partial(_operation, qram, noise), _CHANNELS_KEPT)
        psi_vector = psi.to_dense(qram)
        phi_vector = phi.to_dense(qram)
        scores.append(exact_scores(operation, psi_vector, phi_vector, filtration.level))
    return np.array(scores) if len(scores) > 1 else scores[0]


def _operation(qram: QRAM, noise: Noise) -> Operation:
    index = np.arange(qram.size << qram.data_bits)
    ideal = np.eye(len(index))[index ^ qram.memory[index >> qram.data_bits]]
    return Operation(ideal, exact.change_of_query(NoisyTree(qram, noise)))
