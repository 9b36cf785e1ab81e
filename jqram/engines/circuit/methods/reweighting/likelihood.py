"""The weights of a design's pairs, as a differentiable function of the rates.

Sites of one *kind* have the same channel at any rates: that of one register, over so many steps.
`spots.py` says what p and R are. At other rates a shot has the weight

    w = Π over its spots of p′/p × Π over its other sites of (1 − p′)/(1 − p),

and the loss 1 − Re(score × Π over its spots of R′/R).
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jqram.arrays import rounding
from jqram.arrays.kinds import Table

_product = partial(jnp.matmul, precision="highest")


class Stages(NamedTuple):
    """The channels of one step, as [group, stage, ...]. A *group* is a register with its sites.

    At the rate ε a stage's change is fixed + ε·jumps, and its no-jump operator is √(1 − ε·leaving).
    A readout error has two rates, each with its own jumps.
    """

    rate: Table  # [..., 2]: their indices among the rates
    fixed: Table
    jumps: Table  # [..., 2, 4, 4]
    leaving: Table


class Kinds(NamedTuple):
    """The kinds of site whose rates may change."""

    group: Table
    steps: Table  # [bit, kind]: for how many steps it stands, in binary
    chance: Table  # p
    sites: Table  # how many there are


class Samples(NamedTuple):
    """The shots that can lose anything at any rates, and their spots at such sites."""

    loss: np.ndarray
    score: np.ndarray
    shot: np.ndarray  # for each spot
    kind: np.ndarray
    entry: np.ndarray  # among the `Entries`


class Entries(NamedTuple):
    """The entries of R that any spot drew. Each is a linear function of its kind's C/p."""

    kind: np.ndarray
    coefficients: np.ndarray  # [entry, 16], over its value. They are 0 if it cannot change


def _then(first: Array, second: Array) -> Array:
    """The change of two channels in a row."""
    return first + second + _product(second, first)


@jax.jit
def changes(stages: Stages, kinds: Kinds, rates: Array) -> Complex[Array, "kinds 4 4"]:
    """C of each kind."""
    both_rates = rates[stages.rate]
    rate = both_rates[..., 0]
    log_staying = jnp.log1p(-jnp.minimum(rate[..., None] * stages.leaving, rounding.BELOW_ONE)) / 2
    staying = jnp.expm1(log_staying[..., :, None] + log_staying[..., None, :])
    each = stages.fixed + (both_rates[..., None, None] * stages.jumps).sum(axis=2)
    each += staying.reshape(*rate.shape, 4, 1) * jnp.eye(4)
    power = reduce(_then, each.swapaxes(0, 1))[kinds.group]
    total = jnp.zeros_like(power)
    for is_set in kinds.steps:
        total = jnp.where(is_set[:, None, None], _then(total, power), total)
        power = _then(power, power)
    return total


def chances(kinds: Kinds, new: Array, old: Array) -> Float[Array, " kinds"]:
    """p′ of each kind, from its change at the new and at the sampled rates."""
    ratio = jnp.trace(new, axis1=1, axis2=2).real / jnp.trace(old, axis1=1, axis2=2).real
    return jnp.clip(kinds.chance * ratio, rounding.TINY, rounding.BELOW_ONE)


@jax.jit
def weighted(
    kinds: Kinds, new: Array, old: Array, samples: Samples, entries: Entries
) -> tuple[Array, Array]:
    """The size of each sample's weight, and its weighted loss."""
    chance = chances(kinds, new, old)
    quiet = jnp.log1p(-chance) - jnp.log1p(-kinds.chance)
    struck = jnp.log(chance / kinds.chance) - quiet
    log_weight = jnp.full(len(samples.loss), jnp.sum(kinds.sites * quiet))
    weight = jnp.exp(log_weight.at[samples.shot].add(struck[samples.kind]))

    shift = new / chance[:, None, None] - old / kinds.chance[:, None, None]
    ratio = 1 + (shift.reshape(-1, 16)[entries.kind] * entries.coefficients).sum(axis=1)
    log_ratio = jnp.log(jnp.where(ratio == 0, rounding.TINY, ratio))[samples.entry]
    product = jnp.exp(jnp.zeros(len(samples.loss), log_ratio.dtype).at[samples.shot].add(log_ratio))
    loss = samples.loss - (samples.score * (product - 1)).real
    return weight * jnp.abs(product), weight * loss
