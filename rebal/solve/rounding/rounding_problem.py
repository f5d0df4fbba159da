"""One rounding: the problem, its fractional answer, and what the whole-lot answer should aim for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import FEASIBILITY, Definition, Problem
from rebal.problem.evaluator import Candidate, Evaluator, places
from rebal.problem.lot_grid import LotGrid
from rebal.problem.solution import Options, Solution
from rebal.problem.sums import STEP_TOLERANCE, Kind, direction
from rebal.solve.rounding.goals import EXACT, Goals, Rank
from rebal.solve.rounding.move_effects import MoveEffects
from rebal.tolerances import ROUNDOFF

# An allowance of "less than a lot" is this share of one.
_NEARLY = 0.999
# A slack's target that is narrower than this share of a lot is a point, which a list can only come near.
_POINT = 0.05
# Idle cash below the first weight is never worth spending. Below the second, not on a name that has no trade yet.
_DUST, IMMATERIAL = 1e-7, 1e-4
_NO_COST = 1e-16  # what arithmetic leaves of an objective of 0


@dataclass(frozen=True)
class RoundingProblem:
    evaluator: Evaluator
    grid: LotGrid
    goals: Goals
    today: Candidate
    relaxed: Candidate  # the fractional answer
    duals: Floats  # per quantity, in the fractional answer
    integer: Ints  # the variables that may trade, in lots
    continuous: Ints  # those that may take any value: fractional funds, later periods, thresholds
    absorbed: Mask  # the quantities that depend on continuous variables
    options: Options

    @staticmethod
    def of(problem: Problem, fractional: Solution, options: Options) -> RoundingProblem:
        assert problem.lot is not None and fractional.x is not None
        evaluator, lower, upper, start = Evaluator(problem), problem.lower, problem.upper, problem.start
        plain = ~evaluator.is_derived
        is_integer = plain & (problem.lot > 0) & ((lower != upper) | (np.abs(lower - start) > ROUNDOFF))
        is_continuous = plain & ~is_integer & (lower < upper)
        integer, continuous = np.flatnonzero(is_integer), np.flatnonzero(is_continuous)
        # To a solver, a suspended stock worth a dollar is as good as sold. That is no reason to sell it.
        is_speck = is_integer & (fractional.x == 0) & (np.abs(start) <= STEP_TOLERANCE)
        x = np.where(is_speck, start.clip(lower, upper), fractional.x)
        relaxed = evaluator.at(np.where(plain & (lower == upper), lower, x))
        absorbed = evaluator.reached(is_continuous) if len(continuous) else np.zeros(evaluator.size, bool)
        today = evaluator.at(start)
        goals = Goals.of(evaluator, today, relaxed, absorbed)

        # Budgets hold by themselves and the grid keeps the holdings' bounds, so neither has a dual here.
        duals, rows = np.zeros(evaluator.size), len(problem.rows)
        if fractional.row_duals is not None and fractional.bound_duals is not None:
            duals[:-1] = np.append(fractional.row_duals[:rows], fractional.bound_duals[evaluator.watched])
        duals[evaluator.budget_rows] = 0.0
        grid = LotGrid.of(problem, integer)
        task = RoundingProblem(evaluator, grid, goals, today, relaxed, duals, integer, continuous, absorbed, options)
        return task.with_goals(_allowing_leftover(task.with_goals(_allowing_a_lot(task))))

    @property
    def problem(self) -> Problem:
        return self.evaluator.problem

    @cached_property
    def traded(self) -> Ints:
        """The securities that the fractional answer trades and does not close. Rounding these surprises nobody."""
        x, same = self.relaxed.x[self.integer], self.grid.same[self.integer]
        return self.integer[(np.abs(x - self.problem.start[self.integer]) > same) & (np.abs(x) > same)]

    @cached_property
    def funds(self) -> Ints:
        """The securities that trade in any amount, in the accounts and the period that also have lots."""
        spent = self.evaluator.cash.sums
        has_lots = totals(spent.row, self.grid.lot[spent.var], len(spent)) > 0
        return np.intersect1d(self.continuous, spent.var[has_lots[spent.row] & (spent.kind == Kind.LINEAR)])

    @cached_property
    def pooled(self) -> tuple[Ints, Floats]:
        """Per variable: the household's holding that it is part of, or -1; and what a unit of it adds to that."""
        output, share, objective = np.full(self.problem.size, -1), np.ones(self.problem.size), self.problem.objective
        for block in reversed(self.problem.derived):
            if isinstance(block, Definition) and block.sums.is_linear and not block.at_least:
                sums, is_curved = block.sums, np.isin(block.outputs, objective.var[objective.is_curved])
                several = totals(sums.row, np.isin(sums.var, self.integer), len(sums)) > 1
                sums = sums.keep_terms((is_curved & several)[sums.row])
                output[sums.var], share[sums.var] = block.outputs[sums.row], sums.coef
        return output, share

    def heuristic_box(self) -> tuple[Floats, Floats]:
        """The goals, with each derived variable on the side of its holes and steps where the fractional answer is.

        The effects of single trades cannot show that two of them together take an issuer past 5%.
        """
        (lower, upper), x, quantity = self.goals.box(), self.relaxed.x, self.evaluator.quantity
        if len(self.evaluator.watched) > len(self.problem.budgets):
            holes, steps = self.problem.holes, self.problem.rows.sums
            steps = steps.keep_terms(steps.is_step & (direction(steps.kind) * (x[steps.var] - steps.at) <= FEASIBILITY))
            under = x[holes.var] - holes.low < holes.high - x[holes.var]
            place, is_cap = quantity[np.append(steps.var, holes.var)], np.append(steps.kind == Kind.ABOVE, under)
            at = np.append(steps.at, np.where(under, holes.low, holes.high))
            np.minimum.at(upper, place[is_cap & (place >= 0)], at[is_cap & (place >= 0)] + ROUNDOFF)
            np.maximum.at(lower, place[~is_cap & (place >= 0)], at[~is_cap & (place >= 0)] - ROUNDOFF)
        return lower, np.maximum(lower, upper)

    def by_rounding(self, point: Candidate, var: Ints) -> Ints:
        """Those rounded furthest come first: they cost least to round the other way."""
        return var[np.argsort(-np.abs(point.x[var] - self.relaxed.x[var]) / self.grid.lot[var], kind="stable")]

    def rounded(self, x: Floats) -> Candidate:
        x, var = x.copy(), self.integer
        var = var[(x[var] != self.grid.start[var]) | ~self.grid.may_stay[var]]
        x[var] = self.grid.nearest(var, x[var])
        return self.evaluator.at(x)

    def with_goals(self, goals: Goals) -> RoundingProblem:
        return self if goals is self.goals else replace(self, goals=goals)

    def meets(self, point: Candidate) -> bool:
        return not self.goals.excess(point).any()

    def best(self, *lists: Candidate) -> Candidate:
        """The one that misses the goals least, then costs least, then leaves fewest stubs, then trades least."""
        return reduce(self._better, lists)

    def _better(self, first: Candidate, other: Candidate) -> Candidate:
        mine, others = self.goals.deviations(first), self.goals.deviations(other)
        decisive = np.flatnonzero((np.abs(mine - others) > EXACT) | ((mine > 0) != (others > 0)))
        if len(decisive):
            return other if others[decisive[0]] < mine[decisive[0]] else first
        if abs(first.cost - other.cost) > ROUNDOFF * abs(first.cost) + _NO_COST:
            return other if other.cost < first.cost else first
        start, tie, closed = self.problem.start, self.problem.tie, self.integer[self.relaxed.x[self.integer] == 0]
        if stubs := np.count_nonzero(other.x[closed]) - np.count_nonzero(first.x[closed]):
            return other if stubs < 0 else first
        return other if tie @ (other.x - start) ** 2 < tie @ (first.x - start) ** 2 * (1 - ROUNDOFF) else first


def _allowing_a_lot(task: RoundingProblem) -> Goals:
    """A soft limit that fractions miss may be missed by a lot more, and a slack's point target by half a lot.

    A lot is here the lower quartile of what one lot of a security does to the quantity.
    """
    goals, relaxed, var = task.goals, task.relaxed, task.integer
    soft = (goals.rank > Rank.INVESTED) & (goals.rank < Rank.IDLE)
    if not soft.any() or not len(var):
        return goals
    either_way = relaxed.x[var, None] + task.grid.lot[var, None] * [1, -1]
    changes = MoveEffects(task.evaluator, relaxed, var, either_way).quantities.merged()
    size, lot = np.abs(changes.amount).max(axis=1), np.zeros(goals.size)
    felt = np.flatnonzero(size > task.grid.same[var][changes.name])
    felt = felt[np.lexsort((size[felt], changes.item[felt]))]
    quantity, first, count = np.unique(changes.item[felt], return_index=True, return_counts=True)
    lot[quantity] = _NEARLY * size[felt[first + (count - 1) // 4]]
    lower, upper = goals.only(soft).box()
    is_point = (goals.rank == Rank.SLACK) & (upper - lower < _POINT * lot)[goals.quantity]
    allowed = goals.allowed + is_point * lot[goals.quantity] / 2
    missed = soft & (goals.excess(relaxed) > 0)
    return replace(goals, allowed=np.where(missed, goals.achieved(relaxed) + lot[goals.quantity], allowed))


def _allowing_leftover(task: RoundingProblem) -> Goals:
    """An account without cash may leave less than the cheapest further lot of what it holds, where the rows allow one.

    It may leave nothing if it holds a fund that trades in any amount.
    """
    goals, grid, x, cash = task.goals, task.grid, task.relaxed.x, task.evaluator.cash
    idle = np.flatnonzero(goals.rank == Rank.IDLE)
    if not len(idle):
        return goals
    account = np.full(len(x), -1)
    paid_for = cash.sums.kind == Kind.LINEAR
    account[cash.sums.var[paid_for]] = task.evaluator.quantity[cash.outputs][cash.sums.row[paid_for]]

    def cheapest(var: Ints, price: Floats) -> Floats:
        least = np.full(goals.size, np.inf)
        np.minimum.at(least, account[var], np.where(x[var] + price <= task.problem.upper[var], price, np.inf))
        return least[goals.quantity[idle]]

    least = cheapest(task.traded, grid.lot[task.traded])
    if least.max() > IMMATERIAL:
        var = task.integer[(x[task.integer] != 0) & (account[task.integer] >= 0)]
        more = x[var] + grid.lot[var]
        more = np.where(np.isin(var, task.traded), more, grid.seek(var, more, 1))
        var, more = var[np.isfinite(more)], more[np.isfinite(more)]
        changes = MoveEffects(task.evaluator, task.relaxed, var, more[:, None]).quantities.merged()
        lower, upper = goals.only((goals.rank > Rank.CASH) & (goals.rank < Rank.IDLE)).box()
        after = task.relaxed.values[changes.item] + changes.amount[:, 0]
        free = places(changes.name[(after < lower[changes.item]) | (after > upper[changes.item])], len(var)) < 0
        unblocked, price = cheapest(var[free], (more - x[var])[free]), cheapest(var, more - x[var])
        least = np.where(np.isfinite(unblocked), unblocked, price)
        least = np.where(np.isfinite(least), least, grid.lot[task.integer].max(initial=0.0))
    funds = task.funds[x[task.funds] != 0] if len(task.continuous) else task.continuous
    allowed = goals.allowed.copy()
    allowed[idle] += np.where(
        np.isfinite(cheapest(funds, least.max() + 0 * x[funds])), 0.0, (_NEARLY * least).clip(_DUST)
    )
    return replace(goals, allowed=allowed)
