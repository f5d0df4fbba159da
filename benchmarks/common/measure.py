"""Time, memory, and the table they go in."""

from __future__ import annotations

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 5) -> tuple[float, T]:
    """The median wall seconds, and the result. With several repeats, a first call pays for imports and is not timed."""
    if repeats > 1:
        work()
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return median(seconds), result


def timed_in_turn(works: Sequence[Callable[[], Any]], repeats: int = 5) -> list[tuple[float, Any]]:
    """`timed` for rivals. They take turns, so that a change in the machine's speed falls on all alike."""
    rounds = [[timed(work, 1) for work in works] for _ in range(repeats + (repeats > 1))][-repeats:]
    return [(median(seconds for seconds, _ in runs), runs[-1][1]) for runs in zip(*rounds, strict=True)]


def rebalanced(book: Any) -> Any:
    """`rebal.rebalance`, with the three tables that every caller reads. A table is made only when it is read."""
    import rebal

    result = rebal.rebalance(book)
    _ = result.trades, result.positions, result.compliance
    return result


def isolated(work: Callable[..., T], *args: Any, limit: float | None = None) -> tuple[T, float]:
    """Calls a module-level function in a new process: its result, and that process's peak memory in MB.

    Raises TimeoutError after `limit` seconds.
    """
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_with_peak, (work, args)).get(limit)
        except multiprocessing.TimeoutError:
            raise TimeoutError(f"no answer in {limit} s") from None


def _with_peak(work: Callable[..., T], args: tuple[Any, ...]) -> tuple[T, float]:
    result, status = work(*args), Path("/proc/self/status")
    if status.exists():
        # Linux's getrusage would report the parent's peak, which a child inherits.
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.{1 if seconds < 0.1 else 0}f} ms"


def ratio(slower: float, faster: float) -> str:
    return f"{slower / faster:.{1 if slower < 30 * faster else 0}f}x"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown, each row as soon as it is known."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
