"""Control flow that suits both a CPU, which skips work, and an accelerator, which must not wait."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.program.shapes import Shapes

Carry = TypeVar("Carry")

_varying: ContextVar[Array | None] = ContextVar("varying", default=None)


@contextmanager
def varying_like(value: Array) -> Iterator[None]:
    """Under `jax.shard_map`, a loop must start from values that vary by device as `value` does."""
    is_sharded = bool(jax.sharding.get_abstract_mesh().manual_axes)
    token = _varying.set(value == value if is_sharded else None)
    try:
        yield
    finally:
        _varying.reset(token)


def _start(carry: Carry) -> Carry:
    flag = _varying.get()
    return carry if flag is None else jax.tree.map(lambda x: jnp.where(flag, x, x), carry)


def while_loop(
    going: Callable[[Carry], Any], turn: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """`lax.while_loop`."""
    return lax.while_loop(going, turn, _start(carry))


def repeat(start: Any, stop: Any, turn: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """`lax.fori_loop`, with a 32-bit counter."""

    def counted(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        return state[0] + 1, turn(*state)

    return while_loop(lambda state: state[0] < stop, counted, (jnp.int32(start), carry))[1]


def when(
    shapes: Shapes, is_due: Array, t: Array, change: Callable[[Array, Carry], Carry], carry: Carry
) -> Carry:
    """`change(t, carry)`, which must change nothing unless it `is_due`.

    Unlike `lax.cond`, a loop of 0 or 1 turns updates arrays in place. `change` must use the t
    that it is given, or XLA hoists its work out of the loop and does it every time.
    """
    return repeat(t, t + is_due, change, carry) if shapes.skips else change(t, carry)


def stored(values: Carry) -> Carry:
    """Compute `values` once. XLA on CPUs would otherwise repeat the work for each use."""
    return lax.optimization_barrier(values)
