"""The values that a variable traded in whole lots may take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, ragged, totals
from rebal.problem.definition import FEASIBILITY, ExcludedIntervals, Problem
from rebal.problem.sums import Kind
from rebal.tolerances import ROUNDOFF

_HAIR = 1e-3  # of a lot: weights that are nearer are the same number of shares, however small a share is


@dataclass(frozen=True)
class LotGrid:
    """Start plus whole lots, or 0 where a position may be closed; within the bounds and outside the holes.

    Arrays are per variable of the problem. Methods take lotted variables, and values that broadcast with them.
    """

    start: Floats
    lot: Floats
    closeout: Mask
    lower: Floats
    upper: Floats
    hole_low: Floats  # variables x holes, padded with NaN
    hole_high: Floats

    @staticmethod
    def of(problem: Problem, var: Ints) -> LotGrid:
        """A variable whose bounds hold no point keeps the nearest, or both if two are as near. It opens no short."""
        assert problem.lot is not None
        closeout = np.zeros(problem.size, bool) if problem.closeout is None else problem.closeout
        holes = _padded(problem.holes, problem.size)
        bounded = LotGrid(problem.start, problem.lot, closeout, problem.lower.copy(), problem.upper.copy(), *holes)
        var = var[~bounded.may_stay[var]]
        none = var[np.isinf(bounded.nearest(var, problem.start[var]))] if len(var) else var
        if not len(none):
            return bounded
        floor = np.minimum(np.minimum(problem.lower, problem.start), 0.0)
        free = replace(bounded, lower=floor, upper=np.full(problem.size, np.inf))
        low, high, start = problem.lower[none], problem.upper[none], problem.start[none]
        under, over = free.seek(none, low, -1), free.seek(none, high, 1)
        lean = np.nan_to_num((over - high) - (low - under))
        stays = ((low <= start) & (start <= high)) | (np.isinf(under) & np.isinf(over))
        bounded.lower[none] = np.where(stays, start, np.where(lean > -ROUNDOFF, under, over))
        bounded.upper[none] = np.where(stays, start, np.where(lean < ROUNDOFF, over, under))
        bounded.hole_low[none[stays]] = np.nan
        return replace(bounded)

    @cached_property
    def same(self) -> Floats:
        """Two weights this near are the same number of shares."""
        return np.where(self.lot > 0, np.minimum(ROUNDOFF, _HAIR * self.lot), ROUNDOFF)

    @cached_property
    def may_stay(self) -> Mask:
        """Whether not trading is plainly among the points."""
        start = self.start[:, None]
        in_a_hole = ((self.hole_low < start) & (start < self.hole_high)).any(axis=1)
        may_stay: Mask = (self.lower <= self.start) & (self.start <= self.upper) & ~in_a_hole
        return may_stay

    @cached_property
    def usual_lot(self) -> float:
        return float(np.median(self.lot[self.lot > 0]))

    @cached_property
    def is_odd(self) -> Mask:
        """Whether closing the position is a point of its own, between two others."""
        rest = np.abs((self.start + self.lot / 2) % np.where(self.lot > 0, self.lot, 1.0) - self.lot / 2)
        return self.closeout & (self.lot > 0) & (rest > self.same)

    def is_integer(self, size: int) -> Mask:
        """Of so many variables, which may be more than the problem's own."""
        return np.append(self.lot > 0, np.zeros(size - len(self.lot), bool))

    def are_neighbours(self, var: Ints, low: Floats, high: Floats) -> Mask:
        """Whether no point lies strictly between. For a variable that takes any value, one always does."""
        own = np.flatnonzero(self.is_integer(max(len(self.lot), var.max(initial=0) + 1))[var])
        found = np.zeros(len(var), bool)
        found[own] = self.step(var[own], low[own], 1) >= high[own] - self.same[var[own]]
        return found

    def seek(self, var: Ints, value: Floats, way: int) -> Floats:
        """The first point at or above `value` if `way` is 1, at or below it if -1. Infinite where there is none."""
        near, far = (self.lower, self.upper) if way > 0 else (self.upper, self.lower)
        enter, leave = (self.hole_low, self.hole_high) if way > 0 else (self.hole_high, self.hole_low)
        start, lot, closeout = way * self.start[var], self.lot[var], self.closeout[var]
        enter, leave = way * enter[var], way * leave[var]
        least, same = np.maximum(way * value, way * near[var]), self.same[var]
        while True:
            point = start + np.ceil((least - same - start) / lot) * lot
            point[(np.abs(point) <= same) | (closeout & (least <= same) & (point > 0))] = 0.0
            inside = ((point - same)[..., None] > enter) & ((point + same)[..., None] < leave)
            if not inside.any():
                return np.asarray(way * np.where(point <= way * far[var] + same, point, np.inf) + 0.0)
            least = np.maximum(point, np.where(inside, leave, -np.inf).max(axis=-1))

    def step(self, var: Ints, value: Floats, way: int, lots: Floats | float = 1.0) -> Floats:
        """The first point more than `lots` - 1 lots past `value`."""
        return self.seek(var, value + way * ((lots - 1) * self.lot[var] + 10 * self.same[var]), way)

    def nearest(self, var: Ints, value: Floats) -> Floats:
        """Halfway between two points, the smaller trade wins."""
        under, over = self.seek(var, value, -1), self.seek(var, value, 1)
        with np.errstate(invalid="ignore"):
            lean = (over - value) - (value - under)
        return np.where(lean > np.where(value > self.start[var], -1, 1) * self.same[var], under, over)


def with_whole_edges(problem: Problem) -> Problem:
    """Bounds moved inwards, and holes widened, to the next whole lot. No list in whole lots is lost."""
    assert problem.lot is not None
    endless, holes, var = np.full(problem.size, np.inf), problem.holes, np.flatnonzero(problem.lot)
    grid = LotGrid.of(replace(problem, lower=-endless, upper=endless, holes=ExcludedIntervals()), var)
    # A bound that is a solver's error away from a whole lot is taken to be on it.
    error = np.minimum(FEASIBILITY, _HAIR * problem.lot)
    lower, upper, low, high = (one.copy() for one in (problem.lower, problem.upper, holes.low, holes.high))
    lower[var], upper[var] = grid.seek(var, (lower - error)[var], 1), grid.seek(var, (upper + error)[var], -1)
    var = holes.var[own := np.flatnonzero(problem.lot[holes.var])]
    low[own], high[own] = grid.seek(var, low[own] + error[var], -1), grid.seek(var, high[own] - error[var], 1)
    return replace(problem, lower=lower, upper=upper, holes=ExcludedIntervals(holes.var, low, high))


def most_leftover(problem: Problem) -> Floats:
    """Per budget, what an account that holds no cash may leave uninvested: a lot of each security, futures included.

    It is endless for an account that holds cash, and for a period in which nothing trades in lots.
    """
    assert problem.lot is not None
    sums, rows = problem.rows.sums, np.array([budget.row for budget in problem.budgets], np.intp)
    own = totals(sums.row, problem.lot[sums.var] * (sums.kind == Kind.LINEAR), len(sums))[rows]
    is_capped = np.array([budget.leftover for budget in problem.budgets], bool) & (own > 0)
    return np.where(is_capped, own + problem.lot.sum() - own.sum(), np.inf)


def _padded(holes: ExcludedIntervals, size: int) -> tuple[Floats, Floats]:
    counts = np.bincount(holes.var, minlength=size)
    order = np.argsort(holes.var, kind="stable")
    place = ragged(counts) if len(order) else (order, order)
    low, high = np.full((2, size, counts.max(initial=0)), np.nan)
    low[place], high[place] = holes.low[order], holes.high[order]
    return low, high
