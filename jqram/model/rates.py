"""Noise rates: one number, one per layer, or either of those per kind of qudit."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jqram.model import checks

QUDITS = ("router", "data")
ROUTER, DATA = range(2)

Rate = Any  # a number, a sequence of them, or a mapping from "router" and "data" to either


def is_traced(rate: Rate) -> bool:
    """Is this rate being traced by JAX, so that it has no value yet?"""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(rate))


def checked(name: str, rate: Rate) -> Rate:
    """Return the rate as floats, tuples and dicts. Traced values pass unchecked."""
    if not isinstance(rate, Mapping):
        return _per_layer(name, rate)
    for qudit in rate:
        checks.one_of(f"a key of {name}", qudit, QUDITS)
    return {qudit: _per_layer(f"{name}[{qudit!r}]", rate.get(qudit, 0.0)) for qudit in QUDITS}


def _per_layer(name: str, rate: Rate) -> Rate:
    if is_traced(rate):
        return rate
    if isinstance(rate, list | tuple | range) or getattr(rate, "ndim", 0) > 0:
        return tuple(checks.real(f"{name}[{i}]", value, 0, 1) for i, value in enumerate(rate))
    return checks.real(name, rate, 0, 1)


def table(name: str, rate: Rate, layers: int) -> Any:
    """The rate as an array [layer, qudit]: a JAX array if it is traced, else a NumPy one."""
    xp = jnp if is_traced(rate) else np
    columns = [xp.asarray(rate[q] if isinstance(rate, Mapping) else rate) for q in QUDITS]
    for column in columns:
        if column.shape not in ((), (layers,)):
            raise ValueError(
                f"{name} has {column.size} per-layer rates, but the QRAM has {layers} layers"
            )
    return xp.stack([xp.broadcast_to(column, (layers,)) for column in columns], axis=1)
