"""Checks an answer against the problem as it was given, and says what is proven of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.problem.definition import FEASIBILITY, Problem
from rebal.problem.solution import CLOSED, NEGLIGIBLE, Options, Solution, Status
from rebal.tolerances import ROUNDOFF

# A search closes its gap ten times as tightly as the verdict asks, since the audit computes the objective afresh.
_NEGLIGIBLE = NEGLIGIBLE / 10
# A solver's own miss, with what computing the derived variables afresh adds to it.
TOLERATED = 4 * FEASIBILITY


def reach(cost: float, gap: float) -> float:
    """The bound that puts this cost within the gap."""
    return cost - max(gap, CLOSED) * abs(cost) - _NEGLIGIBLE


def misses(problem: Problem, x: Floats) -> Floats:
    """By how much `x` misses each row, bound and hole. Derived variables are taken as they stand."""
    rows, holes = problem.rows, problem.holes
    inside = np.minimum(x[holes.var] - holes.low, holes.high - x[holes.var])
    parts = [
        rows.beyond(rows.values(x)),
        np.maximum(problem.lower - x, x - problem.upper),
        inside,
    ]
    return np.asarray(np.maximum(np.concatenate(parts), 0.0))


def true_answer(problem: Problem, solution: Solution) -> Solution | None:
    """The solution with its derived variables and its cost computed afresh, if it then meets everything."""
    if solution.x is None:
        return None
    x = problem.completed(solution.x)
    # Where the solver put a derived variable exactly on a kink or a bound, rounding should not move it off.
    x = np.where(np.abs(x - solution.x) < ROUNDOFF, solution.x, x)
    if not misses(problem, x).max(initial=0.0) <= TOLERATED:
        return None
    return replace(solution, x=x, objective=problem.cost(x))


def first_true(problem: Problem, tries: Iterable[Callable[[], Solution]]) -> Solution | None:
    return next(filter(None, (true_answer(problem, attempt()) for attempt in tries)), None)


def graded(answer: Solution | None, bound: float, options: Options) -> Solution:
    """`bound` is proven: inf if there is no answer at all, -inf if nothing is known."""
    if answer is None:
        if bound == np.inf:
            return Solution("infeasible", solver="search")
        status: Status = "out_of_time" if options.seconds_left <= 0 else "not_found"
        return Solution(status, bound=float(bound) if bound > -np.inf else None, solver="search")
    if bound >= answer.objective - _NEGLIGIBLE:
        bound = answer.objective
    return replace(
        answer,
        status="optimal" if bound >= reach(answer.objective, CLOSED) else "feasible",
        bound=float(bound) if bound > -np.inf else None,
        solver=answer.solver if answer.solver.startswith("search") else f"search + {answer.solver}",
    )
