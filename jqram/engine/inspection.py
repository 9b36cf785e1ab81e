"""Looking at whole trees: one wide lane a shot, which holds the path of every spot."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jqram.engine import arrays, lanes
from jqram.engine.forest import path_key
from jqram.engine.noisy_query import NoisyQuery, Record, lanes_of
from jqram.engine.spots import reach

Nodes = dict[tuple[int, int], tuple[int, int]]


class Survey(NamedTuple):
    """What happened to the reference of each shot."""

    operator: np.ndarray  # drawn at each spot
    phase: np.ndarray  # gained in each shot


def _settle(query: NoisyQuery, record: Record, inputs: lanes.Lanes) -> Iterator[lanes.Attempt]:
    spots = record.spots
    also = path_key(spots.shot, reach(query.qram, spots.layer, spots.position)[0])
    return lanes.settle(query.program, inputs, spots, query.max_paths, also=also)


def survey(query: NoisyQuery, record: Record) -> Survey:
    """Follow each shot's reference through all of its spots."""
    spots, shots = record.spots, len(record.address)
    drawn, flips = np.zeros(len(spots.shot), int), np.zeros(shots, int)
    inputs = lanes_of(record, np.arange(shots), record.address, record.bus)
    for attempt in _settle(query, record, inputs):
        drawn[attempt.events.spot] = attempt.final.drawn
        flips[attempt.lanes] = np.add.reduceat(attempt.final.sign[0], attempt.forest.first)
    levels, operator = np.divmod(drawn, query.program.operators)
    angle = np.angle(query.kraus.phase[spots.layer, spots.qudit, operator, levels // 3])
    return Survey(operator, np.exp(1j * arrays.sum_by(spots.shot, angle, shots)) * (-1) ** flips)


def final_tree(query: NoisyQuery, record: Record, address: int, bus: int) -> Nodes:
    """The nodes that are not idle after a one-shot `record`, for one input."""
    inputs = lanes_of(record, np.array([0]), np.array([address]), np.array([bus]))
    attempt = next(a for a in _settle(query, record, inputs) if a.settled.all())
    left, right, data = attempt.final.nodes
    qutrit = query.qram.routers == "qutrit"
    planes = np.stack([left, right, data] if qutrit else [right, 0 * right, data])
    path, bit = arrays.set_bits(np.bitwise_or.reduce(planes))
    low, high, stored = (planes[:, path] & bit != 0).astype(int)
    index = arrays.top_bit_index(bit)
    layer, position = query.qram.address_bits - 1 - index, attempt.forest.turns[path] >> index + 1
    nodes = np.stack([layer, position, low + 2 * high, stored])
    return {(row[0], row[1]): (row[2], row[3]) for row in sorted(nodes.T.tolist())}
