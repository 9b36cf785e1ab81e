"""Control flow that suits both a CPU and an accelerator.

A CPU gains by skipping work that is not due. An accelerator would have to wait for the host at each
such test, so it does all the work and masks what is not due. The flag `skips` tells the two apart.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays.kinds import Carry, Flags, Ints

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
    going: Callable[[Carry], Flags], turn: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """`lax.while_loop`."""
    return lax.while_loop(going, turn, _start(carry))


def repeat(
    start: Ints, stop: Ints | None, turn: Callable[[Array, Carry], Carry], carry: Carry
) -> Carry:
    """`lax.fori_loop`, with a 32-bit counter."""

    def counted(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        return state[0] + 1, turn(*state)

    return while_loop(lambda state: state[0] < stop, counted, (jnp.int32(start), carry))[1]


def when(skips: bool, is_due: Array, t: Array, change: Callable, carry: Carry) -> Carry:
    """`change(t, carry)`, which must change nothing unless `is_due[t]`.

    Unlike `lax.cond`, a loop of 0 or 1 turns copies no arrays when it is skipped. `change` must use
    the t that it is given, or XLA hoists its work out of the loop and does it every time.
    """
    if not skips:
        return change(t, carry)

    def going(state: tuple[Array, Carry]) -> Array:
        return (state[0] == t) & is_due.at[state[0]].get(mode="clip", wrap_negative_indices=False)

    return while_loop(going, lambda state: (state[0] + 1, change(*state)), (t, carry))[1]


def accumulate(
    start: Ints, stop: Ints | None, turn: Callable[[Array, Carry], Carry], totals: Carry
) -> Carry:
    """`repeat`, for a turn that updates every element of some arrays of even length.

    On a CPU, JAX 0.10 does not vectorise such an update if it is made in place, and is then five
    times slower. Carrying the arrays in another shape makes it write new ones.
    """

    def folded(arrays: Carry) -> Carry:
        return jax.tree.map(lambda x: x.reshape(2, -1) if x.ndim == 1 else x.ravel(), arrays)

    def unfolded(arrays: Carry) -> Carry:
        return jax.tree.map(lambda x, like: x.reshape(like.shape), arrays, totals)

    return unfolded(repeat(start, stop, lambda i, x: folded(turn(i, unfolded(x))), folded(totals)))


def stored(values: Carry) -> Carry:
    """Compute `values` once. XLA on CPUs would otherwise repeat the work for each use."""
    return lax.optimization_barrier(values)
