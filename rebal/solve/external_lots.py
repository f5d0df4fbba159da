"""Whole lots by the solver that the user names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.problem.definition import FEASIBILITY, Level, Problem, Rows
from rebal.problem.elastic import elastic
from rebal.problem.solution import Options, Solution, within_gap
from rebal.solve.nonconvex.disjunctive.mixed_integer import solve_with_integers
from rebal.solve.rounding import round_to_lots

# Of the time that is left: for the list that settles what may give way, and then for the named solver.
_FIRST_SHARE, _SOLVER_SHARE = 0.2, 0.9


def round_externally(problem: Problem, fractional: Solution, options: Options) -> Solution:
    """The solver's list is judged as any other that rounding finds, so a wrong one is never the answer."""
    ours = round_to_lots(problem, fractional, options.built_in().part(_FIRST_SHARE))
    assert ours.x is not None
    theirs = solve_with_integers(missing_no_more(problem, ours.x), options.part(_SOLVER_SHARE))
    if theirs is None or theirs.x is None or theirs.bound is None:
        return replace(ours, solver=f"{ours.solver} ({options.solver} gave no list)")
    best = round_to_lots(problem, fractional, options.built_in(), theirs.x[: problem.size])
    best = replace(best, solver=options.solver)
    if best.bound is None:
        return best
    bound = min(max(best.bound, theirs.bound), best.objective)
    status = "optimal" if within_gap(best.objective, bound, options.gap) else best.status
    return replace(best, status=status, bound=bound)


def missing_no_more(problem: Problem, x: Floats) -> Problem:
    """With hard rows only: each level may miss its targets by as much as `x` does, and as much cash may be left over.

    Slacks, priorities and left-over cash rank portfolios ahead of the objective, which one problem cannot do. `x` may
    lack the last variables, if the last rows are hard and no other row has them.
    """
    rows, loose = problem.rows, elastic(problem, problem.rows.level != Level.HARD)
    missed = rows.misses(rows.values(np.append(x, problem.start[len(x) :])))
    caps = [
        Rows.hard(loose.total_miss(level), upper=missed[rows.level == level].sum() * (1 + FEASIBILITY))
        for level in np.unique(loose.level[loose.level != Level.PRICED])
    ]
    upper, cash = loose.problem.upper.copy(), [budget.cash for budget in problem.budgets]
    upper[cash] = np.maximum(upper[cash], x[cash])
    return replace(loose.problem, upper=upper, rows=Rows.stack([loose.problem.rows, *caps]))
