"""Threads that launch programs, so that the caller's thread only waits, and always hears Ctrl-C."""

import atexit
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from itertools import cycle
from queue import SimpleQueue
from typing import TypeVar

import jax

from jqram.arguments.settings import own_settings, refuse_fork
from jqram.runtime import devices, hosts

Job = TypeVar("Job")
Result = TypeVar("Result")

_POLL_SECONDS = 0.2  # a signal may reach another thread, which would not wake this one
_GRACE_SECONDS = 0.8  # at exit, for a launch that is under way

_queue: SimpleQueue[Callable[[], None]] = SimpleQueue()
_threads: list[threading.Thread] = []
_unfinished: set[Future] = set()
_this_thread = threading.local()


def _serve() -> None:
    while True:
        _queue.get()()


def _submit(
    work: Callable[[Job], Result], job: Job, device: jax.Device, stop: threading.Event
) -> Future:
    future: Future = Future()

    def run() -> None:
        _this_thread.stop = stop
        try:
            check_wanted()
            with own_settings(), jax.default_device(device):
                future.set_result(work(job))
        except BaseException as error:
            future.set_exception(error)

    _unfinished.add(future)
    future.add_done_callback(_unfinished.discard)
    _queue.put(run)
    return future


def _result(future: Future[Result]) -> Result:
    hosts.check_signals()
    while not wait([future], _POLL_SECONDS).done:
        hosts.check_signals()
    return future.result()


def check_wanted() -> None:
    """End this thread's job if no one waits for it any more."""
    if _this_thread.stop.is_set():
        raise CancelledError


def in_parallel(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: int
) -> Iterator[Result]:
    """`map`, on so many threads, which take the devices in turn. XLA releases the GIL."""
    refuse_fork()
    # Unlike those of an executor, daemon threads cannot hold up the end of the process.
    while len(_threads) < workers:
        _threads.append(threading.Thread(target=_serve, name="jqram", daemon=True))
        _threads[-1].start()
    stop = threading.Event()
    room = threading.Semaphore(workers)
    running: deque[Future[Result]] = deque()

    def when_there_is_room(job: Job) -> Result:
        with room:
            return work(job)

    try:
        for job, device in zip(jobs, cycle(devices.chosen())):
            running.append(_submit(when_there_is_room, job, device, stop))
            if len(running) >= 2 * workers:
                yield _result(running.popleft())
        while running:
            yield _result(running.popleft())
    finally:
        stop.set()


def on_a_worker(work: Callable[[], Result]) -> Result:
    """Call `work` on a worker thread, which this one may already be."""
    if hasattr(_this_thread, "stop"):
        check_wanted()
        return work()
    (result,) = in_parallel(lambda _: work(), [None], 1)
    return result


@atexit.register
def _let_launches_end() -> None:
    with suppress(KeyboardInterrupt):
        wait(list(_unfinished), _GRACE_SECONDS)
