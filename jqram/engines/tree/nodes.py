"""How layers, paths and nodes are written as integers.

The *height* of layer l is n − 1 − l, and the layer's *bit* is 1 << height. A set of layers is then
one word, and an address is its own list of turns: it turns right where it has the layer's bit.

A node is named by the middle of the range of addresses below it. That is the first of those
addresses plus the layer's bit, and no other node has the same middle.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits

HEIGHTS = 32  # tables by height are padded to this length
BACKGROUND = -1  # as an address: the tree is left alone with its faults, and is never queried


def node_of(turns: Array, bit: Array) -> Array:
    """The node that a path has in the layer of `bit`."""
    return (turns & -bit) | bit


def first_address(node: Any) -> Any:
    """The leftmost address below a node."""
    return node & (node - 1)


def below_fork(first: Array, second: Array) -> Array:
    """The layers in which the paths to two addresses have different nodes."""
    return jnp.maximum(bits.top_bit(first ^ second) - 1, 0)


def leaves_at(turns: Array, address: Array, bit: Array) -> Array:
    """The layer where the way to an address's node in layer `bit` leaves a path, or else 0."""
    return bits.top_bit((turns ^ address) & (-2 * bit))
