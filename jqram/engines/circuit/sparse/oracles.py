"""Kernels for the operations that depend on a register's value."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex64, Float32, UInt32

from jqram.arrays import bits, loops, ragged, rounding
from jqram.circuits.operations import IDENTITY
from jqram.engines.circuit.sparse.terms import (
    Control,
    QubitTable,
    Terms,
    counted,
    flipped,
    made_sparse,
    stride_of,
    transformed,
)


class Operands(NamedTuple):
    """The register that is read, the one that is changed, and where."""

    x: QubitTable
    y: QubitTable
    control: Control


def read(terms: Terms, on: Operands) -> UInt32[Array, " slots"]:
    """The value of x."""
    return on.x.read(terms.keys)


def routes(
    terms: Terms, y: QubitTable, value: UInt32[Array, " slots"]
) -> tuple[Array, Array, Array]:
    """For y ^= value: the keys with its sparse qubits flipped, the slots that its dense ones lead
    to, and whether it has any sparse ones."""
    State = tuple[Array, Array, Array]

    def add_qubit(i: Array, state: State) -> State:
        keys, partner, has_flipped = state
        qubit = ragged.gather(y.qubits, i)
        bit = (value >> i.astype(jnp.uint32)) & 1
        stride = loops.stored(stride_of(terms, qubit))
        keys = flipped(keys, qubit, bits.where_set(stride == 0, bit))
        return keys, partner ^ bits.where_set(bit, stride), has_flipped | (stride == 0)

    return loops.repeat(0, y.width, add_qubit, (terms.keys, terms.slot, jnp.bool_(False)))


def xor(terms: Terms, on: Operands, value: UInt32[Array, " slots"]) -> Terms:
    """y ^= value, which is a function of x. Dense qubits move amplitudes, and others flip keys."""
    value = loops.stored(bits.where_set(on.control.is_met(terms.keys), value))
    keys, source, has_flipped = routes(terms, on.y, value)
    inputs = bits.where_set(has_flipped, on.x.mask(len(keys)) | on.control.mask)
    amplitudes = ragged.gather(terms.amplitudes, source)
    return terms._replace(keys=keys, amplitudes=amplitudes, dense=made_sparse(terms.dense, inputs))


def rotate(
    terms: Terms, on: Operands, angle: Float32[Array, " slots"], axis: Complex64[Array, " 4"]
) -> Terms:
    """exp(−i·angle·axis/2) on y, which must be dense unless the axis is diagonal."""
    half = bits.where_set(jnp.isfinite(angle), angle / 2)
    qubit = on.y.qubits[0]
    cos = jnp.cos(half)
    sin = jnp.sin(half)
    # No float is π, so a half turn would leave a branch that the user did not ask for.
    cos, sin = (bits.where_set(jnp.abs(x) > rounding.ANGLE * jnp.abs(half), x) for x in (cos, sin))
    matrix = [cos * one - 1j * sin * entry for one, entry in zip(IDENTITY, axis, strict=True)]
    acts = on.control.is_met(terms.keys)
    amplitudes = transformed(terms, qubit, stride_of(terms, qubit), matrix, acts)
    return counted(terms._replace(amplitudes=amplitudes), ~terms.is_full)


def apply_function(
    terms: Terms, on: Operands, x: Array, value: Array, is_bad: Array, axis: Array | None
) -> tuple[Terms, Array, Array]:
    """`xor`, or with an axis `rotate`. Also says if a value that matters is bad, and at which x."""
    is_bad &= (terms.amplitudes != 0) & on.control.is_met(terms.keys) & ~terms.has_failed
    terms = xor(terms, on, value) if axis is None else rotate(terms, on, value, axis)
    return terms, is_bad.any(), jnp.where(is_bad, x, ~jnp.uint32(0)).min()
