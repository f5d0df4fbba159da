"""Counts work by the size of what was solved, so that a search stops at the same point on any machine."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from math import inf

from rebal.problem.solution import Options

_SECONDS_BETWEEN_REPORTS = 2.0
# After this share of its time, a search should be winding up.
_SHARE_OF_TIME = 0.7


@dataclass(frozen=True)
class Tariff:
    """What an operation counts for: an overhead plus a rate x its size, so that a unit of work is about a second.

    The figures need only be of the right order. They decide how a search shares out its work, never what is proven.
    """

    overhead: float
    rate: float = 0.0

    def __call__(self, size: float = 0) -> float:
        return self.overhead + self.rate * size


COUNT_CHECK, NODE, SETUP = Tariff(1e-4), Tariff(5e-4), Tariff(4e-3)
COLD_SOLVE = Tariff(4e-3, 3e-6)  # per term
WARM_SOLVE = Tariff(2e-3, 3e-7)  # per term
DENSE_ALGEBRA = Tariff(2e-3, 3e-9)  # per multiplication
MILP_CALLBACK = Tariff(1e-3, 2e-7)  # per entry of the matrix


class Effort:
    """Work is in units of about a second on a laptop. Only the deadline and the progress reports read a clock."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.inner = replace(options, ties=False, progress=None)  # for the solves within a search
        self.spent, self._best, self._bound = 0.0, inf, -inf
        self._began = self._reported = time.monotonic()
        self._early = self._began + _SHARE_OF_TIME * options.seconds_left

    @property
    def hurried(self) -> bool:
        return time.monotonic() > self._early

    @property
    def late(self) -> bool:
        return self.options.seconds_left <= 0

    def until(self, work: float) -> float:
        """What `spent` will be after this much more work, stretched by the user's patience."""
        return self.spent + work * self.options.patience

    def within(self, limit: float) -> bool:
        return self.spent < limit and not self.late

    def report(self, best: float | None = None, bound: float | None = None) -> None:
        """Tells the user how things stand, now and then. What is not given is as it was."""
        now = time.monotonic()
        best = self._best = min(self._best, inf if best is None else best)
        bound = self._bound = max(self._bound, -inf if bound is None else bound)
        if self.options.progress is None or now - self._reported < _SECONDS_BETWEEN_REPORTS:
            return
        self._reported = now
        if best == inf:
            state = "no portfolio yet"
        elif abs(best - bound) < abs(best):
            state = f"the best so far is within {max(best - bound, 0.0) / abs(best):.2%} of the bound"
        else:
            state = "a portfolio is in hand"
        self.options.progress(f"Searching, {now - self._began:.0f} s: {state}")
