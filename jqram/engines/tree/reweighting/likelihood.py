"""The likelihood of pair samples, as a differentiable function of the rates."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jqram.arrays import rounding
from jqram.arrays.elementary import expm1, log1p
from jqram.engines.shared import reweighting
from jqram.engines.tree.noise.kraus import Products
from jqram.engines.tree.noise.rules import pair_odds
from jqram.engines.tree.reweighting.samples import Samples
from jqram.model.router_types import MAX_LEVELS


class Affine(NamedTuple):
    """The weights base + slope·rate of one group of rows, stacked as [2, stage, ...]."""

    operators: Float[np.ndarray, "2 stages operators levels"]
    jumps: Float[np.ndarray, "2 stages levels"]  # all of a stage's jumps together

    @classmethod
    def of(cls, part: Products) -> "Affine":
        """The arrays of the products of some channels."""
        jumps = np.zeros((2, len(part.stages), MAX_LEVELS))
        for index, (_, kraus, _) in enumerate(part.stages):
            levels = kraus.base.shape[1]
            jumps[:, index, :levels] = kraus.base[1:].sum(axis=0), kraus.slope[1:].sum(axis=0)
        return cls(np.stack([part.base, part.slope]), jumps)


class Rates(NamedTuple):
    """Every rate that the rows of `SiteKraus` were made from."""

    stages: list[Array]  # for each group, [place, stage]
    gates: Array  # in the order of their rows


class LogOdds(NamedTuple):
    """For a site of each row. A gate's site has the one outcome 0."""

    quiet: Float[Array, " rows"]  # being no spot
    outcome: Float[Array, "rows outcomes"]  # as `Draws.outcome`


@partial(jax.jit, static_argnames=("fixed_rows", "operators"))
def log_odds(parts: list[Affine], rates: Rates, fixed_rows: int, operators: int) -> LogOdds:
    """What `pair_rule` tabulates without merging. No rate has a say in the first rows."""
    outcomes = MAX_LEVELS**2 * operators
    gates = rates.gates
    blocks = [
        (jnp.zeros(fixed_rows), jnp.ones((fixed_rows, outcomes))),
        *(_group(*both, operators) for both in zip(parts, rates.stages, strict=True)),
        (log1p(-jnp.minimum(gates, rounding.BELOW_ONE)), jnp.tile(gates[:, None], outcomes)),
    ]
    quiet, odds = (jnp.concatenate(column) for column in zip(*blocks, strict=True))
    # The logarithm of 0 would have no gradient.
    return LogOdds(quiet, jnp.log(jnp.where(odds > rounding.TINY, odds, rounding.TINY)))


def _jump_chances(part: Affine, rate: Array) -> Array:
    """Of each stage, as [place, stage]."""
    return (part.jumps[0] + part.jumps[1] * rate[..., None]).max(axis=2)


@partial(jax.jit, static_argnames="fixed_rows")
def expected_share(
    parts: list[Affine], new: Rates, old: Rates, fixed_rows: int, sites: Float[Array, " rows"]
) -> Float[Array, ""]:
    """That of a pair with so many `sites` of each row. Each channel counts as a kind of site."""

    def chances(rates: Rates) -> Array:
        by_group = map(_jump_chances, parts, rates.stages)
        return jnp.concatenate([*(table.ravel() for table in by_group), rates.gates])

    stages = [table.shape[1] for table in old.stages for _ in table] + [1] * len(old.gates)
    counts = jnp.repeat(sites[fixed_rows:], np.array(stages))
    return reweighting.expected_share(counts, chances(new), chances(old))


def _group(part: Affine, rate: Array, operators: int) -> tuple[Array, Array]:
    jump = _jump_chances(part, rate)
    quiet = log1p(-jnp.minimum(jump, rounding.BELOW_ONE)).sum(axis=1)
    chance = -expm1(quiet)[:, None, None, None]
    weight = (part.operators[0] + part.operators[1] * rate[..., None, None]).prod(axis=1)
    odds, shortfall = pair_odds(weight, jnp)
    jumps = odds[..., 1:]
    shortfall = shortfall[..., None]
    # The share of operator 0 is found from the small terms, since 1 − them would round away.
    default = chance - jumps.sum(axis=-1, keepdims=True) - shortfall
    unused = jnp.zeros((*jumps.shape[:-1], operators - 2 - jumps.shape[-1]), rate.dtype)
    table = jnp.concatenate([default, jumps, unused, shortfall], axis=-1).reshape(len(rate), -1)
    # At a rate of 1 no site is quiet, and that term cancels from every ratio.
    is_certain = (jump >= rounding.BELOW_ONE).any(axis=1)
    return jnp.where(is_certain, 0, quiet), table


@jax.jit
def likelihood_ratios(
    new: LogOdds, old: LogOdds, exposure: Array, samples: Samples
) -> Float[Array, " failures"]:
    """Of each sample. An anchor of class c has `exposure[c, row]` sites of each row."""
    (_, _, anchors), draws, specials = samples
    quiet, outcome = jax.tree.map(jnp.subtract, new, old)
    by_class = jnp.matmul(exposure.astype(quiet.dtype), quiet, precision="highest")
    log = jnp.matmul(by_class[: len(anchors)], anchors.astype(quiet.dtype), precision="highest")
    log = log.at[specials.shot].add(by_class[specials.of_class])
    return jnp.exp(log.at[draws.shot].add(outcome[draws.row, draws.outcome] - quiet[draws.row]))
