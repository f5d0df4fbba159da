"""Preemptive goal programming: every range and target as a one-sided goal, ranked by what gives way last."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import FEASIBILITY, Level
from rebal.problem.evaluator import Candidate, Evaluator
from rebal.problem.lot_grid import most_leftover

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
    INVESTED = 3  # an account that holds no cash leaves at most a lot of each security. This is the last hard rank.
    HIGH = 4  # the soft limits, in the order of `Level`
    MEDIUM = 5
    LOW = 6
    SLACK = 7
    IDLE = 8  # an account that holds no cash leaves less than it could spend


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
        hard = np.delete(np.arange(evaluator.size), evaluator.budget_rows)
        soft = np.flatnonzero((rows.level > Level.HARD) & ~evaluator.priced)
        floor = np.concatenate([rows.floor, problem.lower[watched], [-np.inf]])[hard]
        ceiling = np.concatenate([rows.ceiling, problem.upper[watched], [SOLVER_ERROR]])[hard]
        # Cash has a second range. A floor above zero may give way, as any row may, but zero does not.
        cash, zero = evaluator.quantity[evaluator.cash.outputs], problem.lower[evaluator.cash.outputs] > 0
        floor = np.concatenate([floor, np.where(zero, 0.0, -np.inf), rows.lower[soft]])
        ceiling = np.concatenate([ceiling, most_leftover(problem), rows.upper[soft]])
        hard, ones = np.append(hard, cash), np.ones(len(hard) + len(cash))
        kept = np.flatnonzero(np.isfinite(target := np.append(-floor, ceiling)))
        line, sense, target = kept % len(floor), np.where(kept < len(floor), -1.0, 1.0), target[kept]
        quantity, level = np.append(hard, soft)[line], np.append(0 * hard, rows.level[soft])[line]
        weight = np.concatenate([ones, rows.below[soft], ones, rows.above[soft]])[kept]

        now, best = sense * today.values[quantity] - target, sense * relaxed.values[quantity] - target
        is_broken = np.isin(line, line[now > SOLVER_ERROR])
        rank = np.where(level == Level.HARD, Rank.HELD + is_broken, Rank.INVESTED + level)
        # A speck that is there today, and that the fractional answer lets be, is not worth a trade.
        tolerance = EXACT * np.maximum(np.abs(target), 1.0) + np.minimum(now, best).clip(0, SOLVER_ERROR)
        tolerance[absorbed[quantity]] = SOLVER_ERROR
        tolerance[(ceiling - floor)[line] < SOLVER_ERROR] = UNSEEN
        for budget, own in zip(problem.budgets, quantity == cash[:, None], strict=True):
            tolerance[own & ((sense < 0) | budget.leftover)] = (
                SOLVER_ERROR if absorbed[quantity[own]].any() else _NO_CASH
            )
            rank[own & (sense < 0) & (target >= 0)] = Rank.CASH
            capped = own & (sense > 0) & budget.leftover
            rank[capped] = np.where(target[capped] == problem.upper[budget.cash], Rank.IDLE, Rank.INVESTED)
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
        return bool(((self.achieved(point) - self.target > unseen) & (self.rank <= Rank.INVESTED)).any())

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
