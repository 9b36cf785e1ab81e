"""Every threshold below which the simulators take a number for rounding, and so for 0.

Without them, noise that cannot harm a state would still cost it a fidelity of 1e-7 or 1e-16.
"""

import jax.numpy as jnp
from jaxtyping import Array

# Single precision, on the device. Each is a share of the size of the numbers that went in.
ANGLE = 2.0**-24  # the sine or cosine of an angle
TWO_TERMS = 4e-7  # a sum of two amplitudes
SUM = 5e-7  # a sum of a few terms
PRODUCT = 1e-6  # a product of amplitudes and factors
LOSS = 2 * PRODUCT  # 1 − F of one whole state, which is a difference of two sums near 1
STATE = 1e-11  # the squared norm of a difference of two states, after many gates
MEAN = 2.0**-21  # the bias of a mean over shots, and so the least relative error bar

TINY = 1e-30  # stands in for 0 in a divisor or a logarithm; products of smaller weights underflow
BELOW_ONE = 1 - 2.0**-23
NEGLIGIBLE_LOG = -30  # the logarithm of an amplitude that no longer counts beside one of size 1

# Double precision, on the host.
DOUBLE = 1e-15  # one number
DOUBLE_SUM = 1e-14  # a sum of many terms
DOUBLE_LOSS = 1e-13  # 1 − F of a state
COMPILED = 1e-7  # an amplitude in a product of gates whose angles a compiler has worked out
DOUBLE_CHANCE = 1e-12  # the probability of a product of Kraus operators


def cancelled(*terms: Array) -> Array:
    """The sum of some terms, or 0 if it is no more than their rounding."""
    total = sum(terms[1:], terms[0])
    size = sum(map(jnp.abs, terms))
    return jnp.where(jnp.abs(total) > SUM * size, total, 0)
