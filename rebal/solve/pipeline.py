"""A whole problem: first in any amounts, then in whole lots."""

from __future__ import annotations

from dataclasses import replace

from rebal.arrays import Floats
from rebal.problem.definition import Problem
from rebal.problem.lot_grid import most_leftover, with_whole_edges
from rebal.problem.solution import Options, Solution, Status, WarmStart, standing
from rebal.solve import nonconvex
from rebal.solve.lexicographic import solve_lexicographic
from rebal.stages import stage


def solve(problem: Problem, options: Options, warm: WarmStart | None = None, guess: Floats | None = None) -> Solution:
    with stage("solve in any amounts") as running:
        narrowed, first = _toward_lots(problem), options.built_in() if _sent_in_lots(problem, options) else options
        fractional = solve_lexicographic(narrowed, first, warm, guess)
        if narrowed is not problem and fractional.status in ("infeasible", "not_found", "numerical"):
            # Where only whole lots stand in the way, the nearest list is still owed.
            fractional = solve_lexicographic(problem, first, warm, guess)
        running.gain = standing(fractional.objective, fractional.bound)
    return in_lots(problem, fractional, options)


def in_lots(problem: Problem, fractional: Solution, options: Options) -> Solution:
    if fractional.x is None or problem.lot is None:
        return fractional
    from rebal.solve.nonconvex.screening import Screened, near_scenarios
    from rebal.solve.rounding import round_to_lots

    def rounded(near: Screened) -> Solution:
        if not _sent_in_lots(problem, options):
            return round_to_lots(near.problem, near.narrowed(fractional), options)
        from rebal.solve.external_lots import round_externally

        return round_externally(near.problem, near.narrowed(fractional), options)

    with stage("round to whole lots") as running:
        whole = near_scenarios(problem, fractional.x, rounded)
        running.gain = standing(whole.objective, whole.bound)
    return replace(whole, fractional=fractional.x, pressed=fractional.pressed)


def probe_in_lots(problem: Problem, options: Options) -> Status:
    """Whether a list in whole lots meets the rows, which must all be hard: `feasible`, `infeasible` or neither."""
    from rebal.solve.rounding import find_any_list

    if problem.lot is not None:
        # Whole lots may leave cash in an account that holds none.
        upper, budgets = problem.upper.copy(), tuple(replace(one, leftover=False) for one in problem.budgets)
        for budget, most in zip(problem.budgets, most_leftover(problem), strict=True):
            upper[budget.cash] = most if budget.leftover else upper[budget.cash]
        problem = with_whole_edges(replace(problem, upper=upper, budgets=budgets))
    found = nonconvex.probe(problem, options)
    if found.x is None:
        return found.status
    return "feasible" if problem.lot is None else find_any_list(problem, Solution("feasible", found.x), options)


def _sent_in_lots(problem: Problem, options: Options) -> bool:
    """A named solver then gets the problem once, with all its integers, and has the whole time for that."""
    lot = problem.lot
    return bool(options.external) and lot is not None and bool(lot[problem.lower < problem.upper].any())


def _toward_lots(problem: Problem) -> Problem:
    """Otherwise a search may spend a trade or a name on a sale that no number of lots comes to."""
    has_choices = len(problem.holes.var) or problem.rows.sums.is_step.any()
    return with_whole_edges(problem) if has_choices and problem.lot is not None else problem
