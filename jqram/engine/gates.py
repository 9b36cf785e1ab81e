"""The QRAM's gates, as permutations of packed paths.

A path is a few uint32 words. Layer l is bit n − 1 − l, so an address is its own list of turns and
a node's child is one bit to the right. Every path is held in two copies.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int32, UInt32

Word = UInt32[Array, ""]
Words = UInt32[Array, " paths"]
Copies = UInt32[Array, "2 paths"]


class Tree(NamedTuple):
    """The qudits on each path. A qutrit router has level left + 2·right; a qubit has no `left`."""

    left: Copies | None
    right: Copies
    data: Copies


class Paths(NamedTuple):
    """The shape of each lane's part of the tree, and the classical input of each path."""

    turns: Words  # the address of the path's last node
    owned: Words  # its layers; the nodes above them belong to other paths of the lane
    parent: Int32[Array, " paths"]  # the path that owns the parent of its top node
    unheld: Words  # layers whose other child is not in the lane
    touchy: Words  # of those, the ones where even swapping a 0 down would change something
    memory: UInt32[Array, "2 paths"]  # the left and the right word below the last node
    address: Copies  # 0 unless the path owns the root
    root: Copies  # the root's bit where the path owns it, but 0 for the background


def where_set(word: Array, mask: Array) -> Array:
    """`mask` where `word` is not zero, else 0."""
    return jnp.where(word != 0, mask, jnp.uint32(0))


def pointing(tree: Tree, turns: Words, owned: Words) -> Copies:
    """The layers whose router points the way that `turns` says."""
    left = ~tree.right if tree.left is None else tree.left
    return ((left & ~turns) | (tree.right & turns)) & owned


def route(tree: Tree, paths: Paths, layers: Word) -> Copies:
    """Routing along each path: a masked swap of neighbouring data bits."""
    differ = (tree.data ^ (tree.data << 1)) & pointing(tree, paths.turns, paths.owned) & layers
    return tree.data ^ differ ^ (differ >> 1)


def inject(data: Copies, paths: Paths, address_bit: Word) -> Copies:
    """Root data ^= one address bit."""
    return data ^ where_set(paths.address & address_bit, paths.root)


def route_across(tree: Tree, paths: Paths, layers: Word, child: Array, live: Array) -> Copies:
    """Routing between the top node of each `child` path and its parent."""
    parent, bit = paths.parent[child], paths.owned[child] + 1
    above = Tree(*(None if word is None else word[:, parent] for word in tree))
    linked = pointing(above, paths.turns[child], bit) & where_set(live, layers)
    differ = (above.data ^ (tree.data[:, child] << 1)) & linked
    # Additions, since one parent may take part in several swaps at once.
    gain = (differ & ~above.data) - (differ & above.data)
    loss = ((differ & above.data) >> 1) - ((differ & ~above.data) >> 1)
    return add_at(tree.data, jnp.concatenate([parent, child]), jnp.hstack([gain, loss]))


def add_at(words: Copies, path: Array, change: Array) -> Copies:
    """Scatter-add to both copies of the given paths."""
    flat = jnp.stack([path, path + words.shape[1]]).ravel()
    return words.ravel().at[flat].add(change.ravel(), mode="promise_in_bounds").reshape(words.shape)


def internal_swap(tree: Tree, paths: Paths, layer: Word) -> Tree:
    """Internal-SWAP: a plain SWAP for qubits; (W,0) ↔ (L,0) and (W,1) ↔ (R,0) for qutrits."""
    left, right, data = tree
    if left is None:
        differ = (right ^ data) & layer
        return Tree(None, right ^ differ, data ^ differ)
    above = Tree(left[:, paths.parent], right[:, paths.parent], data)
    pointed_from = pointing(tree, paths.turns, paths.owned)
    pointed_from |= pointing(above, paths.turns, paths.owned + 1)
    acts = ((pointed_from >> 1) | paths.root) & layer
    with_right = acts & ~left & (right ^ data)
    return Tree(left ^ (acts & ~right & ~data), right ^ with_right, data ^ with_right)


def swap_bus(data: Copies, bus: Copies, paths: Paths, bus_bit: Word) -> tuple[Copies, Copies]:
    """Swap one bus bit with the root's data."""
    differ = (((data & paths.root) != 0) != ((bus & bus_bit) != 0)) & (bus_bit != 0)
    return data ^ where_set(differ, paths.root), bus ^ where_set(differ, bus_bit)


def fetch(tree: Tree, sign: Copies, paths: Paths, bus_bit: Word) -> tuple[Copies, Copies]:
    """Read one bit of memory: into the data for qutrits, into the sign for qubits."""
    left_bit, right_bit = where_set(paths.memory & bus_bit, jnp.uint32(1))
    read = pointing(tree, jnp.uint32(0), left_bit) | (tree.right & right_bit)
    if tree.left is None:
        return tree.data, sign ^ (read & tree.data)
    return tree.data ^ read, sign


def escapes(tree: Tree, paths: Paths, routing: Word, swapping: Word) -> Copies:
    """The layers where this step's gates would change a node that the lane does not hold."""
    outward = pointing(tree, ~paths.turns, paths.unheld)
    if tree.left is None:
        return outward & routing & (paths.touchy | tree.data)
    return outward & (routing | (swapping << 1))
