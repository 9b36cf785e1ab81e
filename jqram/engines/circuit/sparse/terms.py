"""A batch of states in one flat array of slots, and what one matrix does to it.

Each shot has 2^depth slots, and each slot a basis state (its *key*) and an amplitude, which may
be 0. A qubit is *dense* if it equals a bit of the slot's number, and flipping that bit of the
number changes nothing else in the key. A gate on it is then a butterfly, as in a dense simulator.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex64, Float32, Int32, UInt32

from jqram.arguments.checks import MAX_BRANCHES
from jqram.arrays import bits, groups, host, loops, ragged, rounding
from jqram.arrays.bits import Wide
from jqram.arrays.groups import SALTS, scramble
from jqram.arrays.kinds import Flags

MAX_DEPTH = MAX_BRANCHES.bit_length()  # a gate needs room to double the largest state
SPARSE = -1  # in `Terms.dense`: this bit of a slot's number stands for no qubit

_MAGNIFIED = 2.0**40  # so that the squares of tiny amplitudes stay in range

Mask = UInt32[Array, " words"]


class Terms(NamedTuple):
    """Normalised states, with what has happened to them."""

    keys: UInt32[Array, "words slots"]
    amplitudes: Complex64[Array, " slots"]
    dense: Int32[Array, " depths"]  # the qubit that each bit of a slot's number stands for
    depth: Int32[Array, ""]
    log_weight: Float32[Array, " shots"]  # of passing every post-selection
    draws: Int32[Array, ""]  # how many random choices each shot has made
    limit: Int32[Array, ""]  # `max_branches`
    most: Int32[Array, ""]  # basis states in a shot, counted only if they could pass the limit
    is_full: Bool[Array, ""]  # a shot needed more slots, and the states are void

    @property
    def slot(self) -> Int32[Array, " slots"]:
        """The number of each slot."""
        return ragged.slots(len(self.amplitudes))

    @property
    def shot(self) -> Int32[Array, " slots"]:
        """The shot of each slot."""
        return self.slot >> self.depth

    @property
    def has_failed(self) -> Array:
        """Is it a waste to go on?"""
        return self.is_full | (self.most > self.limit)


class Control(NamedTuple):
    """An operation acts where the qubits of `mask` hold `value`."""

    mask: Mask
    value: Mask

    def is_met(self, keys: Array) -> Array:
        """In each slot."""
        if len(keys) == 1:  # XLA does not vectorise a reduction
            return (keys[0] & self.mask[0]) == self.value[0]
        return ((keys & self.mask[:, None]) == self.value[:, None]).all(axis=0)


class QubitTable(NamedTuple):
    """A register of at most 32 qubits, least significant first."""

    qubits: Int32[Array, " padded"]
    width: Int32[Array, ""]

    @classmethod
    def of(cls, qubits: Sequence[int], room: int = 32) -> Self:
        """The table of some qubits, padded to a fixed length."""
        return cls._make((host.padded(np.array(qubits), room, np.int32), np.int32(len(qubits))))

    def mask(self, words: int) -> Mask:
        """Its qubits."""
        bit = jnp.uint32(1) << (self.qubits & 31).astype(jnp.uint32)
        is_used = ragged.slots(len(self.qubits)) < self.width
        return ragged.scatter("add", jnp.zeros(words, jnp.uint32), self.qubits >> 5, bit, is_used)

    def read(self, keys: Array) -> UInt32[Array, " slots"]:
        """Its value in each slot."""

        def add_bit(i: Array, value: Array) -> Array:
            return value | (bit_of(keys, ragged.gather(self.qubits, i)) << i.astype(jnp.uint32))

        return loops.repeat(0, self.width, add_bit, jnp.zeros_like(keys[0]))

    def flip(self, keys: Array, value: UInt32[Array, " slots"]) -> Array:
        """XOR a value into it in each slot."""

        def flip_bit(i: Array, keys: Array) -> Array:
            return flipped(keys, ragged.gather(self.qubits, i), (value >> i.astype(jnp.uint32)) & 1)

        return loops.repeat(0, self.width, flip_bit, keys)


def _word_of(keys: Array, qubit: Array) -> Array:
    return lax.dynamic_index_in_dim(keys, qubit >> 5, keepdims=False, allow_negative_indices=False)


def bit_of(keys: Array, qubit: Array) -> UInt32[Array, " slots"]:
    """One qubit of each key."""
    return (_word_of(keys, qubit) >> (qubit & 31).astype(jnp.uint32)) & 1


def flipped(keys: Array, qubit: Array, where: Array) -> Array:
    """The keys, with one qubit flipped in some."""
    word = _word_of(keys, qubit) ^ (where.astype(jnp.uint32) << (qubit & 31).astype(jnp.uint32))
    return lax.dynamic_update_index_in_dim(keys, word, qubit >> 5, 0, allow_negative_indices=False)


def name_of(keys: Array) -> Wide:
    """A 64-bit hash of each key. Keys that differ in just one word never share it."""

    def add_word(index: Array, name: Wide) -> Wide:
        word = lax.dynamic_index_in_dim(keys, index, keepdims=False, allow_negative_indices=False)
        place = index.astype(jnp.uint32) + 1
        high, low = (
            total + scramble(scramble(word ^ salt) + place * salt)
            for total, salt in zip(name, map(jnp.uint32, SALTS), strict=True)
        )
        return high, low

    zero = jnp.zeros_like(keys[0])
    if len(keys) == 1:
        return loops.stored(add_word(jnp.int32(0), (zero, zero)))
    return loops.accumulate(0, len(keys), add_word, (zero, zero))  # XLA's own sum is far slower


def made_sparse(dense: Array, qubits: Mask) -> Array:
    """`Terms.dense`, once some qubits no longer keep to its rule."""
    word = ragged.gather(qubits, dense >> 5)
    return jnp.where((word >> (dense & 31).astype(jnp.uint32)) & 1, SPARSE, dense)


def stride_of(terms: Terms, qubit: Array) -> Array:
    """The bit of a slot's number that a qubit stands for, or 0 if it is not dense."""
    return bits.where_set(terms.dense == qubit, 1 << ragged.slots(len(terms.dense))).max()


def transformed(
    terms: Terms, qubit: Array, stride: Array, matrix: Array | Sequence[Array], acts: Flags
) -> Array:
    """The amplitudes after a matrix, whose four entries are numbers or differ by slot.

    Unless the qubit is dense the matrix must not branch, and the caller must flip the keys.
    """
    a, b, c, d = matrix
    own = jnp.where(stride, a, a + c), jnp.where(stride, d, d + b)
    own, other = loops.stored((own, (bits.where_set(stride, b), bits.where_set(stride, c))))
    is_one = bit_of(terms.keys, qubit) == 1
    old = terms.amplitudes
    partner = ragged.gather(old, terms.slot ^ stride)
    first = jnp.where(is_one, own[1], own[0]) * old
    second = jnp.where(is_one, other[1], other[0]) * partner
    is_left = _size(first + second) > rounding.TWO_TERMS * (_size(first) + _size(second))
    return jnp.where(acts, bits.where_set(is_left, first + second), old)


def _size(z: Array) -> Array:
    return jnp.abs(z.real) + jnp.abs(z.imag)


def weights(amplitudes: Array) -> Array:
    """|amplitude|², in a unit of its own."""
    return (amplitudes.real * _MAGNIFIED) ** 2 + (amplitudes.imag * _MAGNIFIED) ** 2


def norms(amplitudes: Array, group: Array, count: int) -> Array:
    """The norm of each group of slots. Its rounding does not depend on how they are laid out."""
    (total,) = groups.sum_by(group, [weights(amplitudes)], count, jnp.int32(MAX_BRANCHES // 16))
    return jnp.sqrt(total) / _MAGNIFIED


def normalised(terms: Terms, amplitudes: Array) -> Array:
    """New amplitudes for the slots, scaled so that each shot has the norm 1, or stays 0."""
    norm = ragged.gather(norms(amplitudes, terms.shot, len(terms.log_weight)), terms.shot)
    return bits.where_set(norm > 0, amplitudes / norm)


def counted(terms: Terms, is_due: Array) -> Terms:
    """Update `most`, if a gate has branched and the slots of a shot are more than the limit."""

    def count(zero: Array, most: Array) -> Array:
        sizes = jnp.zeros(len(terms.log_weight), jnp.int32) + zero
        sizes = ragged.scatter("add", sizes, terms.shot, 1, terms.amplitudes != 0)
        return jnp.maximum(most, sizes.max())

    is_due &= (1 << terms.depth) > terms.limit
    return terms._replace(most=loops.repeat(0, is_due.astype(jnp.int32), count, terms.most))
