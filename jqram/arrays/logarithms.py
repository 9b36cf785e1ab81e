"""Complex logarithms in fixed point, so that a million factors multiply without rounding.

A logarithm is an integer array [size or phase, digit], and each digit has its own unit. Phases
count sixths of a turn, so that those of Pauli errors on qubits and qutrits are whole numbers.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_UNITS = 2.0**-10, 2.0**-22, 2.0**-34, 2.0**-46
_SIXTHS = 6
_TURN = round(_SIXTHS / _UNITS[0])
DIGITS = len(_UNITS)
SINGLE_PRECISION_DIGITS = 2


def to_digits(log: np.ndarray) -> np.ndarray:
    """Complex numbers on the host as [..., size or phase, digit]."""
    rest = np.stack([log.real, log.imag * _SIXTHS / (2 * np.pi)], axis=-1)
    digits = []
    for unit in _UNITS:
        digits.append(np.rint(rest / unit))
        rest -= digits[-1] * unit
    return np.stack(digits, axis=-1).astype(np.int32)


def to_complex(digits: np.ndarray) -> np.ndarray:
    """The way back, on the host and in double precision."""
    size, sixths = np.moveaxis(np.vecdot(digits, _UNITS), -1, 0)
    return size + 2j * np.pi * (sixths % _SIXTHS) / _SIXTHS


def size_and_phase(digits: Array) -> tuple[Array, Array]:
    """The way back on the device. Whole turns are dropped first, to keep the phase precise."""
    size = digits[:, 0, 0] * _UNITS[0] + digits[:, 0, 1] * _UNITS[1]
    sixths = ((digits[:, 1, 0] + _TURN // 2) % _TURN - _TURN // 2) * _UNITS[0]
    return size, (sixths + digits[:, 1, 1] * _UNITS[1]) * (2 * jnp.pi / _SIXTHS)


def negated(digits: Array, times: Array) -> Array:
    """The logarithms of factors that are each multiplied by −1 so many times."""
    half_turn = jnp.zeros_like(digits[0]).at[1, 0].set(_TURN // 2)
    return digits + (times & 1)[:, None, None] * half_turn
