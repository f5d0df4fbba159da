"""Budgets that pay fees, in the usual case that nothing depends on how much cash is left.

Then cash is the slack variable of `holdings + fees <= budget - least cash`, which is convex and takes one solve.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Ints
from rebal.problem.definition import Definition, Problem
from rebal.problem.solution import Solution
from rebal.problem.sums import Kind
from rebal.tolerances import NO_WEIGHT


@dataclass(frozen=True)
class CashAsSlack:
    problem: Problem  # with the cash fixed at its least, and the budgets as upper limits
    _rows: Ints
    _cash: Ints

    @staticmethod
    def of(problem: Problem) -> CashAsSlack | None:
        """None if a bound, another row or the objective minds the cash, or if it could be needed to break a tie."""
        rows, cash = np.array([(one.row, one.cash) for one in problem.budgets], np.intp).T
        objective, curved = problem.objective, np.zeros(problem.size, bool)
        curved[objective.var[(objective.kind == Kind.SQUARE) & (objective.coef > 0)]] = True
        curved[cash] = True
        uses = [problem.rows.sums.var, objective.var[objective.coef != 0], problem.holes.var]
        uses += [block.sums.var if isinstance(block, Definition) else block.inputs for block in problem.derived]
        if (
            (np.bincount(np.concatenate(uses), minlength=problem.size)[cash] != 1).any()
            or not (np.isfinite(problem.lower[cash]) & np.isinf(problem.upper[cash])).all()
            or ((problem.tie > 0) & (problem.lower < problem.upper) & ~curved).any()
        ):
            return None
        upper, least = problem.upper.copy(), problem.rows.lower.copy()
        upper[cash], least[rows] = problem.lower[cash], -np.inf
        return CashAsSlack(
            replace(problem, upper=upper, rows=problem.rows.between(least, problem.rows.upper)), rows, cash
        )

    def restored(self, solution: Solution) -> Solution:
        if solution.x is None:
            return solution
        x, rows = solution.x.copy(), self.problem.rows
        left = (rows.upper - rows.values(x))[self._rows]
        x[self._cash] += np.where(left > NO_WEIGHT, left, 0.0)
        return replace(solution, x=x)
