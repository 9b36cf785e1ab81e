"""Seeds, as numbers or as the keys and generators that users already hold."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jqram.arguments import checks
from jqram.arguments.settings import own_settings

MAX_SEED = (1 << 64) - 1

_GENERATORS = np.random.Generator, np.random.BitGenerator, np.random.SeedSequence


def _is_typed(key: object) -> bool:
    return isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)


def is_key(value: Any) -> bool:
    """Is this one key, from `jax.random.key` or `jax.random.PRNGKey`?"""
    if _is_typed(value):
        return value.shape == ()
    return getattr(value, "dtype", None) == np.uint32 and value.shape in ((2,), (4,))


def key_words(key: Array) -> Array:
    """Two words for any key. Those of JAX's default generator are the halves of its seed."""
    words = jax.random.key_data(key) if _is_typed(key) else key
    if len(words) == 2:
        return words
    return jax.random.bits(jax.random.wrap_key_data(words, impl="rbg"), (2,), np.uint32)


def checked(value: Any, name: str = "seed") -> int:
    """The seed as a number. A generator gives its next one, and `jax.random.key(s)` gives s."""
    if isinstance(value, _GENERATORS):
        return int(np.random.default_rng(value).integers(MAX_SEED, dtype=np.uint64, endpoint=True))
    if isinstance(value, jax.core.Tracer):
        raise ValueError(f"{name} is traced by JAX; inside jit or vmap, use jqram.sampler")
    if is_key(value):
        with own_settings():
            high, low = np.asarray(key_words(value)).tolist()
        return (high << 32) | low
    if np.shape(value):
        raise ValueError(f"{name} must be one number, JAX key or NumPy Generator, got several")
    return checks.integer(name, value, 0, MAX_SEED)
