"""The QRAM's gates, as permutations of packed paths.

The qudits on a path are a few words, with one bit for each layer. A node's child is one bit to the
right, so a gate acts on all of its layers at once. Arrays are flat, with copy 0 of every path and
then copy 1, because XLA vectorises those best.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt

from jqram.arrays.bits import where_set
from jqram.arrays.loops import stored
from jqram.arrays.ragged import gather
from jqram.model.router_types import RouterType

Mask = UInt[Array, ""]  # the layers, address bits or bus bits that a gate acts on
Words = UInt[Array, " copies"]


class Qudits(NamedTuple):
    """All that gates act on. A router that waits points neither along nor across."""

    along: Words  # routers that point to the path's next node
    across: Words  # routers that point to the other child
    data: Words
    bus: Words  # it matters only on the first path of a lane
    sign: Words  # 1 if the fetches at the end of this path have flipped it


class Paths(NamedTuple):
    """The shape of each lane's part of the tree, and the classical input of each path."""

    router: RouterType
    turns: Words  # the left address below the path's last node
    owned: Words  # its own layers; the nodes above them belong to other paths of the lane
    parent: Words  # the path that owns the node above its top node
    junction: Words  # the layer of that node, or 0
    from_previous: Words  # the same, but only if the parent is in the previous slot
    lacks_child: Words  # the layers in which the other child is not in the lane
    left_word: Words  # the memory below the last node
    right_word: Words
    address: Words
    root: Words  # the root's bit if the path owns it, but 0 in the background


def both_copies(paths: Paths, path: Array) -> Array:
    """Where the two copies of each path are, as [copy, path]."""
    return path + jnp.arange(2)[:, None] * (len(paths.turns) // 2)


def add_at(words: Words, index: Array, change: Array) -> Words:
    """A wrapping scatter-add. Unlike stores, changes to different bits of one word combine.

    Unused rows of a list may point past the last path. Their changes are dropped.
    """
    return words.at[index].add(change, mode="drop", wrap_negative_indices=False)


def turned(first: Array, second: Array, turns: Array) -> tuple[Array, Array]:
    """(left, right) ↔ (along, across): swap the two words' bits where the path turns right."""
    differ = (first ^ second) & turns
    return first ^ differ, second ^ differ


def idle(paths: Paths, bus: Words) -> Qudits:
    """The start of a query, with level 0 everywhere in the tree."""
    zero = jnp.zeros_like(bus)
    left = zero if paths.router.waits else paths.owned
    return Qudits(*turned(left, zero, paths.turns), zero, bus, zero)


def inject(qudits: Qudits, paths: Paths, address_bit: Mask) -> Qudits:
    """XOR one address bit into the root's data."""
    return qudits._replace(data=qudits.data ^ where_set(paths.address & address_bit, paths.root))


def internal_swap(qudits: Qudits, paths: Paths, layer: Mask) -> Qudits:
    """Move an address bit between data and router.

    For routers that wait, that is (W,0) ↔ (L,0) and (W,1) ↔ (R,0), at the root and at nodes that
    their parent points to. For the others it is a plain SWAP.
    """
    along, across, data, *rest = qudits
    left, right = turned(along, across, paths.turns)
    if paths.router.waits:
        pointing = along | (gather(across, paths.parent) & paths.junction)
        acts = ((pointing >> 1) | paths.root) & layer
        flip_left, flip_right = stored((acts & ~right & ~data, acts & ~left & (right ^ data)))
    else:
        flip_left = flip_right = (right ^ data) & layer
    flip_along, flip_across = turned(flip_left, flip_right, paths.turns)
    return Qudits(along ^ flip_along, across ^ flip_across, data ^ flip_right, *rest)


def route(qudits: Qudits, paths: Paths, layers: Mask) -> Qudits:
    """Routing along each path, and across each junction whose two paths are in adjacent slots."""
    along, across, data = qudits[:3]
    differ = (data ^ (data << 1)) & along & layers
    linked = _shifted(across, 1) & paths.from_previous & layers
    crosses = stored((_shifted(data, 1) ^ (data << 1)) & linked)
    return qudits._replace(
        data=data ^ differ ^ (differ >> 1) ^ (crosses >> 1) ^ _shifted(crosses, -1)
    )


def _shifted(words: Words, slots: int) -> Words:
    return lax.pad(words, words.dtype.type(0), [(slots, -slots, 0)])


def route_across(qudits: Qudits, ends: Array, bit: Array) -> Qudits:
    """Routing across any junctions: from layer `bit` of path `ends[0]` to the top of `ends[1]`."""
    upper, lower = stored(gather(qudits.data, ends))
    linked = stored(gather(qudits.across, ends[0]) & bit)
    rises = (lower << 1) & linked
    falls = upper & linked
    changes = jnp.stack([rises - falls, (falls >> 1) - (rises >> 1)])
    return qudits._replace(data=add_at(qudits.data, ends, changes))


def swap_bus(qudits: Qudits, paths: Paths, bus_bit: Mask) -> Qudits:
    """Swap one bus bit with the root's data."""
    root = where_set(bus_bit, paths.root)
    differ = (qudits.data & root) ^ where_set(qudits.bus & bus_bit, root)
    return qudits._replace(data=qudits.data ^ differ, bus=qudits.bus ^ where_set(differ, bus_bit))


def fetch(qudits: Qudits, paths: Paths, bus_bit: Mask) -> Qudits:
    """The last layer reads one bit of the word that it points to. Paths end with a left turn."""
    read = where_set(paths.left_word & bus_bit, qudits.along)
    read = (read | where_set(paths.right_word & bus_bit, qudits.across)) & 1
    if paths.router.fetches_signs:
        return qudits._replace(sign=qudits.sign ^ (read & qudits.data))
    return qudits._replace(data=qudits.data ^ read)


def escapes(qudits: Qudits, paths: Paths, linking: Mask) -> Words:
    """The layers where a gate on a `linking` layer would change a node outside the lane.

    If idle routers point left, so does all the idle tree, and swapping a 0 into it changes nothing.
    """
    outward = qudits.across & paths.lacks_child & linking
    return outward if paths.router.waits else outward & (~paths.turns | qudits.data)


def excitations(qudits: Qudits, paths: Paths, at_left: Mask, at_right: Mask, at_1: Mask) -> Words:
    """How many routers are at L, routers at R and data qubits at 1, each in some layers."""
    on_along, on_across = turned(at_left, at_right, paths.turns)
    routers = (qudits.along & on_along) | (qudits.across & on_across)
    return lax.population_count(routers) + lax.population_count(qudits.data & at_1)
