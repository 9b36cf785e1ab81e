"""Jitted gates on batches of sparse states. Qubits, controls and matrices are arguments."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex64, Float32, Int32, UInt32

Mask = UInt32[Array, " words"]

_CANCELLED = 4e-7  # of its two terms, what single precision leaves of a sum that is exactly 0


class Terms(NamedTuple):
    """The basis states of each shot. A slot with amplitude 0 is free."""

    keys: UInt32[Array, "words shots slots"]
    amplitudes: Complex64[Array, "shots slots"]


class Control(NamedTuple):
    """A gate acts where the qubits of `mask` hold `value`."""

    mask: Mask
    value: Mask


def _only(where: Array, values: Array) -> Array:
    return jnp.where(where, values, jnp.zeros((), values.dtype))


def _column(mask: Mask) -> Array:
    return mask[:, None, None]


def _is_set(keys: Array, qubit: Mask) -> Array:
    return (keys & _column(qubit) != 0).any(axis=0)


def _is_met(keys: Array, control: Control) -> Array:
    return (keys & _column(control.mask) == _column(control.value)).all(axis=0)


@jax.jit
def permute(
    terms: Terms,
    qubit: Mask,
    control: Control,
    flips: Bool[Array, "2 shots"],
    factors: Complex64[Array, "2 shots"],
) -> Terms:
    """An operator that does not branch: level s is scaled by factors[s], and flips if flips[s]."""
    is_one, acts = _is_set(terms.keys, qubit), _is_met(terms.keys, control)
    flip, factor = (jnp.where(is_one, x[1, :, None], x[0, :, None]) for x in (flips, factors))
    return Terms(
        terms.keys ^ _only(acts & flip, _column(qubit)),
        jnp.where(acts, terms.amplitudes * factor, terms.amplitudes),
    )


@jax.jit
def populations(terms: Terms, qubit: Mask) -> Float32[Array, "2 shots"]:
    """The squared norm of the part of each shot with the qubit in 0, and in 1."""
    weight = terms.amplitudes.real**2 + terms.amplitudes.imag**2
    is_one = _is_set(terms.keys, qubit)
    return jnp.stack([_only(part, weight).sum(axis=1) for part in (~is_one, is_one)])


@jax.jit
def branch(
    terms: Terms, qubit: Mask, control: Control, matrix: Complex64[Array, "2 2"]
) -> tuple[Terms, Int32[Array, ""]]:
    """Any one-qubit gate. Returns twice the slots, packed to the left, and how many are in use."""
    # Sorting without the qubit makes neighbours of the two basis states that it mixes.
    is_free, is_one = terms.amplitudes == 0, _is_set(terms.keys, qubit)
    place = lax.broadcasted_iota(jnp.int32, is_one.shape, 1)
    is_free, *rest, slot = lax.sort(
        (is_free, *(terms.keys & ~_column(qubit)), place), num_keys=1 + len(qubit), is_stable=False
    )
    keys = jnp.stack(rest)
    shot = lax.broadcasted_iota(jnp.int32, is_one.shape, 0)
    amplitude, is_one = terms.amplitudes[shot, slot], is_one[shot, slot]
    follows = (keys == jnp.roll(keys, 1, axis=2)).all(axis=0) & ~is_free & (place > 0)
    own = _only(~follows, amplitude)
    partner = jnp.roll(_only(follows, amplitude), -1, axis=1)
    zero, one = jnp.where(is_one, partner, own), jnp.where(is_one, own, partner)

    identity = np.eye(2, dtype=np.complex64)
    gate = jnp.where(_is_met(keys, control), matrix[..., None, None], identity[..., None, None])
    first, second = gate[:, 0] * zero, gate[:, 1] * one
    cancelled = jnp.abs(first + second) <= _CANCELLED * (jnp.abs(first) + jnp.abs(second))
    amplitude = jnp.hstack(list(_only(~cancelled, first + second)))
    keys = jnp.concatenate([keys, keys | _column(qubit)], axis=2)

    # Not `cumsum`, which newer JAX lowers for GPUs to a loop with a 64-bit counter.
    used = lax.associative_scan(jnp.add, (amplitude != 0).astype(jnp.int32), axis=1)
    where = shot[:, :1], jnp.where(amplitude != 0, used - 1, jnp.int32(used.shape[1]))
    keys = jnp.zeros_like(keys).at[:, *where].set(keys, mode="drop")
    return Terms(keys, jnp.zeros_like(amplitude).at[where].set(amplitude, mode="drop")), used.max()
