"""Any channel on up to three qubits: one that branches, or that acts on several at once."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex64

from jqram.arrays import bits, host, loops, ragged, rounding
from jqram.circuits import registers
from jqram.circuits.operations import Disturb
from jqram.engines.circuit.sparse.dense import made_dense
from jqram.engines.circuit.sparse.draws import guides, next_keys, pick
from jqram.engines.circuit.sparse.terms import (
    MAX_DEPTH,
    SPARSE,
    Control,
    QubitTable,
    Terms,
    counted,
    normalised,
)


class KrausTables(NamedTuple):
    """What `apply` reads."""

    wires: QubitTable
    matrices: Complex64[Array, "operators levels levels"]
    control: Control

    @classmethod
    def of(cls, noise: Disturb, words: int) -> "KrausTables":
        """Those of a channel on some qubits."""
        operators = host.next_capacity(len(noise.channel.kraus), 4, 4)
        matrices = host.padded(noise.channel.kraus, operators, np.complex64)
        mask = registers.mask((qubit for qubit, _ in noise.controls), words)
        value = registers.mask((qubit for qubit, bit in noise.controls if bit), words)
        wires = QubitTable.of(noise.qubits, MAX_DEPTH)
        return cls._make((wires, matrices, Control._make((mask, value))))


def apply(terms: Terms, channel: KrausTables, stream: Array) -> tuple[Terms, Array]:
    """Pick an operator for each shot, and apply it. Returns which, or −1 if its control fails.

    With the qubits dense, each block of slots is their state for one value of all other qubits.
    One block, drawn by its weight, picks the operator, which gives each the right odds on average.
    """
    levels = channel.matrices.shape[1]
    was_full = terms.is_full
    qubits = levels.bit_length() - 1
    terms = made_dense(terms, channel.wires)
    terms = terms._replace(is_full=was_full | terms.is_full | (terms.dense[qubits - 1] == SPARSE))
    terms, key = next_keys(terms, stream)
    blocks = terms.amplitudes.reshape(-1, levels)
    slot = guides(terms, key)
    is_met = ragged.gather(channel.control.is_met(terms.keys), slot)
    guide = ragged.gather(blocks, slot >> qubits)
    guide = loops.stored(guide / jnp.abs(guide).max(axis=1, keepdims=True).clip(rounding.TINY))
    odds = bits.squared((channel.matrices * guide[:, None, None]).sum(axis=-1)).sum(axis=-1)
    terms, key = next_keys(terms, stream)
    outcomes = jnp.where(is_met, pick(loops.stored(odds), key), -1)
    drawn = ragged.gather(outcomes, terms.shot[::levels])

    parts = ragged.gather(channel.matrices, drawn) * blocks[:, None]
    parts = jnp.where(
        (drawn < 0)[:, None, None], jnp.eye(levels, dtype=parts.dtype) * blocks[:, None], parts
    )
    new = loops.stored(parts.sum(axis=-1))
    new = bits.where_set(jnp.abs(new) > rounding.SUM * jnp.abs(parts).sum(axis=-1), new).ravel()
    return counted(terms._replace(amplitudes=normalised(terms, new)), ~terms.is_full), outcomes
