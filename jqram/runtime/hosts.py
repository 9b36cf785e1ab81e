"""Working as one of several hosts. They share results, and whatever stops one of them stops all."""

import ctypes
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from jqram.arguments.settings import own_settings
from jqram.arrays.host import next_power_of_two

Result = TypeVar("Result")

TERMINATED = 128 + signal.SIGTERM  # the exit code that a shell would report
_FIRST_WORDS = 1 << 9  # of a message. Tallies and errors fit, so they take one gather
_signals: list[int] = []


def count() -> int:
    """How many hosts there are."""
    return jax.process_count()


def index() -> int:
    """Which of them this is."""
    return jax.process_index()


def gather(work: Callable[[], Result]) -> list[Result]:
    """What `work` returns on each host. If it raises on any, that is raised on all.

    A host that left on its own would keep the others waiting until JAX timed out.
    """
    if count() == 1:
        return [work()]
    own: BaseException | None = None
    try:
        message = work(), None
        check_signals()
    except BaseException as error:
        own, message = error, (None, _portable(error))  # type: ignore[assignment]
    results, errors = zip(*map(pickle.loads, _exchange(pickle.dumps(message))), strict=True)
    if failure := own or next(filter(None, errors), None):
        raise failure
    return list(results)


def together(work: Callable[[], Result]) -> Result:
    """What `work` returns on this host, once it has succeeded on all."""
    results: list[Result] = []
    gather(lambda: results.append(work()))
    return results[0]


def _portable(error: BaseException) -> BaseException:
    """`error` for the other hosts, as a type that they can all rebuild."""
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return error
    kind = next((k for k in (ValueError, OSError, MemoryError) if isinstance(error, k)), None)
    return (kind or RuntimeError)(f"host {index()}: {error if kind else repr(error)}")


@cache
def _meet() -> None:
    """Wait for all hosts, however long it takes, before the first gather.

    On CPUs that gather connects the hosts, and gives up on one that is 30 s late, as one may be
    that still has to compile. Later gathers are patient.
    """
    if jax.default_backend() == "cpu":
        with multihost_utils.live_devices(jax.devices()):
            pass


def _exchange(message: bytes) -> list[bytes]:
    """Each host's message, with any padding after it."""
    _meet()
    words = np.frombuffer(message + bytes(-len(message) % 4), np.uint32)
    words = np.insert(words, 0, len(words) + 1)
    size = _FIRST_WORDS
    while True:
        padded = np.pad(words[:size], (0, max(size - len(words), 0)))
        with own_settings():
            rows = np.asarray(multihost_utils.process_allgather(padded))
        if (longest := int(rows[:, 0].max())) <= size:
            return [row[1:].tobytes() for row in rows]
        size = next_power_of_two(longest)  # each size compiles a gather of its own


def check_signals() -> None:
    """Raise for a signal that `stoppable` has held back."""
    if _signals:
        raise KeyboardInterrupt if _signals[0] == signal.SIGINT else SystemExit(TERMINATED)


@contextmanager
def stoppable() -> Iterator[None]:
    """Let SIGTERM or Ctrl-C on any host stop all of them, but never in the middle of a gather.

    Left alone, JAX's preemption service takes SIGTERM, and only notes that it came.
    """
    with ExitStack() as stack:
        if count() > 1 and threading.current_thread() is threading.main_thread():
            stack.callback(_signals.clear)
            stack.enter_context(_held_back(signal.SIGTERM, signal.SIG_DFL))
            stack.enter_context(_held_back(signal.SIGINT, signal.default_int_handler))
        yield
        check_signals()


@contextmanager
def _held_back(number: int, usual: Callable | int | None) -> Iterator[None]:
    """A handler of the user's own stays in charge. One that was set from C is put back."""
    libc = ctypes.CDLL(None)
    action = ctypes.create_string_buffer(512)
    libc.sigaction(number, None, action)
    before = signal.getsignal(number)
    signal.signal(
        number, (lambda *_: _signals.append(number)) if before in (usual, None) else before
    )
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL if before is None else before)
        libc.sigaction(number, action, None)
