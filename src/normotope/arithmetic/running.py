"""How long computations share the machine: BLAS's threads, and points at which to give up."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_LEFT_BEHIND = "normotope on a budget"
_WATCHER: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)

# Once glibc has freed a block this large, it keeps smaller ones for use again. Until then it asks
# the kernel for new pages for each large temporary array. This one is never touched.
np.empty(4_000_000)


def checkpoint() -> None:
    """Let whoever watches this computation end it, by raising. Long loops call this."""
    if (watcher := _WATCHER.get()) is not None:
        watcher()


@contextmanager
def watched(watcher: Callable[[], None] | None) -> Iterator[None]:
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def cores(jobs: int | None = None) -> int:
    """How many threads to use: one for each core that this process may run on, up to `jobs`."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(jobs or allowed or 1, allowed or 1)


def within(seconds: float, work: Callable[[], T]) -> T:
    """The result of work that has no checkpoints, or TimeoutError if it takes longer.

    It is then left to end in its own thread, so it must change nothing that the caller goes on
    to use.
    """
    pool = ThreadPoolExecutor(1, _LEFT_BEHIND)
    try:
        result = pool.submit(copy_context().run, work).result(min(seconds, threading.TIMEOUT_MAX))
    except BaseException:
        pool.shutdown(wait=False)
        raise
    pool.shutdown()
    return result


def work_is_left_behind() -> bool:
    """Whether Python, on its way out, would wait for something that `within` gave up on."""
    return any(thread.name.startswith(_LEFT_BEHIND) for thread in threading.enumerate())


class _SerialBlas:
    """The matrices are small: BLAS's threads would only spin, and their settings go unchecked.

    The limit is the process's own, so of overlapping runs the first sets it and the last lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._modules = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                # Looking for libraries takes a millisecond, and only an import brings a new one.
                if self._modules != len(sys.modules):
                    self._blas = ThreadpoolController().select(user_api="blas")
                    self._modules = len(sys.modules)
                self._limit = self._blas.limit(limits=1)
                self._let_go()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()
                self._let_go()

    def _let_go(self) -> None:
        """threadpoolctl ignores other threads until the one that set a limit ends a `with`."""
        with self._blas.limit(limits=None):
            pass


SERIAL_BLAS = _SerialBlas()
