"""Pair samples, kept with everything that their likelihood under other rates depends on."""

from typing import NamedTuple

import numpy as np

from jqram.engine import arrays
from jqram.engine.batching import batches, in_parallel
from jqram.engine.lanes import Attempt
from jqram.estimators.pairs import Pairs
from jqram.estimators.sampling import progress_bar


class Failures(NamedTuple):
    """The samples with a loss. The others add nothing at any rates."""

    shot: np.ndarray
    loss: np.ndarray
    nodes: np.ndarray  # [layer, sample]: how many nodes had their spots drawn


class Draws(NamedTuple):
    """The spots of those samples. `outcome` indexes [level 0, level 1, operator], or is −1 for a
    spot that no path reached."""

    shot: np.ndarray
    step: np.ndarray
    layer: np.ndarray
    qudit: np.ndarray
    outcome: np.ndarray


def draw_failures(pairs: Pairs, shots: int, progress: bool | None) -> tuple[Failures, Draws]:
    """Run `shots` pair samples. `Draws.shot` then indexes the failures."""
    parts = []
    with progress_bar(progress, shots) as bar:
        jobs = batches(0, shots, pairs.batch_size, pairs.workers)
        for count, *part in in_parallel(lambda job: _batch(pairs, job), jobs, pairs.workers):
            parts.append(part)
            bar.update(count)
    failures, draws = (arrays.concatenate(columns) for columns in zip(*parts, strict=True))
    return failures, draws._replace(shot=np.searchsorted(failures.shot, draws.shot))


def _batch(pairs: Pairs, shots: np.ndarray) -> tuple[int, Failures, Draws]:
    n, operators = pairs.qram.address_bits, pairs.kraus.weight.shape[2]
    nodes, outcomes = np.zeros((n, len(shots)), np.int32), []
    every_spot = None

    def watch(attempt: Attempt) -> None:
        nonlocal every_spot
        forest, every_spot = attempt.forest, attempt.spots
        anchors = np.stack(
            [
                (forest.owned >> n - 1 - layer & 1) * pairs.paths.is_anchor(forest.turns, layer)
                for layer in range(n)
            ]
        )
        nodes[:, attempt.shots] = np.add.reduceat(anchors, forest.first, axis=1)
        levels, operator = np.divmod(attempt.final.drawn, pairs.program.operators)
        outcomes.append((attempt.events.spot, levels * operators + operator))

    chance, struck, _ = pairs.losses(shots, watch)
    if pairs.qram.routers == "qubit":
        nodes = np.cumsum(nodes, axis=0, dtype=np.int32)  # an anchor's chain runs to the last layer
    failures = arrays.take(Failures(shots, chance * struck, nodes), struck != 0)
    if every_spot is None:
        return len(shots), failures, Draws(*np.zeros((5, 0), int))
    outcome = np.full(len(every_spot.shot), -1)
    for spot, drawn in outcomes:  # in order, so that a lane's last attempt counts
        outcome[spot] = drawn
    draws = Draws(
        shots[every_spot.shot], every_spot.step, every_spot.layer, every_spot.qudit, outcome
    )
    return len(shots), failures, arrays.take(draws, struck[every_spot.shot] != 0)
