"""Naming a final tree by how it differs from the reference.

The name is a sum over nodes, so it does not depend on which paths a lane happened to hold. Two
different trees share a name with probability about 2⁻⁶⁴.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt, UInt32

from jqram.engine.gates import where_set

_SALTS = 0x9E3779B9, 0x7F4A7C15

Nodes = UInt[Array, "3 paths"]


def _scramble(x: Array) -> Array:
    """The MurmurHash3 finaliser, a bijection of 32-bit words."""
    x = (x ^ (x >> 16)) * jnp.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * jnp.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def fingerprint(
    reference: Nodes, nodes: Nodes, turns: UInt[Array, " paths"], layers: Array
) -> UInt32[Array, "2 paths"]:
    """Sum a 64-bit hash of (node, its qudits) over the nodes that differ from the reference."""
    reference, nodes, turns = (x.astype(jnp.uint32) for x in (reference, nodes, turns))
    changed = reference ^ nodes
    differs, (left, right, data) = changed[0] | changed[1] | changed[2], nodes

    def half(salt: Array) -> Array:
        def add_layer(state: tuple[Array, Array]) -> tuple[Array, Array]:
            bit, total = state
            node = (turns & -bit) | bit  # the middle of its address range, which is its alone
            qudits = sum(
                jnp.minimum(word & bit, 1) << i for i, word in enumerate((left, right, data))
            )
            hashed = _scramble(_scramble(node ^ salt) + (qudits + 1) * salt)
            return bit >> 1, total + where_set(differs & bit, hashed)

        start = jnp.uint32(1) << (layers - 1).astype(jnp.uint32), jnp.zeros_like(turns)
        return lax.while_loop(lambda state: state[0] != 0, add_layer, start)[1]

    return jnp.stack([half(jnp.uint32(salt)) for salt in _SALTS])
