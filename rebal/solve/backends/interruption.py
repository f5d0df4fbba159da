"""Lets Ctrl-C, a service manager's stop and the deadline through while compiled code is at work.

Python runs a signal's handler in the main thread, and only between its own instructions. A solver that is called there
holds the signal back until it ends, and HiGHS swallows one that arrives during a callback. So the solver gets a thread
of its own, and the caller waits for it.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from math import inf
from threading import Thread
from typing import TypeVar

T = TypeVar("T")
_POLL = 0.1  # seconds; on Windows, a wait with no end cannot be interrupted
_GRACE = 0.3  # seconds for a solver to notice that it should stop


def in_thread(work: Callable[[], T], stop: Callable[[], None], deadline: float = inf) -> T | None:
    """What `work` gives, or None if it outlasts the deadline. `stop` asks it to end, and it may be left to do so."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    try:
        Thread(target=copy_context().run, args=(run,), daemon=True).start()
        while not result.done() and time.monotonic() < deadline + _GRACE:
            wait([result], _POLL)
    except BaseException:
        stop()
        wait([result], _GRACE)
        raise
    if result.done():
        return result.result()
    stop()
    return None
