"""Naming a final tree by how it differs from copy 0's.

The name is a sum over nodes, so it does not depend on which paths a lane happened to hold. Two
different trees share a name with probability about 2⁻⁶⁴.
"""

import jax.numpy as jnp
from jaxtyping import Array, Int32, UInt32

from jqram.kernels import loops
from jqram.kernels.bits import where_set
from jqram.kernels.marks import node_of
from jqram.program.tables import Program

SALTS = 0x9E3779B9, 0x7F4A7C15


def scramble(x: Array) -> Array:
    """The MurmurHash3 finaliser, a bijection of 32-bit words."""
    x = (x ^ (x >> 16)) * jnp.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * jnp.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def fingerprint(
    program: Program, turns: Array, nodes: Int32[Array, "3 paths"], differs: Array
) -> UInt32[Array, "2 paths"]:
    """Sum a 64-bit hash of (node, its qudits) over the layers of each path that `differs` holds."""
    salt = jnp.array(SALTS, jnp.uint32)[:, None]

    def add_layer(index: Array, total: Array) -> Array:
        node = node_of(turns, 1 << index).astype(jnp.uint32)
        qudits = sum((word >> index & 1) << i for i, word in enumerate(nodes)) + jnp.int32(1)
        hashed = scramble(scramble(node ^ salt) + qudits.astype(jnp.uint32) * salt)
        return total + where_set(differs >> index & 1, hashed)

    layers = program.shapes.bound(program.layers, program.shapes.layers)
    return loops.repeat(0, layers, add_layer, jnp.zeros((2, len(turns)), jnp.uint32))
