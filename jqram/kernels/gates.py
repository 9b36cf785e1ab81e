"""The QRAM's gates, as permutations of packed paths.

A path is a few words. Layer l is bit n − 1 − l, so an address is its own list of turns and
a node's child is one bit to the right. Arrays are flat, copy 0 of every path and then copy 1,
because XLA vectorises those best.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt

from jqram.kernels.bits import where_set
from jqram.kernels.loops import stored
from jqram.kernels.ragged import gather

Word = UInt[Array, ""]
Words = UInt[Array, " copies"]


class Tree(NamedTuple):
    """The qudits on each path. A qutrit router in W points neither along nor across."""

    along: Words  # routers that point to the path's next node
    across: Words  # routers that point to the other child
    data: Words


class Paths(NamedTuple):
    """The shape of each lane's part of the tree, and the classical input of each path."""

    turns: Words  # the address of the path's last node
    owned: Words  # its layers; the nodes above them belong to other paths of the lane
    parent: Words  # the path that owns the parent of its top node
    junction: Words  # the layer of that parent node, or 0
    from_previous: Words  # the same, where the parent is the previous path
    unheld: Words  # layers whose other child is not in the lane
    left_word: Words  # the memory below the last node
    right_word: Words
    address: Words
    root: Words  # the root's bit where the path owns it, but 0 in the background


def both_copies(tree: Tree, path: Array) -> Array:
    """Where the two copies of each path are, as [copy, path]."""
    return path + jnp.arange(2)[:, None] * (len(tree.data) // 2)


def add_at(words: Words, index: Array, change: Array) -> Words:
    """A wrapping scatter-add. Unlike stores, changes to different bits of one word combine.

    Unused rows of a list may point past the last path. Their changes are dropped.
    """
    return words.at[index].add(change, mode="drop", wrap_negative_indices=False)


def turned(first: Array, second: Array, turns: Array) -> tuple[Array, Array]:
    """(left, right) ↔ (along, across): swap the two words' bits where the path turns right."""
    differ = (first ^ second) & turns
    return first ^ differ, second ^ differ


def idle(paths: Paths, qutrit: bool) -> Tree:
    """Level 0 everywhere: W for qutrit routers, L for qubit routers."""
    zero = jnp.zeros_like(paths.turns)
    return Tree(*turned(zero if qutrit else paths.owned, zero, paths.turns), zero)


def route(tree: Tree, layers: Word) -> Words:
    """Routing along each path: a masked swap of neighbouring data bits."""
    differ = (tree.data ^ (tree.data << 1)) & tree.along & layers
    return tree.data ^ differ ^ (differ >> 1)


def route_across(tree: Tree, parent: Array, child: Array, bit: Array) -> Words:
    """Routing between layer `bit` of each `parent` path and the top node of its `child`."""
    upper, lower = gather(tree.data, parent), gather(tree.data, child) << 1
    linked = gather(tree.across, parent) & bit
    rises, falls = lower & linked, upper & linked
    return add_at(add_at(tree.data, parent, rises - falls), child, (falls >> 1) - (rises >> 1))


def route_to_next(tree: Tree, paths: Paths, layers: Word) -> Words:
    """The change that Routing makes where a path hangs from the one just before it."""
    across, data = (lax.pad(word, word.dtype.type(0), [(1, -1, 0)]) for word in tree[1:])
    differ = stored((data ^ tree.data << 1) & across & paths.from_previous & layers)
    return differ >> 1 ^ lax.pad(differ, differ.dtype.type(0), [(-1, 1, 0)])


def inject(data: Words, paths: Paths, address_bit: Word) -> Words:
    """Root data ^= one address bit."""
    return data ^ where_set(paths.address & address_bit, paths.root)


def internal_swap(tree: Tree, paths: Paths, layer: Word, qutrit: bool) -> Tree:
    """Internal-SWAP: a plain SWAP for qubits; (W,0) ↔ (L,0) and (W,1) ↔ (R,0) for qutrits."""
    left, right = turned(tree.along, tree.across, paths.turns)
    if qutrit:
        pointing = tree.along | (gather(tree.across, paths.parent) & paths.junction)
        acts = ((pointing >> 1) | paths.root) & layer
        flip_left = acts & ~right & ~tree.data
        flip_right = acts & ~left & (right ^ tree.data)
    else:
        flip_left = flip_right = (right ^ tree.data) & layer
    along, across = turned(flip_left, flip_right, paths.turns)
    return Tree(tree.along ^ along, tree.across ^ across, tree.data ^ flip_right)


def swap_bus(data: Words, bus: Words, paths: Paths, bus_bit: Word) -> tuple[Words, Words]:
    """Swap one bus bit with the root's data."""
    root = where_set(bus_bit, paths.root)
    differ = (data & root) ^ where_set(bus & bus_bit, root)
    return data ^ differ, bus ^ where_set(differ, bus_bit)


def fetched(tree: Tree, paths: Paths, bus_bit: Word) -> Words:
    """The memory bit that the last router points to, in bit 0. Paths end with a left turn."""
    left = where_set(paths.left_word & bus_bit, tree.along)
    return (left | where_set(paths.right_word & bus_bit, tree.across)) & 1


def escapes(tree: Tree, paths: Paths, linking: Word, qutrit: bool) -> Words:
    """The layers where a gate on a `linking` layer would change a node outside the lane.

    An idle qubit router links to the left, where swapping a 0 down changes nothing.
    """
    outward = tree.across & paths.unheld & linking
    return outward if qutrit else outward & (~paths.turns | tree.data)


def excitations(tree: Tree, paths: Paths, on_left: Word, on_right: Word, on_data: Word) -> Words:
    """How many routers are at L, routers at R and data qubits at 1, each in some layers."""
    on_along, on_across = turned(on_left, on_right, paths.turns)
    routers = (tree.along & on_along) | (tree.across & on_across)
    return lax.population_count(routers) + lax.population_count(tree.data & on_data)
