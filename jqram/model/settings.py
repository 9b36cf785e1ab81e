"""The JAX settings that jqram's own code runs under. They hold in one thread, for one block."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def usual_rules() -> Iterator[None]:
    """Implicit promotion and transfers, whatever the user forbids in their own code."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
    ):
        yield


@contextmanager
def own_settings() -> Iterator[None]:
    """The usual rules, in 32 bits and outside any mesh of the user's."""
    with usual_rules(), jax.enable_x64(False):
        if jax.sharding.get_abstract_mesh().empty or _is_tracing():
            yield
        else:
            with jax.set_mesh(None):
                yield


def _is_tracing() -> bool:
    """Under a transformation, JAX lets no one change the mesh."""
    return isinstance(jax.lax.iota("int32", 1), jax.core.Tracer)
