"""The stages of a run, told to the logger `rebal` as each one ends: its name, its time and what it gained."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

logger = logging.getLogger("rebal")
_within: ContextVar[tuple[str, ...]] = ContextVar("stages", default=())


@dataclass
class Stage:
    gain: str = ""  # what the stage achieved, in a few words; set it before the stage ends


@contextmanager
def stage(name: str, level: int = logging.INFO) -> Iterator[Stage]:
    """Time a stage. One that may run hundreds of times for a single book takes the level DEBUG.

    The record carries `stage` (the names of the stages around this one, then its own), `seconds` and `gain`.
    """
    running = Stage()
    if not logger.isEnabledFor(level):
        yield running
        return
    path = (*_within.get(), name)
    token, started = _within.set(path), time.perf_counter()
    try:
        yield running
    finally:
        _within.reset(token)
        seconds = time.perf_counter() - started
        facts = {"stage": path, "seconds": seconds, "gain": running.gain}
        gain = f": {running.gain}" if running.gain else ""
        logger.log(level, "%7.0f ms  %s%s", 1000 * seconds, " > ".join(path), gain, extra=facts)
