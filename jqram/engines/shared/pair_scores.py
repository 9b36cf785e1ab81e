"""The loss of one pair of branches."""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, rounding


def shortfall(perfect: Array, kept: Array, phase: Array) -> Array:
    """perfect − Re(kept·exp(i·phase)), in a form that keeps the digits of a small phase.

    With 1 − cos φ = 2·sin²(φ/2), that is (perfect − Re kept) + 2·Re kept·sin²(φ/2) + Im kept·sin φ.
    """
    missing = perfect - kept.real
    missing = bits.where_set(jnp.abs(missing) > rounding.PRODUCT * perfect, missing)
    return missing + 2 * kept.real * jnp.sin(phase / 2) ** 2 + kept.imag * jnp.sin(phase)
