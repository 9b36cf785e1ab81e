"""Laying the states out again, so that the qubits of the next gates are dense."""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, groups, loops, ragged
from jqram.engines.circuit.sparse.terms import SPARSE, QubitTable, Terms, name_of


def made_dense(terms: Terms, wanted: QubitTable) -> Terms:
    """Make the first of some qubits dense, and as many of the others as the slots have room for.

    Basis states that agree on all other qubits form a group, which takes a block of slots with
    one for each value of those qubits. A sparse state has many groups, and so gets small blocks.
    """
    words = len(terms.keys)
    slot = terms.slot
    shot = terms.shot
    depth = terms.depth
    is_live = terms.amplitudes != 0
    Grouping = tuple[Array, Array, Array]  # a number of qubits, each slot's group, and if they fit

    def others(width: Array) -> Array:
        return terms.keys & ~wanted._replace(width=width).mask(words)[:, None]

    def group_by_fewer(last: Grouping) -> Grouping:
        width = last[0] >> 1
        leader = groups.first_equal(shot, name_of(others(width)), is_live)
        ends = ragged.running_count(is_live & (leader == slot))
        group = bits.where_set(
            is_live, ragged.gather(ends, leader) - 1 - ragged.before(ends, shot << depth)
        )
        return width, group, group.max() < (1 << (depth - width))

    start = 2 * jnp.minimum(wanted.width, depth), 0 * slot, jnp.bool_(False)
    width, group, fits = loops.while_loop(lambda x: ~x[2] & (x[0] > 1), group_by_fewer, start)

    chosen = wanted._replace(width=width)
    block = (shot << (depth - width)) | group
    place = (block << width) | chosen.read(terms.keys).astype(jnp.int32)
    amplitudes = ragged.scatter(
        "set", jnp.zeros_like(terms.amplitudes), place, terms.amplitudes, is_live
    )
    member = ragged.gather(ragged.scatter("max", 0 * slot, block, slot, is_live), slot >> width)
    keys = others(width).at[:, member].get(mode="clip", wrap_negative_indices=False)
    return terms._replace(
        keys=chosen.flip(keys, slot.astype(jnp.uint32)),
        amplitudes=amplitudes,
        dense=jnp.where(ragged.slots(len(terms.dense)) < width, wanted.qubits, SPARSE),
        is_full=~fits,
    )
