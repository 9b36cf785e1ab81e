"""The likelihood of pair samples, as a differentiable function of the rates."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jqram.design.samples import Draws
from jqram.program.kraus import Composite
from jqram.program.rules import pair_odds

_NEVER = 1e-30  # stands in for probability 0, whose logarithm has no gradient


class Affine(NamedTuple):
    """The weights base + slope·rate of one kind of qudit, stacked as [2, stage, ...]."""

    operators: Float[np.ndarray, "2 stages operators 3"]
    jumps: Float[np.ndarray, "2 stages 3"]  # all of a stage's jumps together

    @classmethod
    def of(cls, part: Composite) -> "Affine":
        """The arrays of a composite channel."""
        jumps = np.zeros((2, len(part.stages), 3))
        for index, (_, kraus, _) in enumerate(part.stages):
            levels = kraus.base.shape[1]
            jumps[:, index, :levels] = kraus.base[1:].sum(axis=0), kraus.slope[1:].sum(axis=0)
        return cls(np.stack([part.base, part.slope]), jumps)


class LogOdds(NamedTuple):
    """For a site of each layer and kind of qudit."""

    quiet: Float[Array, "layers 2"]  # being no spot
    outcome: Float[Array, "layers 2 outcomes"]  # as `Draws.outcome`


@partial(jax.jit, static_argnames="operators")
def log_odds(parts: list[Affine], rates: list[Any], operators: int) -> LogOdds:
    """What `pair_rule` tabulates without merging, for rates [layer, stage] of each qudit."""
    columns = [_one_qudit(part, rate, operators) for part, rate in zip(parts, rates, strict=True)]
    return LogOdds(*(jnp.stack(column, axis=1) for column in zip(*columns, strict=True)))


def _one_qudit(part: Affine, rate: Any, operators: int) -> tuple[Array, Array]:
    jump = (part.jumps[0] + part.jumps[1] * rate[..., None]).max(axis=2)
    quiet = jnp.log1p(-jnp.minimum(jump, 1 - np.finfo(np.float32).eps)).sum(axis=1)
    chance = -jnp.expm1(quiet)[:, None, None, None]
    weight = (part.operators[0] + part.operators[1] * rate[..., None, None]).prod(axis=1)
    odds, shortfall = pair_odds(weight, jnp)
    jumps, shortfall = odds[..., 1:], shortfall[..., None]
    # The default's share is found from the small terms, since 1 − them would round away.
    default = chance - jumps.sum(axis=-1, keepdims=True) - shortfall
    unused = jnp.zeros((*jumps.shape[:-1], operators - 2 - jumps.shape[-1]), rate.dtype)
    table = jnp.concatenate([default, jumps, unused, shortfall], axis=-1).reshape(len(rate), -1)
    return quiet, jnp.log(jnp.where(table > _NEVER, table, _NEVER))


@jax.jit
def likelihood_ratios(
    new: LogOdds, old: LogOdds, steps: Any, nodes: Any, draws: Draws
) -> Float[Array, " failures"]:
    """Of each sample, which saw `steps[l]` noisy steps on each of its `nodes[l]` in layer l."""
    quiet, outcome = jax.tree.map(jnp.subtract, new, old)
    log = jnp.matmul(quiet.sum(axis=1) * steps, nodes.astype(quiet.dtype), precision="highest")
    at_spots = (outcome - quiet[..., None])[draws.layer, draws.qudit, draws.outcome]
    return jnp.exp(log.at[draws.shot].add(at_spots))
