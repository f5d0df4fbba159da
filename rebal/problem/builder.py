"""Collects variables and rows into a `Problem`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rebal.arrays import Floats, Ints, Sparse
from rebal.problem.definition import (
    Budget,
    Definition,
    Derived,
    ExcludedIntervals,
    NonconvexMap,
    Problem,
    Projection,
    Rows,
)
from rebal.problem.sums import Sums


class Builder:
    """The per-variable arrays are open to change until `problem` is called."""

    def __init__(self) -> None:
        self.lower, self.upper, self.start, self.tie, self.lot = (np.empty(0) for _ in range(5))
        self.closeout = np.empty(0, bool)
        self.budgets: list[Budget] = []
        self.row_count = 0
        self._objective = [Sums.constants(0.0)]
        self._rows: list[Rows] = []
        self._derived: list[Derived] = []
        self._holes = [ExcludedIntervals()]

    def variables(
        self, start: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, tie: ArrayLike = 0.0
    ) -> Ints:
        first, count = len(self.start), np.size(start)
        given = {"start": start, "lower": lower, "upper": upper, "tie": tie, "lot": 0.0, "closeout": False}
        for name, values in given.items():
            known = getattr(self, name)
            setattr(self, name, np.concatenate([known, np.full(count, values, dtype=known.dtype)]))
        return np.arange(first, first + count)

    def narrow(self, var: Ints, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        np.maximum.at(self.lower, var, lower)
        np.minimum.at(self.upper, var, upper)

    def define(self, sums: Sums, *, at_least: bool = False) -> Ints:
        outputs = self.variables(sums.values(self.start))
        self._derived.append(Definition(outputs, sums, at_least))
        return outputs

    def project(self, inputs: Ints, exposures: Floats, offset: Floats, root: Floats | None = None) -> Ints:
        count = exposures.shape[1] if root is None else root.shape[1]
        block = Projection(np.arange(count) + len(self.start), inputs, exposures, offset, root)
        self._derived.append(block)
        return self.variables(block.values(self.start))

    def curve(self, inputs: Ints, function: Callable[[Floats], Floats], jacobian: Callable[[Floats], Sparse]) -> Ints:
        outputs = self.variables(function(self.start[inputs]))
        self._derived.append(NonconvexMap(outputs, inputs, function, jacobian))
        return outputs

    def add(self, rows: Rows) -> Ints:
        self._rows.append(rows)
        self.row_count += len(rows)
        return np.arange(self.row_count - len(rows), self.row_count)

    def require(self, sums: Sums, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        return self.add(Rows.hard(sums, lower, upper))

    def exclude(self, var: Ints, low: ArrayLike, high: ArrayLike) -> None:
        lows, highs = np.full(len(var), low, dtype=float), np.full(len(var), high, dtype=float)
        wide = highs > lows
        self._holes.append(ExcludedIntervals(var[wide], lows[wide], highs[wide]))

    def charge(self, sums: Sums) -> None:
        """Adds all of `sums` to the objective."""
        self._objective.append(sums.summed())

    def problem(self, *objective: Sums) -> Problem:
        """What has been built so far, with `objective` beside what was charged."""
        holes = ExcludedIntervals(
            *(np.concatenate([getattr(h, name) for h in self._holes]) for name in ("var", "low", "high"))
        )
        in_lots = bool(self.lot.any())
        return Problem(
            self.lower.copy(),
            self.upper.copy(),
            self.start,
            self.tie,
            Sums.total([*self._objective, *objective]),
            Rows.stack(self._rows),
            tuple(self._derived),
            holes,
            tuple(self.budgets),
            self.lot if in_lots else None,
            self.closeout if in_lots else None,
        )
