"""The optimiser that budgets and fits share."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

TRUST = 0.7  # how far log-rates may move from where they were sampled
_STEPS = 200


def descend(objective: Callable[[Array], Array], size: int) -> np.ndarray:
    """Minimise over a shift of `size` log-rates, within the region where reweighting holds."""
    import optax  # slow to import, and most programs never optimise

    optimizer = optax.adam(optax.exponential_decay(0.1, _STEPS, 0.01), b2=0.95)

    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        shift, state = carry
        updates, state = optimizer.update(jax.grad(objective)(shift), state)
        return (jnp.clip(shift + updates, -TRUST, TRUST), state), None

    start = jnp.zeros(size)
    (shift, _), _ = jax.lax.scan(step, (start, optimizer.init(start)), length=_STEPS)
    if not jnp.isfinite(shift).all():
        raise ValueError("the objective or its gradient is not finite near the current rates")
    return np.asarray(shift, float)
