"""Joining and leaving a cluster from the command line."""

import argparse
import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import jax

_LEAVING_SECONDS = 1.0


@contextmanager
def joined(args: argparse.Namespace) -> Iterator[None]:
    """Join the cluster that the flags name, if any, and keep its chatter off standard output."""
    given = [getattr(args, name, None) for name in ("coordinator", "hosts", "host_id")]
    is_explicit = given != [None] * 3
    if is_explicit and None in given:
        raise ValueError("--coordinator, --hosts and --host-id go together")
    if (is_explicit or getattr(args, "distributed", False)) and not is_member():
        jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
        try:
            address, hosts, host = given
            detection = "deactivate" if is_explicit else None
            jax.distributed.initialize(address, hosts, host, cluster_detection_method=detection)
        except ValueError as error:
            advice = "" if is_explicit else "; give --coordinator, --hosts and --host-id"
            raise ValueError(f"cannot join a cluster: {str(error).rstrip('.')}{advice}") from None
    if not is_member():
        yield
        return
    sys.stdout.flush()
    output = os.dup(1)
    os.dup2(2, 1)  # Gloo greets from C++, past `sys.stdout`
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(output, 1)
        os.close(output)


def is_member() -> bool:
    """Is this process one host of a cluster?"""
    return jax.distributed.is_initialized()


def leave() -> None:
    """Say goodbye to the other hosts, without waiting minutes for one that is gone."""

    def shut_down() -> None:
        with suppress(Exception):
            jax.distributed.shutdown()

    (thread := threading.Thread(target=shut_down, daemon=True)).start()
    thread.join(_LEAVING_SECONDS)
