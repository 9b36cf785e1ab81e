"""exp(x) − 1 and log(1 + x) from plain arithmetic, to a few units in the last place.

Every loss of a pair is multiplied by 1 − exp(−hazard). A TPU's own versions of these two functions
may be off by thousands of units in the last place, which is more than our least error bar.
"""

import math
from typing import cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_LOG_2 = math.log(2)
_LOG_2_HIGH = 355 / 512  # it has so few bits that its multiples are exact
_LIMIT = 88.0  # exp(x) leaves single precision a little beyond this


def _polynomial(x: Array, coefficients: list[float]) -> Array:
    total = cast(Array, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def power_of_two(exponent: Array) -> Array:
    """2 to a whole power from −126 to 127, exactly."""
    return lax.bitcast_convert_type((exponent + 127) << 23, jnp.float32)


@jax.custom_jvp
@jax.jit
def expm1(x: Array) -> Array:
    """exp(x) − 1. Taking out whole powers of two leaves a short Taylor series."""
    if x.dtype != jnp.float32:  # only CPUs and GPUs have doubles, and theirs is precise
        return jnp.expm1(x)
    within = jnp.clip(x, -_LIMIT / 2, _LIMIT)
    twos = jnp.round(within * (1 / _LOG_2))
    rest = within - twos * _LOG_2_HIGH - twos * (_LOG_2 - _LOG_2_HIGH)
    series = rest + rest * rest * _polynomial(rest, [1 / math.factorial(i) for i in range(2, 9)])
    scale = power_of_two(twos.astype(jnp.int32))
    return jnp.where(x > _LIMIT, jnp.inf, scale * series + (scale - 1))


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    """log(1 + x), as 2·artanh(y / (2 + y)), where 1 + y is 1 + x less its powers of two."""
    if x.dtype != jnp.float32:
        return jnp.log1p(x)
    whole = lax.bitcast_convert_type(1 + x, jnp.int32)
    twos = (whole - 0x3F3504F3) >> 23  # those are the bits of √½
    y = jnp.where(twos, lax.bitcast_convert_type(whole - (twos << 23), jnp.float32) - 1, x)
    ratio = y / (2 + y)
    tail = ratio * ratio * _polynomial(ratio * ratio, [2 / i for i in range(3, 13, 2)])
    found = twos * _LOG_2 + (y - ratio * (y - tail))
    beyond = jnp.where(x == -1, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > -1) & (x < jnp.inf), found, beyond)


expm1.defjvps(lambda slope, result, _: slope * (result + 1))
log1p.defjvps(lambda slope, _, x: slope / (1 + x))
