"""Peels a problem's non-convex parts from the outside in: fees, then curves, then disjuncts."""

from __future__ import annotations

from rebal.arrays import Floats
from rebal.problem.definition import Problem
from rebal.problem.solution import Options, Solution, WarmStart
from rebal.solve.nonconvex.cash_as_slack import CashAsSlack
from rebal.solve.nonconvex.disjunctive.bound_tightening import with_whole_counts, without_idle_sides
from rebal.solve.nonconvex.disjunctive.search import Aim
from rebal.solve.nonconvex.fee_fixed_point import Fees
from rebal.solve.nonconvex.smooth.multistart import search_with_curves


def route(problem: Problem, options: Options, warm: WarmStart | None, guess: Floats | None, aim: Aim) -> Solution:
    problem = with_whole_counts(without_idle_sides(problem))
    fees = Fees(problem)
    if len(fees.rows) and (slack := CashAsSlack.of(problem)):
        return slack.restored(search_with_curves(slack.problem, options, warm, guess, aim))
    if len(fees.rows):
        return fees.minimize(options, warm, guess, aim)
    return search_with_curves(problem, options, warm, guess, aim)
