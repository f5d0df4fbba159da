"""From the fractional answer to one in whole lots."""

from __future__ import annotations

from rebal.problem.model import Problem
from rebal.problem.solution import Options, Solution
from rebal.solve.lots.descent import polish
from rebal.solve.lots.leftover import spend_leftover
from rebal.solve.lots.meeting import meet_aims
from rebal.solve.lots.task import Task
from rebal.solve.lots.verdict import verdict


def round_to_lots(problem: Problem, fractional: Solution, options: Options) -> Solution:
    """The best whole-lot list found near `fractional`, the optimum with `lot` ignored.

    What gives way last comes first: cash is never overdrawn, then hard limits, soft rows by level, little idle cash,
    and the objective. A list that breaks a hard limit is the nearest found, with status `feasible` and no bound.
    """
    if problem.lot is None or fractional.x is None:
        return fractional
    task = Task.of(problem, fractional, options)
    if not len(task.lotted):
        return fractional
    task, point = meet_aims(task)
    point = spend_leftover(task, polish(task, point))
    return verdict(task, point, fractional, proven=False)
