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


def minimize_in_lots(
    problem: Problem, options: Options, guess: Floats | None = None, node_limit: int = 2000
) -> Solution:
    """Branch and bound that honours `lot`, for small problems. It seeks the optimum whatever `options.gap` is."""
    from rebal.solve.nonconvex.lot_branching import search_in_lots

    return search_in_lots(problem, options, _fitted(problem, guess), node_limit)


def toward_lots(problem: Problem) -> Problem:
    """The problem with only the choices that whole lots can make. It is the same object if there are no choices.

    Otherwise a search may spend a trade or a name on a sale that no number of lots comes to.
    """
    if problem.lot is None or not (len(problem.holes.var) or problem.rows.sums.is_step.any()):
        return problem
    from rebal.solve.nonconvex.lot_branching import with_whole_edges

    return with_whole_edges(problem)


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
