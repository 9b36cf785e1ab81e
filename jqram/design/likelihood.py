"""The log-probability of each outcome of a site, as a differentiable function of the rates."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jqram.engine.kraus import Composite, stage_weights
from jqram.engine.rules import pair_odds

_NEVER = 1e-30  # stands in for probability 0, whose logarithm has no gradient


class LogOdds(NamedTuple):
    """For a site of each layer and kind of qudit."""

    quiet: Float[Array, "layers 2"]  # being no spot
    outcome: Float[Array, "layers 2 outcomes"]  # as `Draws.outcome`; last is any spot at all


def log_odds(parts: list[Composite], rates: list[Any], operators: int) -> LogOdds:
    """What `pair_rule` tabulates without merging, for rates [layer, stage] of each qudit."""
    columns = [_one_qudit(part, rate, operators) for part, rate in zip(parts, rates, strict=True)]
    return LogOdds(*(jnp.stack(column, axis=1) for column in zip(*columns, strict=True)))


def _one_qudit(part: Composite, rate: Any, operators: int) -> tuple[Array, Array]:
    quiet = jnp.zeros(len(rate), rate.dtype)
    for index, (_, kraus, _) in enumerate(part.stages):
        jump = kraus.base[1:].sum(axis=0) + kraus.slope[1:].sum(axis=0) * rate[:, index, None]
        quiet += jnp.log1p(-jnp.minimum(jump.max(axis=1), 1 - np.finfo(np.float32).eps))
    chance = -jnp.expm1(quiet)[:, None, None, None]
    odds, shortfall = pair_odds(stage_weights(part, rate).prod(axis=1), jnp)
    jumps, shortfall = odds[..., 1:], shortfall[..., None]
    # The default's share is found from the small terms, since 1 − them would round away.
    default = chance - jumps.sum(axis=-1, keepdims=True) - shortfall
    unused = jnp.zeros((*jumps.shape[:-1], operators - 2 - jumps.shape[-1]), rate.dtype)
    table = jnp.concatenate([default, jumps, unused, shortfall], axis=-1).reshape(len(rate), -1)
    table = jnp.hstack([table, chance[:, 0, 0]])
    return quiet, jnp.log(jnp.where(table > _NEVER, table, _NEVER))
