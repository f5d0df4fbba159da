"""The values that a variable traded in whole lots may take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, ragged
from rebal.problem.definition import ExcludedIntervals, Problem

# Two weights this near are the same number of shares.
SAME = 1e-12


@dataclass(frozen=True)
class Lattice:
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
    def unbounded(problem: Problem) -> Lattice:
        """Of the bounds, only what never gives way: no short beyond the one allowed or the one held today."""
        assert problem.lot is not None
        closeout = np.zeros(problem.size, bool) if problem.closeout is None else problem.closeout
        lower = np.minimum(np.minimum(problem.lower, problem.start), 0.0)
        upper = np.full(problem.size, np.inf)
        return Lattice(problem.start, problem.lot, closeout, lower, upper, *_padded(problem.holes, problem.size))

    @cached_property
    def same(self) -> Floats:
        """`SAME`, or less for a penny stock in a giant fund."""
        return np.where(self.lot > 0, np.minimum(SAME, 1e-3 * self.lot), SAME)

    @cached_property
    def may_stay(self) -> Mask:
        """Whether not trading is plainly among the points."""
        start = self.start[:, None]
        in_a_hole = ((self.hole_low < start) & (start < self.hole_high)).any(axis=1)
        may_stay: Mask = (self.lower <= self.start) & (self.start <= self.upper) & ~in_a_hole
        return may_stay

    def within(self, var: Ints, lower: Floats, upper: Floats) -> Lattice:
        """The points within these bounds. A variable that has none keeps its nearest, or both if two are as near."""
        bounded = replace(self, lower=np.maximum(lower, self.lower), upper=upper.copy())
        var = var[~bounded.may_stay[var]]
        none = var[np.isinf(bounded.nearest(var, self.start[var]))] if len(var) else var
        if len(none):
            low, high, start = lower[none], upper[none], self.start[none]
            under, over = self.seek(none, low, -1), self.seek(none, high, 1)
            lean = np.nan_to_num((over - high) - (low - under))
            stays = ((low <= start) & (start <= high)) | (np.isinf(under) & np.isinf(over))
            bounded.lower[none] = np.where(stays, start, np.where(lean > -SAME, under, over))
            bounded.upper[none] = np.where(stays, start, np.where(lean < SAME, over, under))
            bounded = replace(bounded, hole_low=self.hole_low.copy())
            bounded.hole_low[none[stays]] = np.nan
        return bounded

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


def _padded(holes: ExcludedIntervals, size: int) -> tuple[Floats, Floats]:
    counts = np.bincount(holes.var, minlength=size)
    order = np.argsort(holes.var, kind="stable")
    place = ragged(counts) if len(order) else (order, order)
    low, high = np.full((2, size, counts.max(initial=0)), np.nan)
    low[place], high[place] = holes.low[order], holes.high[order]
    return low, high
