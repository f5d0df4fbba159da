"""The time that is left of `time_limit`, shared by every solve that a command makes for the same accounts."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

_deadline: ContextVar[float] = ContextVar("deadline", default=inf)


def deadline_in(seconds: float) -> float:
    """So many seconds from now, or sooner if the time that is allowed ends sooner."""
    return min(time.monotonic() + seconds, _deadline.get())


@contextmanager
def time_allowed(seconds: float) -> Iterator[None]:
    """Whatever is solved within ends in so many seconds."""
    token = _deadline.set(deadline_in(seconds))
    try:
        yield
    finally:
        _deadline.reset(token)
