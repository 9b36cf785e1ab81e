"""The JAX settings that jqram's own code runs under. They hold in one thread, for one block."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager

import jax

_is_forked = False
_has_used_jax = False


def _has_jax_started() -> bool:
    """JAX has no public way to ask. If its private one has moved, go by what jqram has done."""
    try:
        return bool(importlib.import_module("jax._src.xla_bridge").backends_are_initialized())
    except (ImportError, AttributeError):
        return _has_used_jax


def _note_fork() -> None:
    global _is_forked
    _is_forked = _has_jax_started()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def refuse_fork() -> None:
    """A forked child lacks the threads of JAX, and would wait for them for ever."""
    if _is_forked:
        raise RuntimeError(
            "this process was forked after JAX had started, so it cannot run jqram; start "
            'workers with multiprocessing.get_context("spawn")'
        )


@contextmanager
def usual_rules() -> Iterator[None]:
    """Implicit promotion and transfers, whatever the user forbids in their own code."""
    global _has_used_jax
    refuse_fork()
    _has_used_jax = True
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
    ):
        yield


@contextmanager
def own_settings() -> Iterator[None]:
    """The usual rules, in 32 bits, and outside any mesh or debugging mode of the user's.

    Kernels mark the results that they do not have yet as NaN, and annihilated branches as −∞.
    """
    with (
        usual_rules(),
        jax.enable_x64(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        if jax.sharding.get_abstract_mesh().empty or _is_tracing():
            yield
        else:
            with jax.set_mesh(None):
                yield


def _is_tracing() -> bool:
    """Under a transformation, JAX lets no one change the mesh."""
    return isinstance(jax.lax.iota("int32", 1), jax.core.Tracer)
