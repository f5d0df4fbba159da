"""Minimize a separable objective over bounded variables, under separable rows. Weights are the unit of scale."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rebal.arrays import Floats, Ints, Mask, Sparse, totals
from rebal.problem.sums import Kind, Sums

# A solver's answer may miss a hard row or bound by this much. The audit allows ten times as much.
FEASIBILITY = 1e-8


class Level(IntEnum):
    """How firm a row is. The weighted misses of each level are made least in this order, PRICED with the objective."""

    HARD = 0
    HIGH = 1
    MEDIUM = 2
    LOW = 3
    SLACK = 4
    PRICED = 5


@dataclass(frozen=True)
class Rows:
    """`lower <= value <= upper` is each row's target, and `floor <= value <= ceiling` holds whatever its level.

    Missing the target by m weighs `below` x m or `above` x m within the row's level, and a PRICED row adds
    `squared` x m ** 2. Of a HARD row, floor and ceiling are the target.
    """

    sums: Sums
    root: Mask  # the row's SQUARE terms are added up and enter by their square root, as a volatility does
    lower: Floats
    upper: Floats
    floor: Floats
    ceiling: Floats
    level: Ints
    below: Floats
    above: Floats
    squared: Floats

    @staticmethod
    def hard(sums: Sums, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, *, root: bool = False) -> Rows:
        count = len(sums)
        low, high = np.full(count, lower, dtype=float), np.full(count, upper, dtype=float)
        one, zero = np.ones(count), np.zeros(count)
        return Rows(sums, np.full(count, root), low, high, low, high, np.zeros(count, np.intp), one, one, zero)

    @staticmethod
    def stack(parts: Sequence[Rows]) -> Rows:
        if not parts:
            return Rows.hard(Sums.constants([]))
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ROW_COLUMNS}
        return Rows(Sums.stack([part.sums for part in parts]), **columns)

    def __len__(self) -> int:
        return len(self.sums)

    def take(self, rows: Ints) -> Rows:
        return Rows(self.sums.take(rows), **{name: getattr(self, name)[rows] for name in _ROW_COLUMNS})

    def between(self, lower: Floats, upper: Floats) -> Rows:
        """The same rows, all hard, with these bounds."""
        return replace(self, lower=lower, upper=upper, floor=lower, ceiling=upper, level=np.zeros_like(self.level))

    def values(self, x: Floats) -> Floats:
        if not self.root.any():
            return self.sums.values(x)
        sums, count = self.sums, len(self)
        terms, under = sums.terms(x), self.root[sums.row] & (sums.kind == Kind.SQUARE)
        roots: Floats = np.sqrt(totals(sums.row, terms * under, count))
        return np.add(sums.constant + totals(sums.row, terms * ~under, count), roots)

    def beyond(self, values: Floats) -> Floats:
        """How far each row is outside its target; negative inside."""
        return np.maximum(self.lower - values, values - self.upper)

    def misses(self, values: Floats) -> Floats:
        """What each row's miss of its target weighs within its level."""
        under, over = np.maximum(self.lower - values, 0.0), np.maximum(values - self.upper, 0.0)
        return np.asarray(self.below * under + self.above * over + self.squared * (under + over) ** 2)


_ROW_COLUMNS = tuple(column.name for column in fields(Rows) if column.name != "sums")


@dataclass(frozen=True)
class Projection:
    """x[outputs] = root' (exposures' x[inputs] - offset): a few dense combinations of many variables.

    With `root` a square root of the factor covariance, the outputs' squares add up to factor variance.
    """

    outputs: Ints
    inputs: Ints  # no variable twice
    exposures: Floats  # inputs x factors
    offset: Floats  # per factor
    root: Floats | None = None  # factors x outputs; None is the identity

    def values(self, x: Floats) -> Floats:
        loadings = x[self.inputs] @ self.exposures - self.offset
        return loadings if self.root is None else loadings @ self.root


@dataclass(frozen=True)
class Definition:
    """x[outputs] = sums. With `at_least`, nothing gains from a larger output, so x[outputs] >= sums is enough."""

    outputs: Ints
    sums: Sums
    at_least: bool = False

    def values(self, x: Floats) -> Floats:
        return self.sums.values(x)


@dataclass(frozen=True)
class NonconvexMap:
    """x[outputs] = a function of x[inputs] that is neither separable nor convex, known by its value and slope."""

    outputs: Ints
    inputs: Ints
    function: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Sparse]  # outputs x inputs

    def values(self, x: Floats) -> Floats:
        return self.function(x[self.inputs])


Derived: TypeAlias = Projection | Definition | NonconvexMap


@dataclass(frozen=True)
class ExcludedIntervals:
    """Variable `var[i]` may not lie strictly between `low[i]` and `high[i]`. Holes may overlap.

    Wherever passing a step is rewarded, as by a least number of names, a hole lies just past the step.
    """

    var: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    low: Floats = field(default_factory=lambda: np.empty(0))
    high: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Budget:
    """A hard equality row that adds up one account's holdings in one period, and the cash that balances it.

    Terms of the row that are not LINEAR are fees paid from the account. They are owed, never sought: an answer must
    not trade in order to use money up.
    """

    row: int
    cash: int  # has coefficient 1 in the row
    # The account holds no cash, so the variable's bounds are [0, 0]. Whole lots may leave a little in it.
    leftover: bool = False


@dataclass(frozen=True)
class Problem:
    lower: Floats
    upper: Floats
    start: Floats  # today's portfolio, and what follows from it
    # Among equally good answers, the least sum of tie x (x - start) ** 2 wins. Positive for holdings, else 0.
    tie: Floats
    objective: Sums  # one function
    rows: Rows
    # In order: each depends only on plain variables and on earlier outputs. An output may have bounds and holes.
    derived: tuple[Derived, ...] = ()
    holes: ExcludedIntervals = field(default_factory=ExcludedIntervals)
    budgets: tuple[Budget, ...] = ()
    # Where `lot` is positive, a variable is `start` plus a whole number of lots, or is 0 where `closeout` is true.
    # None: everything trades in any amount.
    lot: Floats | None = None
    closeout: Mask | None = None

    @property
    def size(self) -> int:
        return len(self.start)

    def completed(self, x: Floats) -> Floats:
        """`x` with every derived variable computed afresh."""
        x = x.copy()
        for block in self.derived:
            x[block.outputs] = block.values(x)
        return x

    def cost(self, x: Floats) -> float:
        """The objective with the penalties of PRICED rows."""
        value = float(self.objective.values(x)[0])
        priced = self.rows.level == Level.PRICED
        return value + float(self.rows.misses(self.rows.values(x))[priced].sum()) if priced.any() else value

    def widened(self, lower: Floats, upper: Floats) -> Problem:
        """The problem with more variables, which start at 0 and trade in any amount."""

        def padded(values: Floats | Mask) -> np.ndarray:
            return np.concatenate([values, np.zeros(len(lower), values.dtype)])

        return replace(
            self,
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            start=padded(self.start),
            tie=padded(self.tie),
            lot=None if self.lot is None else padded(self.lot),
            closeout=None if self.closeout is None else padded(self.closeout),
        )
