"""What the responses of both engines share: how far their samples reach, and their errors."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jqram.arrays import rounding
from jqram.arrays.elementary import expm1
from jqram.model.noise import Noise


def expected_share(
    sites: Array | np.ndarray, now: Array, before: Array | np.ndarray
) -> Float[Array, ""]:
    """1 / ⟨weight²⟩ for a pair that has a fault, with so many sites of each kind and their chances.

    Weights alone cannot show what was never drawn: far above the sampled rates, every sample has
    one fault and the same weight. So here the faults of each kind are taken as a Poisson count.
    """
    counts = sites * (before > 0) * (before < rounding.BELOW_ONE)
    wanted = jnp.sum(counts * now)
    sampled = jnp.sum(counts * before)
    squared = jnp.sum(counts * now * (now / jnp.where(before > 0, before, 1)))
    struck, drawn, weighted = (-expm1(-mean) for mean in (wanted, sampled, squared))
    share = struck / drawn * (struck / weighted) * jnp.exp(2 * wanted - sampled - squared)
    return jnp.where(wanted > 0, share, 1)


def blind_to(rate: Array | float, is_traced: bool, name: str, where: str) -> Array | float:
    """For a rate that was sampled at 0: 0 if it is 0 still, with the gradient NaN.

    Any other rate is an error, or NaN if it is traced.
    """
    if is_traced:
        return 0 * jnp.sqrt(-(rate**2))
    if rate:
        raise ValueError(f"{name} was sampled at 0 on {where}; sample above 0")
    return 0.0


def nothing_is_noisy() -> ValueError:
    """The error for a response to no noise."""
    return ValueError("no site is noisy, so there is nothing to reweight; sample above rate 0")


def held_fixed(sampled: Noise) -> ValueError:
    """The error for a noise that differs from the sampled one in more than its rates."""
    return ValueError(
        f"the response was sampled with sites={sampled.sites!r} and channels="
        f"{list(sampled.channels)}; those and any per_node rate are held fixed, and only the three "
        "built-in rates and the errors of gates and readout may change"
    )
