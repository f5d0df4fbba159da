"""Problems with discrete choices or other non-convex parts. A convex problem passes straight through."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.problem.definition import Problem
from rebal.problem.solution import Options, Solution, WarmStart
from rebal.solve import convex


def minimize(
    problem: Problem, options: Options, warm: WarmStart | None = None, guess: Floats | None = None
) -> Solution:
    """The best answer found, in any amounts: `lot` is ignored. A `guess` that is shorter is padded with `start`."""
    if not _pays_fees(problem) and (found := convex.minimize_if_convex(problem, options, warm)):
        return found
    from rebal.solve.nonconvex.disjunctive.search import Aim
    from rebal.solve.nonconvex.route import route
    from rebal.solve.nonconvex.screening import search_near_scenarios

    def search(near: Problem, allowed: Options, start: Floats | None) -> Solution:
        return route(near, allowed, warm, start, Aim.BEST)

    return search_near_scenarios(problem, options, _fitted(problem, guess), search)


def probe(problem: Problem, options: Options) -> Solution:
    """Any answer that meets the rows, or `infeasible` with proof, or `not_found`."""
    if convex.is_convex(problem):
        return convex.probe(problem, options)
    from rebal.solve.nonconvex.disjunctive.search import Aim, nearness
    from rebal.solve.nonconvex.route import route

    # An objective gives the rounding something to go by.
    nearest = replace(problem, objective=nearness(problem, problem.start))
    if convex.is_convex(nearest):
        return convex.probe(nearest, options)
    found = route(nearest, replace(options, ties=False), None, None, Aim.ANY)
    return replace(found, bound=None) if found.x is None else Solution("optimal", found.x, 0.0, solver=found.solver)


def _pays_fees(problem: Problem) -> bool:
    """Where nothing can be sold, a fee is linear and looks convex. It must still not be sought."""
    sums, budgets = problem.rows.sums, np.zeros(len(problem.rows), bool)
    budgets[[budget.row for budget in problem.budgets]] = True
    return not sums.is_linear and bool(sums.kind[budgets[sums.row]].any())


def _fitted(problem: Problem, guess: Floats | None) -> Floats | None:
    if guess is None:
        return None
    fitted = problem.start.copy()
    fitted[: len(guess)] = guess[: problem.size]
    return fitted
