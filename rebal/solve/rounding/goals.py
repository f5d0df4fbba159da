"""Every range and target as a one-sided limit on a quantity, ranked by what gives way last."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import FEASIBILITY, Level
from rebal.solve.rounding.evaluator import Candidate, Evaluator

# Whole lots are exact, so a limit is passed only as arithmetic errs. Cash has less room still: it is never negative.
EXACT, _NO_CASH = 1e-11, 5e-14
# For what a convex solver sets.
SOLVER_ERROR = 2 * FEASIBILITY
# A miss that the audit does not yet call a breach. Only an equality is allowed as much.
UNSEEN = 9 * FEASIBILITY


class Rank(IntEnum):
    CASH = 0  # no money is spent that is not there
    HELD = 1  # a hard limit that today's holdings meet
    BROKEN = 2  # one that they do not
    HIGH = 3  # the soft limits, in the order of `Level`
    MEDIUM = 4
    LOW = 5
    SLACK = 6
    IDLE = 7  # the leftover of an account that holds no cash


@dataclass(frozen=True)
class Goals:
    """`sense` x the quantity should be at most `target`. The search settles for `allowed`, which is never tighter."""

    size: int  # of the quantities
    quantity: Ints
    sense: Floats
    target: Floats
    allowed: Floats
    tolerance: Floats
    weight: Floats
    rank: Ints

    @staticmethod
    def of(evaluator: Evaluator, today: Candidate, relaxed: Candidate, absorbed: Mask) -> Goals:
        """`absorbed` tells the quantities that a convex solver may set, and then only to its own accuracy."""
        problem, rows, watched = evaluator.problem, evaluator.problem.rows, evaluator.watched
        soft = np.flatnonzero((rows.level > Level.HARD) & ~evaluator.priced)
        hard = np.delete(np.arange(evaluator.size), evaluator.budget_rows)
        floor = np.append(np.concatenate([rows.floor, problem.lower[watched], [-np.inf]])[hard], rows.lower[soft])
        ceiling = np.concatenate([rows.ceiling, problem.upper[watched], [SOLVER_ERROR]])[hard]
        ceiling, ones = np.append(ceiling, rows.upper[soft]), np.ones(len(hard))
        kept = np.flatnonzero(np.isfinite(target := np.append(-floor, ceiling)))
        line, sense, target = kept % len(floor), np.where(kept < len(floor), -1.0, 1.0), target[kept]
        quantity, level = np.append(hard, soft)[line], np.append(0 * hard, rows.level[soft])[line]
        weight = np.concatenate([ones, rows.below[soft], ones, rows.above[soft]])[kept]

        now, best = sense * today.values[quantity] - target, sense * relaxed.values[quantity] - target
        rank = np.where(level == Level.HARD, Rank.HELD + (now > SOLVER_ERROR), Rank.BROKEN + level)
        # A speck that is there today, and that the fractional answer lets be, is not worth a trade.
        tolerance = EXACT * np.maximum(np.abs(target), 1.0) + np.minimum(now, best).clip(0, SOLVER_ERROR)
        tolerance[absorbed[quantity]] = SOLVER_ERROR
        tolerance[(ceiling - floor)[line] < SOLVER_ERROR] = UNSEEN
        for budget in problem.budgets:
            cash = evaluator.quantity[budget.cash]
            own = (quantity == cash) & ((sense < 0) | budget.leftover)
            tolerance[own] = SOLVER_ERROR if absorbed[cash] else _NO_CASH
            rank[own] = np.where(sense[own] > 0, Rank.IDLE, np.where(target[own] >= 0, Rank.CASH, rank[own]))
            # A floor above zero may give way, as any row may. Zero does not.
            if problem.lower[budget.cash] > 0:
                more = zip(
                    (quantity, sense, target, tolerance, weight, rank), (cash, -1, 0, _NO_CASH, 1, 0), strict=True
                )
                quantity, sense, target, tolerance, weight, rank = (np.append(*pair) for pair in more)
        return Goals(evaluator.size, quantity, sense, target, target, tolerance, weight, rank)

    def achieved(self, point: Candidate) -> Floats:
        return self.sense * point.values[self.quantity]

    def excess(self, point: Candidate) -> Floats:
        """How far each limit is beyond its allowed: 0 within the tolerance."""
        beyond = self.achieved(point) - self.allowed
        return np.where(beyond > self.tolerance, beyond, 0.0)

    def deviations(self, point: Candidate) -> Floats:
        """Each rank's weighted excess. Lists are compared by the first rank in which they differ."""
        return totals(self.rank, self.weight * self.excess(point), len(Rank))

    def breached(self, point: Candidate) -> bool:
        """Whether a hard limit is missed by enough for the audit to notice."""
        unseen = np.where(self.rank == Rank.CASH, self.tolerance, UNSEEN)
        return bool(((self.achieved(point) - self.target > unseen) & (self.rank <= Rank.BROKEN)).any())

    def box(self, *, tolerant: bool = True) -> tuple[Floats, Floats]:
        """Each quantity's lower and upper allowed."""
        bound = np.full(2 * self.size, np.inf)
        np.minimum.at(bound, self.quantity + self.size * (self.sense > 0), self.allowed + tolerant * self.tolerance)
        return -bound[: self.size], bound[self.size :]

    def only(self, chosen: Mask) -> Goals:
        return replace(self, allowed=np.where(chosen, self.allowed, np.inf))

    def relaxed_to(self, point: Candidate, chosen: Mask) -> Goals:
        """The chosen limits settle for what `point` achieves."""
        return replace(self, allowed=np.where(chosen & (self.excess(point) > 0), self.achieved(point), self.allowed))
