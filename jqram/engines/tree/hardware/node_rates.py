"""Nodes whose rates differ from those of their layer.

Their anchors are in a sorted list, and one search gives an anchor's class. If their no-jump
operators differ too, lanes keep further counters: one for each level of each such kind of site.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, host, logarithms, loops, ragged
from jqram.arrays.kinds import Flags, Table
from jqram.engines.tree.nodes import HEIGHTS, node_of
from jqram.engines.tree.noise.no_jump import counted_levels, padded_counters
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.noise.rules import Rule
from jqram.engines.tree.program import Counters, Program
from jqram.engines.tree.sites import KINDS, Site
from jqram.model.router_types import MAX_LEVELS
from jqram.model.schedule import Activity

_USUAL_COUNTERS = 24


class NodeRates(NamedTuple):
    """The special anchors, and what their nodes add to `NoJump`."""

    special: Table  # in order
    of_special: Table  # their classes
    count: Table  # how many there are
    layers: Table  # those that have any
    counters: Counters
    counted: Table  # [counter, kind or level]
    log_factor: Table  # [row, level], as in `logarithms`


def tables(noisy_tree: NoisyTree, rule: Rule, program: Program) -> NodeRates:
    """For a program that has its other tables."""
    places = noisy_tree.places
    classes = noisy_tree.hazards.classes
    found = []
    for layer in np.unique(places.layer[places.layers :]):
        height = places.layers - 1 - layer
        steps = places.schedule.activities[..., layer]
        for column, (qudit, level) in enumerate(counted_levels(noisy_tree.router)):
            active, idle = rule.row[places.layer == layer, : Activity.START, qudit].T
            is_shared = np.array_equal(active, idle)  # then one counter serves both activities
            for activity, rows in enumerate([active] if is_shared else [active, idle]):
                if rule.log_apart[rows, level].any():
                    due = steps[activity] | (steps[Activity.IDLE] & is_shared)
                    found.append((Site(activity, height, qudit).kind, level, column, due << height))

    layers = np.zeros((len(found), len(places.schedule.steps), 3), int)
    for counter, (*_, column, masks) in enumerate(found):
        layers[counter, :, column] = masks
    counters = padded_counters(layers, program.shapes, _USUAL_COUNTERS)
    counted = np.reshape([one[:2] for one in found], (-1, 2))
    room = len(program.odds.certain) - HEIGHTS
    rows = len(program.operators.targets)
    return NodeRates(
        special=host.padded(classes.special, room, np.int32),
        of_special=host.padded(classes.of_special, room, np.int32),
        count=np.int32(len(classes.special)),
        layers=np.int32(np.bitwise_or.reduce(classes.special & -classes.special)),
        counters=counters,
        counted=host.padded(counted, len(counters.layers), np.int32),
        log_factor=host.padded(logarithms.to_digits(rule.log_apart), rows, np.int32),
    )


def class_of(program: Program, anchor: Array, height: Array | None = None) -> Array:
    """The class of each anchor. Give its `height` if that is known."""
    height = bits.top_index(bits.lowest_bit(anchor)) if height is None else height
    if (table := program.node_rates) is None:
        return height
    is_possible = jnp.ndim(height) > 0 or (table.layers >> height) & 1  # else the search is skipped
    longest = program.shapes.bound(table.count * is_possible, len(table.special))
    at = ragged.count_below([table.special], [anchor], 0, table.count, longest)
    special, own = ragged.gather((table.special, table.of_special), at)
    return jnp.where(special == anchor, own, height)


def with_specials(program: Program, where: Array, anchor: Array) -> tuple[Array, Flags]:
    """Finish drawing anchors from `SpotOdds.where`, and say which of the draws count.

    A special anchor has draws of its own. So a draw for its whole layer that lands on it is void.
    """
    if program.node_rates is None:
        return anchor, True
    counts = (where >= HEIGHTS) | (class_of(program, anchor) < HEIGHTS)
    special = ragged.gather(program.node_rates.special, where - HEIGHTS)
    return jnp.where(where < HEIGHTS, anchor, special), counts


def log_factor(program: Program, turns: Array, counts: Array) -> Array:
    """What the counters of some paths gave copy 1 over copy 0, as in `logarithms`."""
    table = program.node_rates
    anchors = program.anchors_along(turns)
    by_level = table.log_factor.reshape(-1, *table.log_factor.shape[2:])

    def add_counter(counter: Array, log: Array) -> Array:
        (kind, level), count = ragged.gather((table.counted, counts), counter)
        anchor = node_of(turns, bits.lowest_bit(anchors & (-1 << Site.of(kind).height)))
        row = ragged.gather(program.odds.row.ravel(), class_of(program, anchor) * KINDS + kind)
        first, second = count.astype(jnp.int32).reshape(2, -1, 1, 1)
        return log + (second - first) * ragged.gather(by_level, MAX_LEVELS * row + level)

    nothing = jnp.zeros((len(anchors), *by_level.shape[1:]), jnp.int32)
    used = program.shapes.bound(table.counters.used, len(table.counted))
    return loops.repeat(0, used, add_counter, nothing)
