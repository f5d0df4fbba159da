"""Every bound, range and target as a one-sided limit on a quantity, ranked by what gives way last."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import FEASIBILITY, Level
from rebal.solve.rounding.ledger import Ledger, Point

# Each `Level` has two ranks. The first is for hard limits met today, and soft ones that the fractional answer meets.
CASH, HELD, BROKEN = 0, 1, 2
SLACK = 2 * Level.SLACK + 1
IDLE = SLACK + 2
# Whole lots are exact, so a limit is passed only as arithmetic errs. Cash has less room than the audit gives it.
EXACT, _NO_CASH = 1e-11, 5e-14
# For what a convex solver sets, and for a range so narrow that lots could hardly hit it.
TOLERANCE = 2 * FEASIBILITY
# A miss that the audit does not yet call a breach.
_UNSEEN = 9 * FEASIBILITY


@dataclass(frozen=True)
class Box:
    """Bounds per quantity, and what a unit beyond each weighs."""

    lower: Floats
    upper: Floats
    below: Floats
    above: Floats

    def take(self, chosen: Ints) -> Box:
        return Box(self.lower[chosen], self.upper[chosen], self.below[chosen], self.above[chosen])

    def outside(self, values: Floats) -> Mask:
        return (values < self.lower) | (values > self.upper)

    def holds(self, point: Point) -> bool:
        return not self.outside(point.values).any()

    def __and__(self, other: Box) -> Box:
        return replace(other, lower=np.maximum(self.lower, other.lower), upper=np.minimum(self.upper, other.upper))

    def misses(self, values: Floats) -> Floats:
        return self.below * np.maximum(self.lower - values, 0.0) + self.above * np.maximum(values - self.upper, 0.0)


@dataclass(frozen=True)
class Limits:
    """`way` x the quantity is at most `target`. The search settles for `aim`, which is never tighter."""

    size: int  # of the quantities
    quantity: Ints
    way: Floats
    target: Floats
    aim: Floats
    tolerance: Floats
    weight: Floats
    rank: Ints

    @staticmethod
    def of(ledger: Ledger, today: Point, ideal: Point, absorbed: Mask) -> Limits:
        """`absorbed` tells the quantities that a convex solver may set, and then only to its own accuracy."""
        problem, rows, watched = ledger.problem, ledger.problem.rows, ledger.watched
        soft = np.flatnonzero((rows.level > Level.HARD) & ~ledger.priced)
        hard = np.delete(np.arange(ledger.size), ledger.budget_rows)
        floor = np.concatenate([rows.floor, problem.lower[watched]])
        ceiling = np.concatenate([rows.ceiling, problem.upper[watched]])
        counts = [len(hard), len(hard), len(soft), len(soft)]
        quantity, way = np.concatenate([hard, hard, soft, soft]), np.repeat([-1.0, 1.0, -1.0, 1.0], counts)
        target = way * np.concatenate([floor[hard], ceiling[hard], rows.lower[soft], rows.upper[soft]])
        weight = np.concatenate([np.ones(2 * len(hard)), rows.below[soft], rows.above[soft]])
        level = np.concatenate([np.zeros(2 * len(hard), np.intp), rows.level[soft], rows.level[soft]])
        kept = np.flatnonzero(np.isfinite(target))
        quantity, way, target, weight, level = quantity[kept], way[kept], target[kept], weight[kept], level[kept]

        now, best = way * today.values[quantity] - target, way * ideal.values[quantity] - target
        rank = 2 * level + 1 + (np.where(level == Level.HARD, now, best) > TOLERANCE)
        # A speck that is there today, and that the fractional answer lets be, is not worth a trade.
        tolerance = EXACT * np.maximum(np.abs(target), 1.0) + np.minimum(now, best).clip(0, TOLERANCE)
        width = np.concatenate([(ceiling - floor)[hard]] * 2 + [(rows.upper - rows.lower)[soft]] * 2)[kept]
        tolerance[absorbed[quantity] | (width < TOLERANCE)] = TOLERANCE
        tolerance[(width < TOLERANCE) & (np.abs(now) <= _UNSEEN)] = _UNSEEN
        for budget in problem.budgets:
            cash = ledger.quantity[budget.cash]
            floors = (quantity == cash) & (way < 0)
            rank[floors], tolerance[floors] = CASH, TOLERANCE if absorbed[cash] else _NO_CASH
            if budget.leftover:
                ceilings = (quantity == cash) & (way > 0)
                rank[ceilings], tolerance[ceilings] = IDLE, TOLERANCE if absorbed[cash] else _NO_CASH
        return Limits(ledger.size, quantity, way, target, target, tolerance, weight, rank)

    @property
    def level(self) -> Ints:
        """0 for cash, 1 for the hard limits, and so on: ranks in pairs."""
        return (self.rank + 1) // 2

    def excess(self, point: Point) -> Floats:
        """How far each limit is beyond its aim: 0 within the tolerance."""
        achieved = self.way * point.values[self.quantity]
        return np.where(achieved > self.aim + self.tolerance, achieved - self.aim, 0.0)

    def off_target(self, point: Point) -> Mask:
        return self.way * point.values[self.quantity] > self.target + self.tolerance

    def breached(self, point: Point) -> bool:
        """Whether a hard limit is missed by enough for the audit to notice."""
        beyond = self.way * point.values[self.quantity] - self.target
        return bool(((beyond > np.where(self.rank == CASH, self.tolerance, _UNSEEN)) & (self.rank <= BROKEN)).any())

    def box(self, chosen: Mask, *, tolerant: bool = True) -> Box:
        """The tightest aims among the chosen limits."""
        chosen_at = np.flatnonzero(chosen)
        side = self.quantity[chosen_at] + self.size * (self.way[chosen_at] > 0)
        bound, weight = np.full(2 * self.size, np.inf), np.zeros(2 * self.size)
        np.minimum.at(bound, side, (self.aim + tolerant * self.tolerance)[chosen_at])
        weight[side] = self.weight[chosen_at]
        return Box(-bound[: self.size], bound[self.size :], weight[: self.size], weight[self.size :])

    def conceding(self, point: Point, chosen: Mask) -> Limits:
        """The chosen limits settle for what `point` achieves."""
        achieved = self.way * point.values[self.quantity]
        return replace(self, aim=np.where(chosen & (self.excess(point) > 0), achieved, self.aim))

    def insisting(self, chosen: Mask) -> Limits:
        return replace(self, aim=np.where(chosen, self.target, self.aim))

    def only_hard(self, most_idle: float) -> Limits:
        """No soft limit counts, and a narrow range is as wide as the audit sees it."""
        hard = self.rank <= BROKEN
        aim = np.where(hard, self.aim, np.where(self.rank == IDLE, most_idle, np.inf))
        is_narrow = hard & (self.rank != CASH) & (self.aim > self.target)
        return replace(self, aim=aim, tolerance=np.where(is_narrow, _UNSEEN, self.tolerance))

    def attainable(self, ideal: Point, share: Floats) -> Limits:
        """Aims that whole lots can be expected to meet, given what one lot does to each quantity.

        A soft limit that the fractional answer misses is missed by less than a lot more. A range narrower than a lot
        becomes a lot wide, at the expense of its least firm side.
        """
        nearly = 0.999 * share[self.quantity]
        missed = (self.rank > BROKEN) & (self.rank < IDLE) & self.off_target(ideal)
        limits = replace(self, aim=np.where(missed, self.way * ideal.values[self.quantity] + nearly, self.aim))
        felt = np.flatnonzero(nearly > 0)
        aim, nearly, level = limits.aim.copy(), nearly[felt], self.level[felt]
        quantity, side = np.unique(self.quantity[felt], return_inverse=True)[1], (self.way[felt] > 0) * 1
        for firmness in np.unique(level[level > CASH]):
            for part in (0.5, 1.0):
                bound = np.full((2, len(felt)), np.inf)
                np.minimum.at(
                    bound, (side, quantity), np.where(level <= firmness, aim[felt] + self.tolerance[felt], np.inf)
                )
                aim[felt] += part * np.maximum(nearly - bound.sum(axis=0)[quantity], 0.0) * (level == firmness)
        return replace(self, aim=aim)

    def standing(self, point: Point) -> Floats:
        """Compared in order: level by level each rank's weighted excess, then the first ranks' near misses."""
        excess = totals(self.rank, self.weight * self.excess(point), IDLE + 1)
        near = (self.rank <= BROKEN) | (self.rank % 2 == 1)
        off = totals(self.level, near & self.off_target(point), Level.SLACK + 3)
        levels = np.column_stack([excess[HELD:IDLE].reshape(-1, 2), off[1:-1]])
        return np.concatenate([[excess[CASH] * EXACT / _NO_CASH], levels.ravel(), excess[IDLE:]])
