"""Peels a problem's non-convex parts from the outside in: fees, then curves, then cells."""

from __future__ import annotations

from rebal.arrays import Floats
from rebal.problem.model import Problem
from rebal.problem.solution import Options, Solution
from rebal.solve.search.discrete import Aim
from rebal.solve.search.fees import Fees
from rebal.solve.search.ranges import with_whole_counts, without_idle_sides
from rebal.solve.search.smooth import search_with_curves


def route(problem: Problem, options: Options, warm: object, guess: Floats | None, aim: Aim) -> Solution:
    problem = with_whole_counts(without_idle_sides(problem))
    fees = Fees(problem)
    if len(fees.rows):
        return fees.minimize(options, warm, guess, aim)
    return search_with_curves(problem, options, warm, guess, aim)
